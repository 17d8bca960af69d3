"""A staircase in grid order, assembled from its rows as it is read."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from sgtransform.index_sets.staircase import Staircase, Tile
from sgtransform.store.boxes import Box, Shape, View, fetch

_BATCH = 2**15


@dataclass(frozen=True)
class InGridOrder:
    """`[points, ...]`, from `parts` with the rows of each cost, `[entries, lanes, ...]`."""

    staircase: Staircase
    parts: Mapping[int, View]

    @property
    def dtype(self) -> np.dtype:
        return self.parts[0].dtype

    def needs(self, box: Box) -> Iterator[tuple[Any, Box]]:
        for tile in self.staircase.tiles(box[0].start, box[0].stop):
            yield from self.parts[tile.outer_cost].needs((tile.entries, tile.lanes, *box[1:]))

    @property
    def shape(self) -> Shape:
        return self.staircase.whole.size, *self.parts[0].shape[2:]

    def read(self, box: Box, out: np.ndarray) -> None:
        points, *rest = box
        for tile in self.staircase.tiles(points.start, points.stop):
            block = fetch(self.parts[tile.outer_cost], (tile.entries, tile.lanes, *rest))
            exchange(self.staircase, tile, block.swapaxes(0, 1), out, points.start, to_flat=True)


def exchange(
    staircase: Staircase,
    tile: Tile,
    block: np.ndarray,
    flat: np.ndarray,
    origin: int,
    to_flat: bool,
) -> None:
    """Copy between a tile `[lanes, entries, ...]` and points in grid order from `origin` on."""
    run = len(tile.entries)
    windows = as_strided(
        flat, (len(flat) - run + 1, run, *flat.shape[1:]), (flat.strides[0], *flat.strides)
    )
    step = max(min(_BATCH, flat.size // 4) // math.prod(block.shape[1:]), 1)
    for first in range(0, len(block), step):
        starts = staircase.starts(tile._replace(lanes=tile.lanes[first : first + step])) - origin
        # A single lane is sliced, because indexing with an array would copy it once more.
        at = slice(starts[0], starts[0] + 1) if len(starts) == 1 else starts
        if to_flat:
            windows[at] = block[first : first + step]
        else:
            block[first : first + step] = windows[at]
