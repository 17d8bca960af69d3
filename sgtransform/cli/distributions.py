"""Distributions by the parameters that engineers use, and by SciPy's.

The arguments of each function are the keys of a job file.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.api.axis import Axis
from sgtransform.axes.bases import require_positive, require_range
from sgtransform.errors import InputError

Number = float | None


def as_axis(make: Callable[..., Any]) -> Callable[..., Axis]:
    """From a function that gives a distribution, one that also takes the keys of its axis."""

    def axis(nodes: Any = "leja", growth: Any = None, through: Any = None, **numbers: Any) -> Axis:
        return Axis.from_distribution(make(**numbers), nodes, through=through, growth=growth)

    *shared, _ = inspect.signature(axis).parameters.values()
    own = (p for p in inspect.signature(make).parameters.values() if p.kind != p.VAR_KEYWORD)
    vars(axis)["__signature__"] = inspect.Signature([*own, *shared])
    return axis


@functools.cache
def families() -> dict[str, Any]:
    """But for those with parameters that differ only in letter case, which keys cannot."""
    from scipy import stats

    return {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
        and not {"n", "N"} <= set(_shapes(family))
    }


def from_scipy(word: str) -> tuple[Callable[..., Axis], dict[str, bool]]:
    """The function that makes the axis, and for each of its keys whether it is required."""
    shapes = _shapes(family := families()[word])
    names = [*shapes, "loc"] if hasattr(family, "pmf") else [*shapes, "loc", "scale"]
    spelling = {name.lower(): name for name in names}

    def make(**numbers: Any) -> Any:
        return _frozen(word, **{spelling[key]: x for key, x in numbers.items()})

    required = {key: name in shapes for key, name in spelling.items()}
    return as_axis(make), required | {"nodes": False, "growth": False}


@as_axis
def uniform(low: float = -1, high: float = 1) -> Any:
    return _frozen("uniform", loc=low, scale=_width(low, high))


@as_axis
def normal(mean: float = 0, std: float = 1) -> Any:
    return _frozen("norm", loc=checks.real("mean", mean), scale=_positive("std", std))


@as_axis
def lognormal(
    mu: Number = None, sigma: Number = None, mean: Number = None, std: Number = None
) -> Any:
    """`mu` and `sigma` are those of the logarithm, and `mean` and `std` of the input itself."""
    if _by_moments(mean, std, mu=mu, sigma=sigma):
        ratio = _positive("std", std) / _positive("mean", mean)
        sigma = math.log1p(ratio * ratio) ** 0.5
        mu = math.log(_positive("mean", mean)) - sigma**2 / 2
    if abs(mu := checks.real("mu", mu)) > 300:
        raise InputError(
            f"mu={mu:g} is out of range. It is the mean of the input's logarithm; for that of the "
            "input, give mean and std."
        )
    return _frozen("lognorm", s=_positive("sigma", sigma), scale=math.exp(mu))


@as_axis
def truncated_normal(
    mean: float, std: float, low: float = -math.inf, high: float = math.inf
) -> Any:
    """`mean` and `std` are those of the normal distribution before it is truncated."""
    mean, std = checks.real("mean", mean), _positive("std", std)
    a, b = (
        end if end in (-math.inf, math.inf) else checks.real("Each end", end) for end in (low, high)
    )
    require_range(a, b)
    return families()["truncnorm"]((a - mean) / std, (b - mean) / std, mean, std)


@as_axis
def exponential(scale: Number = None, mean: Number = None, rate: Number = None) -> Any:
    given = {"scale": scale, "mean": mean, "rate": rate}
    numbers = [_positive(key, x) for key, x in given.items() if x is not None] or [1]
    if len(numbers) > 1:
        raise InputError("scale, mean and rate each set the distribution. Give one of them.")
    return _frozen("expon", scale=numbers[0] if rate is None else 1 / numbers[0])


@as_axis
def weibull(
    shape: Number = None,
    scale: Number = None,
    mean: Number = None,
    std: Number = None,
    loc: float = 0,
) -> Any:
    """`loc` is the least value, as in the form with three parameters."""
    if _by_moments(mean, std, shape=shape, scale=scale):
        from scipy.optimize import brentq

        excess = _positive("mean", checks.real("mean", mean) - checks.real("loc", loc))
        ratio = _positive("std", std) / excess
        if not 1e-4 < ratio < 100:
            raise InputError(f"std is {ratio:g} times the mean. Give shape and scale instead.")
        wanted = math.log1p(ratio**2)
        t = brentq(
            lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - wanted, 0, 20, xtol=1e-15
        )
        shape, scale = 1 / t, excess / math.gamma(1 + t)
    shape, scale = _positive("shape", shape), _positive("scale", scale)
    return _frozen("weibull_min", c=shape, loc=loc, scale=scale)


@as_axis
def triangular(low: float, mode: float, high: float) -> Any:
    width = _width(low, high)
    if not low <= checks.real("mode", mode) <= high:
        raise InputError(f"mode={mode:g} is outside [{low:g}, {high:g}]. Give the likeliest value.")
    return _frozen("triang", c=(mode - low) / width, loc=low, scale=width)


@as_axis
def beta(
    a: Number = None,
    b: Number = None,
    mean: Number = None,
    std: Number = None,
    low: float = 0,
    high: float = 1,
) -> Any:
    width = _width(low, high)
    if _by_moments(mean, std, a=a, b=b):
        share, ratio = (checks.real("mean", mean) - low) / width, width / _positive("std", std)
        total = share * (1 - share) * ratio * ratio - 1
        if not total > 0:
            raise InputError(
                f"No distribution on [{low:g}, {high:g}] has that mean and std. Lower std, or "
                "give a wider low and high."
            )
        a, b = share * total, (1 - share) * total
    a, b = _positive("a", a), _positive("b", b)
    return _frozen("beta", a=a, b=b, loc=low, scale=width)


@as_axis
def log_uniform(low: float, high: float) -> Any:
    """The bounds are those of the input, not of its logarithm."""
    _width(low, high)
    return _frozen("loguniform", a=_positive("low", low), b=high)


@as_axis
def gamma(
    shape: Number = None, scale: Number = None, mean: Number = None, std: Number = None
) -> Any:
    if _by_moments(mean, std, shape=shape, scale=scale):
        mean, std = _positive("mean", mean), _positive("std", std)
        shape, scale = (mean / std) * (mean / std), std * (std / mean)
    return _frozen("gamma", a=_positive("shape", shape), scale=_positive("scale", scale))


@as_axis
def gumbel(
    loc: Number = None, scale: Number = None, mean: Number = None, std: Number = None
) -> Any:
    """That of the largest value."""
    if _by_moments(mean, std, loc=loc, scale=scale):
        scale = _positive("std", std) * 6**0.5 / math.pi
        loc = checks.real("mean", mean) - np.euler_gamma * scale
    return _frozen("gumbel_r", loc=loc, scale=_positive("scale", scale))


def _frozen(family: str, **numbers: Any) -> Any:
    return families()[family](**{key: checks.real(key, x) for key, x in numbers.items()})


def _shapes(family: Any) -> list[str]:
    return str(family.shapes or "").replace(",", " ").split()


def _by_moments(mean: Number, std: Number, **own: Number) -> bool:
    """Whether the mean and the standard deviation are given, in place of the usual pair."""
    given = {key for key, x in {"mean": mean, "std": std, **own}.items() if x is not None}
    if given not in ({"mean", "std"}, set(own)):
        raise InputError(f"It needs {' and '.join(own)}, or else mean and std. Give one pair.")
    return "mean" in given


def _positive(name: str, value: Any) -> float:
    require_positive(name, number := checks.real(name, value))
    return number


def _width(low: Any, high: Any) -> float:
    low, high = checks.real("low", low), checks.real("high", high)
    require_range(low, high)
    return float(high - low)
