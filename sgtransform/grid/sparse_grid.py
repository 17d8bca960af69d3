"""`SparseGrid`: axes and an index set, and the transform in memory."""

import functools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import checks, samples, text
from sgtransform.axes import prepared
from sgtransform.axes.arguments import axes_for, axis_list
from sgtransform.axes.axis import Axis
from sgtransform.errors import InputError, InputTypeError
from sgtransform.grid import engine, listing, pruning, recovery
from sgtransform.grid.engine import BASES
from sgtransform.grid.evaluation import Evaluator
from sgtransform.grid.products import Product
from sgtransform.index_sets import IndexSet
from sgtransform.sweeps.driver import Sweeper
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.units import require_memory

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from sgtransform.surrogate.surrogate import Surrogate

BasisName = Literal["zappl", "original"]


class SparseGrid:
    """The points whose indices i satisfy `g_1(i_1) + ... + g_D(i_D) <= level`.

    `axes` is a list of axes, or one axis to use `dim` times. By default g_k(i) is the level l_k of
    node i. With `weights` w and a `norm` p, the condition is `|w * l|_p <= level`; `norm=inf` is a
    tensor grid, and `norm="hyperbolic"` means `prod(1 + w * l) <= 1 + level`. `caps` gives each
    axis a highest level. Or `costs` gives the tables g_k themselves, each non-decreasing from 0.

    Points are sorted by total cost, then by i_D, ..., i_1. So a grid other than a tensor grid is a
    prefix of the same grid at any higher level.
    """

    def __init__(
        self,
        axes: Axis | Sequence[Axis],
        level: float,
        *,
        dim: int | None = None,
        weights: ArrayLike | None = None,
        costs: Sequence[ArrayLike] | None = None,
        caps: int | Sequence[int | None] | None = None,
        norm: float | Literal["hyperbolic"] = 1,
    ) -> None:
        listed = axis_list(axes, dim)
        norm = pruning.checked_norm(norm)
        level = pruning.checked_level(level, whole=weights is None and costs is None and norm == 1)
        self._set_up(listed, pruning.index_set(listed, level, weights, costs, caps, norm), level)

    @classmethod
    def from_indices(
        cls, axes: Axis | Sequence[Axis], indices: Any, *, close: bool = False
    ) -> "SparseGrid":
        """The grid of these multi-indices, in this order, as an `(n, dim)` dense or sparse array.

        Every index needs all those below it. With `close`, any that are missing are appended.
        """
        rows = listing.as_rows("indices", indices)
        return cls._of(axes_for("indices", rows, axes), listing.index_list(rows, close))

    @classmethod
    def from_points(cls, axes: Axis | Sequence[Axis], points: ArrayLike) -> "SparseGrid":
        """The grid whose points are these rows, in this order, as another tool may have made them.

        The axes give the bases; the nodes come from the points, which need six digits or more.
        """
        rows = listing.as_rows("points", samples.as_array("points", points))
        return cls._of(*recovery.recover(axes_for("points", rows, axes), rows))

    @classmethod
    def _of(
        cls, axes: Sequence[Axis], indices: IndexSet, level: float | None = None
    ) -> "SparseGrid":
        grid = cls.__new__(cls)
        grid._set_up(axes, indices, level)
        return grid

    def _set_up(self, axes: Sequence[Axis], indices: IndexSet, level: float | None) -> None:
        self._axes, self._indices, self._level = tuple(axes), indices, level
        self._prepared: list[prepared.Prepared] = []
        for k, (axis, count) in enumerate(zip(axes, indices.extents, strict=True)):
            with checks.context(prepared.label(k, axis)):
                self._prepared.append(prepared.prepare(axis, count))
        self._sweeper = Sweeper(indices)
        self._packed: dict[tuple[Any, ...], Sweeps] = {}
        self._check_conditioning(np.dtype(np.float64))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._axes

    @property
    def dim(self) -> int:
        return len(self._axes)

    @property
    def level(self) -> float | None:
        """None for a grid that was made from indices or points."""
        return self._level

    @property
    def size(self) -> int:
        """The number of points, which is also the number of basis functions."""
        return self._indices.size

    def __repr__(self) -> str:
        return f"<SparseGrid: {self._summary}, {self.size:,} point{'s' * (self.size > 1)}>"

    def indices(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The multi-indices of the rows `[start:stop]`, as `(n, dim)` integers."""
        return self._look_up(self._node_numbers, start, stop)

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

    def fit(
        self, values_or_model: ArrayLike | samples.Model, *, reuse: "Surrogate | None" = None
    ) -> "Surrogate":
        """The interpolant of these values, or of a model that maps points `(n, dim)` to values.

        With `reuse`, a surrogate of the same model on the same axes, only new points are run.
        """
        from sgtransform.surrogate.fitting import fit

        return fit(self, values_or_model, reuse)

    def quadrature_weights(self) -> np.ndarray:
        """The w for which `w @ values` is the mean of the interpolant."""
        self._in_orthonormal()
        require_memory("The weights", 16 * workable(self).size, "Use a smaller grid.")
        constant = np.zeros(self.size)
        constant[self.position(np.zeros(self.dim, int))] = 1
        return self._convert("The weights", constant, "values", "orthonormal", adjoint=True)

    def interpolation_weights(self, x: ArrayLike) -> np.ndarray:
        """The W of shape `(n, size)` for which `W @ values` is the interpolant at the points x."""
        points, shape = self._evaluator.checked(x)
        require_memory("The weights", 64 * len(points) * workable(self).size, "Pass fewer points.")
        basis = self._evaluator.matrix(self._indices.terms(0, self.size), points)
        if len(points):
            self._convert("The basis", basis, "values", "original", basis, adjoint=True)
        return basis.T.reshape(*shape, self.size)

    def operator(
        self, basis: BasisName = "zappl", *, inverse: bool = False
    ) -> "LinearOperator[Any]":
        """`transform`, or `inverse`, as a SciPy linear operator with its adjoint."""
        from scipy.sparse.linalg import LinearOperator

        self._indices.require_addressable()
        forms = "values", checks.choice("basis", basis, BASES)
        held, wanted = forms[::-1] if inverse else forms
        forward = functools.partial(self._convert, "The vector", held=held, wanted=wanted)
        backward = functools.partial(forward, adjoint=True)
        actions: dict[str, Any] = {
            "matvec": forward,
            "matmat": forward,
            "rmatvec": backward,
            "rmatmat": backward,
        }
        return LinearOperator((self.size, self.size), dtype=np.float64, **actions)

    def apply(
        self,
        matrices: Mapping[int, ArrayLike] | Sequence[ArrayLike | None],
        data: ArrayLike,
        *,
        out: np.ndarray | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """`result[i] = sum over j of M_1[i_1, j_1] ... M_D[i_D, j_D] data[j]`, i and j in the grid.

        `matrices` maps dimensions to real matrices; the others get the identity. The product is
        exact for any matrices. Triangular ones are the cheapest, and each other one doubles the
        work.
        """
        source = self._checked("data", data)
        product = Product(
            matrices, self._indices.extents, self._sweeper, engine.thread_count(threads)
        )
        return engine.run(product, "data", data, source, out, self._point)

    def _convert(
        self,
        name: str,
        data: ArrayLike,
        held: str,
        wanted: str,
        out: np.ndarray | None = None,
        threads: int | None = None,
        adjoint: bool = False,
    ) -> np.ndarray:
        source = self._checked(name, data)
        sweeps = self._sweeps(held, wanted, source.dtype, adjoint=adjoint)
        action = functools.partial(
            self._sweeper.apply, sweeps, threads=engine.thread_count(threads)
        )
        return engine.run(action, name, data, source, out, self._point)

    def _checked(self, name: str, data: ArrayLike) -> np.ndarray:
        self._indices.require_addressable()
        array = samples.as_array(name, data)
        samples.check_shape(name, array.shape, self.size, self._summary)
        return samples.contiguous(name, array)

    def _sweeps(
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
            axes = [axis if only in (None, k) else None for k, axis in enumerate(self._prepared)]
            phases = engine.phases(axes, held, wanted)
            self._packed[key] = Sweeps.pack(engine.adjoint(phases) if adjoint else phases, dtype)
        return self._packed[key]

    def _in_orthonormal(self) -> list[np.ndarray]:
        """Each axis's basis in terms of an orthonormal one. Statistics need them all."""
        matrices = []
        for k, axis in enumerate(self._prepared):
            if axis.in_orthonormal is None:
                raise InputError(
                    f"{prepared.label(k, self._axes[k])}: A {axis.basis.kind} basis has no "
                    "probability distribution, so there are no statistics. Use an axis that has "
                    "one, such as uniform or normal."
                )
            matrices.append(axis.in_orthonormal)
        return matrices

    def _random_points(self, count: int) -> np.ndarray:
        """Seeded samples of the inputs' distributions."""
        self._in_orthonormal()
        rng = np.random.default_rng(0)
        return np.stack([axis.basis.quantile(rng.random(count)) for axis in self._prepared], axis=1)

    def _is_orthonormal(self) -> bool:
        return all(np.array_equal(matrix, np.eye(len(matrix))) for matrix in self._in_orthonormal())

    @property
    def _has_measure(self) -> bool:
        return all(axis.in_orthonormal is not None for axis in self._prepared)

    @cached_property
    def _evaluator(self) -> Evaluator:
        labels = [prepared.label(k, axis) for k, axis in enumerate(self._axes)]
        return Evaluator([axis.basis for axis in self._prepared], self._indices.extents, labels)

    def _repr_html_(self) -> str:
        return text.html_caption(repr(self)[1:-1]) + text.html_table(*self._inputs(), left=2)

    def _inputs(self, most: int = 20) -> text.Table:
        pairs = zip(self._names[:most], self._prepared, strict=False)
        rows = [[name, axis.basis.label(), str(len(axis.nodes))] for name, axis in pairs]
        return ["input", "basis", "nodes"], text.abridged(rows, self.dim)

    def _check_conditioning(self, real: np.dtype) -> None:
        k = max(range(self.dim), key=lambda k: self._prepared[k].factors.growth)
        self._prepared[k].check_conditioning(real, prepared.label(k, self._axes[k]))

    def _look_up(self, table: np.ndarray, start: int, stop: int | None) -> np.ndarray:
        self._indices.require_addressable()
        start, stop = checks.rows(start, stop, self.size)
        remedy = "Ask for a range with start and stop, or use Store.sample."
        require_memory(f"{stop - start:,} rows", 8 * (stop - start) * self.dim, remedy)
        return self._indices.look_up(table, start, stop)

    def _point(self, row: int) -> np.ndarray:
        return np.asarray(self.points(row, row + 1)[0])

    @property
    def _names(self) -> list[str]:
        return [axis.name or f"x{k + 1}" for k, axis in enumerate(self._axes)]

    @property
    def _summary(self) -> str:
        return f"dim={self.dim}" + ("" if self.level is None else f", level={self.level:g}")

    @cached_property
    def _nodes(self) -> np.ndarray:
        """Row k has the nodes of axis k, padded with NaN."""
        table = np.full((self.dim, max(self._indices.extents)), np.nan)
        for row, axis in zip(table, self._prepared, strict=True):
            row[: len(axis.nodes)] = axis.nodes
        return table

    @cached_property
    def _node_numbers(self) -> np.ndarray:
        return np.tile(np.arange(self._nodes.shape[1]), (self.dim, 1))


def workable(grid: SparseGrid) -> SparseGrid:
    if not isinstance(grid, SparseGrid):
        raise InputTypeError(f"grid must be a SparseGrid, not {type(grid).__name__}.")
    grid._indices.require_addressable()
    return grid
