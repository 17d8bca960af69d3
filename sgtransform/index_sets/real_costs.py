"""Listing `{i : g_1(i_1) + ... + g_D(i_D) <= budget}` for real tables, in cost sets' order."""

from collections.abc import Sequence

import numpy as np

from sgtransform.index_sets.index_list import IndexList, require_listable

# Sums that differ by less than this fraction of the budget are equal, so rounding decides nothing.
TOLERANCE = 1e-12


def listed(costs: Sequence[Sequence[float]], budget: float) -> IndexList:
    """Each dimension extends the indices found so far, which lists them by i_D, ..., i_1.

    An index is kept as its last non-zero entry and the index that it extends. Those that can still
    afford a step are the only ones looked at again.
    """
    slack = TOLERANCE * budget
    steps = [table[1] if len(table) > 1 else np.inf for table in costs]
    cheapest = np.minimum.accumulate(steps[::-1])[::-1]
    totals, bases, entries, size = [np.zeros(1)], [np.zeros(1, np.int64)], [(0, 0)], 1
    active, spent = bases[0], totals[0]
    for k, table in enumerate(costs):
        affordable = spent + cheapest[k] <= budget + slack
        rows, sums = [active[affordable]], [spent[affordable]]
        active, spent = rows[0], sums[0]
        for j, cost in enumerate(table[1:], 1):
            fits = spent + cost <= budget + slack
            active, spent = active[fits], spent[fits]
            require_listable(size + len(active))
            rows.append(np.arange(size, size + len(active)))
            sums.append(spent + cost)
            totals.append(sums[-1])
            bases.append(active)
            entries.append((k, j))
            size += len(active)
        active, spent = np.concatenate(rows), np.concatenate(sums)
    last = np.repeat(np.array(entries, np.int32), list(map(len, bases)), axis=0)
    return _unfolded(
        len(costs), np.concatenate(bases), last, _by_cost(np.concatenate(totals), slack)
    )


def _by_cost(totals: np.ndarray, slack: float) -> np.ndarray:
    order = np.argsort(totals)
    shells = np.empty(len(order), np.int64)
    shells[order] = np.cumsum(np.diff(totals[order], prepend=0) > slack)
    return np.argsort(shells, kind="stable")


def _unfolded(dim: int, bases: np.ndarray, last: np.ndarray, order: np.ndarray) -> IndexList:
    rows, at = np.arange(len(order)), order
    owners, links = [rows[:0]], [at[:0]]
    while (kept := at > 0).any():
        rows, at = rows[kept], at[kept]
        owners.append(rows)
        links.append(at)
        at = bases[at]
    rows = np.concatenate(owners[::-1])
    by_row = np.argsort(rows, kind="stable")
    dims, entries = last[np.concatenate(links[::-1])[by_row]].T
    return IndexList.from_entries(dim, len(order), rows[by_row], dims, entries)
