"""A cost set as a staircase matrix: inner indices against outer ones.

The dimensions before the split are inner and the rest outer. A *row* is the points that share an
outer index, and a *column* those that share an inner one. Rows are independent under all inner
sweeps, and columns under all outer sweeps. Each is a cost set itself, with the budget that the
shared index leaves.
"""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgtransform.index_sets import addressing
from sgtransform.index_sets.cost_set import CostSet


class Tile(NamedTuple):
    """A rectangle of the staircase, within one inner shell and one outer shell.

    `entries` are positions in the inner set. `lanes` count the outer indices of cost `outer_cost`.
    In grid order, each lane's entries are adjacent.
    """

    inner_cost: int
    outer_cost: int
    entries: range
    lanes: range

    @property
    def size(self) -> int:
        return len(self.entries) * len(self.lanes)


@dataclass(frozen=True)
class Staircase:
    whole: CostSet
    split: int

    @cached_property
    def inner(self) -> CostSet:
        return self.whole.part(0, self.split, self.whole.level)

    @cached_property
    def outer(self) -> CostSet:
        return self.whole.part(self.split, self.whole.dim, self.whole.level)

    def halves(self, rows: bool) -> tuple[CostSet, CostSet]:
        """The set that runs along the rows (or columns), and the set that tells them apart."""
        return (self.inner, self.outer) if rows else (self.outer, self.inner)

    def lane(self, rows: bool, cost: int) -> CostSet:
        """The set that a row (or column) of this cost holds."""
        along = self.halves(rows)[0]
        return along.part(0, along.dim, along.level - cost)

    def look_up(self, table: np.ndarray, cost: int, entries: range, lanes: range) -> np.ndarray:
        """`CostSet.look_up` for some entries of some rows of one cost, entry after entry."""
        first = self.outer.bounds[cost] + lanes.start
        inner = self.inner.look_up(table[: self.split], entries.start, entries.stop)
        outer = self.outer.look_up(table[self.split :], first, first + len(lanes))
        out = np.empty((len(entries) * len(lanes), len(table)), table.dtype)
        addressing.pair_up(inner, outer, out)
        return out

    def shape(self, rows: bool, cost: int) -> tuple[int, int]:
        """The length of the rows (or columns) of one cost, and how many there are."""
        along, across = self.halves(rows)
        return along.within(along.level - cost), across.shell(cost)

    def shapes(self, rows: bool) -> dict[int, tuple[int, int]]:
        """The shape for each cost that some row (or column) has."""
        shapes = {cost: self.shape(rows, cost) for cost in range(self.whole.level + 1)}
        return {cost: shape for cost, shape in shapes.items() if shape[1]}

    def starts(self, tile: Tile) -> np.ndarray:
        """The position in grid order of the first entry of each of a tile's lanes."""
        out = np.empty(len(tile.lanes), np.int64)
        self.run_starts(tile.inner_cost, self.outer.bounds[tile.outer_cost] + tile.lanes.start, out)
        out += tile.entries.start - self.inner.bounds[tile.inner_cost]
        return out

    def run_starts(self, inner_cost: int, first: int, out: np.ndarray) -> None:
        """Where one inner shell starts in grid order, within each row from row `first` on."""
        outer_shells, _, outer_bounds = self.outer.tables
        addressing.run_starts(
            *self.whole.tables, outer_shells, outer_bounds, inner_cost, first, out
        )

    def block(self, inner_cost: int, outer_cost: int) -> Tile:
        """The tile of all the points with these two costs."""
        entries = range(*self.inner.bounds[inner_cost : inner_cost + 2])
        return Tile(inner_cost, outer_cost, entries, range(self.outer.shell(outer_cost)))

    def tiles(self, start: int, stop: int) -> Iterator[Tile]:
        """Tiles that cover a range of positions in grid order, once and exactly."""
        for total, _ in self.whole.shells_meeting(range(start, stop)):
            for outer_cost in range(total + 1):
                block = self.block(total - outer_cost, outer_cost)
                if block.size:
                    span = self._before(block, start), self._before(block, stop)
                    for lanes, entries in rectangles(*span, block.entries):
                        yield block._replace(entries=entries, lanes=lanes)

    def _before(self, block: Tile, position: int) -> int:
        """How many of a block's points come before a position in grid order."""
        total = block.inner_cost + block.outer_cost
        if position >= self.whole.bounds[total + 1]:
            return block.size
        if position <= self.whole.bounds[total]:
            return 0

        def start(lane: int) -> int:
            return int(self.starts(block._replace(lanes=range(lane, lane + 1)))[0])

        run = len(block.entries)
        whole = bisect.bisect(block.lanes, position - run, key=start)
        return whole * run + (max(position - start(whole), 0) if whole in block.lanes else 0)


def rectangles(first: int, last: int, columns: range) -> Iterator[tuple[range, range]]:
    """A range of a matrix in C order: part of a row, whole rows, and part of a row."""
    while first < last:
        row, column = divmod(first, len(columns))
        rows = 1 if column else max((last - first) // len(columns), 1)
        some = columns[column : column + last - first]
        yield range(row, row + rows), some
        first += rows * len(some)
