"""The values and probabilities of a discrete SciPy distribution, or of measured samples."""

from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.axes import distributions
from sgtransform.axes.discrete import Discrete, Samples
from sgtransform.errors import InputError, InputTypeError

_NEGLIGIBLE, _FARTHEST = 1e-200, 2**20


def is_discrete(frozen: Any) -> bool:
    family = getattr(frozen, "dist", frozen)
    return any("discrete" in kind.__name__.lower() for kind in type(family).__mro__)


def of_distribution(frozen: Any) -> Discrete:
    family = getattr(frozen, "dist", frozen)
    try:
        low, high = map(float, frozen.support())
        numbers, label = distributions.parameters(frozen)
    except (AttributeError, TypeError, ValueError):
        raise distributions.not_one(frozen) from None
    if not low <= high:
        raise distributions.not_valid()
    shift, cut = float(numbers.pop("loc", 0)), False
    if hasattr(family, "xk"):
        values, shares = np.asarray(family.xk, float), np.asarray(family.pk, float)
    else:
        values, shares, cut = distributions.quietly(
            _listed, frozen if family is frozen else family(**numbers)
        )
    values, shares = _distinct(values[shares > _NEGLIGIBLE] + shift, shares[shares > _NEGLIGIBLE])
    if hasattr(family, "xk"):
        label, low, high = _summary("discrete", len(values), values, shares), *values[[0, -1]]
    return Discrete(label, float(low), float(high), values, shares, cut=cut)


def of_samples(array: np.ndarray) -> Samples:
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise InputTypeError(
            f"The samples must be a list of real numbers, not {checks.brief(array.tolist())}."
        )
    if array.shape[1:] not in ((), (1,)):
        raise InputError(
            f"The samples have shape {array.shape}. Give one input's as a single column, and make "
            "an axis for each input. Inputs are taken as independent."
        )
    array = array.astype(float).ravel()
    if len(gaps := np.flatnonzero(~np.isfinite(array))):
        raise InputError(
            f"{len(gaps):,} of the samples are missing, masked or infinite, the first at position "
            f"{gaps[0]}. Leave them out, as with data.dropna() or data.compressed()."
        )
    values, shares = _distinct(array, np.ones(len(array)))
    label = _summary("samples", len(array), values, shares)
    return Samples(label, float(values[0]), float(values[-1]), values, shares)


def _listed(frozen: Any) -> tuple[np.ndarray, np.ndarray, bool]:
    """The whole numbers around the mean, their probabilities, and whether a tail was cut."""
    low, high = map(float, frozen.support())
    mean = float(frozen.mean()) if high - low > _FARTHEST else low
    start, reach = np.round(mean if np.isfinite(mean) else np.clip(0, low, high)), 256
    while True:
        values = np.arange(max(low, start - reach), min(high, start + reach) + 1)
        shares = np.nan_to_num(frozen.pmf(values))
        whole = abs(shares.sum() - 1) < 1e-8
        ends = shares[:16] * (values[0] > low), shares[-16:] * (values[-1] < high)
        cut = bool(np.max(ends) > _NEGLIGIBLE)
        if whole and (not cut or reach == _FARTHEST):
            return values, shares, cut
        if reach == _FARTHEST:
            raise InputError(
                f"Its probabilities within {_FARTHEST:,} of {start:g} add up to "
                f"{shares.sum():.9g}, not 1. Truncate it, or use a continuous distribution."
            )
        reach *= 4


def _distinct(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values that differ by rounding alone, such as 0.3 and 0.1 + 0.2, are one."""
    if not np.isfinite(values).all():
        raise InputError("One of its values is not finite. Remove it.")
    order = np.argsort(values, kind="stable")
    values, weights = values[order] + 0.0, weights[order]
    [firsts] = np.nonzero(np.diff(values, prepend=-np.inf) > 1e-15 * np.abs(values))
    if len(firsts) < 2:
        has = f"only the value {values[0]:.10g}" if len(values) else "no values"
        raise InputError(
            f"It has {has}. Give at least two different ones, or fix this input inside the model."
        )
    return values[firsts], np.add.reduceat(weights, firsts) / weights.sum()


def _summary(name: str, count: int, values: np.ndarray, shares: np.ndarray) -> str:
    mean = (values * shares).sum()
    std = np.hypot.reduce((values - mean) * np.sqrt(shares))
    return f"{name}(n={count}, mean={mean:.6g}, std={std:.6g})"
