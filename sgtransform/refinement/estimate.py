"""The error of a refined surrogate."""

import numpy as np

from sgtransform.surrogate import filling, fitting
from sgtransform.surrogate.surrogate import Expansion


def error(surrogate: Expansion) -> np.ndarray:
    """Twice the larger of the terms with no successor and the error at the check points."""
    grid, measured = surrogate.grid, surrogate.account.measured
    if grid.size == 1:
        return np.full(surrogate.outputs, np.inf)
    last = np.delete(fitting.weighed_terms(surrogate), filling.Steps.of(grid).below, axis=0)
    size = np.hypot(np.linalg.norm(last, axis=0), fitting.unseen(surrogate))
    return np.asarray(2 * np.maximum(size, measured.error if measured else 0))
