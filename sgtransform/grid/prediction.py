"""An expansion's values and derivatives at any points.

A few outputs each walk the tree of terms. Many share one matrix of the terms at the points, and
are a matrix product.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from sgtransform.grid.evaluation import Evaluator, by_row
from sgtransform.sweeps import contraction
from sgtransform.sweeps.contraction import LANES
from sgtransform.units import MIB

_BATCH_BYTES, _MATRIX_BYTES = 2 * MIB, 32 * MIB
_MANY_OUTPUTS, _FEWEST_ROWS = 8, 64


class Predictor:
    """For the terms of a tree, with coefficients `[term, output]`."""

    def __init__(self, evaluator: Evaluator, nodes: np.ndarray, coefficients: np.ndarray) -> None:
        self._evaluator, self._dim = evaluator, len(evaluator.bases)
        self._tree = contraction.Tree(nodes, evaluator.factors)
        self._dtype = np.result_type(coefficients, float)
        # Real and imaginary parts are separate columns.
        self._columns = np.ascontiguousarray(coefficients, self._dtype).view(float)

    def __call__(self, points: np.ndarray, order: int, threads: int) -> np.ndarray:
        """`[point, D ** order, output]`."""
        (terms, columns), count = self._columns.shape, len(points)
        result = np.empty((count, self._dim**order, columns))
        step = _MATRIX_BYTES // (8 * terms)
        if not order and columns >= _MANY_OUTPUTS and step >= _FEWEST_ROWS:
            for start in range(0, count, step := min(step, max(columns, 512))):
                some = points[start : start + step]
                matrix = self._tree.matrix(by_row(self._evaluator.tables(some, 0)), terms)
                np.matmul(matrix.T[: len(some)], self._columns, out=result[start : start + step, 0])
            return result.view(self._dtype)
        per_point = 8 * (
            (order + 1) * len(self._evaluator.factors.dims) + columns * result.shape[1]
        )
        step = max(min(_BATCH_BYTES // per_point, -(-count // threads)) // LANES, 1) * LANES

        def batch(start: int) -> None:
            some = points[start : start + step]
            out = self._walk(self._evaluator.tables(some, order))
            result[start : start + step] = out.reshape(-1, *result.shape[1:])[: len(some)]

        if threads > 1 and count * self._columns.size > 2**22:
            with ThreadPoolExecutor(threads, "sgtransform") as pool:
                list(pool.map(batch, range(0, count, step)))
        else:
            list(map(batch, range(0, count, step)))
        if order == 2:  # The walk fills the lower triangle.
            square = result.reshape(count, self._dim, self._dim, columns).transpose(0, 3, 1, 2)
            square += np.tril(square, -1).swapaxes(2, 3)
        return result.view(self._dtype)

    def at_one(self, point: np.ndarray, order: int) -> np.ndarray | None:
        """The same for a contiguous `(1, dim)`, with no overhead. None if it needs any check."""
        if order == 2 or (not order and self._columns.shape[1] >= 4 * _MANY_OUTPUTS):
            return None
        tables, usual = self._evaluator.recurred(point, order)
        return self._walk(tables)[0, 0].copy().view(self._dtype) if usual else None

    def _walk(self, tables: np.ndarray) -> np.ndarray:
        """`[batch, lane, D ** order, column]`."""
        return self._tree.contract(tables, self._rows).transpose(0, 3, 2, 1)

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.ascontiguousarray(self._columns.T)
