"""What the jobs that write a store have in common: describing it, and finding its arrays again."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from sgtransform.grid.sparse_grid import SparseGrid
from sgtransform.store.folders import Folder
from sgtransform.store.grid_records import describe_grid
from sgtransform.store.layout import ENTRIES, Layout
from sgtransform.store.manifest import Manifest, set_tables_aside
from sgtransform.store.output import Output
from sgtransform.store.plan import Plan
from sgtransform.store.shards import ShardedArray
from sgtransform.store.tiling import Tiling


def describe(
    grid: SparseGrid,
    layout: Layout,
    tiling: Tiling,
    whole: int,
    name: str,
    holds: str,
    has_output_axis: bool,
    job: dict[str, Any],
    names: list[str] | None = None,
) -> Manifest:
    """The manifest of a new store, whose shards keep the axis `whole` in one piece."""
    record, tables = set_tables_aside(describe_grid(grid))
    arrays = {
        layout.name(cost): _array(shape, layout.dtype, tiling, whole)
        for cost, shape in layout.shapes().items()
    }
    arrays |= {key: _array(t.shape, t.dtype, _TABLES, ENTRIES) for key, t in tables.items()}
    outputs = layout.outputs if has_output_axis else None
    return Manifest(
        name,
        holds,
        layout.dtype.name,
        outputs,
        layout.split,
        record,
        arrays,
        job,
        dataclasses.asdict(tiling),
        names,
    )


def contents(
    grid: SparseGrid, manifest: Manifest, folder: Folder
) -> tuple[Layout, dict[int, ShardedArray]]:
    layout = Layout(grid._indices, manifest.split, manifest.outputs or 1, np.dtype(manifest.dtype))
    return layout, {cost: manifest.array(folder, layout.name(cost)) for cost in layout.shapes()}


def begin(grid: SparseGrid, manifest: Manifest, output: Output) -> None:
    output.begin(manifest, set_tables_aside(describe_grid(grid))[1])


def prepare(
    grid: SparseGrid, manifest: Manifest, output: Output, plan: Plan
) -> list[Sequence[int]]:
    """The tasks still to do, once they are known to fit and the store is ready for them."""
    pending = output.pending(plan)
    if any(pending):
        output.check_fit(plan)
    begin(grid, manifest, output)
    return pending


def _array(shape: tuple[int, ...], dtype: np.dtype, tiling: Tiling, whole: int) -> dict[str, Any]:
    shard, chunk = tiling.cut(shape, dtype.itemsize, whole)
    return {"dtype": dtype.name, "shape": list(shape), "shard": list(shard), "chunk": list(chunk)}


_TABLES = Tiling(limit=2**24, shard=2**24, chunk=2**18)
