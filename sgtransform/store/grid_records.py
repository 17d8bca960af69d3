"""A grid as a store records it, in JSON's types and arrays. See docs/format.md."""

import functools
from typing import Any

import numpy as np

from sgtransform.axes import prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import TooLargeError
from sgtransform.grid import listing
from sgtransform.grid.grid import Grid
from sgtransform.grid.pruning import MOST_LEVEL
from sgtransform.index_sets import CostSet, IndexList, IndexSet
from sgtransform.store.folders import Folder
from sgtransform.store.layout import Layout
from sgtransform.store.manifest import Manifest, damaged


def describe_grid(grid: Grid) -> dict[str, Any]:
    record, indices = functools.cache(prepared.Prepared.record), grid.index_set
    pairs = zip(grid.axes, grid.prepared, strict=True)
    axes = [{"name": axis.name} | record(used) | _growth(axis, used) for axis, used in pairs]
    if isinstance(indices, CostSet):
        kept = {"costs": list(map(list, indices.costs)), "budget": indices.level}
    else:
        kept = {"offsets": indices.offsets, "codes": indices.codes}
        kept |= {"local": True} if grid.is_local else {}
    return {"axes": axes, "level": grid.level, **kept}


def _growth(axis: AxisRecord, used: prepared.Prepared) -> dict[str, list[int]]:
    ends = prepared.level_ends(axis, len(used.nodes))
    return {} if ends == list(range(1, len(used.nodes) + 1)) else {"growth": ends}


def load_grid(manifest: Manifest, folder: Folder) -> Grid:
    """Refuses a manifest whose parts do not fit together."""
    try:
        grid = _grid_of(manifest.grid_record(folder))
        if not _fits(manifest, grid):
            raise damaged(folder)
    except (ValueError, LookupError, TypeError, ArithmeticError, StopIteration) as error:
        if isinstance(error, TooLargeError):
            raise
        raise damaged(folder) from error
    return grid


def _fits(manifest: Manifest, grid: Grid) -> bool:
    outputs = manifest.outputs or 1
    if (manifest.split or 0) >= grid.dim or manifest.described().count != outputs:
        return False
    layout = Layout(grid.index_set, manifest.split, outputs, np.dtype(manifest.dtype))
    arrays = ((manifest.arrays[layout.name(n)], shape) for n, shape in layout.shapes().items())
    return all((a["dtype"], tuple(a["shape"])) == (manifest.dtype, shape) for a, shape in arrays)


def _grid_of(record: dict[str, Any]) -> Grid:
    axes = list(map(prepared.restore, record["axes"]))
    indices: IndexSet
    if "costs" in record:
        rising = all(costs[0] == 0 and costs == sorted(costs) for costs in record["costs"])
        if not rising or record["budget"] > MOST_LEVEL:
            raise ValueError("These are no costs.")
        indices = CostSet.of(list(map(tuple, record["costs"])), record["budget"])
    else:
        offsets, codes = np.array(record["offsets"], np.int64), np.array(record["codes"], np.int32)
        spans = offsets.ndim == codes.ndim == 1 and (offsets[0], offsets[-1]) == (0, len(codes))
        if not spans or (np.diff(offsets) < 0).any() or (codes < 0).any():
            raise ValueError("This is no list of indices.")
        indices = IndexList(len(axes), offsets, codes)
        if record.get("local") and len((indices := listing.as_tree(axes, indices)).holes()[0]):
            raise ValueError("An index lacks its parent.")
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
