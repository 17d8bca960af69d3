"""The fibres of an index set, listed for the sweep kernel.

A fibre is the indices that differ in one dimension alone. Fibres of length 1 need no work and are
left out, which is why the time per point does not grow with the number of dimensions.
"""

from typing import NamedTuple

import numpy as np

from sgtransform.index_sets.addressing import offset
from sgtransform.jit import kernel

DIM, LENGTH, RUN, FIRST = range(4)


class Fibres(NamedTuple):
    """Bundles of fibres. Each point meets its dimensions from the last to the first.

    A row `(dim, length, run, first)` of `bundles` stands for `run` fibres along `dim`. Fibre e of
    them is at the positions `members[first : first + length] + e`.
    """

    bundles: np.ndarray
    members: np.ndarray


def of_cost_set(shells: np.ndarray, costs: np.ndarray, bounds: np.ndarray, budget: int) -> Fibres:
    """The fibres of the indices that cost at most `budget`, depth first for the cache's sake."""
    depth = min(len(costs), budget + int((costs[:, 1] == 0).sum())) + 2
    starts = np.empty((depth, budget + 1), np.int64)
    starts[0] = bounds[: budget + 1]
    work = np.minimum.accumulate(costs[:, 1]), starts, np.empty((depth, 3), np.int64)
    nothing = Fibres(np.empty((0, 4), np.int32), np.empty(0, np.int32))
    bundles, members = _walk(shells, costs, budget, *work, *nothing)
    fibres = Fibres(np.empty((bundles, 4), np.int32), np.empty(members, np.int32))
    _walk(shells, costs, budget, *work, *fibres)
    return fibres


@kernel
def _walk(
    shells: np.ndarray,
    costs: np.ndarray,
    budget: int,
    cheapest: np.ndarray,
    starts: np.ndarray,
    stack: np.ndarray,
    bundles: np.ndarray,
    members: np.ndarray,
) -> tuple[int, int]:
    """Count the bundles and members, and list them if there is room.

    A frame `(k, left, j)` of the stack is the subset in dimensions 0 to k with budget `left`, whose
    shell t starts at `starts[frame, t]`. It lists its fibres along k, and then descends into each
    entry j of that dimension. Entry 0 comes last and reuses the frame, since it starts where the
    frame does. A subset has fibres only if it can afford `cheapest[k]`, the least step up to k.
    """
    listed = placed = top = 0
    stack[0, 0], stack[0, 1], stack[0, 2] = len(costs) - 1, budget, 0
    while top >= 0:
        k, left, j = stack[top, 0], stack[top, 1], stack[top, 2]
        if k < 0:
            top -= 1
        elif j == 0:
            for u in range(left - costs[k, 1] + 1):
                if shells[k, u] == 0:
                    continue
                length = 0
                while u + costs[k, length] <= left:
                    if len(members):
                        cost = u + costs[k, length]
                        at = starts[top, cost] + offset(shells, costs, k, length, cost)
                        members[placed + length] = at
                    length += 1
                if len(bundles):
                    bundles[listed, DIM], bundles[listed, LENGTH] = k, length
                    bundles[listed, RUN], bundles[listed, FIRST] = shells[k, u], placed
                listed += 1
                placed += length
            stack[top, 2] = 1
        elif k > 0 and costs[k, j] + cheapest[k - 1] <= left:
            for u in range(left - costs[k, j] + 1):
                cost = u + costs[k, j]
                starts[top + 1, u] = starts[top, cost] + offset(shells, costs, k, j, cost)
            stack[top, 2] = j + 1
            top += 1
            stack[top, 0], stack[top, 1], stack[top, 2] = k - 1, left - costs[k, j], 0
        else:
            stack[top, 0], stack[top, 2] = k - 1, 0
    return listed, placed
