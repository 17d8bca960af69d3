"""Finding a grid's points among coordinates from elsewhere."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from sgtransform.axes.prepared import label
from sgtransform.errors import InputError
from sgtransform.grid.grid import Grid
from sgtransform.jit import kernel, readonly

_COUNTED = 32
AMBIGUOUS = -2


def nearest_nodes(nodes: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
    """The multi-index of each point, with -1 for a coordinate that is at no node.

    A coordinate may be rounded to six digits, of itself or of its axis's range, but never by more
    than a tenth of the way to the next node.
    """
    indices = np.empty(points.shape[::-1], np.int64)
    for k, (axis, x) in enumerate(zip(nodes, points.T, strict=True)):
        order = np.argsort(axis)
        ascending = axis[order]
        gaps = np.diff(ascending, prepend=-np.inf, append=np.inf)
        # Where nodes span many decades, the range says nothing of the digits of most of them.
        width = min(np.ptp(axis), 20 * np.median(np.abs(axis)))
        allowed = np.maximum(5.1e-6 * np.abs(ascending), max(1e-5 * width, 1e-300))
        allowed = np.minimum(allowed, np.minimum(gaps[:-1], gaps[1:]) / 10)
        _nearest(readonly(np.require(x, float, ("C", "A"))), ascending, allowed, order, indices[k])
    return indices.T


@kernel
def _nearest(
    x: np.ndarray, ascending: np.ndarray, allowed: np.ndarray, order: np.ndarray, out: np.ndarray
) -> None:
    """Finds the last node whose range starts below. Counting leaves no branch to mispredict."""
    for n in range(len(x)):
        at, left = np.uint64(0), np.uint64(len(ascending))
        while left > _COUNTED:
            half = left >> np.uint64(1)
            at += half * np.uint64(ascending[at + half] - x[n] <= allowed[at + half])
            left -= half
        below = np.uint64(0)
        for m in range(at + np.uint64(1), at + left):
            below += np.uint64(ascending[m] - x[n] <= allowed[m])
        at += below
        out[n] = order[at] if abs(x[n] - ascending[at]) <= allowed[at] else -1


def rounded_nodes(nodes: Sequence[np.ndarray], points: np.ndarray) -> np.ndarray:
    """As `nearest_nodes`, but a coordinate also belongs to the one node that rounds to it.

    If several do, and it is no node itself, it is `AMBIGUOUS`.
    """
    indices = nearest_nodes(nodes, points)
    for axis, x, found in zip(nodes, points.T, indices.T, strict=True):
        doubtful = found < 0
        if (close := crowded(axis)).any():
            doubtful |= close[found] & (x != axis[found])
        [lost] = np.nonzero(doubtful & np.isfinite(x))
        if len(lost):
            order, slack = np.argsort(axis), printed_slack(x[np.isfinite(x)], x[lost])
            first = np.searchsorted(axis[order], x[lost] - slack)
            count = np.searchsorted(axis[order], x[lost] + slack, "right") - first
            found[lost[count == 1]] = order[first[count == 1]]
            found[lost[count > 1]] = AMBIGUOUS
    return indices


def crowded(nodes: np.ndarray) -> np.ndarray:
    """Which nodes may have a neighbour with the same first six digits."""
    order, close = np.argsort(nodes), np.empty(len(nodes), bool)
    gaps = np.diff(nodes[order], prepend=-np.inf, append=np.inf)
    close[order] = np.minimum(gaps[:-1], gaps[1:]) <= 1.1e-5 * np.abs(nodes[order])
    return close


def printed_slack(column: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Half of the last place of x, if its column was printed with fixed decimals or digits.

    The longest number in the column shows how many. At least two decimals or three digits are
    assumed, so that a run at 0.6 is not taken for one at 0.577.
    """
    shown = [Decimal(repr(n)).normalize().as_tuple() for n in np.unique(column)[:5000].tolist()]
    last = min(-2, *(int(number.exponent) for number in shown))
    digits = max(3, *(len(number.digits) for number in shown))
    first = np.floor(np.log10(np.maximum(np.abs(x), 1e-300)))
    return np.asarray(0.500001 * 10.0 ** np.maximum(last, first + 1 - digits))


def require_same_nodes(old: Grid, new: Grid) -> None:
    """Then an index means the same point in both grids."""
    if old.dim != new.dim:
        raise InputError(
            f"reuse has {old.dim} inputs, and the grid has {new.dim}. Use the same axes for both."
        )
    for k, (before, now) in enumerate(zip(old.prepared, new.prepared, strict=True)):
        shared = min(len(before.nodes), len(now.nodes))
        if (
            np.abs(before.nodes[:shared] - now.nodes[:shared]).max()
            > 1e-12 * np.abs(now.nodes[:shared]).max()
        ):
            raise InputError(
                f"{label(k, new.axes[k])}: reuse has other nodes. Use the same axes for both grids."
            )
