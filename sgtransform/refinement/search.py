"""The record of a refinement: which points were asked for, and what was told of them."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, labels
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import InputError
from sgtransform.grid.grid import Grid
from sgtransform.grid.matching import rounded_nodes
from sgtransform.index_sets import IndexList
from sgtransform.refinement.frontier import Frontier, Index
from sgtransform.runs import calls
from sgtransform.surrogate.fitting import fit
from sgtransform.surrogate.surrogate import Expansion


class Search:
    def __init__(self, axes: Sequence[AxisRecord]) -> None:
        self.axes = axes
        self.frontier = Frontier(self.axes)
        self.failures: set[Index] = set()
        self._outputs: list[str] = []  # As the first labelled values name them.

    @property
    def evaluations(self) -> int:
        return len(self.frontier.values) + len(self.failures)

    @property
    def pending(self) -> np.ndarray:
        told = self.frontier.values.keys() | self.failures
        return self.points(index for index in self.frontier.asked if index not in told)

    @property
    def failed(self) -> np.ndarray:
        return self.points(index for index in self.frontier.asked if index in self.failures)

    def ask(self, count: int) -> np.ndarray:
        chosen: list[Index] = []
        for index in itertools.islice(iter(self.frontier.next, None), count):
            self.frontier.asked[index] = None
            chosen.append(index)
        return self.points(chosen)

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        points = labels.in_order("points", points, [axis.name for axis in self.axes])
        rows, frontier = array_checks.as_array("points", points), self.frontier
        if rows.ndim != 2 or rows.shape[1] != len(self.axes) or rows.dtype.kind not in "iuf":
            raise InputError(f"points has shape {rows.shape}. Pass rows that ask() returned.")
        if not len(rows):
            return
        if getattr(values, "ndim", None) == 2:
            self._outputs = self._outputs or labels.labels_of(values)
            values = labels.in_order("values", values, self._outputs)
        values = array_checks.as_array("values", values)  # Its rows go with those of the points.
        results, told = calls.checked_result(values, rows).copy(), dict[Index, np.ndarray]()
        if frontier.values and np.isfinite(results).any():
            calls.require_alike(
                results, next(iter(frontier.values.values())).shape, np.dtype(complex)
            )
        found = rounded_nodes([axis.nodes for axis in frontier.prepared], rows)
        for point, index, value in zip(rows, map(sparse, found), results, strict=True):
            if index not in frontier.asked:
                raise InputError(
                    f"The point {array_checks.format_point(point)} was never asked for. "
                    "Nothing was recorded."
                )
            earlier = told.get(index, frontier.values.get(index))
            if earlier is None or not np.isfinite(earlier).all():
                told[index] = value
            elif np.isfinite(value).all() and not calls.agree(earlier, value).all():
                raise InputError(
                    f"The point {array_checks.format_point(point)} has the value {earlier} "
                    f"already, not {value}. Nothing was recorded."
                )
        for index, value in told.items():
            self._record(index, value)

    def surrogate(self) -> Expansion:
        indices = [index for index in self.frontier.asked if index in self.frontier.settled]
        if not indices:
            raise InputError(
                "The first point has no value yet, and every surrogate needs it. Tell it first."
            )
        grid = Grid(self.axes, IndexList.from_dense(self.dense(indices)))
        return fit(grid, np.array([self.frontier.values[index] for index in indices]))

    def _record(self, index: Index, value: np.ndarray) -> None:
        if np.isfinite(value).all():
            self.failures.discard(index)
            self.frontier.add(index, value)
        else:
            self.failures.add(index)

    def dense(self, indices: Iterable[Index]) -> np.ndarray:
        listed = list(indices)
        dense = np.zeros((len(listed), len(self.axes)), np.int16)
        for row, index in zip(dense, listed, strict=True):
            for k, j in index:
                row[k] = j
        return dense

    def points(self, indices: Iterable[Index]) -> np.ndarray:
        columns = zip(self.frontier.prepared, self.dense(indices).T, strict=True)
        return np.stack([axis.nodes[column] for axis, column in columns], axis=1)


def sparse(index: np.ndarray) -> Index:
    return tuple((k, int(index[k])) for k in np.flatnonzero(index).tolist())
