"""What to apply: phases of triangular matrices, one matrix per dimension, packed for the kernel.

On a pruned set, lower sweeps commute with each other and so do upper ones, but a lower and an
upper sweep do not. A *phase* holds sweeps of one kind, and ends before the next phase starts.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgtransform.errors import ResultOverflowError

OFFSET, SIDE = range(2)
UPPER, ASCENDING = range(2)
CORNER = (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)


class Phase(NamedTuple):
    """One matrix for each dimension, or None to leave it alone. No `[0, 0]` entry may be zero."""

    matrices: Sequence[np.ndarray | None]
    upper: bool


@dataclass(frozen=True, eq=False)
class Sweeps:
    """Phases of matrices scaled to a `[0, 0]` entry of 1, and the product `scale` of the scales.

    The matrix of dimension k in phase p is square and starts at `entries[places[p, k, OFFSET]]`. A
    `SIDE` of 0 means no matrix. An upper matrix is stored backwards, which makes it a lower one.
    For an index tree a matrix may be narrower; see `trees`.

    `flags[p]` says whether the phase is upper, and in which order it takes the dimensions. That
    order alternates, so that two phases meet in the same dimensions and share a pass over a store.

    With a `reach`, only that many first rows matter: the others are zero before an ascending lower
    phase, or are not needed after a descending upper one. Such sweeps work in place.
    """

    entries: np.ndarray
    places: np.ndarray
    flags: np.ndarray
    scale: float
    reach: int | None = None
    _groups: dict[Any, list[tuple[int, "Sweeps"]]] = field(default_factory=dict, init=False)
    _corners: dict[bytes, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def pack(cls, phases: Sequence[Phase], dtype: np.dtype) -> "Sweeps":
        real = np.finfo(dtype)
        places = np.zeros((len(phases), len(phases[0].matrices), 2), np.int64)
        offsets: dict[tuple[int, bool], int] = {}
        pieces, used, scales = [np.zeros(1)], 1, []
        for p, phase in enumerate(phases):
            for k, matrix in enumerate(phase.matrices):
                if matrix is None:
                    continue
                if (key := (id(matrix), phase.upper)) not in offsets:
                    offsets[key], used = used, used + matrix.size
                    pieces.append((matrix / matrix[0, 0]).ravel()[:: -1 if phase.upper else 1])
                places[p, k] = offsets[key], len(matrix)
                scales.append(float(matrix[0, 0]))
        entries, scale = np.concatenate(pieces), math.prod(scales)
        largest = max(float(np.abs(entries).max(initial=0)), abs(scale))
        if not (largest <= float(real.max) and abs(scale) >= float(real.tiny)):
            raise ResultOverflowError(
                f"The basis functions take values at the nodes beyond the range of {real.dtype}. "
                "Use float64 data, fewer nodes, or functions scaled to be near 1."
            )
        ascending = [(len(phases) - p) % 2 == 0 for p in range(len(phases))]
        flags = np.array([[p.upper, a] for p, a in zip(phases, ascending, strict=True)], bool)
        return cls(entries.astype(real.dtype), places, flags, scale)

    @classmethod
    def alone(cls, phase: Phase, reach: int | None = None) -> "Sweeps":
        """One phase in double precision: ascending if lower, and descending if upper.

        Only descending phases are scaled, so lower matrices must have a `[0, 0]` entry of 1.
        """
        flags = np.array([[phase.upper, not phase.upper]])
        return dataclasses.replace(cls.pack([phase], np.dtype(float)), flags=flags, reach=reach)

    @cached_property
    def starts_ascending(self) -> bool:
        return bool(self.flags[0, ASCENDING])

    @cached_property
    def ends_descending(self) -> bool:
        return not self.flags[-1, ASCENDING]

    @cached_property
    def fills(self) -> bool:
        """Whether the steps on a whole set come first, and write every point but the first."""
        return not self.flags[0].any() and bool(self.places[0, :, SIDE].all())

    def corners(self, order: np.ndarray) -> np.ndarray:
        """`[phase, n]` has the entries `CORNER[n]` of all dimensions, in this order.

        An upper matrix is transposed for that, and a missing one is the identity.
        """
        if (key := order.tobytes()) not in self._corners:
            offset, side = np.moveaxis(self.places[:, None, order], 3, 0)
            i, j = np.array(CORNER).T[..., None]
            at = np.where(self.flags[:, UPPER, None, None], side * (side - j) - 1 - i, side * i + j)
            entries = np.where(i < side, self.entries.take(offset + at, mode="clip"), i == j)
            self._corners[key] = np.ascontiguousarray(entries)
        return self._corners[key]

    def part(self, first: int, last: int) -> "Sweeps":
        """The same phases for the dimensions from `first` up to `last` alone."""
        return dataclasses.replace(self, places=self.places[:, first:last].copy())

    def by_groups(self, edges: tuple[int, ...]) -> list[tuple[int, "Sweeps"]]:
        """The fewest steps that each stay within one group of dimensions, and their groups.

        Group g is the dimensions from `edges[g]` up to `edges[g + 1]`. A step has those alone.
        """
        if edges not in self._groups:
            self._groups[edges] = self._split(edges)
        return self._groups[edges]

    def _split(self, edges: tuple[int, ...]) -> list[tuple[int, "Sweeps"]]:
        steps: list[tuple[int, np.ndarray]] = []
        groups = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        for p, (_, ascending) in enumerate(self.flags):
            used = self.places[p, :, SIDE] > 0
            for g in np.unique(groups[used]).tolist()[:: 1 if ascending else -1]:
                if not steps or steps[-1][0] != g:
                    steps.append((g, np.zeros(self.places.shape[:2], bool)))
                steps[-1][1][p] = used & (groups == g)
        pieces = self._pieces(mask for _, mask in steps) or [self]
        return [
            (g, piece.part(edges[g], edges[g + 1]))
            for g, piece in zip([g for g, _ in steps] or [0], pieces, strict=True)
        ]

    def by_dimension(self) -> list["Sweeps"]:
        """One step for each matrix, in order."""
        cells = np.arange(self.places[..., SIDE].size).reshape(self.places.shape[:2])
        order = [
            cell
            for row, (_, ascending) in zip(cells, self.flags, strict=True)
            for cell in (row if ascending else row[::-1])
            if self.places[..., SIDE].flat[cell]
        ]
        return self._pieces(cells == cell for cell in order) or [self]

    def _pieces(self, masks: Iterable[np.ndarray]) -> list["Sweeps"]:
        """The sweeps that each `[phase, dimension]` mask selects. The last has the scale."""
        pieces = []
        for mask in masks:
            kept = mask.any(axis=1)
            places = (self.places * mask[..., None])[kept]
            pieces.append(Sweeps(self.entries, places, self.flags[kept], 1.0, self.reach))
        if pieces:
            pieces[-1] = dataclasses.replace(pieces[-1], scale=self.scale)
        return pieces


def stage_name(parts: Sequence[tuple[int, Sweeps]]) -> str:
    """Such as `dims0to7_lower_sweep`, for sweeps that each start at the given dimension.

    Dask's dashboard would cut the name at a hyphen, and its bars show only the first 12 letters.
    """
    dims = [
        first + k for first, part in parts for k in part.places[..., SIDE].nonzero()[1].tolist()
    ]
    if not dims:
        return "arrange"
    span = f"dim{dims[0]}" if min(dims) == max(dims) else f"dims{min(dims)}to{max(dims)}"
    kinds = ("upper" if upper else "lower" for _, part in parts for upper in part.flags[:, UPPER])
    return "_".join([span, *dict.fromkeys(kinds), "sweep"])
