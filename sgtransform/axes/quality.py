"""How well an axis's nodes serve its distribution, whatever the model."""

import functools
from typing import NamedTuple

import numpy as np

from sgtransform.axes.discrete import Discrete
from sgtransform.axes.distributions import LEVELS, Distribution
from sgtransform.axes.functions import Fourier
from sgtransform.axes.mapped import Mapped
from sgtransform.axes.prepared import Prepared


class Tail(NamedTuple):
    """`blindness` is the true error over the size of the last two terms, for a trial function.

    With a `heavy` tail, new nodes go ever farther out, and the error in the bulk stays.
    """

    blindness: float
    heavy: bool


@functools.lru_cache(maxsize=64)
def tail(axis: Prepared) -> Tail | None:
    """None for an axis that is bounded or normal, or on which the trial function comes out well."""
    basis, count = axis.basis, len(axis.nodes)
    if not isinstance(basis, Distribution) or np.isfinite(basis.high - basis.low) or count < 3:
        return None
    bulk = basis.quantile(LEVELS)
    x = np.r_[axis.nodes, bulk]
    with np.errstate(all="ignore"):
        if ends := [end for end in basis.support if np.isfinite(end)]:
            trial = 1 / (np.abs(x - ends[0]) + np.abs(bulk - ends[0]).min())
        else:
            trial = np.tanh((x - bulk[128]) / (bulk[192] - bulk[64]) / 2 + 0.3)
        zappl = axis.factors.lower_inverse @ trial[:count]
        error = np.std(
            basis.table(bulk, count) @ axis.factors.upper_inverse @ zappl - trial[count:]
        )
        blindness = error / np.hypot(*(zappl * axis.zappl_norms)[-2:])
    if not error > 1e-3 * np.std(trial[count:]):
        return None
    # These grow like the degree for an exponential tail, and faster for a heavier one.
    beside = basis.recurrence(count - 1)[1]
    return Tail(float(blindness), bool(beside[-1] > len(beside) ** 1.25 * beside[0]))


@functools.lru_cache(maxsize=64)
def poor_coverage(axis: Prepared) -> float | None:
    """The share of the probability or the range between the outermost nodes, if it is too small."""
    count = len(axis.nodes)
    if count < 2 or axis.in_orthonormal is None or isinstance(axis.basis, Fourier):
        return None
    bulk, (least, greatest) = axis.basis.quantile(LEVELS), axis.ends
    covered = float(np.mean((least <= bulk) & (bulk <= greatest)))
    width = axis.basis.support[1] - axis.basis.support[0]
    covered = max(covered, (greatest - least) / width)
    # With a tail on one side, a distribution's own nodes may never pass its median on the other.
    inner = axis.basis.inner if isinstance(axis.basis, Mapped) else axis.basis
    skewed = isinstance(inner, Distribution | Discrete) and np.isinf(np.ptp(inner.support))
    enough = 0.3 if skewed or count == 2 else min(1 - 1.15 / count, 0.85)
    return covered if covered < enough else None


@functools.lru_cache(maxsize=64)
def magnification(axis: Prepared) -> np.ndarray:
    """The root mean square of each ZAPPL term, for values that are independent noise of size 1."""
    with np.errstate(over="ignore"):
        return np.asarray(
            np.linalg.norm(axis.factors.lower_inverse * axis.zappl_norms[:, None], axis=1)
        )
