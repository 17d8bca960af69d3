"""Random points off the grid. They show the terms that vanish at every point tried so far."""

from collections.abc import Sequence

import numpy as np

from sgtransform.axes.axis import AxisRecord


def draw(axes: Sequence[AxisRecord], start: int, count: int) -> np.ndarray:
    """Part of one scrambled Sobol sequence, which leaves smaller gaps than independent points."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(len(axes), seed=0).random_base2((start + count).bit_length())
    columns = zip(axes, sequence[start : start + count].T + 2.0**-31, strict=True)
    return np.stack([axis.basis.quantile(p) for axis, p in columns], axis=1)


def find(known: np.ndarray, nodes: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Each point's row in `known`, or -1. It may have six digits, unless the grid lies nearer."""
    found = np.full(len(points), -1)
    if not len(known):
        return found
    spread = np.array([np.ptp(np.r_[axis, x]) for axis, x in zip(nodes, known.T, strict=True)])
    allowed = np.maximum(5.1e-6 * np.abs(known).max(axis=0), np.maximum(1e-5 * spread, 1e-300))
    for n, point in enumerate(points):
        distances = (np.abs(known - point) / allowed).max(axis=1)
        if distances.min() <= 1:
            to_grid = [np.abs(axis - x).min() for axis, x in zip(nodes, point, strict=True)]
            if distances.min() < (to_grid / allowed).max():
                found[n] = distances.argmin()
    return found
