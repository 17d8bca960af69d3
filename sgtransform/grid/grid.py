"""The record of a grid that every layer above works from: axes and an index set together."""

import functools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks, labels, text
from sgtransform.axes import local, prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import InputError, InputTypeError
from sgtransform.grid import buffers, forms
from sgtransform.grid.evaluation import Evaluator
from sgtransform.grid.headroom import Headroom
from sgtransform.index_sets import IndexSet, IndexTree
from sgtransform.sweeps.driver import Shortcut, Sweeper
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.units import require_memory

_SMALL = 4096


class Grid:
    """`level` is as the user gave it, and `prepared` has each axis up to the last node it uses.

    A grid `is_local` if it is not downward closed, which hat axes allow. See `axes/local.py`.
    """

    def __init__(
        self, axes: Sequence[AxisRecord], index_set: IndexSet, level: float | None = None
    ) -> None:
        self.axes, self.index_set, self.level = tuple(axes), index_set, level
        self.dim, self.size = len(axes), index_set.size
        self.is_local = isinstance(index_set, IndexTree)
        prepare = local.prepare if self.is_local else prepared.prepare
        self.prepared: list[prepared.Prepared] = []
        for k, (axis, count) in enumerate(zip(axes, index_set.extents, strict=True)):
            with checks.context(prepared.label(k, axis)):
                self.prepared.append(prepare(axis, count))
        self.sweeper = Sweeper(index_set)
        self._packed: dict[tuple[Any, ...], Sweeps] = {}
        self._shortcuts: dict[tuple[Any, ...], Shortcut] = {}
        self._check_conditioning(np.dtype(np.float64))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shortcuts": {}}

    def addressable(self) -> Self:
        """This grid, unless it is too large for anything but counting."""
        self.index_set.require_addressable()
        return self

    def require_closed(self, purpose: str) -> None:
        if self.is_local:
            raise InputError(
                f"{purpose} needs every index below each index, and this grid is refined locally. "
                "Use a regular grid, or add those indices: SparseGrid.from_indices(grid.axes, "
                "grid.indices(), close=True)."
            )

    def indices(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return self._look_up(self.node_numbers, start, stop)

    def points(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return self._look_up(self.nodes, start, stop)

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, the dimension and the value of each non-zero entry of every index."""
        return self.index_set.terms(0, self.size).entries(0, self.size)

    def position(self, indices: ArrayLike) -> np.ndarray:
        indices = labels.in_order("indices", indices, [axis.name for axis in self.axes])
        array = array_checks.as_array("indices", indices)
        if array.dtype.kind not in "iu" and array.size:
            raise InputTypeError(f"indices must be integers, not {array.dtype}.")
        if array.shape[-1:] != (self.dim,):
            raise InputError(f"indices has shape {array.shape}. It must be (n, {self.dim}).")
        rows = array.reshape(-1, self.dim)
        found = self.index_set.position(rows)
        if (found < 0).any():
            raise InputError(
                f"The index {tuple(rows[found.argmin()].tolist())} is not in the grid "
                f"({self.summary}). Indices start at 0; grid.indices() lists them."
            )
        return found.reshape(array.shape[:-1])[()]

    def convert(
        self,
        name: str,
        data: ArrayLike,
        held: str,
        wanted: str,
        out: np.ndarray | None = None,
        threads: int | None = None,
        adjoint: bool = False,
    ) -> np.ndarray:
        if type(data) is np.ndarray and data.size <= _SMALL and threads is None:
            key = held, wanted, adjoint, data.shape, data.dtype
            if key not in self._shortcuts and self.checked(name, data).dtype == data.dtype:
                sweeps = self.sweeps(held, wanted, data.dtype, adjoint=adjoint)
                self._shortcuts[key] = self.sweeper.shortcut(sweeps, data)
            if (swept := self._shortcuts.get(key)) and (result := swept(data)) is not None:
                return result if out is None else buffers.copied(result, out)
        source = self.checked(name, data)
        sweeps = self.sweeps(held, wanted, source.dtype, adjoint=adjoint)
        action = functools.partial(
            self.sweeper.apply, sweeps, threads=buffers.thread_count(threads)
        )
        return buffers.run(action, name, data, source, out, self.point)

    def checked(self, name: str, data: ArrayLike) -> np.ndarray:
        self.index_set.require_addressable()
        labels.check_rows(name, data)
        array = array_checks.as_array(name, data)
        array_checks.check_shape(name, array.shape, self.size, self.summary)
        return array_checks.contiguous(name, array)

    def sweeps(
        self,
        held: str,
        wanted: str,
        dtype: np.dtype,
        *,
        only: int | None = None,
        adjoint: bool = False,
    ) -> Sweeps:
        """The sweeps from one of the `FORMS` to another, along all dimensions or `only` one."""
        key = held, wanted, dtype, only, adjoint
        if key not in self._packed:
            if np.finfo(dtype).bits < 64:
                self._check_conditioning(np.finfo(dtype).dtype)
            axes = [axis if only in (None, k) else None for k, axis in enumerate(self.prepared)]
            phases = forms.phases(axes, held, wanted)
            self._packed[key] = Sweeps.pack(forms.adjoint(phases) if adjoint else phases, dtype)
        return self._packed[key]

    def in_orthonormal(self) -> list[np.ndarray]:
        """Each axis's basis in terms of an orthonormal one. Statistics need them all."""
        matrices = []
        for k, axis in enumerate(self.prepared):
            if axis.in_orthonormal is None:
                raise InputError(
                    f"{prepared.label(k, self.axes[k])}: A {axis.basis.kind} basis has no "
                    "probability distribution, so there are no statistics. Use an axis that has "
                    "one, such as uniform or normal."
                )
            matrices.append(axis.in_orthonormal)
        return matrices

    def is_orthonormal(self) -> bool:
        return all(np.array_equal(matrix, np.eye(len(matrix))) for matrix in self.in_orthonormal())

    @property
    def has_measure(self) -> bool:
        return all(axis.in_orthonormal is not None for axis in self.prepared)

    @cached_property
    def evaluator(self) -> Evaluator:
        titles = [prepared.label(k, axis) for k, axis in enumerate(self.axes)]
        bases, names = [axis.basis for axis in self.prepared], [axis.name for axis in self.axes]
        return Evaluator(bases, self.index_set.extents, titles, names)

    @cached_property
    def headroom(self) -> Headroom:
        return Headroom(self.index_set, np.array([axis.basis.most_nodes for axis in self.prepared]))

    def inputs(self, most: int = 20) -> text.Table:
        rows = []
        for k, (name, axis) in enumerate(zip(self.names[:most], self.prepared, strict=False)):
            used = axis.nodes
            if self.is_local:
                _, dims, entries = self.entries()
                used = used[np.union1d([0], entries[dims == k])]
            ends = (f"{x:.7g}" for x in (used.min(), used.max()))
            rows.append([name, axis.basis.label(), str(len(used)), *ends])
        return ["input", "basis", "nodes", "least", "greatest"], text.abridged(rows, self.dim)

    def _check_conditioning(self, real: np.dtype) -> None:
        k = max(range(self.dim), key=lambda k: self.prepared[k].factors.growth)
        self.prepared[k].check_conditioning(real, prepared.label(k, self.axes[k]))

    def _look_up(self, table: np.ndarray, start: int, stop: int | None) -> np.ndarray:
        self.index_set.require_addressable()
        start, stop = checks.rows(start, stop, self.size)
        remedy = "Ask for a range with start and stop, or use Store.sample."
        require_memory(f"{stop - start:,} rows", 8 * (stop - start) * self.dim, remedy)
        return self.index_set.look_up(table, start, stop)

    def point(self, row: int) -> np.ndarray:
        return np.asarray(self.points(row, row + 1)[0])

    @property
    def names(self) -> list[str]:
        return input_names(self.axes)

    @cached_property
    def summary(self) -> str:
        return f"dim={self.dim}" + ("" if self.level is None else f", level={self.level:g}")

    @cached_property
    def nodes(self) -> np.ndarray:
        """Row k has the nodes of axis k, padded with NaN."""
        return self.by_node([axis.nodes for axis in self.prepared])

    def by_node(self, rows: Sequence[np.ndarray]) -> np.ndarray:
        """A number for each node of each axis as one table, padded with NaN."""
        table = np.full((self.dim, max(self.index_set.extents)), np.nan)
        for padded, row in zip(table, rows, strict=True):
            padded[: len(row)] = row
        return table

    @cached_property
    def node_numbers(self) -> np.ndarray:
        return np.tile(np.arange(self.nodes.shape[1]), (self.dim, 1))


def input_names(axes: Sequence[AxisRecord]) -> list[str]:
    return [axis.name or f"x{k + 1}" for k, axis in enumerate(axes)]
