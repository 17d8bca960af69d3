"""Which arrays a store has, and which points each of them holds."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sgtransform.errors import TooLargeError
from sgtransform.index_sets import CostSet, IndexSet
from sgtransform.index_sets.staircase import Staircase, Tile
from sgtransform.store.boxes import Box, Shape, View
from sgtransform.store.grid_order import InGridOrder
from sgtransform.store.shards import ShardedArray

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
        """No split where the outputs alone make wide panels, or the blocks would be tiny.

        Turning rows into columns takes a read for each pair of costs, and a high level in few
        dimensions has many pairs and few points.
        """
        if isinstance(indices, CostSet) and indices.dim > 1:
            column = indices.size * dtype.itemsize
            wide = outputs >= _MANY_OUTPUTS and column * _MANY_OUTPUTS <= limit
            tiny = indices.level**2 // 2 > max(_FEW_BLOCKS, column // _SMALL_BLOCK)
            if not wide and not (tiny and column <= limit):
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

    def place(
        self, indices: np.ndarray, arrays: Mapping[int, ShardedArray]
    ) -> tuple[np.ndarray, ...]:
        """The cost, shard and position of each of the grid's indices, where outputs are whole."""
        if self.staircase is None:
            entries = self.indices.position(indices)
            costs = lanes = np.zeros_like(entries)
        else:
            inner, outer = self.staircase.inner, self.staircase.outer
            entries = inner.position(indices[:, : inner.dim])
            lanes = outer.position(indices[:, inner.dim :])
            costs = np.searchsorted(outer.tables[2], lanes, "right") - 1
            lanes = lanes - outer.tables[2][costs]
        sizes = np.ones((max(arrays) + 1, 3), np.int64)
        for cost, array in arrays.items():
            sizes[cost] = array.shard[0], math.prod(array.shard[1:-1]), math.prod(array.shape[1:-1])
        height, width, across = sizes[costs].T
        (down, entry), (right, lane) = np.divmod(entries, height), np.divmod(lanes, width)
        return (
            costs,
            down * -(-across // width) + right,
            entry * np.minimum(width, across - right * width) + lane,
        )

    def points(
        self, nodes: np.ndarray, cost: int, box: Box, most: int
    ) -> Iterator[tuple[np.ndarray, Callable[[], np.ndarray]]]:
        """Blocks of at most `most` positions in a shard, each with a call that gives its points."""
        entries = box[0]
        if self.staircase is None:
            for first in range(0, len(entries), most):
                rows = entries[first : first + most]
                yield (
                    np.arange(first, first + len(rows)),
                    partial(self.indices.look_up, nodes, rows.start, rows.stop),
                )
            return
        lanes = box[1]
        width = min(len(lanes), max(most // len(entries), math.isqrt(most)))
        for o in range(0, len(lanes), width):
            for e in range(0, len(entries), most // width):
                few, some = entries[e : e + most // width], lanes[o : o + width]
                positions = np.add.outer(
                    np.arange(e, e + len(few)) * len(lanes), np.arange(o, o + len(some))
                )
                yield positions.ravel(), partial(self.staircase.look_up, nodes, cost, few, some)

    def in_grid_order(self, arrays: Mapping[int, View]) -> View:
        return arrays[0] if self.staircase is None else InGridOrder(self.staircase, arrays)


def require_whole_outputs(arrays: Mapping[int, ShardedArray]) -> None:
    outputs = arrays[0].shape[OUTPUTS]
    if any(array.shard[OUTPUTS] < outputs for array in arrays.values()):
        raise TooLargeError(f"memory is too small for one point's {outputs:,} outputs. Raise it.")
