"""Samples, quantiles and probabilities of a surrogate, at quasi-random points.

Sixteen sequences are scrambled independently, and their spread gives the sampling error. The price
is a prediction for each point, so the terms that are too small to matter are left out first.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sgtransform import array_checks, checks, text
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.grid.random_points import Stream
from sgtransform.surrogate.shortening import Short, shortened
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.units import require_memory

_STREAMS, _FEWEST, _USUAL, _MOST = 16, 2**12, 2**18, 2**22
# The standard error that a probability is to have, as a share of itself.
_AIM = 0.004
# A tail with fewer samples than this is not resolved.
_RESOLVED = 25
# Limits on the numbers in a block, on those held at once, and on samples times coefficients.
_BLOCK, _HELD, _WORK = 2**20, 2**24, 2**36


class Sampled(NamedTuple):
    """`error` is a standard error. `doubt` is empty unless a tail had too few samples."""

    value: np.ndarray
    error: np.ndarray
    samples: int
    doubt: str = ""

    def warned(self) -> "Sampled":
        if self.doubt:
            warnings.warn(self.doubt, SGTransformWarning, stacklevel=3)
        return self


def sample(surrogate: Expansion, count: int, seed: int) -> np.ndarray:
    surrogate.grid.in_orthonormal()
    count = checks.integer("n", count, least=1, most=2**30)
    require_memory("The samples", 16 * count * surrogate.outputs.count, "Ask for fewer.")
    stream = Stream(surrogate.grid.axes, checks.integer("seed", seed, least=0))
    blocks = list(_blocks(Short(surrogate), stream, count))
    return np.concatenate(blocks).reshape(count, *surrogate.outputs.shape)


def quantile(surrogate: Expansion, q: Any, seed: int = 0, samples: int | None = None) -> Sampled:
    """Both arrays are `[*q.shape, output]`."""
    levels = _numbers("q", q)
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"q is {checks.brief(q)}. Give shares between 0 and 1, such as 0.95.")
    short, tail = _prepared(surrogate), float(np.minimum(levels, 1 - levels).min())
    outputs = surrogate.outputs.count
    count = _count(short, samples, min(max(_USUAL, 2000 / tail), max(2 * _HELD / outputs, 2**14)))
    require_memory("The samples", 24 * count, "Ask for fewer.")
    parts, step = [], max(_HELD // count, 1)
    for start in range(0, outputs, step):
        values = _draws(
            short.some(slice(start, start + step)) if step < outputs else short, count, seed
        )
        apart = np.quantile(values, levels, axis=2, overwrite_input=True)
        pooled = values.reshape(len(values), -1)
        parts.append((np.quantile(pooled, levels, axis=1, overwrite_input=True), _spread(apart)))
    doubt = (
        f"A tail of {tail:.3g} has only {count * tail:.2g} of the {count:,} samples, too few to "
        "resolve its quantile. Ask for more samples."
    )
    value, error = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Sampled(value, error, count, doubt * (count * tail < _RESOLVED))


def probability(
    surrogate: Expansion,
    above: Any = None,
    below: Any = None,
    seed: int = 0,
    samples: int | None = None,
) -> Sampled:
    """The limits are broadcast against the outputs' shape. Samples are doubled until enough."""
    low, high, shape = _limits(surrogate.outputs.shape, above, below)
    short, slack = _prepared(surrogate), _slack(surrogate)
    low, high = low + slack, high - slack
    streams, most = _streams(surrogate, seed), _count(short, samples, _MOST)
    hits, count = np.zeros((*shape, _STREAMS)), 0
    each = (-1, *[1] * (len(shape) - len(surrogate.outputs.shape)), *surrogate.outputs.shape)
    while count < most:
        more = count or (most if samples else min(most, 2**16))
        for n, stream in enumerate(streams):
            for values in _blocks(short, stream, more // _STREAMS, math.prod(shape)):
                values = values.reshape(each)
                hits[..., n] += ((values > low) & (values < high)).sum(axis=0)
        count += more
        value, error = hits.sum(axis=-1) / count, _spread(hits * _STREAMS / count)
        rare = np.minimum(value, 1 - value)
        if ((error <= _AIM * rare) & (rare * count >= 1000)).all():
            break
    # With no sample on one side, the spread is zero, and says nothing.
    error = np.where(rare * count < _RESOLVED, np.sqrt(rare * count + 1) / count, error)
    return Sampled(value, error, count, _unresolved(surrogate, rare * count, count))


def _draws(short: Short, count: int, seed: int) -> np.ndarray:
    """`[output, stream, sample]`, with `count` samples in all."""
    values = np.empty((short.whole.outputs.count, _STREAMS, count // _STREAMS))
    for n, stream in enumerate(_streams(short.whole, seed)):
        blocks = _blocks(short, stream, values.shape[2])
        np.concatenate([block.real.T for block in blocks], 1, out=values[:, n])
    return values


def usual_draws(surrogate: Expansion, output: int) -> np.ndarray:
    """Of one output's real part, for a plot."""
    short = shortened(surrogate.some(slice(output, output + 1)))
    return _draws(short, _count(short, None, _USUAL), 0).ravel()


def _prepared(surrogate: Expansion) -> Short:
    if surrogate.dtype.kind == "c":
        raise InputError("Complex outputs have no order. Use sample, or fit a real part of them.")
    return shortened(surrogate)


def _slack(surrogate: Expansion) -> np.ndarray:
    """How near a limit counts as at it. Else rounding would decide for a count or a flat stretch.

    It stays far too small to move the probability of an output that varies continuously.
    """
    std = surrogate.variance**0.5
    slack = float(np.finfo(surrogate.dtype).eps) ** 0.75 * np.hypot(surrogate.mean, std)
    slack = np.where(std > surrogate.rounding(), np.minimum(slack, 1e-4 * std), slack)
    return np.asarray(np.nan_to_num(slack, posinf=0)).reshape(surrogate.outputs.shape)


def _streams(surrogate: Expansion, seed: int) -> list[Stream]:
    seed = checks.integer("seed", seed, least=0)
    return [Stream(surrogate.grid.axes, [seed, n]) for n in range(_STREAMS)]


def _count(short: Short, asked: int | None, wanted: float) -> int:
    """A power of two: what was asked for, or else as near what is wanted as time allows."""
    if asked is None:
        price = short.terms * (1 + short.whole.outputs.count / 8) + 100 * short.whole.grid.dim
        asked = int(max(min(wanted, _MOST, _WORK / price), _FEWEST))
    asked = checks.integer("samples", asked, least=1, most=2**34)
    return max(1 << (asked - 1).bit_length(), _STREAMS)


def _blocks(short: Short, stream: Stream, count: int, width: int = 1) -> Iterator[np.ndarray]:
    step = max(_BLOCK // max(short.whole.grid.dim, short.whole.outputs.count, width), 64)
    return (short.predict(stream.take(min(step, count - n))) for n in range(0, count, step))


def _spread(estimates: np.ndarray) -> np.ndarray:
    return np.asarray(estimates.std(axis=-1, ddof=1) / _STREAMS**0.5)


def _numbers(name: str, given: Any) -> np.ndarray:
    array = array_checks.as_array(name, given)
    if array.dtype.kind not in "iuf" or not array.size or np.isnan(array).any():
        raise InputError(f"{name} is {checks.brief(given)}. Give a real number, or an array.")
    return array.astype(float)


def _limits(
    shape: tuple[int, ...], above: Any, below: Any
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    if above is None and below is None:
        raise InputError("Give above, below, or both for the probability between them.")
    low = _numbers("above", -np.inf if above is None else above)
    high = _numbers("below", np.inf if below is None else below)
    try:
        whole = np.broadcast_shapes(low.shape, high.shape, shape)
    except ValueError:
        raise InputError(
            f"The limits have shape {low.shape or high.shape}, and the outputs {shape}. Give one "
            "limit, or one for each output; for several, put them along an axis in front."
        ) from None
    if (low >= high).any():
        raise InputError("above must be less than below. For the two tails, ask for each.")
    return low, high, whole


def _unresolved(surrogate: Expansion, rare: np.ndarray, count: int) -> str:
    if not (few := rare < _RESOLVED).any():
        return ""
    outputs, most = surrogate.outputs, float(rare[few].max())
    places = np.unique(np.flatnonzero(few) % outputs.count)
    which = text.listed([outputs.labels[n] for n in places[:3]]) + ", ..." * (len(places) > 3)
    bound = (most + 2 * most**0.5 + 3) / count
    return (
        f"The probability for {which} is too near 0 or 1 to resolve: within about {bound:.0e} of "
        f"it, by {count:,} samples. More samples resolve more, if the surrogate holds so far out."
    )
