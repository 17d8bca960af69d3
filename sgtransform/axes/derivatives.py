"""A derivative along one axis, as a lower times an upper triangular matrix.

Those are what can be swept exactly on a pruned set. Let M take a function's ZAPPL coefficients to
those of its derivative's interpolant. For polynomials M is upper triangular. Other derivatives
leave the span of the functions before them, and M has no triangular factors. But `M + shift` has,
and the operator takes the shift off again, at the price of two or three digits.
"""

import itertools
from typing import NamedTuple

import numpy as np

from sgtransform.axes.factors import eliminate
from sgtransform.axes.prepared import Prepared
from sgtransform.errors import InputError

# Relative to the largest entry: what is rounding, and what stands in for a first entry of zero,
# which sweeps cannot have.
_ROUNDING, _NOTHING = 1e-10, 2.0**-100


class Derivative(NamedTuple):
    """`M + shift = lower @ upper`. `lower` has a first entry of 1, and None is the identity."""

    lower: np.ndarray | None
    upper: np.ndarray
    shift: float


def derivative(axis: Prepared, order: int, count: int) -> Derivative | None:
    """For the first `count` functions, on all the axis's nodes. None if it vanishes there."""
    if axis.basis.through and count > 1:
        slopes = axis.basis.table(axis.nodes, 2, 1)[:, 1]
        if not (slopes.min() / slopes.max()) ** order > _ROUNDING:
            raise InputError(
                f"Through {axis.basis.through!r}, this derivative differs so much in size between "
                "the nodes that rounding would spoil it. Lower the level, or use the new variable "
                "itself as the input."
            )
    factors = axis.factors
    at_nodes = axis.basis.table(axis.nodes, count, order) @ factors.upper_inverse[:count, :count]
    matrix = factors.lower_inverse @ at_nodes
    if not (largest := np.abs(matrix).max()):
        return None
    if np.abs(np.tril(matrix, -1)).max() <= _ROUNDING * largest:
        upper = np.triu(matrix[:count])
        upper[0, 0] = upper[0, 0] or _NOTHING * largest
        return Derivative(None, upper, 0.0)
    # Above the norm of M, elimination is stable. Go down from there for as long as it pays.
    shifts = (2.0 ** (np.ceil(np.log2(np.linalg.norm(matrix, 2))) + 1 - n) for n in range(16))
    trials = (_factored(matrix, float(shift)) for shift in shifts)
    for (cost, best), (following, _) in itertools.pairwise(trials):  # noqa: B007
        if not following < cost:
            break
    return best


def _factored(matrix: np.ndarray, shift: float) -> tuple[float, Derivative]:
    """The factors, and the size of the terms that cancel in their product less the shift."""
    rows, count = matrix.shape
    with np.errstate(all="ignore"):
        lower, upper = eliminate(matrix + shift * np.eye(rows, count))
        cancelled = shift + (np.abs(lower) @ np.abs(upper) - np.abs(matrix)).max()
        square = np.pad(lower / lower[0, 0], [(0, 0), (0, rows - count)])
        return float(cancelled), Derivative(square, upper * lower[0, 0], shift)
