"""Random points off the grid. They show the terms that vanish at every point tried so far."""

from collections.abc import Sequence

import numpy as np

from sgtransform.axes.axis import AxisRecord
from sgtransform.grid.matching import printed_slack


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
    bases = (axis.basis for axis in axes)
    tailed = np.array([b.is_lopsided or not np.isfinite(b.support).all() for b in bases])
    return np.asarray(np.sqrt(1 + tailed * min(10 / (tailed.sum() + 1), 3)))


def find(known: np.ndarray, points: np.ndarray) -> list[list[int]]:
    """Each point's rows in `known`. It may be rounded, as the points of a grid may.

    On discrete inputs, several check points can be the same.
    """
    found: list[list[int]] = [[] for _ in points]
    [finite] = np.nonzero(np.isfinite(points).all(axis=1))
    if len(known) and len(finite):
        slack = np.stack([printed_slack(x, x) for x in points[finite].T], axis=1)
        allowed = np.maximum(slack, 1e-5 * np.ptp(known, axis=0)) + 5.1e-6 * np.abs(points[finite])
        for row, within in zip(finite, allowed, strict=True):
            distances = (np.abs(known - points[row]) / within).max(axis=1)
            found[row] += np.flatnonzero(distances <= min(distances.min(), 1)).tolist()
    return found
