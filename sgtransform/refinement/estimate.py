"""The error of a refined surrogate: what its terms suggest, held near what check points show.

The terms alone can be far off either way. The check points are unbiased but few, so they set a
band above their RMS error, which narrows as they grow in number.
"""

import numpy as np

from sgtransform.surrogate import filling, fitting
from sgtransform.surrogate.surrogate import Expansion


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
    return np.asarray(np.clip(latest, 1.5 * last, 5 * last))


def error(surrogate: Expansion) -> np.ndarray:
    suggested, measured = from_terms(surrogate), surrogate.account.measured
    if measured is None:
        return suggested
    low, high = (measured.error * (1 + width / measured.runs**0.5) for width in (3, 10))
    return np.asarray(np.clip(suggested, low, high))
