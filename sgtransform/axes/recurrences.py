"""The Jacobi matrix of a probability density: closed forms, and a numerical method for the rest.

Each function gives `(diagonal, beside)` for polynomials up to degree n, as `three_term` takes them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgtransform.errors import InputError

Recurrence = tuple[np.ndarray, np.ndarray]
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(20)
# Some densities and distribution functions in SciPy are little more accurate than this.
_LOST_MASS = 1e-7
_MOST_PANELS = 2**18


def laguerre(shape: float, n: int) -> Recurrence:
    """For the gamma density on [0, inf)."""
    k = np.arange(n)
    return 2.0 * k + shape, np.sqrt((k + 1) * (k + shape))


def jacobi(a: float, b: float, n: int) -> Recurrence:
    """For the beta density on [0, 1]. The first entries are its mean and standard deviation."""
    k, total = np.arange(1, max(n, 1)), a + b
    s = 2 * k + total
    diagonal = 0.5 + (a - b) * (total - 2) / (2 * (s - 2) * s)
    squared = (k + 1) * (k + a) * (k + b) * (k + total - 1) / ((s - 1) * s**2 * (s + 1))
    variance = a * b / (total**2 * (total + 1))
    return np.r_[a / total, diagonal][:n], np.sqrt(np.r_[variance, squared])[:n]


@dataclass(frozen=True)
class Density:
    """A density in a variable with median 0 and a spread near 1. `knots` lie in its bulk."""

    log_density: Callable[[np.ndarray], np.ndarray]
    beyond: Callable[[float], float]
    low: float
    high: float
    knots: np.ndarray


def numerical(density: Density, n: int) -> Recurrence:
    """Stieltjes' procedure on a composite Gauss rule, refined until the answer settles.

    Weights are kept as logarithms. A log-normal's polynomials live where its density underflows.
    """
    sides = [_side(density, end, n) for end in (density.low, density.high)]
    edges = np.unique(np.concatenate([density.knots, *(side for side, _ in sides)]))
    lumps = [lump for _, lump in sides if lump[1] > 0]
    if np.logaddexp.reduce(_rule(density, edges[:-1], edges[1:])[1], axis=None) > 1:
        raise InputError(
            "Its density does not integrate to 1. If it is periodic, limit it to one period."
        )
    edges, previous = _resolve_kinks(density, edges), None
    for _ in range(7):
        if len(edges) > _MOST_PANELS:
            break
        z, log_weight = (part.ravel() for part in _rule(density, edges[:-1], edges[1:]))
        z = np.r_[z, [at for at, _ in lumps]]
        log_weight = np.r_[log_weight, np.log([m for _, m in lumps])]
        diagonal, beside = _stieltjes(z, log_weight, n)
        if previous is not None and abs(np.logaddexp.reduce(log_weight)) < _LOST_MASS:
            change = np.abs(diagonal - previous[0]) + np.abs(beside - previous[1])
            if (change <= 1e-10 * (np.abs(diagonal) + beside)).all():
                return diagonal, beside
        edges, previous = np.sort(np.r_[edges, (edges[:-1] + edges[1:]) / 2]), (diagonal, beside)
    raise InputError(
        f"Its polynomials up to degree {n} cannot be computed accurately from its density. Lower "
        'the level, or use through="normal".'
    )


def _side(density: Density, end: float, n: int) -> tuple[np.ndarray, tuple[float, float]]:
    """Panel edges from the median towards one end, and the place and mass of what lies beyond."""
    outwards = np.sign(end) * 1.5 ** np.arange(-2.0, 560)
    outwards = outwards[np.abs(outwards) < abs(end)]
    log_density = density.log_density(outwards)
    integrand = log_density + (2 * n + 1) * np.log(np.abs(outwards))
    bulk = density.knots[0] < outwards, outwards < density.knots[-1]
    margin = np.maximum.accumulate(integrand) - integrand if len(outwards) else integrand
    [negligible] = np.nonzero(~(margin < 80 + 4 * n) & ~(bulk[0] & bulk[1]))
    # A density may vanish in a gap, with more mass behind it.
    ends = (k for k in negligible if not density.beyond(outwards[k]) > _LOST_MASS)
    last = next(ends, len(outwards))
    if last == len(outwards) and np.isfinite(end):
        # A density may be singular at its end, where the distribution function is more accurate.
        inwards = end * (1 - 0.5 ** np.arange(1.0, 31))
        return np.r_[outwards, inwards], ((inwards[-1] + end) / 2, density.beyond(inwards[-1]))
    sudden = last == len(outwards) or not np.isfinite(margin[last])
    if sudden and last and margin[last - 1] < 30 and log_density[last - 1] < -200:
        raise InputError(
            f"Polynomials of degree {n} need its moment of order {2 * n}, and its tail is too "
            'heavy to have one. Truncate it, lower the level, or use through="normal".'
        )
    return outwards[: last + 1], (0.0, 0.0)


def _rule(density: Density, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    radius = (high - low)[:, None] / 2
    z = low[:, None] + radius * (1 + _POINTS)
    return z, density.log_density(z) + np.log(radius * _WEIGHTS)


def _resolve_kinks(density: Density, edges: np.ndarray) -> np.ndarray:
    """Halve each panel whose mass changes when it is cut in two, off centre."""
    low, high = edges[:-1], edges[1:]
    while 0 < len(low) < 20_000:
        cut = low + 0.45 * (high - low)
        whole, left, right = (
            np.exp(_rule(density, *ends)[1]).sum(axis=1)
            for ends in [(low, high), (low, cut), (cut, high)]
        )
        rough = (np.abs(whole - left - right) > 1e-15) & (high - low > 1e-11 * (1 + np.abs(cut)))
        edges = np.r_[edges, cut[rough]]
        low, high = np.r_[low[rough], cut[rough]], np.r_[cut[rough], high[rough]]
    return np.unique(edges)


def _stieltjes(z: np.ndarray, log_weight: np.ndarray, n: int) -> Recurrence:
    """`now * exp(scale)` is p_k times the root of the weight."""
    z, scale = z[log_weight > -np.inf], log_weight[log_weight > -np.inf] / 2
    scale -= np.logaddexp.reduce(2 * scale) / 2
    diagonal, beside = np.zeros(n), np.zeros(n)
    before, now = np.zeros(len(z)), np.ones(len(z))
    for k in range(n):
        diagonal[k] = (z * (now * np.exp(scale)) ** 2).sum()
        after = (z - diagonal[k]) * now - beside[k - 1] * before
        beside[k] = np.sqrt(((after * np.exp(scale)) ** 2).sum())
        size = np.maximum(np.abs(after / beside[k]), np.abs(now))
        before, now, scale = now / size, after / beside[k] / size, scale + np.log(size)
    return diagonal, beside


class Lanczos(NamedTuple):
    """Row k of `vectors` is p_k at each of a few points, times the root of its probability."""

    vectors: np.ndarray
    diagonal: np.ndarray
    beside: np.ndarray


def lanczos(z: np.ndarray, known: Lanczos, count: int) -> Lanczos:
    """`known`, continued to `count` polynomials on the points z.

    Stieltjes' procedure loses orthogonality once a polynomial singles out a point, which an outlier
    brings about by degree 10. So each vector is made orthogonal to all before it, twice.
    """
    done = len(known.vectors)
    vectors, diagonal, beside = (
        np.concatenate([part, np.zeros((count - done, *part.shape[1:]))]) for part in known
    )
    for k in range(done, count):
        after, sizes = z * vectors[k - 1], []
        diagonal[k - 1] = (after * vectors[k - 1]).sum()
        for _ in range(2):
            after -= np.einsum("j,ja", np.einsum("ja,a", vectors[:k], after), vectors[:k])
            sizes.append(np.sqrt((after**2).sum()))
        if not sizes[1] > sizes[0] / 2:
            raise InputError(
                f"Its values lie too close together, for their range, to have {count} nodes. Lower "
                'the level, round them, or use through="log".'
            )
        vectors[k], beside[k - 1] = after / sizes[1], sizes[1]
    return Lanczos(vectors, diagonal, beside)
