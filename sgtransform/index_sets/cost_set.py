"""Cost sets, `{i : g_1(i_1) + ... + g_D(i_D) <= level}`, counted and addressed from small tables.

This is the one definition of the order of points: by total cost, then by i_D, ..., i_1.
"""

import bisect
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgtransform.errors import TooLargeError
from sgtransform.index_sets import addressing
from sgtransform.index_sets.hashing import SHIFT
from sgtransform.index_sets.index_list import IndexList
from sgtransform.jit import readonly

Table = tuple[int, ...]


@dataclass(frozen=True)
class CostSet:
    """`costs[k]` is the table g_k: non-decreasing, from 0, and with no entry above the level."""

    costs: tuple[Table, ...]
    level: int

    @classmethod
    def of(cls, costs: Sequence[Table], level: int) -> "CostSet":
        """The set for tables that may go on past the level."""
        trimmed = {table: tuple(cost for cost in table if cost <= level) for table in set(costs)}
        return cls(tuple(trimmed[table] for table in costs), level)

    @property
    def dim(self) -> int:
        return len(self.costs)

    @cached_property
    def extents(self) -> tuple[int, ...]:
        """How many nodes of each axis are used."""
        return tuple(map(len, self.costs))

    @cached_property
    def bounds(self) -> list[int]:
        """The indices that cost t are at the positions from `bounds[t]` to `bounds[t + 1]`."""
        return [0, *itertools.accumulate(self._counts[-1])]

    @property
    def size(self) -> int:
        return self.bounds[-1]

    def shell(self, cost: int) -> int:
        """How many indices cost exactly this much."""
        return self.bounds[cost + 1] - self.bounds[cost]

    def within(self, budget: int) -> int:
        """How many indices cost at most this much. They come first."""
        return self.bounds[budget + 1]

    def cost_at(self, position: int) -> int:
        return bisect.bisect(self.bounds, position) - 1

    def shells_meeting(self, span: range) -> Iterator[tuple[int, range]]:
        """Each cost within a range of positions, and the part of the range that has it."""
        bounds = self.bounds
        for cost in range(self.cost_at(span.start), bisect.bisect_left(bounds, span.stop)):
            if part := range(max(span.start, bounds[cost]), min(span.stop, bounds[cost + 1])):
                yield cost, part

    def part(self, first: int, last: int, level: int) -> "CostSet":
        """The set in the dimensions from `first` up to `last`, at a level no higher than this."""
        return _shared(CostSet.of(self.costs[first:last], level))

    def balanced_split(self) -> int:
        """The number of leading dimensions that makes the larger half smallest."""
        leading = self._counts.sum(axis=1)
        trailing = _count(self.costs[::-1], self.level).sum(axis=1)[::-1]
        return min(range(1, self.dim), key=lambda k: max(leading[k], trailing[k]), default=self.dim)

    def look_up(self, table: np.ndarray, start: int, stop: int) -> np.ndarray:
        """`table[k, i_k]` for each index i in a range of positions, as an `(n, dim)` array."""
        tables = self.tables
        out = np.empty((stop - start, self.dim), table.dtype)
        out[:] = table[:, 0]
        addressing.look_up(*tables, start, readonly(np.ascontiguousarray(table)), out)
        return out

    def position(self, indices: np.ndarray) -> np.ndarray:
        """The position of each row of `indices`, or -1 where it is not in the set."""
        out = np.empty(len(indices), np.int64)
        addressing.positions(*self.tables, readonly(np.require(indices, np.int64, ("C", "A"))), out)
        return out

    def terms(self, start: int, stop: int) -> IndexList:
        """The indices at a range of positions, by their non-zero entries."""
        offsets = np.empty(stop - start + 1, np.int64)
        codes = np.empty((stop - start) * self.most_entries, np.int32)
        addressing.sparse(*self.tables, start, SHIFT, offsets, codes)
        return IndexList(self.dim, offsets - offsets[0], codes[offsets[0] :])

    def fibre_lengths(self, start: int, terms: IndexList) -> np.ndarray:
        """For each non-zero entry of `terms(start, ...)`, the length of its fibre."""
        _, costs, bounds = self.tables
        rows, dims, entries = terms.entries(0, terms.size)
        totals = np.searchsorted(bounds, start + np.arange(terms.size), "right") - 1
        return np.asarray(self._affordable[dims, self.level - totals[rows] + costs[dims, entries]])

    def lengths_at(self, cost: int) -> np.ndarray:
        """The same as a table `[k, j]`, for the indices of this cost."""
        budgets = np.minimum(self.level - cost + self.tables[1][:, :-1], self.level)
        return np.take_along_axis(self._affordable, budgets, axis=1)

    @cached_property
    def _affordable(self) -> np.ndarray:
        """`[k, budget]` is how many nodes of axis k cost no more."""
        return np.array(
            [np.searchsorted(g, np.arange(self.level + 1), "right") for g in self.costs]
        )

    @cached_property
    def most_entries(self) -> int:
        """How many non-zero entries an index can have."""
        steps = itertools.accumulate(sorted(table[1] for table in self.costs if len(table) > 1))
        return sum(total <= self.level for total in steps)

    @cached_property
    def fan_order(self) -> np.ndarray:
        """The dimensions, in the order in which their first steps come in the set."""
        return np.argsort(self.tables[1][:, 1], kind="stable")

    @cached_property
    def quadratic_dims(self) -> np.ndarray:
        """For each budget, how many leading dimensions make a set of total degree 2 at most.

        Those that can afford a step must all afford the same one or two equal steps.
        """
        costs = np.pad(self.tables[1], [(0, 0), (0, 3)], "edge")[:, 1:4, None]
        budgets = np.arange(self.level + 1)
        used = costs[:, 0] <= budgets
        step = costs[used.argmax(axis=0), 0, 0]
        steps = np.minimum(np.arange(1, 4)[:, None] * step, budgets + 1)
        alike = (np.minimum(costs, budgets + 1) == steps).all(axis=1) & (3 * step > budgets)
        return np.asarray(np.logical_and.accumulate(alike | ~used).sum(axis=0))

    def require_addressable(self) -> None:
        if self.size >= 2**62:
            count = f"{self.size:,}" if self.size < 10**40 else f"2^{self.size.bit_length() - 1}"
            raise TooLargeError(
                f"The grid has {count} points (dim={self.dim}, level={self.level}), too many to "
                "address with 64 bits. Lower the level, or give weights to the lesser inputs."
            )

    @cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`shells`, `costs` and `bounds` as the kernels take them."""
        self.require_addressable()
        costs = np.full((self.dim, max(self.extents, default=1) + 1), self.level + 1, np.int64)
        for row, table in zip(costs, self.costs, strict=True):
            row[: len(table)] = table
        return self._counts.astype(np.int64), costs, np.array(self.bounds, np.int64)

    @cached_property
    def _counts(self) -> np.ndarray:
        return _count(self.costs, self.level)

    def __reduce__(self) -> tuple[Any, ...]:
        return CostSet, (self.costs, self.level)


@functools.lru_cache(maxsize=256)
def _shared(cost_set: CostSet) -> CostSet:
    """An equal set from earlier, whose counts are known already."""
    return cost_set


def _count(costs: Sequence[Table], level: int) -> np.ndarray:
    """The size of every shell `(k, t)`, in Python integers, which cannot overflow."""
    counts = np.zeros((len(costs) + 1, level + 1), object)
    counts[0, 0] = 1
    total_degree = tuple(range(level + 1))
    for k, table in enumerate(costs):
        if table == total_degree:
            counts[k + 1] = np.cumsum(counts[k])
            continue
        for cost, nodes in itertools.groupby(table):
            counts[k + 1, cost:] += len(list(nodes)) * counts[k, : level + 1 - cost]
    return counts
