"""Changes of variable t(x), for polynomials in t: the logarithm, and the normal score.

A map gives the rows t, t' and t'' at points x.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sgtransform.errors import InputError

_MOST_KNOTS = 2**14


def chained(
    table: Callable[[np.ndarray, int], np.ndarray], mapped: np.ndarray, derivative: int
) -> np.ndarray:
    """The chain rule, for `table(t, derivative)`."""
    t, slope, bend = mapped
    if derivative > 2:
        raise InputError(
            f"With through=, derivatives go up to order 2, not {derivative}. Use an axis without "
            "it, in the variable that you differentiate by."
        )
    result = table(t, derivative) * slope[:, None] ** derivative
    return np.asarray(result + table(t, 1) * bend[:, None] if derivative == 2 else result)


def logarithm(x: np.ndarray) -> np.ndarray:
    if (x <= 0).any():
        raise InputError(
            f"It goes through its logarithm, and {x.min():.10g} has none. Give positive values."
        )
    with np.errstate(over="ignore"):
        return np.array([np.log(x), 1 / x, -((1 / x) ** 2)])


@dataclass(frozen=True)
class Stretch:
    """A variable y that opens (low, high) out to the whole line, and draws long tails in."""

    low: float
    high: float
    center: float
    spread: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if np.isinf([self.low, self.high]).all():
            z = (x - self.center) / self.spread
            slope = 1 / np.hypot(1, z) / self.spread
            return np.array([np.arcsinh(z), slope, -z * slope * slope**2 * self.spread])
        below = logarithm(x - self.low) if np.isfinite(self.low) else 0
        above = logarithm(self.high - x) if np.isfinite(self.high) else 0
        return np.asarray(below + np.array([[-1], [1], [-1]]) * above)

    def back(self, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            if np.isinf([self.low, self.high]).all():
                return np.asarray(self.center + self.spread * np.sinh(y))
            if np.isinf(width := self.high - self.low):
                end, sign = (self.low, 1) if np.isfinite(self.low) else (self.high, -1)
                return np.asarray(end + sign * np.exp(sign * y))
            gap = width / (1 + np.exp(np.abs(y)))
        return np.asarray(np.where(y < 0, self.low + gap, self.high - gap))


@dataclass(frozen=True, eq=False)
class NormalScore:
    """The standard normal variable t with the same quantile as x.

    It is a cubic spline in a stretched variable y, so that a store can hold all of it. `knots` has
    the rows y, t and dt/dy.
    """

    stretch: Stretch
    knots: np.ndarray

    def __post_init__(self) -> None:
        rising = len(self.knots) == 3 and (np.diff(self.knots[:2]) > 0).all()
        if not (rising and self.knots.shape[1] > 1 and np.isfinite(self.knots).all()):
            raise InputError("Its distribution function does not rise. Check its parameters.")

    @classmethod
    def of(cls, frozen: Any, stretch: Stretch, quartiles: np.ndarray) -> Self:
        """Cells are halved until t is right to 1e-11, or less where there is little probability."""
        exact = functools.partial(_knots, frozen, stretch, quartiles[1])
        first, middle, third = stretch(_inside(stretch, quartiles))[0]
        found = exact(middle + (third - first) * np.sinh(np.linspace(-7, 7, 225)))
        score = cls(stretch, _rising(found))
        low, high = score.knots[0, :-1], score.knots[0, 1:]
        for _ in range(40):
            found = exact(cut := (low + high) / 2)
            error, root = np.abs(score._forth(found[0], 0) - found[1]), np.exp(-(found[1] ** 2) / 4)
            rough = (error * root > 1e-11) & (error * root**2 > 1e-14)
            if not rough.any() or score.knots.shape[1] + rough.sum() > _MOST_KNOTS:
                break
            score = cls(stretch, _rising(np.c_[score.knots, found[:, rough]]))
            low, high = np.r_[low[rough], cut[rough]], np.r_[cut[rough], high[rough]]
        return score

    def __call__(self, x: np.ndarray) -> np.ndarray:
        low, high = self.stretch.low, self.stretch.high
        if len(outside := x[(x <= low) | (x >= high)]):
            raise InputError(
                f"It goes through a normal variable, which is infinite at {outside[0]:.10g}. Give "
                f"values strictly between {low:.10g} and {high:.10g}."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            y, slope, bend = self.stretch(x)
            t, first, second = (self._forth(y, order) for order in range(3))
            return np.array([t, first * slope, second * slope**2 + first * bend])

    def back(self, t: np.ndarray) -> np.ndarray:
        return self.stretch.back(self._back(t, 0))

    @functools.cached_property
    def _forth(self) -> "_Curve":
        return _Curve(*self.knots)

    @functools.cached_property
    def _back(self) -> "_Curve":
        y, t, slopes = self.knots
        return _Curve(t, y, 1 / np.maximum(slopes, 1e-300))


class _Curve:
    """Hermite's cubic, kept monotone by a limit on its slopes, and straight beyond its ends."""

    def __init__(self, x: np.ndarray, y: np.ndarray, slopes: np.ndarray) -> None:
        from scipy.interpolate import CubicHermiteSpline

        secants = np.pad(np.diff(y) / np.diff(x), 1, "edge")
        slopes = np.minimum(slopes, 3 * np.minimum(secants[:-1], secants[1:]))
        self._spline, self._ends = CubicHermiteSpline(x, y, slopes), (x[0], x[-1])

    def __call__(self, x: np.ndarray, order: int) -> np.ndarray:
        within = np.clip(x, *self._ends)
        result = self._spline(within, order)
        if order == 0:
            return np.asarray(result + (x - within) * self._spline(within, 1))
        return np.asarray(result if order == 1 else result * (x == within))


def _inside(stretch: Stretch, x: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(x, *np.nextafter([stretch.low, stretch.high], [np.inf, -np.inf])))


def _knots(frozen: Any, stretch: Stretch, median: float, y: np.ndarray) -> np.ndarray:
    """At the floats x nearest to these y. Each tail comes from the function that is small there."""
    from scipy.special import ndtri

    x = _inside(stretch, np.clip(stretch.back(y), -1e100, 1e100))
    (y, slope, _), t, upper = stretch(x), np.empty(len(x)), x > median
    t[upper] = -ndtri((getattr(frozen, "sf", None) or frozen.ccdf)(x[upper]))
    t[~upper] = ndtri(frozen.cdf(x[~upper]))
    return np.array(
        [y, t, np.exp(frozen.logpdf(x) + t**2 / 2 - np.log(slope)) * np.sqrt(2 * np.pi)]
    )


def _rising(knots: np.ndarray) -> np.ndarray:
    """Those that go on rising from the middle outwards. SciPy's far tails may be only rounding."""
    knots = knots[:, np.isfinite(knots).all(axis=0) & (np.abs(knots[1]) < 37)]
    knots = knots[:, np.unique(knots[0], return_index=True)[1]]
    middle = len(knots[1]) and np.abs(knots[1]).argmin()
    upper, lower = knots[1, middle:], -knots[1, middle::-1]
    up, down = (np.diff(np.maximum.accumulate(t), prepend=-np.inf) > 0 for t in (upper, lower))
    return np.asarray(knots[:, np.r_[down[:0:-1], up]])
