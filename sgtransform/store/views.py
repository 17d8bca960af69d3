"""The same numbers in another arrangement, assembled as they are read.

A staircase is held as one array per cost, `[entries, lanes, ...]`, whose lanes are its rows or its
columns. The trailing axes pass through every view: they are the outputs, and the lanes of any
staircase of which this one is a part.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from sgtransform.index_sets.staircase import Staircase, Tile
from sgtransform.store.boxes import Box, Shape, View, cells, extent, fetch, local, meet, shift
from sgtransform.store.shards import ShardedArray

_BATCH = 2**15


@dataclass(frozen=True)
class _Rearranged:
    staircase: Staircase
    parts: Mapping[int, View]

    @property
    def dtype(self) -> np.dtype:
        return self.parts[0].dtype


@dataclass(frozen=True)
class Turned(_Rearranged):
    """The rows (or columns) of one cost, read from `parts` that hold the columns (or rows)."""

    rows: bool
    cost: int

    @property
    def shape(self) -> Shape:
        return *self.staircase.shape(self.rows, self.cost), *self.parts[0].shape[2:]

    def read(self, box: Box, out: np.ndarray) -> None:
        entries, lanes, *rest = box
        along, across = self.staircase.halves(self.rows)
        for cost, span in along.shells_meeting(entries):
            there = shift(lanes, across.bounds[self.cost]), shift(span, -along.bounds[cost]), *rest
            self.parts[cost].read(there, out[local(span, entries.start)].swapaxes(0, 1))


def turned(staircase: Staircase, parts: Mapping[int, View], rows: bool) -> dict[int, View]:
    return {cost: Turned(staircase, parts, rows, cost) for cost in staircase.shapes(rows)}


@dataclass(frozen=True)
class InGridOrder(_Rearranged):
    """`[points, ...]`, read from `parts` that hold the rows."""

    @property
    def shape(self) -> Shape:
        return self.staircase.whole.size, *self.parts[0].shape[2:]

    def read(self, box: Box, out: np.ndarray) -> None:
        points, *rest = box
        for tile in self.staircase.tiles(points.start, points.stop):
            block = fetch(self.parts[tile.outer_cost], (tile.entries, tile.lanes, *rest))
            _exchange(self.staircase, tile, block.swapaxes(0, 1), out, points.start, to_flat=True)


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

    def read(self, box: Box, out: np.ndarray) -> None:
        flat, points = fetch(self.flat, box), box[0]
        for tiles in _tiles(self.staircase, points).values():
            for offset, tile in tiles:
                block = _by_lanes(out[offset : offset + tile.size], tile, self.rows)
                _exchange(self.staircase, tile, block, flat, points.start, to_flat=False)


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

    def read(self, box: Box, out: np.ndarray) -> None:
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
                        part = self._read(tile, start + offset, e, o, rest)
                        out[local(e, entries.start), local(o, lanes.start)] = part

    def _read(self, tile: Tile, at: int, entries: range, lanes: range, rest: Any) -> np.ndarray:
        if self.rows:
            strip = tile._replace(lanes=lanes)
            at += (lanes.start - tile.lanes.start) * len(tile.entries)
        else:
            strip = tile._replace(entries=entries)
            at += (entries.start - tile.entries.start) * len(tile.lanes)
        block = _by_lanes(fetch(self.tiled, (range(at, at + strip.size), *rest)), strip, self.rows)
        part = block[local(lanes, strip.lanes.start), local(entries, strip.entries.start)]
        return part.swapaxes(0, 1)


@dataclass(frozen=True)
class InMemory:
    """Shards that are already in memory, by their index."""

    shape: Shape
    dtype: np.dtype
    shard: Shape
    shards: Mapping[Shape, np.ndarray]

    def read(self, box: Box, out: np.ndarray) -> None:
        for index, in_shard, in_box in cells(box, self.shard):
            out[in_box] = self.shards[index][in_shard]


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


def _exchange(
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
