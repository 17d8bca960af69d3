"""The record of a refinement: which points were asked for, and what was told of them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, labels
from sgtransform.axes import local
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import InputError
from sgtransform.grid import listing
from sgtransform.grid.grid import Grid
from sgtransform.grid.matching import AMBIGUOUS, crowded, rounded_nodes
from sgtransform.index_sets import IndexList
from sgtransform.outputs import Outputs
from sgtransform.refinement import estimate
from sgtransform.refinement.check_points import CheckPoints
from sgtransform.refinement.frontier import Frontier
from sgtransform.refinement.lattice import Index
from sgtransform.runs import calls
from sgtransform.runs.in_memory import Runs
from sgtransform.surrogate import filling, fitting
from sgtransform.surrogate.surrogate import Expansion

# A run is at an index of the grid, or at the check point with this number.
Key = Index | int


class Search:
    """`waiting` has the runs that were asked for, and of which nothing has been told."""

    def __init__(self, axes: Sequence[AxisRecord], outputs: Outputs | None = None) -> None:
        self.axes, self.outputs = list(map(local.whole, axes)), outputs or Outputs()
        self.frontier = Frontier(self.axes)
        self.waiting: dict[Key, None] = {}
        self.checks = CheckPoints(self.axes)
        # The indices that will cover check points, once those are answered.
        self._held: dict[int, Index] = {}
        self.changes = 0  # How often a result was recorded.
        self._sample: np.ndarray | None = None  # The first value.
        # The number of terms when they were last sized, and whether that has to be done again.
        self._sized, self._stale = 0, False

    @property
    def started(self) -> int:
        return len(self.frontier.asked) + len(self.checks.points) - len(self.checks.covered)

    @property
    def evaluations(self) -> int:
        return self.started - len(self.waiting)

    @property
    def pending(self) -> np.ndarray:
        return self.points(self.waiting)

    @property
    def failed(self) -> np.ndarray:
        return self.points(self.failed_keys)

    @property
    def keys(self) -> list[Key]:
        return [*self.frontier.asked, *self.checks.open]

    @property
    def told_keys(self) -> list[Key]:
        """The runs that have a value."""
        return [key for key in self.keys if self.value(key) is not None]

    @property
    def failed_keys(self) -> list[Key]:
        return [key for key in self.keys if self.value(key) is None and key not in self.waiting]

    @property
    def has_measure(self) -> bool:
        return all(axis.in_orthonormal is not None for axis in self.frontier.lattice.prepared)

    @property
    def is_local(self) -> bool:
        return any(self.frontier.lattice.is_local)

    def grid_points(self) -> np.ndarray:
        return self.points(self.frontier.asked)

    def ask(self, count: int) -> np.ndarray:
        return self.points(self.choose(count))

    def choose(self, count: int) -> list[Key]:
        """Up to `count` new points of the grid."""
        frontier = self.frontier
        # What local terms lead to depends on all that was seen since.
        growth = 1.1 if self._stale or frontier.failures else 1.5 if self.is_local else np.inf
        if len(frontier.settled) > growth * max(self._sized, 0.1):
            self._resize()
        return self._started(iter(frontier.next, None), count)

    def choose_ahead(self, count: int) -> list[Key]:
        """Points above others that are still waiting, for workers that would be idle."""
        return self._started(iter(self.frontier.next_ahead, None), count)

    def choose_checks(self, count: int) -> list[Key]:
        chosen = list[Key](self.checks.add(count, self.grid_points) if count > 0 else ())
        self.waiting |= dict.fromkeys(chosen)
        return chosen

    def weigh(self, scale: np.ndarray) -> None:
        """From now on each output counts as if it were multiplied by this."""
        change = np.log(scale) - np.log(self.frontier.scale)
        if np.ptp(change) > np.log(2):
            self.frontier.scale = scale
            self._resize()

    def restored(self, points: ArrayLike) -> list[np.ndarray | None]:
        """For each row, the point that was asked for there, with all its digits."""
        found = self._keys(self._rows(points))
        exact = iter(self.points(keys[0] for keys in found if keys))
        return [next(exact) if keys else None for keys in found]

    @property
    def needs_all_digits(self) -> bool:
        """Whether six digits may take a waiting point for another."""
        lattice = self.frontier.lattice
        for k, x in enumerate(self.pending.T):
            nodes = lattice.nodes(k, lattice.known(k))
            if np.isin(x, nodes[crowded(nodes)]).any():
                return True
        return False

    def tell(self, points: ArrayLike, values: ArrayLike, tolerance: float = 1e-9) -> None:
        """A second value for a point must agree with the first, within this share of it."""
        if not len(rows := self._rows(points)):
            return
        outputs = self.outputs.or_those_of(values)
        if getattr(values, "ndim", None) != 1:
            values = outputs.in_order("values", values)
        values = array_checks.as_array("values", values)  # Its rows go with those of the points.
        results, told = calls.checked_result(values, rows).copy(), dict[Key, np.ndarray]()
        if np.isfinite(results).any():
            results = results.reshape(len(rows), *outputs.with_shape(results.shape[1:]).shape)
            if self._sample is not None:
                calls.require_alike(results, self._sample.shape, np.dtype(complex))
        for point, keys, value in zip(rows, self._keys(rows), results, strict=True):
            if not keys:
                raise InputError(
                    f"The point {array_checks.format_point(point)} was never asked for. If it is "
                    "rounded, give more digits. Nothing was recorded."
                )
            for key in keys:
                earlier = told.get(key, self.value(key))
                if earlier is None or not np.isfinite(earlier).all():
                    told[key] = value
                elif np.isfinite(value).all() and not calls.agree(earlier, value, tolerance).all():
                    raise InputError(
                        f"The point {array_checks.format_point(point)} has the value {earlier} "
                        f"already, not {value}. Nothing was recorded."
                    )
        self.outputs = outputs
        for key, value in told.items():
            self.record(key, value if np.isfinite(value).all() else None)

    def record(self, key: Key, value: np.ndarray | None) -> None:
        """None is a failure, which does not replace a value."""
        if value is None and self.value(key) is not None:
            return
        self.changes += 1
        self.waiting.pop(key, None)
        if self._sample is None:
            self._sample = value
        if isinstance(key, int):
            self.checks.values[key] = value
            self._cover(key)
        else:
            self._stale |= key in self.frontier.settled
            self.frontier.add(key, value)

    def value(self, key: Key) -> np.ndarray | None:
        return (
            self.checks.values.get(key) if isinstance(key, int) else self.frontier.values.get(key)
        )

    @property
    def has_surrogate(self) -> bool:
        return any(index in self.frontier.values for index in self.frontier.settled)

    def surrogate(self) -> Expansion:
        """A new one each time, which the caller may change."""
        if not self.has_surrogate:
            raise InputError(
                "The first point has no value yet, and every surrogate needs it. Tell it first."
            )
        indices, known = self._terms(), self.frontier.values
        gap = np.full_like(next(iter(known.values())), np.nan)
        values = np.array([known.get(index, gap) for index in indices])
        grid = self._grid(indices)
        surrogate = fitting.of_runs(
            Runs(grid, values, None, self.outputs), filling.failed_rows(values)
        )
        surrogate.account.measured = self.checks.measure(surrogate)
        if grid.has_measure:
            surrogate.account.error = estimate.error(surrogate)
        return surrogate

    def dense(self, indices: Iterable[Index]) -> np.ndarray:
        listed = list(indices)
        dense = np.zeros((len(listed), len(self.axes)), np.int32)
        entries = np.array(list(itertools.chain.from_iterable(listed)), np.int64).reshape(-1, 2)
        rows = np.repeat(np.arange(len(listed)), list(map(len, listed)))
        dense[rows, entries[:, 0]] = entries[:, 1]
        return dense

    def points(self, keys: Iterable[Key]) -> np.ndarray:
        listed = list(keys)
        dense = self.dense(() if isinstance(key, int) else key for key in listed)
        nodes = self.frontier.lattice.nodes
        points = np.stack([nodes(k, column) for k, column in enumerate(dense.T)], axis=1)
        for row, key in enumerate(listed):
            if isinstance(key, int):
                points[row] = self.checks.points[key]
        return points

    def _started(self, indices: Iterator[Index], count: int) -> list[Key]:
        chosen, checks = list[Key](), self.checks
        while len(chosen) < count and (index := next(indices, None)) is not None:
            if checks.are_discrete and (number := checks.at(self.points([index]))) is not None:
                self._held[number] = index
                self._cover(number)
                continue
            self.frontier.ask(index)
            self.waiting[index] = None
            chosen.append(index)
        return chosen

    def _cover(self, number: int) -> None:
        if number in self.checks.values and (index := self._held.pop(number, None)) is not None:
            self.checks.covered.add(number)
            self.frontier.ask(index)
            self.record(index, self.checks.values[number])

    def _grid(self, indices: list[Index]) -> Grid:
        axes, dense = list(self.axes), self.dense(indices)
        for k in np.flatnonzero(self.frontier.lattice.is_local):
            axes[k], dense[:, k] = local.for_numbers(axes[k], dense[:, k])
        listed = IndexList.from_dense(dense)
        shape = listing.local_if_need_be if axes == self.axes else listing.as_tree
        return Grid(axes, shape(axes, listed))

    def _terms(self) -> list[Index]:
        return [index for index in self.frontier.asked if index in self.frontier.settled]

    def _resize(self) -> None:
        """Fill the failed runs from all the others, and size every term again."""
        if not self.has_surrogate:
            return
        frontier, indices, surrogate = self.frontier, self._terms(), self.surrogate()
        values = surrogate.grid.convert("values", surrogate.coefficients, "original", "values")
        for row in surrogate.account.filled.tolist():
            frontier.failures[indices[row]] = values[row]
        sizes = np.linalg.norm(fitting.weighed_terms(surrogate) * frontier.scale, axis=1)
        frontier.resize(dict(zip(indices, sizes.tolist(), strict=True)))
        self._sized, self._stale = len(indices), False

    def _rows(self, points: ArrayLike) -> np.ndarray:
        points = labels.in_order("points", points, [axis.name for axis in self.axes])
        rows = array_checks.as_array("points", points)
        if rows.ndim != 2 or rows.shape[1] != len(self.axes) or rows.dtype.kind not in "iuf":
            raise InputError(f"points has shape {rows.shape}. Pass rows that ask() returned.")
        return rows

    def _keys(self, rows: np.ndarray) -> list[list[Key]]:
        """The runs that were asked for at each point: those that lie nearest, within rounding."""
        indices = self.frontier.lattice.indices(rows, rounded_nodes)
        numbers = self.checks.near(rows)
        found = []
        unclear = (indices != -1).all(axis=1) & (indices == AMBIGUOUS).any(axis=1)
        matches = zip(rows, map(sparse, indices), numbers, unclear, strict=True)
        for row, index, checks, may_be_node in matches:
            keys: list[Key] = [*[index] * (index in self.frontier.asked), *checks]
            if len(keys) > 1 or (keys and may_be_node):
                distances = np.abs(self.points(keys) - row).max(axis=1)
                least = 0 if may_be_node else distances.min()
                keys = list(itertools.compress(keys, distances == least))
            found.append(keys)
        return found


def sparse(index: np.ndarray) -> Index:
    return tuple((k, int(index[k])) for k in np.flatnonzero(index).tolist())
