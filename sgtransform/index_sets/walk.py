"""The depth-first walk over a cost set, which keeps what is worked on in the cache.

A *subset* `(d, r)` is the points that share their indices past the first d dimensions, and have the
budget r left. Each of its shells is contiguous. A *step* lists the fibres along a subset's last
dimension. The walk then descends into each entry of that dimension, and into entry 0 last, which
starts where the subset does. With a `gap`, it leaves out the subsets whose budget is below that.
"""

import numpy as np

from sgtransform.index_sets.cost_set import CostSet
from sgtransform.index_sets.fibres import (
    BUNDLES,
    DIM,
    FAN,
    FIRST,
    LENGTH,
    MEMBERS,
    PAIRS,
    ROWS,
    RUN,
    Listing,
    append,
)
from sgtransform.jit import helper, kernel

# A row for each step, and for each subset at which the walk stops. A step has the bundles from
# BEGIN to END. A stop has an END of -1, and the starts of its shells are members from BEGIN on.
# DEPTH counts the steps that must come first. The last of those was on the subset in row PARENT.
# TOP says that no entry past the subset's dimensions is above 0.
DIMS, BUDGET, BEGIN, END, DEPTH, PARENT, TOP = range(7)
COLUMNS = 7
_D, _R, _J, _DEPTH, _PARENT = range(5)


def outline(cost_set: CostSet, gap: int, stops: np.ndarray, listing: Listing) -> None:
    """Walk the whole set, with a stop at each subset `(d, r)` that has `d <= stops[r]`.

    No dimension has a place of its own in the fan order, so no fan joins two steps.
    """
    starts = cost_set.tables[2][:-1]
    places = np.zeros(cost_set.dim, int)
    _list(cost_set, gap, cost_set.dim, starts, 1, stops, places, listing, True)


def subsets(
    cost_set: CostSet, gap: int, dims: int, budget: int, bits: int, listing: Listing
) -> np.ndarray:
    """List the fibres of all subsets `(d, budget)` up to `dims` dimensions at once.

    A member is `offset << bits | shell`, so the list serves a subset wherever it lies. That of a
    subset is the end of the next larger one's. Row d of the result has its first bundle, and how
    much of that bundle's run belongs to larger subsets alone.
    """
    stops, places = cost_set.quadratic_dims, np.argsort(cost_set.fan_order)
    starts = np.arange(budget + 1)
    return _list(cost_set, gap, dims, starts, 1 << bits, stops, places, listing, False)


def _list(
    cost_set: CostSet,
    gap: int,
    dims: int,
    starts: np.ndarray,
    unit: int,
    stops: np.ndarray,
    places: np.ndarray,
    listing: Listing,
    rows: bool,
) -> np.ndarray:
    depth, marks = cost_set.most_entries + 2, np.empty((dims + 1, 2), np.int64)
    stack, at = np.zeros((depth, 5), np.int64), np.empty((depth, 2, len(starts)), np.int64)

    def add(*tables: np.ndarray) -> int:
        stack[0], at[0, 0] = (dims, len(starts) - 1, 0, 0, -1), starts
        return _walk(
            *cost_set.tables[:2], gap, stops, places, unit, rows, stack, at, marks, *tables
        )

    listing.extend(add)
    return marks


@kernel
def _walk(
    shells: np.ndarray,
    costs: np.ndarray,
    gap: int,
    stops: np.ndarray,
    places: np.ndarray,
    unit: int,
    with_rows: bool,
    stack: np.ndarray,
    at: np.ndarray,
    marks: np.ndarray,
    bundles: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    used: np.ndarray,
) -> int:
    """The shells of the subset in `stack[top]` start at `at[top, 0]`, and its entry j comes next.

    Within a shell the entries of the last dimension follow each other, so `at[top, 1]` moves along.
    """
    top = 0
    while top >= 0:
        d, r, j = stack[top, _D], stack[top, _R], stack[top, _J]
        k, stop = d - 1, d <= stops[r]
        if j > 0:
            if costs[k, j] > r - gap:
                stack[top, _D], stack[top, _J] = k, 0
                continue
            for u in range(r - costs[k, j] + 1):
                at[top + 1, 0, u] = at[top, 1, u + costs[k, j]]
                at[top, 1, u + costs[k, j]] += shells[k, u] * unit
            stack[top, _J] = j + 1
            stack[top + 1, _D], stack[top + 1, _R], stack[top + 1, _J] = k, r - costs[k, j], 0
            stack[top + 1, _DEPTH], stack[top + 1, _PARENT] = (
                stack[top, _DEPTH],
                stack[top, _PARENT],
            )
            top += 1
            continue
        if stop and not with_rows:
            if used[BUNDLES] == len(bundles) or used[MEMBERS] + 3 > len(members):
                return BUNDLES if used[BUNDLES] == len(bundles) else MEMBERS
            _whole(
                shells,
                places,
                d,
                r,
                at[top, 0],
                bundles,
                members,
                used,
                marks[: d + 1 if top == 0 else 0],
            )
        elif top == 0:
            marks[d, 0], marks[d, 1] = used[BUNDLES] - 1, bundles[used[BUNDLES] - 1, RUN]
        if not stop and costs[k, 1] > r:
            stack[top, _D] = k
            continue
        begin = used[MEMBERS if stop else BUNDLES]
        if not stop:
            full = _step(shells, costs, k, r, places, unit, at[top], bundles, members, used)
            if full >= 0:
                return full
        if with_rows:
            row = used[ROWS]
            if row == len(rows) or used[MEMBERS] + r >= len(members):
                return ROWS if row == len(rows) else MEMBERS
            for u in range(r + 1 if stop else 0):
                members[used[MEMBERS]] = at[top, 0, u]
                used[MEMBERS] += 1
            rows[row, DIMS], rows[row, BUDGET], rows[row, TOP] = d, r, top == 0
            rows[row, BEGIN], rows[row, END] = begin, -1 if stop else used[BUNDLES]
            rows[row, DEPTH], rows[row, PARENT] = stack[top, _DEPTH], stack[top, _PARENT]
            stack[top, _DEPTH], stack[top, _PARENT], used[ROWS] = rows[row, DEPTH] + 1, row, row + 1
        stack[top, _J] = 1
        top -= stop
    return -1


@helper
def _whole(
    shells: np.ndarray,
    places: np.ndarray,
    d: int,
    r: int,
    starts: np.ndarray,
    bundles: np.ndarray,
    members: np.ndarray,
    used: np.ndarray,
    marks: np.ndarray,
) -> None:
    """List a subset of total degree 0, 1 or 2, in steps of some cost."""
    cost, last, first = 1, used[BUNDLES] - 1, used[MEMBERS]
    while cost <= r and shells[d, cost] == 0:
        cost += 1
    if cost <= r:
        last, degree, k = last + 1, r // cost, 0
        while shells[k + 1, cost] == 0:
            k += 1
        for n in range(degree + 1):
            members[first + n] = starts[n * cost]
        bundles[last, DIM] = places[k]
        bundles[last, LENGTH] = FAN if degree == 1 else PAIRS
        bundles[last, RUN], bundles[last, FIRST] = shells[d, cost], first
        used[BUNDLES], used[MEMBERS] = last + 1, first + degree + 1
    for fewer in range(len(marks)):
        kept = shells[fewer, cost] if cost <= r else 0
        marks[fewer, 0], marks[fewer, 1] = last, bundles[last, RUN] - kept


@helper
def _step(
    shells: np.ndarray,
    costs: np.ndarray,
    k: int,
    r: int,
    places: np.ndarray,
    unit: int,
    at: np.ndarray,
    bundles: np.ndarray,
    members: np.ndarray,
    used: np.ndarray,
) -> int:
    """List a bundle for each shell u of entry 0, and leave `at[1]` at the start of entry 1."""
    for u in range(r + 1):
        at[1, u] = at[0, u]
    for u in range(r, -1, -1):
        if shells[k, u] == 0:
            continue
        if used[BUNDLES] == len(bundles) or used[MEMBERS] + costs.shape[1] > len(members):
            return BUNDLES if used[BUNDLES] == len(bundles) else MEMBERS
        length = 0
        while u + costs[k, length] <= r:
            members[used[MEMBERS] + length] = at[1, u + costs[k, length]]
            at[1, u + costs[k, length]] += shells[k, u] * unit
            length += 1
        if length > 1:
            append(bundles, members, used, places, k, length, shells[k, u], unit)
    for u in range(r + 1):
        at[1, u] = at[0, u] + shells[k, u] * unit
    return -1
