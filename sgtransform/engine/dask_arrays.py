"""A store as a Dask array in grid order, as it is or swept along one dimension."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sgtransform.backends.graphs import lazy_array
from sgtransform.engine.groups import Groups
from sgtransform.errors import InputError
from sgtransform.grid.forms import DESCRIPTIONS
from sgtransform.grid.grid import Grid
from sgtransform.index_sets.staircase import Staircase
from sgtransform.store import boxes
from sgtransform.store.boxes import Box, Shape
from sgtransform.store.grid_order import InGridOrder
from sgtransform.store.layout import Layout
from sgtransform.store.shards import ShardedArray, load
from sgtransform.store.stored import Stored
from sgtransform.sweeps.driver import sweeper_of
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.units import MIB

if TYPE_CHECKING:
    from sgtransform.backends.graphs import DaskArray

_BLOCK_BYTES = 64 * MIB


def as_it_is(store: Stored) -> "DaskArray":
    layout, arrays = store.layout, store.arrays
    flat = layout.in_grid_order(arrays)
    edges = _edges(
        flat.shape, arrays[0].shard if layout.staircase is None else _block(layout, arrays)
    )
    return _shaped(
        store, lazy_array("read_store", edges, layout.dtype, lambda box, _: load(flat, box))
    )


def places(grid: Grid, points: bool) -> "DaskArray":
    """The points, or else the indices."""
    rows, look_up = max(_BLOCK_BYTES // (8 * grid.dim), 1), grid.points if points else grid.indices
    return lazy_array(
        "points",
        _edges((grid.size, grid.dim), (rows, grid.dim)),
        np.dtype(float if points else int),
        lambda box, _: look_up(box[0].start, box[0].stop),
    )


def swept(store: Stored, dim: int) -> "DaskArray":
    if store.holds != "values":
        raise InputError(
            f"{store.folder} holds {DESCRIPTIONS[store.holds]}. Sweep a store of values."
        )
    sweeps = store.grid.sweeps("values", "zappl", store.dtype, only=dim)
    return _shaped(store, _swept(store.layout, store.arrays, sweeps, f"sweep_dim{dim}"))


def _shaped(store: Stored, array: "DaskArray") -> "DaskArray":
    shaped: DaskArray = array.reshape(store.shape) if store.outputs.shape else array[:, 0]
    return shaped


def _swept(
    layout: Layout, arrays: Mapping[int, ShardedArray], sweeps: Sweeps, name: str
) -> "DaskArray":
    """One task for each panel, and then one for each block of the result in grid order."""
    size, staircase = max(array.shard_bytes for array in arrays.values()), layout.staircase
    if staircase is None:
        width = max(size // (layout.indices.size * layout.dtype.itemsize), 1)

        def columns(box: Box, _: Any) -> np.ndarray:
            panel = load(arrays[0], box)
            sweeper_of(layout.indices).sweep_panel(sweeps, panel)
            return panel

        return lazy_array(
            name, _edges(arrays[0].shape, (layout.indices.size, width)), layout.dtype, columns
        )
    [(g, half)] = sweeps.by_groups((0, staircase.split, staircase.whole.dim))
    parts = _turned(staircase, arrays, 1) if g else arrays
    panels = _Panels(staircase, g == 0, half, parts, size)
    edges = _edges(
        (layout.indices.size, layout.outputs), (_block(layout, arrays)[0], layout.outputs)
    )
    return lazy_array(
        "grid_order", edges, layout.dtype, panels.block, panels.needs, (name, panels.sweep)
    )


@dataclass(frozen=True)
class _Panels:
    """Panel `(cost, n)` is the n-th batch of the rows (or columns) of that cost."""

    staircase: Staircase
    rows: bool
    sweeps: Sweeps
    parts: Mapping[int, boxes.View]
    size: int

    def sweep(self, key: tuple[int, int]) -> np.ndarray:
        cost, n = key
        part = self.parts[cost]
        panel = load(part, boxes.cell_box((0, n, 0), self._shape(cost), part.shape))
        sweeper_of(self.staircase.lane(self.rows, cost)).sweep_panel(self.sweeps, panel)
        return panel

    def needs(self, box: Box) -> list[tuple[int, int]]:
        keys: set[tuple[int, int]] = set()
        for tile in self.staircase.tiles(box[0].start, box[0].stop):
            cost, lanes = tile.outer_cost, tile.lanes
            if not self.rows:
                cost = tile.inner_cost
                lanes = boxes.shift(tile.entries, -self.staircase.inner.bounds[cost])
            keys |= {(cost, n) for (n,), _, _ in boxes.cells((lanes,), self._shape(cost)[1:2])}
        return sorted(keys)

    def block(self, box: Box, panels: dict[tuple[int, int], np.ndarray]) -> np.ndarray:
        parts: Mapping[int, boxes.View] = {
            cost: _InMemory(
                part.shape,
                part.dtype,
                self._shape(cost),
                {(0, n, 0): panel for (c, n), panel in panels.items() if c == cost},
            )
            for cost, part in self.parts.items()
        }
        if not self.rows:
            parts = _turned(self.staircase, parts, 0)
        return boxes.fetch(InGridOrder(self.staircase, parts), box)

    def _shape(self, cost: int) -> Shape:
        entries, _, outputs = self.parts[cost].shape
        return (
            entries,
            max(self.size // (entries * outputs * self.parts[cost].dtype.itemsize), 1),
            outputs,
        )


@dataclass(frozen=True)
class _InMemory:
    """Shards that are already in memory, by their index."""

    shape: Shape
    dtype: np.dtype
    shard: Shape
    shards: Mapping[Shape, np.ndarray]

    def needs(self, box: Box) -> Iterator[tuple[Any, Box]]:
        return iter(())

    def read(self, box: Box, out: np.ndarray) -> None:
        for index, in_shard, in_box in boxes.cells(box, self.shard):
            out[in_box] = self.shards[index][in_shard]


def _turned(staircase: Staircase, parts: Mapping[int, boxes.View], g: int) -> dict[int, boxes.View]:
    """The rows (g is 0) or the columns of each cost, from the other kind."""
    groups = Groups.halves(staircase.whole, staircase.split)
    homes = groups.homes(1 - g, {panel: parts[panel[g]] for panel in groups.panels(1 - g)}, ())
    return {panel[1 - g]: groups.gathered(g, panel, homes) for panel in groups.panels(g)}


def _block(layout: Layout, arrays: Mapping[int, ShardedArray]) -> Shape:
    """A block takes a strip of many shards, so it is larger than one of them."""
    size = min(4 * max(array.shard_bytes for array in arrays.values()), _BLOCK_BYTES)
    return max(size // (layout.outputs * layout.dtype.itemsize), 1), layout.outputs


def _edges(shape: Shape, block: Shape) -> list[list[int]]:
    return [[*range(0, size, side), size] for size, side in zip(shape, block, strict=True)]
