"""Kernels that convert between a cost set's indices and their positions.

Shell `(k, t)` holds the indices in the first k dimensions that cost exactly t; `shells[k, t]` is
its size. It is the run of shells `(k - 1, t - g(j))` for j = 0, 1, ..., where g is row k - 1 of
`costs`. Each row of `costs` ends with an entry above the level, which stops every scan.

An index is decoded from its last non-zero entry down, so the work does not grow with the number of
dimensions.
"""

import numpy as np

from sgtransform.jit import helper, kernel


@helper
def _last_entry(
    shells: np.ndarray, costs: np.ndarray, dims: int, cost: int, rank: int
) -> tuple[int, int, int]:
    """The last non-zero entry (k, j) of index `rank` of shell `(dims, cost)`, and the rest's rank.

    Indices that are zero from dimension k on come first, so k can be found by bisection.
    """
    k, above = 0, dims
    while above - k > 1:
        middle = (k + above) // 2
        if rank < shells[middle, cost]:
            above = middle
        else:
            k = middle
    j = 0
    while rank >= shells[k, cost - costs[k, j]]:
        rank -= shells[k, cost - costs[k, j]]
        j += 1
    return k, j, rank


@helper
def _offset(shells: np.ndarray, costs: np.ndarray, k: int, j: int, cost: int) -> int:
    """Where the indices with entry j in dimension k start within shell `(k + 1, cost)`."""
    total = 0
    for earlier in range(j):
        total += shells[k, cost - costs[k, earlier]]
    return total


@kernel
def look_up(
    shells: np.ndarray,
    costs: np.ndarray,
    bounds: np.ndarray,
    start: int,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out[n, k] = table[k, j]` for each non-zero entry (k, j) of index `start + n`."""
    total = 0
    for n in range(len(out)):
        while start + n >= bounds[total + 1]:
            total += 1
        k, cost, rank = len(costs), total, start + n - bounds[total]
        while cost > 0 or rank > 0:
            k, j, rank = _last_entry(shells, costs, k, cost, rank)
            cost -= costs[k, j]
            out[n, k] = table[k, j]


@kernel
def sparse(
    shells: np.ndarray,
    costs: np.ndarray,
    bounds: np.ndarray,
    start: int,
    shift: int,
    offsets: np.ndarray,
    codes: np.ndarray,
) -> None:
    """The non-zero entries of the indices from `start` on, as `k << shift | j`, by dimension.

    They are found from the last one down, so `codes` and `offsets` are filled from their ends.
    """
    total, at = len(bounds) - 2, len(codes)
    offsets[-1] = at
    for n in range(len(offsets) - 2, -1, -1):
        while start + n < bounds[total]:
            total -= 1
        k, cost, rank = len(costs), total, start + n - bounds[total]
        while cost > 0 or rank > 0:
            k, j, rank = _last_entry(shells, costs, k, cost, rank)
            cost, at = cost - costs[k, j], at - 1
            codes[at] = k << shift | j
        offsets[n] = at


@kernel
def positions(
    shells: np.ndarray, costs: np.ndarray, bounds: np.ndarray, indices: np.ndarray, out: np.ndarray
) -> None:
    """The position of each index, or -1 if it is not in the set."""
    level = shells.shape[1] - 1
    for n in range(len(indices)):
        cost = rank = 0
        for k in range(len(costs)):
            j = indices[n, k]
            cost += costs[k, j] if 0 <= j < costs.shape[1] else level + 1
            if cost > level:
                break
            rank += _offset(shells, costs, k, j, cost)
        out[n] = bounds[cost] + rank if cost <= level else -1


@kernel
def run_starts(
    shells: np.ndarray,
    costs: np.ndarray,
    bounds: np.ndarray,
    outer_shells: np.ndarray,
    outer_bounds: np.ndarray,
    inner_cost: int,
    first: int,
    out: np.ndarray,
) -> None:
    """`out[n]` is the first position with outer index `first + n` and this inner cost."""
    split = len(shells) - len(outer_shells)
    outer_costs, total = costs[split:], 0
    for n in range(len(out)):
        while first + n >= outer_bounds[total + 1]:
            total += 1
        k, cost, rank = len(outer_costs), total, first + n - outer_bounds[total]
        start = bounds[inner_cost + total]
        while cost > 0 or rank > 0:
            k, j, rank = _last_entry(outer_shells, outer_costs, k, cost, rank)
            start += _offset(shells, costs, split + k, j, inner_cost + cost)
            cost -= outer_costs[k, j]
        out[n] = start


@kernel
def pair_up(inner: np.ndarray, outer: np.ndarray, out: np.ndarray) -> None:
    """Each row of `inner`, followed in turn by each row of `outer`."""
    n, split = 0, np.uint64(inner.shape[1])
    for e in range(len(inner)):
        for o in range(len(outer)):
            for k in range(split):
                out[n, k] = inner[e, k]
            for k in range(np.uint64(outer.shape[1])):
                out[n, split + k] = outer[o, k]
            n += 1
