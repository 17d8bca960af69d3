"""A grid as a store records it, in JSON's types and arrays. See docs/format.md."""

import functools
from typing import Any

import numpy as np

from sgtransform.axes import prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.grid.grid import Grid
from sgtransform.index_sets import CostSet, IndexList, IndexSet
from sgtransform.store.folders import Folder
from sgtransform.store.manifest import Manifest


def describe_grid(grid: Grid) -> dict[str, Any]:
    record, indices = functools.cache(prepared.Prepared.record), grid.index_set
    pairs = zip(grid.axes, grid.prepared, strict=True)
    axes = [{"name": axis.name} | record(used) | _growth(axis, used) for axis, used in pairs]
    if isinstance(indices, CostSet):
        kept = {"costs": list(map(list, indices.costs)), "budget": indices.level}
    else:
        kept = {"offsets": indices.offsets, "codes": indices.codes}
    return {"axes": axes, "level": grid.level, **kept}


def _growth(axis: AxisRecord, used: prepared.Prepared) -> dict[str, list[int]]:
    ends = prepared.level_ends(axis, len(used.nodes))
    return {} if ends == list(range(1, len(used.nodes) + 1)) else {"growth": ends}


def load_grid(manifest: Manifest, folder: Folder) -> Grid:
    record = manifest.grid_record(folder)
    axes = list(map(prepared.restore, record["axes"]))
    indices: IndexSet
    if "costs" in record:
        indices = CostSet.of(list(map(tuple, record["costs"])), record["budget"])
    else:
        offsets, codes = np.array(record["offsets"], np.int64), np.array(record["codes"], np.int32)
        indices = IndexList(len(axes), offsets, codes)
    return Grid(axes, indices, record["level"])


def same_grid(grid: Grid, manifest: Manifest, folder: Folder) -> bool:
    """Up to the rounding in which processors and versions of the libraries may differ."""
    return _alike(describe_grid(grid), describe_grid(load_grid(manifest, folder)))


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_alike(one[key], other[key]) for key in one)
    if isinstance(one, list) and one and isinstance(one[0], dict | list):
        return len(one) == len(other) and all(map(_alike, one, other))
    if np.asarray(one).dtype.kind != "f" or np.shape(one) != np.shape(other) or other is None:
        return bool(np.array_equal(one, other))
    spread = np.ptp(one) if np.size(one) else 0
    return bool(np.allclose(one, other, rtol=1e-14, atol=1e-10 * spread))
