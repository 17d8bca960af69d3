"""Random points off the grid. They show the terms that vanish at every point tried so far.

Where all inputs are discrete, most draws repeat a run, and would show nothing. Then the check
points are the other draws alone, and each stands for all that fell on it. The grid may come to
*cover* such a point later, and takes over its run.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sgtransform.axes.axis import AxisRecord
from sgtransform.axes.discrete import Discrete
from sgtransform.grid.matching import printed_slack
from sgtransform.surrogate.account import Measured
from sgtransform.surrogate.surrogate import Expansion

_DISCRETE_DRAWS = 2**13 - 1
# Lists the points of the grid that were asked for.
GridPoints = Callable[[], np.ndarray]


class CheckPoints:
    """They go by their rows in `points`. In `values`, None is a failure."""

    def __init__(self, axes: Sequence[AxisRecord]) -> None:
        self._axes, self.points = axes, np.zeros((0, len(axes)))
        self.values: dict[int, np.ndarray | None] = {}
        self.covered: set[int] = set()
        # On discrete inputs, the draws that fall on each point, in the order of the first.
        self._draws: dict[tuple[float, ...], list[int]] = {}
        if all(isinstance(axis.basis, Discrete) for axis in axes):
            for n, point in enumerate(_draw(axes, 0, _DISCRETE_DRAWS).tolist()):
                self._draws.setdefault(tuple(point), []).append(n)

    @property
    def are_discrete(self) -> bool:
        return bool(self._draws)

    @property
    def open(self) -> list[int]:
        """Those that are not covered."""
        return [n for n in range(len(self.points)) if n not in self.covered]

    @property
    def answered(self) -> int:
        return len(self.values) - len(self.covered)

    @property
    def failed(self) -> list[int]:
        return [n for n in self.open if self.values.get(n, 0) is None]

    def most(self, grid: GridPoints) -> float:
        """How many can be open."""
        return len(self._besides(grid())) if self._draws else np.inf

    def add(self, count: int, grid: GridPoints) -> range:
        start = len(self.points)
        if self._draws:
            drawn = np.array(self._besides(np.r_[grid(), self.points])[:count])
        else:
            drawn = _draw(self._axes, start, count)
        self.points = np.r_[self.points, drawn.reshape(-1, len(self._axes))]
        return range(start, len(self.points))

    def at(self, point: np.ndarray) -> int | None:
        return next(iter(np.flatnonzero((self.points == point).all(axis=1)).tolist()), None)

    def near(self, points: np.ndarray) -> list[list[int]]:
        """The nearest open one for each point, which may be rounded, as those of a grid may."""
        found: list[list[int]] = [[] for _ in points]
        [finite], numbers = np.nonzero(np.isfinite(points).all(axis=1)), np.array(self.open)
        if len(numbers) and len(finite):
            known, rows = self.points[numbers], points[finite]
            slack = np.stack([printed_slack(x, x) for x in rows.T], axis=1)
            allowed = np.maximum(slack, 1e-5 * np.ptp(known, axis=0)) + 5.1e-6 * np.abs(rows)
            for row, within in zip(finite, allowed, strict=True):
                distances = (np.abs(known - points[row]) / within).max(axis=1)
                found[row] += numbers[distances <= min(distances.min(), 1)].tolist()
        return found

    def measure(self, surrogate: Expansion) -> Measured | None:
        if not (numbers := [n for n in self.open if self.values.get(n) is not None]):
            return None
        points, values = self.points[numbers], np.array([self.values[n] for n in numbers])
        if self._draws:  # The mean is over all draws so far. Those on the grid miss by nothing.
            draws = [np.array(self._draws.get(tuple(point), [0])) for point in points.tolist()]
            count = int(max(own[0] for own in draws)) + 1
            each = _weights(self._axes, count) * len(numbers) / count
            weights = np.array([each[own[own < count]].sum() for own in draws])
        else:
            weights = _weights(self._axes, len(self.points))[numbers]
        return Measured.of(values, surrogate.derivative(points, 0), weights)

    def _besides(self, known: np.ndarray) -> list[tuple[float, ...]]:
        taken = set(map(tuple, known.tolist()))
        return [point for point in self._draws if point not in taken]


def _draw(axes: Sequence[AxisRecord], start: int, count: int) -> np.ndarray:
    """Part of one scrambled Sobol sequence, which leaves smaller gaps than independent points."""
    from scipy.special import ndtr

    shares = ndtr(_widths(axes) * _scores(len(axes), start + count)[start:])
    columns = zip(axes, np.clip(shares, 1e-12, 1 - 1e-12).T, strict=True)
    return np.stack([axis.basis.quantile(p) for axis, p in columns], axis=1)


def _weights(axes: Sequence[AxisRecord], count: int) -> np.ndarray:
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
