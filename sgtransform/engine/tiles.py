"""From an array in grid order to the rows of its staircase, through one sorted copy.

Trailing axes pass through: they are the outputs, and the lanes of any set of which this is a part.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgtransform.index_sets.staircase import Staircase, Tile
from sgtransform.store.boxes import Box, Shape, View, extent, fetch, local, meet
from sgtransform.store.grid_order import exchange
from sgtransform.store.shards import ShardedArray


@dataclass(frozen=True)
class Tiled:
    """An array in grid order, with each shard's range sorted into its tiles, one after another.

    In grid order the rows of all costs are interleaved, so reading rows from it would read it once
    for each cost. Sorting it like this first costs one pass, and then `FromTiles` reads it once.
    A tile is laid out by lanes if `rows` will be read from it, and by entries for columns.
    """

    staircase: Staircase
    flat: View
    rows: bool

    @property
    def shape(self) -> Shape:
        return self.flat.shape

    @property
    def dtype(self) -> np.dtype:
        return self.flat.dtype

    def needs(self, box: Box) -> Iterator[tuple[Any, Box]]:
        return self.flat.needs(box)

    def read(self, box: Box, out: np.ndarray) -> None:
        flat, points = fetch(self.flat, box), box[0]
        for tiles in _tiles(self.staircase, points).values():
            for offset, tile in tiles:
                block = _by_lanes(out[offset : offset + tile.size], tile, self.rows)
                exchange(self.staircase, tile, block, flat, points.start, to_flat=False)


@dataclass(frozen=True)
class FromTiles:
    """The rows of one cost, read from an array that was written from `Tiled`."""

    staircase: Staircase
    tiled: ShardedArray
    rows: bool
    cost: int

    @property
    def shape(self) -> Shape:
        return *self.staircase.shape(True, self.cost), *self.tiled.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return self.tiled.dtype

    def needs(self, box: Box) -> Iterator[tuple[Any, Box]]:
        return ((self.tiled, there) for there, *_ in self._strips(box))

    def read(self, box: Box, out: np.ndarray) -> None:
        for there, strip, entries, lanes in self._strips(box):
            block = _by_lanes(fetch(self.tiled, there), strip, self.rows)
            part = block[local(lanes, strip.lanes.start), local(entries, strip.entries.start)]
            out[local(entries, box[0].start), local(lanes, box[1].start)] = part.swapaxes(0, 1)

    def _strips(self, box: Box) -> Iterator[tuple[Box, Tile, range, range]]:
        """Where each strip of a tile is, and the entries and the lanes that the box takes of it."""
        entries, lanes, *rest = box
        step, size = self.tiled.shard[0], self.tiled.shape[0]
        for inner_cost, span in self.staircase.inner.shells_meeting(entries):
            wanted = Tile(inner_cost, self.cost, span, lanes)
            first = int(self.staircase.starts(wanted._replace(lanes=lanes[:1]))[0])
            last = int(self.staircase.starts(wanted._replace(lanes=lanes[-1:]))[0]) + len(span)
            for start in range(first - first % step, last, step):
                held = _tiles(self.staircase, range(start, min(start + step, size)))
                for offset, tile in held.get((inner_cost, self.cost), ()):
                    e, o = meet(tile.entries, span), meet(tile.lanes, lanes)
                    if e and o:
                        strip, skipped = self._strip(tile, e, o)
                        at = start + offset + skipped
                        yield (range(at, at + strip.size), *rest), strip, e, o

    def _strip(self, tile: Tile, entries: range, lanes: range) -> tuple[Tile, int]:
        if self.rows:
            return tile._replace(lanes=lanes), (lanes.start - tile.lanes.start) * len(tile.entries)
        return tile._replace(entries=entries), (entries.start - tile.entries.start) * len(
            tile.lanes
        )


@functools.lru_cache(maxsize=256)
def _tiles(staircase: Staircase, points: range) -> dict[tuple[int, int], list[tuple[int, Tile]]]:
    """The tiles of a range by their costs, each with its offset when they are laid end to end."""
    found: dict[tuple[int, int], list[tuple[int, Tile]]] = {}
    offset = 0
    for tile in staircase.tiles(points.start, points.stop):
        found.setdefault((tile.inner_cost, tile.outer_cost), []).append((offset, tile))
        offset += tile.size
    return found


def _by_lanes(numbers: np.ndarray, tile: Tile, lane_major: bool) -> np.ndarray:
    """A tile's contiguous numbers as `[lanes, entries, ...]`."""
    lanes, entries = extent((tile.lanes, tile.entries))
    if lane_major:
        return numbers.reshape(lanes, entries, *numbers.shape[1:])
    return numbers.reshape(entries, lanes, *numbers.shape[1:]).swapaxes(0, 1)
