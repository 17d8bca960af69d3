"""Which arrays a store has, and which points each of them holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgtransform.index_sets import CostSet, IndexSet
from sgtransform.index_sets.staircase import Staircase, Tile
from sgtransform.store.boxes import Box, Shape, View, cell_counts, extent
from sgtransform.store.shards import ShardedArray
from sgtransform.store.views import InGridOrder

# The axis that a shard keeps whole.
ENTRIES, OUTPUTS = 0, -1
_MANY_OUTPUTS = 16
_FEW_BLOCKS, _SMALL_BLOCK = 1000, 2**15


@dataclass(frozen=True)
class Layout:
    """With a split, one array `[inner entries, outer indices, outputs]` for each outer cost.

    Without one, a single array `[points, outputs]` in grid order, which counts as cost 0.
    """

    indices: IndexSet
    split: int | None
    outputs: int
    dtype: np.dtype

    @classmethod
    def choose(cls, indices: IndexSet, outputs: int, dtype: np.dtype, limit: int) -> "Layout":
        """No split where the outputs alone make wide panels, or the blocks would be crumbs.

        Turning rows into columns takes a read for each pair of costs, and a high level in few
        dimensions has many pairs and few points.
        """
        if isinstance(indices, CostSet) and indices.dim > 1:
            column = indices.size * dtype.itemsize
            wide = outputs >= _MANY_OUTPUTS and column * _MANY_OUTPUTS <= limit
            crumbs = indices.level**2 // 2 > max(_FEW_BLOCKS, column // _SMALL_BLOCK)
            if not wide and not (crumbs and column <= limit):
                return cls(indices, indices.balanced_split(), outputs, dtype)
        return cls(indices, None, outputs, dtype)

    @cached_property
    def staircase(self) -> Staircase | None:
        if self.split is None or not isinstance(self.indices, CostSet):
            return None
        return Staircase(self.indices, self.split)

    @property
    def bytes(self) -> int:
        return self.indices.size * self.outputs * self.dtype.itemsize

    def shapes(self) -> dict[int, Shape]:
        if self.staircase is None:
            return {0: (self.indices.size, self.outputs)}
        return {cost: (*shape, self.outputs) for cost, shape in self.staircase.shapes(True).items()}

    def name(self, cost: int) -> str:
        return "data" if self.split is None else f"cost{cost}"

    def row(self, cost: int, box: Box, position: int) -> int:
        """The row in grid order of a point of a shard, where points are counted in C order."""
        if self.staircase is None:
            return box[0][position]
        entry, lane = divmod(position, len(box[1]))
        [(inner_cost, entries)] = self.staircase.inner.shells_meeting(box[0][entry : entry + 1])
        return int(
            self.staircase.starts(Tile(inner_cost, cost, entries, box[1][lane : lane + 1]))[0]
        )

    def place(self, row: int, arrays: Mapping[int, ShardedArray]) -> tuple[int, int, int]:
        """The inverse of `row`: the cost, shard and position of a row, where outputs are whole."""
        cost, point = 0, [row]
        if self.staircase is not None:
            [tile] = self.staircase.tiles(row, row + 1)
            cost, point = tile.outer_cost, [tile.entries.start, tile.lanes.start]
        array = arrays[cost]
        index, within = np.divmod(point, array.shard[:-1])
        shard = int(np.ravel_multi_index(index, cell_counts(array.shape, array.shard)[:-1]))
        return cost, shard, int(np.ravel_multi_index(within, extent(array.box(shard))[:-1]))

    def in_grid_order(self, arrays: Mapping[int, View]) -> View:
        return arrays[0] if self.staircase is None else InGridOrder(self.staircase, arrays)
