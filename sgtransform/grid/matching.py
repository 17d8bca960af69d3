"""Finding a grid's points among coordinates from elsewhere."""

from collections.abc import Sequence

import numpy as np

from sgtransform.axes.prepared import label
from sgtransform.errors import InputError
from sgtransform.grid.grid import Grid


def nearest_nodes(nodes: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
    """The multi-index of each point, with -1 for a coordinate that is at no node.

    A coordinate may be rounded to six digits, of itself or of its axis's range, but never by more
    than a tenth of the way to the next node.
    """
    indices = np.empty(points.shape, np.int64)
    for k, (axis, x) in enumerate(zip(nodes, points.T, strict=True)):
        order = np.argsort(axis)
        ascending = axis[order]
        gaps = np.diff(ascending, prepend=-np.inf, append=np.inf)
        allowed = np.maximum(5.1e-6 * np.abs(ascending), max(1e-5 * np.ptp(axis), 1e-300))
        allowed = np.minimum(allowed, np.minimum(gaps[:-1], gaps[1:]) / 10)
        near = np.searchsorted((ascending[:-1] + ascending[1:]) / 2, x)
        indices[:, k] = np.where(np.abs(x - ascending[near]) <= allowed[near], order[near], -1)
    return indices


def require_same_nodes(old: Grid, new: Grid) -> None:
    """Then an index means the same point in both grids."""
    if old.dim != new.dim:
        raise InputError(
            f"reuse has {old.dim} inputs, and the grid has {new.dim}. Use the same axes for both."
        )
    for k, (before, now) in enumerate(zip(old.prepared, new.prepared, strict=True)):
        shared = min(len(before.nodes), len(now.nodes))
        if (
            np.abs(before.nodes[:shared] - now.nodes[:shared]).max()
            > 1e-12 * np.abs(now.nodes[:shared]).max()
        ):
            raise InputError(
                f"{label(k, new.axes[k])}: reuse has other nodes. Use the same axes for both grids."
            )
