"""Describing a store that is about to be written."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from sgtransform.engine.planner import Scratch
from sgtransform.engine.shard_sizes import Tiling
from sgtransform.grid.grid import Grid
from sgtransform.outputs import Outputs
from sgtransform.store.folders import Folder
from sgtransform.store.grid_records import describe_grid
from sgtransform.store.layout import ENTRIES, Layout
from sgtransform.store.manifest import Manifest, set_tables_aside
from sgtransform.store.shards import ShardedArray


def describe(
    grid: Grid,
    layout: Layout,
    tiling: Tiling,
    whole: int,
    name: str,
    holds: str,
    outputs: Outputs,
    job: dict[str, Any],
) -> Manifest:
    """The manifest of a new store, whose shards keep the axis `whole` in one piece."""
    record, tables = set_tables_aside(describe_grid(grid))
    arrays = {
        layout.name(cost): _array(shape, layout.dtype, tiling, whole)
        for cost, shape in layout.shapes().items()
    }
    arrays |= {key: _array(t.shape, t.dtype, _TABLES, ENTRIES) for key, t in tables.items()}
    plain = name, holds, layout.dtype.name, None, layout.split, record, arrays, job
    return Manifest(*plain, dataclasses.asdict(tiling)).describing(outputs)


def shards_in(folder: Folder, owner: str, dtype: np.dtype) -> Scratch:
    """Scratch is not forced to disk: after a crash it is checked, and made again if need be."""
    names = map(str, itertools.count())
    return lambda shape, shard, chunk: ShardedArray(
        folder, next(names), owner, dtype, shape, shard, chunk, durable=False
    )


def _array(shape: tuple[int, ...], dtype: np.dtype, tiling: Tiling, whole: int) -> dict[str, Any]:
    shard, chunk = tiling.cut(shape, dtype.itemsize, whole)
    return {"dtype": dtype.name, "shape": list(shape), "shard": list(shard), "chunk": list(chunk)}


_TABLES = Tiling(limit=2**24, shard=2**24, chunk=2**18)
