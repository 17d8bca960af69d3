"""A grid's basis functions at the user's points."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks, labels
from sgtransform.axes import functions
from sgtransform.axes.bases import Basis
from sgtransform.errors import InputError, InputTypeError, SGTransformWarning
from sgtransform.index_sets import IndexList
from sgtransform.sweeps import contraction
from sgtransform.sweeps.contraction import LANES, Factors
from sgtransform.units import MIB

_BATCH_BYTES = 2 * MIB


@dataclass(frozen=True)
class Evaluator:
    bases: Sequence[Basis]
    extents: Sequence[int]
    labels: Sequence[str]
    names: Sequence[str | None]

    def checked(self, x: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        """The points as `(n, dim)`, and the shape in which they came."""
        x = labels.in_order("x", x, self.names)
        points, dim = array_checks.as_array("x", x), len(self.bases)
        if points.dtype.kind not in "biuf":
            raise InputTypeError(f"x has type {points.dtype}. Give real coordinates.")
        if dim == 1 and points.ndim < 2:
            points = points[..., None]
        if points.shape[-1:] != (dim,):
            raise InputError(
                f"x has shape {points.shape}. It must be (n, {dim}), with a row per point."
            )
        rows = points.reshape(-1, dim).astype(float, copy=False)
        if not np.isfinite(rows).all():
            raise InputError(
                f"Row {np.isfinite(rows).all(axis=1).argmin()} of x is not finite. Remove or "
                "correct it."
            )
        least = rows.min(axis=0, initial=np.inf).tolist()
        most = rows.max(axis=0, initial=-np.inf).tolist()
        for k, basis in enumerate(self.bases):
            outside = [x for x in (least[k], most[k]) if len(rows) and not basis.covers(x)]
            if outside and not isinstance(basis, functions.Fourier):
                with checks.context(self.labels[k]):  # A map may have no value there at all.
                    basis.table(np.array(outside), 1)
                low, high = basis.support
                message = (
                    f"{self.labels[k]}: {outside[0]:.10g} is outside its range "
                    f"[{low:.10g}, {high:.10g}]. The result there is an extrapolation."
                )
                warnings.warn(message, SGTransformWarning, stacklevel=4)
            elif caveat := basis.caveat(rows[:, k], self.extents[k]):
                warnings.warn(f"{self.labels[k]}: {caveat}", SGTransformWarning, stacklevel=4)
        return rows, points.shape[:-1]

    @cached_property
    def factors(self) -> Factors:
        always = [k for k, basis in enumerate(self.bases) if not basis.starts_with_one]
        dims = np.r_[0, np.repeat(np.arange(len(self.bases)), self.extents)]
        return Factors(np.cumsum([1, *self.extents[:-1]]), dims, np.array(always[::-1], np.int64))

    def tables(self, points: np.ndarray, order: int) -> np.ndarray:
        """`[derivative, row, point]`, with the rows of `factors`."""
        tables = np.zeros((order + 1, len(self.factors.dims), len(points)))
        tables[0, 0] = 1
        for (basis, count), dims in self._alike.items():
            rows = np.add.outer(np.arange(count), self.factors.first[dims])
            with checks.context(self.labels[dims[0]]):
                for derivative, table in enumerate(tables):
                    values = basis.table(points.T[dims].ravel(), count, derivative)
                    table[rows] = values.T.reshape(*rows.shape, len(points))
        return tables

    def matrix(self, terms: IndexList, points: np.ndarray) -> np.ndarray:
        """Each term at each point, `[term, point]`."""
        [table], (rows, dims, entries) = self.tables(points, 0), terms.entries(0, terms.size)
        matrix = np.ones((terms.size, len(points)))
        np.multiply.at(matrix, rows, table[self.factors.first[dims] + entries])
        for k in self.factors.always:
            matrix[np.setdiff1d(np.arange(terms.size), rows[dims == k])] *= table[
                self.factors.first[k]
            ]
        return matrix

    def evaluate(
        self,
        tree: np.ndarray,
        coefficients: np.ndarray,
        points: np.ndarray,
        order: int,
        threads: int,
    ) -> np.ndarray:
        """A derivative of a tree's terms with `[term, output]`: `[point, output, D ** order]`."""
        dtype, dim = np.result_type(coefficients, float), len(self.bases)
        parts = [coefficients.real, coefficients.imag] if dtype.kind == "c" else [coefficients]
        real = np.concatenate([part.T for part in parts], dtype=float)
        real = np.ascontiguousarray(real)
        result = np.empty((len(points), coefficients.shape[1], dim**order), dtype)
        per_point = 8 * ((order + 1) * len(self.factors.dims) + len(real) * dim**order)
        step = max(min(_BATCH_BYTES // per_point, -(-len(points) // threads)) // LANES, 1) * LANES

        def batch(start: int) -> None:
            some = points[start : start + step]
            tables = self.tables(np.pad(some, [(0, -len(some) % LANES), (0, 0)], "edge"), order)
            tables = tables.reshape(order + 1, -1, tables.shape[2] // LANES, LANES).transpose(
                2, 0, 1, 3
            )
            out = contraction.contract(tree, self.factors, np.ascontiguousarray(tables), real)
            out = out.transpose(0, 3, 1, 2).reshape(-1, len(parts), *result.shape[1:])[: len(some)]
            result[start : start + step] = (
                out[:, 0] + 1j * out[:, 1] if len(parts) == 2 else out[:, 0]
            )

        starts = range(0, len(points), step)
        if threads > 1 and len(points) * real.size > 2**22:
            with ThreadPoolExecutor(threads, "sgtransform") as pool:
                list(pool.map(batch, starts))
        else:
            list(map(batch, starts))
        if order == 2:  # The walk fills the lower triangle.
            square = result.reshape(*result.shape[:2], dim, dim)
            square += np.tril(square, -1).swapaxes(2, 3)
        return result

    @cached_property
    def _alike(self) -> dict[tuple[Basis, int], list[int]]:
        groups: dict[tuple[Basis, int], list[int]] = {}
        for k, key in enumerate(zip(self.bases, self.extents, strict=True)):
            groups.setdefault(key, []).append(k)
        return groups
