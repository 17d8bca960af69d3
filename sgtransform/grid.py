"""`SparseGrid`: axes and an index set, and the transform in memory."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import checks, samples
from sgtransform.axes import axis as axes_
from sgtransform.axes.axis import Axis
from sgtransform.errors import InputError, InputTypeError, SGTransformWarning
from sgtransform.index_sets.cost_set import CostSet, Table
from sgtransform.sweeps.driver import Sweeper
from sgtransform.sweeps.matrices import Phase, Sweeps
from sgtransform.units import cores, require_memory

BasisName = Literal["zappl", "original"]
BASES = ("zappl", "original")
# What an array can hold. A lower phase leads from the first to the second, an upper one onwards.
FORMS = ("values", *BASES)

MOST_DIMS = MOST_LEVEL = 100_000
_MOST_SHELLS = 10_000_000


class SparseGrid:
    """The points whose indices i satisfy `g_1(i_1) + ... + g_D(i_D) <= level`.

    `axes` is a list of axes, or one axis to use `dim` times. By default g_k(i) is the level of
    node i. `weights` multiplies it by one positive whole number per axis. `costs` gives the tables
    g_k themselves, each non-decreasing from 0; an axis then has no more nodes than its table has
    entries.

    Points are sorted by total cost, then by i_D, ..., i_1. So a grid is a prefix of the same grid
    at any higher level.
    """

    def __init__(
        self,
        axes: Axis | Sequence[Axis],
        level: int,
        *,
        dim: int | None = None,
        weights: ArrayLike | None = None,
        costs: Sequence[ArrayLike] | None = None,
    ) -> None:
        self._axes = _axis_list(axes, dim)
        level = checks.integer("level", level, least=0, most=MOST_LEVEL)
        if self.dim * level > _MOST_SHELLS:
            raise InputError(f"dim times level must be at most {_MOST_SHELLS:,}. Lower the level.")
        if costs is None:
            tables = self._weighted(level, weights)
        elif weights is None:
            tables = [_table(k, g) for k, g in enumerate(checks.sequence("costs", costs, self.dim))]
        else:
            raise InputError(
                "Give weights or costs, not both: multiply the weights into the costs."
            )
        self._indices = CostSet.of(tables, level)
        self._prepared = [self._prepare(k) for k in range(self.dim)]
        self._sweeper = Sweeper(self._indices)
        self._packed: dict[tuple[Any, ...], Sweeps] = {}
        self._check_conditioning(np.dtype(np.float64))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._axes

    @property
    def dim(self) -> int:
        return len(self._axes)

    @property
    def level(self) -> int:
        return self._indices.level

    @property
    def size(self) -> int:
        """The number of points, which is also the number of basis functions."""
        return self._indices.size

    def __repr__(self) -> str:
        return f"<SparseGrid: {self._summary}, {self.size:,} point{'s' * (self.size > 1)}>"

    def indices(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The multi-indices of the rows `[start:stop]`, as `(n, dim)` integers."""
        return self._look_up(np.indices(self._nodes.shape, np.int64)[1], start, stop)

    def points(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The coordinates of the rows `[start:stop]`, as `(n, dim)` floats."""
        return self._look_up(self._nodes, start, stop)

    def position(self, indices: ArrayLike) -> np.ndarray:
        """The rows of multi-indices of shape `(..., dim)`: the inverse of `indices`."""
        array = samples.as_array("indices", indices)
        if array.dtype.kind not in "iu" and array.size:
            raise InputTypeError(f"indices must be integers, not {array.dtype}.")
        if array.shape[-1:] != (self.dim,):
            raise InputError(f"indices has shape {array.shape}. It must be (n, {self.dim}).")
        rows = array.reshape(-1, self.dim)
        found = self._indices.position(rows)
        if (found < 0).any():
            raise InputError(
                f"The index {tuple(rows[found.argmin()].tolist())} is not in the grid "
                f"({self._summary}). Indices start at 0; grid.indices() lists them."
            )
        return found.reshape(array.shape[:-1])[()]

    def transform(
        self,
        values: ArrayLike,
        basis: BasisName = "zappl",
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """The coefficients of the interpolant through `values`, one row per point.

        `values` is `(size,)` or `(size, outputs)`, and the result has its shape and floating type.
        `basis` is "zappl" for products of ZAPPL functions, or "original" for products of the axes'
        own functions. `out` may be `values` itself. `threads` defaults to all cores, and does not
        change the result.
        """
        return self._convert(
            "values", values, "values", checks.choice("basis", basis, BASES), out, threads
        )

    def inverse(
        self,
        coefficients: ArrayLike,
        basis: BasisName = "zappl",
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """The values at the points of the expansion with these `coefficients`. See `transform`."""
        held = checks.choice("basis", basis, BASES)
        return self._convert("coefficients", coefficients, held, "values", out, threads)

    def _convert(
        self,
        name: str,
        data: ArrayLike,
        held: str,
        wanted: str,
        out: np.ndarray | None,
        threads: int | None,
    ) -> np.ndarray:
        threads = cores() if threads is None else checks.integer("threads", threads, least=1)
        self._indices.require_addressable()
        source = samples.as_array(name, data)
        samples.check_shape(name, source.shape, self.size, self._summary)
        source = np.require(source, samples.working_type(name, source.dtype), ("C", "A"))
        sweeps = self._sweeps(held, wanted, source.dtype)
        target = _target(source, out)
        if out is not None and np.may_share_memory(out, np.asarray(data)):
            samples.require_finite(name, source, self._point)
        if np.may_share_memory(source, target) and source.ctypes.data != target.ctypes.data:
            source = source.copy()
        if not self._sweeper.apply(sweeps, source, target, threads):
            if not np.may_share_memory(source, target):
                samples.require_finite(name, source, self._point)
            if not samples.all_finite(target):
                raise samples.overflow(target.dtype)
        if out is None:
            return target
        if not np.may_share_memory(out, target):
            out[...] = target
        return out

    def _sweeps(self, held: str, wanted: str, dtype: np.dtype, only: int | None = None) -> Sweeps:
        """The sweeps from one of the `FORMS` to another, along all dimensions or `only` one."""
        key = held, wanted, np.finfo(dtype).dtype, only
        if key not in self._packed:
            if key[2] != np.float64:
                self._check_conditioning(key[2])
            factors = [axis.factors for axis in self._prepared]
            first, last = FORMS.index(held), FORMS.index(wanted)
            if first < last:
                steps = [(f.lower_inverse, f.upper_inverse) for f in factors]
                order = range(first, last)
            else:
                steps = [(f.lower, f.upper) for f in factors]
                order = range(last, first)[::-1]
            phases = [
                Phase(
                    [step[p] if only in (None, k) else None for k, step in enumerate(steps)], p == 1
                )
                for p in order
            ]
            self._packed[key] = Sweeps.pack(phases, dtype)
        return self._packed[key]

    def _weighted(self, level: int, weights: ArrayLike | None) -> list[Table]:
        given = [1] * self.dim if weights is None else checks.sequence("weights", weights, self.dim)
        tables: dict[tuple[int, int], Table] = {}
        keys = []
        for k, (axis, weight) in enumerate(zip(self._axes, given, strict=True)):
            weight = checks.integer(f"weights[{k}]", weight, least=1)
            keys.append((id(axis), weight))
            if keys[-1] not in tables:
                with checks.context(self._label(k)):
                    tables[keys[-1]] = tuple(
                        weight * n for n in axes_.node_levels(axis, level // weight)
                    )
        return [tables[key] for key in keys]

    def _prepare(self, k: int) -> axes_.PreparedAxis:
        with checks.context(self._label(k)):
            return axes_.prepare(self._axes[k], self._indices.extents[k])

    def _check_conditioning(self, real: np.dtype) -> None:
        """Warn when an axis loses half the digits, and refuse it when fewer than two are left."""
        k = max(range(self.dim), key=lambda k: self._prepared[k].factors.growth)
        precision = float(np.finfo(real).eps)
        error = self._prepared[k].factors.growth * precision
        if error > precision**0.5:
            cause = (
                "singular"
                if error > 0.5
                else f"badly conditioned (errors of {error:.0e} in {real})"
            )
            message = (
                f"{self._label(k)}: Its basis is {cause} on its first {self._indices.extents[k]} "
                "nodes. Spread each leading group of nodes over the whole range, as Leja order "
                "does, so that the first n functions can interpolate on the first n nodes."
            )
            if error > 0.01:
                raise InputError(message)
            warnings.warn(message, SGTransformWarning, stacklevel=3)

    def _look_up(self, table: np.ndarray, start: int, stop: int | None) -> np.ndarray:
        self._indices.require_addressable()
        start, stop = checks.rows(start, stop, self.size)
        remedy = "Ask for a range with start and stop, or use Store.sample."
        require_memory(f"{stop - start:,} rows", 8 * (stop - start) * self.dim, remedy)
        return self._indices.look_up(table, start, stop)

    def _point(self, row: int) -> np.ndarray:
        return np.asarray(self.points(row, row + 1)[0])

    def _label(self, k: int) -> str:
        name = self._axes[k].name
        return f"Axis {k} ({name!r})" if name else f"Axis {k}"

    @property
    def _names(self) -> list[str]:
        return [axis.name or f"x{k + 1}" for k, axis in enumerate(self._axes)]

    @property
    def _summary(self) -> str:
        return f"dim={self.dim}, level={self.level}"

    @cached_property
    def _nodes(self) -> np.ndarray:
        """Row k has the nodes of axis k, padded with NaN."""
        table = np.full((self.dim, max(self._indices.extents)), np.nan)
        for row, axis in zip(table, self._prepared, strict=True):
            row[: len(axis.nodes)] = axis.nodes
        return table

    def _describe(self) -> dict[str, Any]:
        """What a store records, as JSON's types and arrays."""
        axes = [axes_.describe(*pair) for pair in zip(self._axes, self._prepared, strict=True)]
        return {"axes": axes, "level": self.level, "costs": list(map(list, self._indices.costs))}

    @classmethod
    def _restore(cls, record: dict[str, Any]) -> "SparseGrid":
        return cls(list(map(axes_.restore, record["axes"])), record["level"], costs=record["costs"])


def _axis_list(axes: Axis | Sequence[Axis], dim: int | None) -> tuple[Axis, ...]:
    if dim is not None:
        dim = checks.integer("dim", dim, least=1, most=MOST_DIMS)
    if isinstance(axes, Axis):
        if dim is None:
            raise InputError("A single axis needs dim=, the number of inputs that it is used for.")
        return (axes,) * dim
    listed = checks.sequence("axes", axes)
    checks.integer("The number of axes", len(listed), least=1, most=MOST_DIMS)
    if dim not in (None, len(listed)):
        raise InputError(f"dim={dim}, but {len(listed)} axes were given. Leave dim out.")
    for k, axis in enumerate(listed):
        if not isinstance(axis, Axis):
            raise InputTypeError(
                f"axes[{k}] is {axis!r}. Make axes with Axis.uniform() and the like."
            )
    return tuple(listed)


def _table(k: int, costs: Any) -> Table:
    name = f"costs[{k}]"
    table = tuple(checks.integer(f"Each entry of {name}", g) for g in checks.sequence(name, costs))
    if table[:1] != (0,) or list(table) != sorted(table):
        raise InputError(f"{name} is {list(table)}. A table must start at 0 and never decrease.")
    return table


def _target(source: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    """The array to sweep into: `out` itself if the kernels can write to it."""
    if out is None:
        return np.empty_like(source)
    if not isinstance(out, np.ndarray):
        raise InputTypeError(f"out must be a NumPy array, not {type(out).__name__}.")
    if out.shape != source.shape or out.dtype != source.dtype or not out.flags.writeable:
        locked = "" if out.flags.writeable else "read-only "
        raise InputError(
            f"out is {locked}{out.dtype} of shape {out.shape}. Pass a writable {source.dtype} "
            f"array of shape {source.shape}, or leave out unset."
        )
    return np.asarray(out) if out.flags.carray else np.empty_like(source)
