"""Sums of squares over a cost set by its entries, without decoding each index.

The indices that agree beyond the first few dimensions, the *inner* ones, lie in runs. A run's
squares are added to one small table over the inner indices, and their sum to each of the other
dimensions in which the run is not zero. So the work per index is one multiply-add.
"""

from typing import NamedTuple

import numpy as np

from sgtransform.index_sets.cost_set import CostSet
from sgtransform.jit import kernel, readonly

_DIM, _ENTRY, _LEFT, _END, _KIND = range(5)


class Margins(NamedTuple):
    """`inner[kind, position, column]` goes by the inner index, and by the kind of the rest.

    `some[k, column]` has the indices that are not zero in the outer dimension k, and `alone` those
    that are zero in all others.
    """

    inner: np.ndarray
    some: np.ndarray
    alone: np.ndarray

    @classmethod
    def zeros(cls, indices: CostSet, inner: CostSet, kinds: int, columns: int) -> "Margins":
        return cls(np.zeros((kinds, inner.size, columns)), *np.zeros((2, indices.dim, columns)))


def inner_part(indices: CostSet, most: int) -> CostSet:
    """As many leading dimensions as have at most so many indices, and at least one."""
    sizes = indices.tables[0].sum(axis=1)
    return indices.part(0, max(int(np.searchsorted(sizes, most, "right")) - 1, 1), indices.level)


def add(
    margins: Margins,
    indices: CostSet,
    inner: CostSet,
    start: int,
    data: np.ndarray,
    weights: np.ndarray,
    kinds: np.ndarray,
) -> None:
    """Add the squares of real `data[row, column]`, which starts at a position and has one cost.

    Each is multiplied by `weights[k, j]` for its non-zero outer entries. The kind of those is the
    least of their `kinds[k, j]`, and the last kind if there are none.
    """
    cost, depth = indices.cost_at(start), indices.most_entries + 1
    where = inner.tables[2], inner.dim, cost, start - indices.bounds[cost]
    work = np.empty((depth, 5), np.int64), np.ones(depth), np.zeros((depth, data.shape[1]))
    shells, costs, _ = indices.tables
    _add(shells, costs, *where, readonly(data), weights, kinds, *work, *margins)


@kernel
def _add(
    shells: np.ndarray,
    costs: np.ndarray,
    inner_bounds: np.ndarray,
    split: int,
    cost: int,
    skip: int,
    data: np.ndarray,
    weights: np.ndarray,
    kinds: np.ndarray,
    stack: np.ndarray,
    scales: np.ndarray,
    sums: np.ndarray,
    inner: np.ndarray,
    some: np.ndarray,
    alone: np.ndarray,
) -> None:
    """A row of `stack` is a shell: its run, and then a smaller shell for each outer entry.

    `sums[depth]` gathers the open shell at that depth, and is passed up when that ends.
    """
    at, depth, columns = -skip, 0, np.uint64(data.shape[1])
    left, end, kind, k, j = cost, shells[-1, cost] - skip, len(inner) - 1, split, 0
    while True:
        run = shells[split, left] * (j == 0)
        if run:
            first, last, base = max(at, 0), min(at + run, len(data)), inner_bounds[left] - at
            scale, table, total = scales[depth], inner[kind], 0.0
            for row in range(first, last):
                here, there = np.uint64(row), np.uint64(base + row)
                if columns == 1:
                    square = scale * data[here, 0] * data[here, 0]
                    table[there, 0] += square
                    total += square
                    continue
                for c in range(columns):
                    square = scale * data[here, c] * data[here, c]
                    table[there, c] += square
                    sums[np.uint64(depth), c] += square
            sums[depth, 0] += total
            if depth == 1 and left == 0 and 0 <= at < len(data):
                for c in range(columns):
                    alone[np.uint64(stack[0, _DIM]), c] += scale * data[at, c] * data[at, c]
            at += run
        while at >= min(end, len(data)) and depth:
            depth -= 1
            k, j, left = stack[depth, _DIM], stack[depth, _ENTRY], stack[depth, _LEFT]
            end, kind = stack[depth, _END], stack[depth, _KIND]
            for c in range(columns):
                some[np.uint64(k), c] += sums[depth + 1, c]
                sums[depth, c] += sums[depth + 1, c]
                sums[depth + 1, c] = 0
        if at >= min(end, len(data)):
            break
        j += 1
        while costs[k, j] > left:
            k, j = k + 1, 1
        size = shells[k, left - costs[k, j]]
        if size == 0 or at + size <= 0:
            at += size
            continue
        stack[depth, _DIM], stack[depth, _ENTRY], stack[depth, _LEFT] = k, j, left
        stack[depth, _END], stack[depth, _KIND] = end, kind
        depth += 1
        scales[depth], kind = scales[depth - 1] * weights[k, j], min(kind, kinds[k, j])
        left, end, k, j = left - costs[k, j], at + size, split, 0
