"""Random points off the grid. They show the terms that vanish at every point tried so far."""

from collections.abc import Sequence

import numpy as np

from sgtransform.axes.axis import AxisRecord


def draw(axes: Sequence[AxisRecord], start: int, count: int) -> np.ndarray:
    """Part of one scrambled Sobol sequence, which leaves smaller gaps than independent points."""
    from scipy.special import ndtr

    shares = ndtr(_widths(axes) * _scores(len(axes), start + count)[start:])
    columns = zip(axes, np.clip(shares, 1e-12, 1 - 1e-12).T, strict=True)
    return np.stack([axis.basis.quantile(p) for axis, p in columns], axis=1)


def weights(axes: Sequence[AxisRecord], count: int) -> np.ndarray:
    """The inputs' density over that of the draw, at each of the first points."""
    widths, scores = _widths(axes), _scores(len(axes), count)
    return np.asarray(np.prod(widths * np.exp((1 - widths**2) * scores**2 / 2), axis=1))


def _scores(dim: int, count: int) -> np.ndarray:
    from scipy.special import ndtri
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(dim, seed=0).random_base2(count.bit_length())[:count] + 2.0**-31)


def _widths(axes: Sequence[AxisRecord]) -> np.ndarray:
    """The error of a polynomial lies mostly in an input's tails, so those are drawn more often."""
    unbounded = np.array([not np.isfinite(axis.basis.support).all() for axis in axes])
    return np.asarray(np.sqrt(1 + unbounded * min(10 / (unbounded.sum() + 1), 3)))


def find(known: np.ndarray, nodes: Sequence[np.ndarray], points: np.ndarray) -> list[list[int]]:
    """Each point's rows in `known`. It may have six digits, unless the grid lies nearer.

    On discrete inputs, several check points and a point of the grid can be the same.
    """
    found: list[list[int]] = [[] for _ in points]
    if not len(known):
        return found
    spread = np.array([np.ptp(np.r_[axis, x]) for axis, x in zip(nodes, known.T, strict=True)])
    allowed = np.maximum(5.1e-6 * np.abs(known).max(axis=0), np.maximum(1e-5 * spread, 1e-300))
    for rows, point in zip(found, points, strict=True):
        distances = (np.abs(known - point) / allowed).max(axis=1)
        if distances.min() <= 1:
            to_grid = [np.abs(axis - x).min() for axis, x in zip(nodes, point, strict=True)]
            if distances.min() <= (to_grid / allowed).max():
                rows += np.flatnonzero(distances == distances.min()).tolist()
    return found
