"""A grid's basis functions at the user's points."""

import functools
import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks, labels
from sgtransform.axes import functions
from sgtransform.axes.bases import Basis
from sgtransform.errors import InputError, InputTypeError, SGTransformWarning
from sgtransform.index_sets import IndexList
from sgtransform.jit import kernel
from sgtransform.sweeps.contraction import LANES, Factors

_FIRST, _COUNT, _CENTRE, _LOW, _HIGH = range(5)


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
        """`[batch, derivative, row, lane]`, with the rows of `factors`. The last point pads."""
        tables, _ = self.recurred(np.ascontiguousarray(points), order)
        if self._others:
            points = np.pad(points, [(0, -len(points) % LANES), (0, 0)], "edge")
        for (basis, count), dims in self._others.items():
            if isinstance(basis, functions.Splines) and basis.degree == 1:
                for k, derivative in itertools.product(dims, range(order + 1)):
                    table = tables[:, derivative, self.factors.first[k] :][:, :count]
                    at, numbers, values = basis.hat_entries(points[:, k], count, derivative)
                    table[...] = 0
                    table[at // LANES, numbers, at % LANES] = values
                continue
            rows = np.add.outer(np.arange(count), self.factors.first[dims])
            with checks.context(self.labels[dims[0]]):
                for derivative in range(order + 1):
                    values = basis.table(points.T[dims].ravel(), count, derivative)
                    values = values.T.reshape(*rows.shape, len(tables), LANES)
                    tables[:, derivative, rows] = values.transpose(2, 0, 1, 3)
        return tables

    def recurred(self, points: np.ndarray, order: int) -> tuple[np.ndarray, bool]:
        """The tables' rows for polynomials, and whether that is all, with every point in range."""
        axes, steps = self._recurrences
        tables = np.empty((-(-len(points) // LANES), order + 1, len(steps), LANES))
        return tables, _recur.again(points, axes, steps, tables)

    def matrix(self, terms: IndexList, points: np.ndarray) -> np.ndarray:
        """Each term at each point, `[term, point]`."""
        table, (rows, dims, entries) = by_row(self.tables(points, 0)), terms.entries(0, terms.size)
        table = table[:, : len(points)]
        matrix = np.ones((terms.size, len(points)))
        np.multiply.at(matrix, rows, table[self.factors.first[dims] + entries])
        for k in self.factors.always:
            matrix[np.setdiff1d(np.arange(terms.size), rows[dims == k])] *= table[
                self.factors.first[k]
            ]
        return matrix

    @cached_property
    def _others(self) -> dict[tuple[Basis, int], list[int]]:
        """The dimensions whose functions have no recurrence, by basis."""
        groups: dict[tuple[Basis, int], list[int]] = {}
        for k in np.flatnonzero(self._recurrences[0][:, _COUNT] == 0).tolist():
            groups.setdefault((self.bases[k], self.extents[k]), []).append(k)
        return groups

    @cached_property
    def _recurrences(self) -> tuple[np.ndarray, np.ndarray]:
        """Five numbers for each dimension, and the step that leads to each row."""
        axes, steps = np.zeros((len(self.bases), 5)), np.zeros((len(self.factors.dims), 3))
        of = functools.cache(lambda basis, count: basis.steps(count))
        for k, (basis, count) in enumerate(zip(self.bases, self.extents, strict=True)):
            if found := of(basis, count):
                first, ends = self.factors.first[k], np.nan_to_num(basis.support)
                axes[k], steps[first + 1 : first + count] = (
                    (first, count, found[0], *ends),
                    found[1],
                )
        return axes, steps


def by_row(tables: np.ndarray) -> np.ndarray:
    """The values in `Evaluator.tables`, as `[row, point]`."""
    return np.ascontiguousarray(tables[:, 0].swapaxes(0, 1)).reshape(tables.shape[2], -1)


@kernel
def _recur(points: np.ndarray, axes: np.ndarray, steps: np.ndarray, tables: np.ndarray) -> bool:
    usual = True
    for batch in range(len(tables)):
        for order in range(tables.shape[1]):
            table = tables[batch, order]
            for lane in range(LANES):
                table[0, lane] = order == 0
            for k in range(len(axes)):
                first, count = int(axes[k, _FIRST]), int(axes[k, _COUNT])
                usual &= count > 0
                for lane in range(LANES if count else 0):
                    x = points[min(batch * LANES + lane, len(points) - 1), k]
                    usual &= axes[k, _LOW] <= x <= axes[k, _HIGH]
                    x, now, before = x - axes[k, _CENTRE], 1.0 * (order == 0), 0.0
                    table[first, lane] = now
                    for row in range(first + 1, first + count):
                        new = (steps[row, 0] * x - steps[row, 1]) * now - steps[row, 2] * before
                        if order:
                            new += order * steps[row, 0] * tables[batch, order - 1, row - 1, lane]
                        table[row, lane], now, before = new, new, now
    return usual
