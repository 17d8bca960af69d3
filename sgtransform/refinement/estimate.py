"""The error of a refined surrogate: what its terms suggest, held near what check points show.

The terms alone can be far off either way. The check points are unbiased but few, so they set a
band above their RMS error, which narrows as they grow in number. On a local grid the error
lies in thin strips that they miss, so there they can only raise it.
"""

import numpy as np

from sgtransform.axes import local
from sgtransform.axes.rules import MOST_NODES
from sgtransform.surrogate import filling, fitting
from sgtransform.surrogate.surrogate import Expansion

_FINEST = MOST_NODES // 2 + 1


def from_terms(surrogate: Expansion) -> np.ndarray:
    """From the terms with no successor, and from the last quarter in the order of asking.

    Where convergence is fast that quarter is far larger than the error, so it counts only so far.
    """
    grid, terms = surrogate.grid, fitting.weighed_terms(surrogate)
    if grid.size == 1:
        return np.full(surrogate.outputs.count, np.inf)
    if grid.headroom.is_nil:
        return fitting.unseen(surrogate)
    last = np.linalg.norm(np.delete(terms, filling.Steps.of(grid).below, axis=0), axis=0)
    last = np.hypot(last, fitting.unseen(surrogate))
    latest = np.linalg.norm(terms[-grid.size // 4 :], axis=0)
    return np.asarray(np.hypot(np.clip(latest, 1.5 * last, 5 * last), floor(surrogate)))


def floor(surrogate: Expansion) -> np.ndarray:
    """What lies beyond the finest hats. At a jump, that is as much as their own terms."""
    grid = surrogate.grid
    if max(grid.index_set.extents) <= _FINEST:
        return np.zeros(surrogate.outputs.count)
    rows, dims, entries = grid.entries()
    finest = (entries >= _FINEST) & np.array(list(map(local.is_local, grid.axes)))[dims]
    return np.asarray(np.linalg.norm(fitting.weighed_terms(surrogate)[rows[finest]], axis=0))


def error(surrogate: Expansion) -> np.ndarray:
    suggested, measured = from_terms(surrogate), surrogate.account.measured
    if measured is None:
        return suggested
    high = np.inf if surrogate.grid.is_local else measured.bound()
    return np.asarray(np.clip(suggested, measured.bound(3), high))
