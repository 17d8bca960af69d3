"""Sweeps on an index tree, where a fibre is no run of entries from 0.

A lower matrix comes as a `[node, level]` table of each node's entries for its ancestors, and an
upper one as the transpose of such a table. For a chain, that is the square matrix itself. Such sets
are small, as each point was chosen from the runs before it, so one plain loop serves.
"""

import numpy as np

from sgtransform.index_sets import IndexTree
from sgtransform.jit import kernel
from sgtransform.sweeps.matrices import Sweeps


def sweep(indices: IndexTree, sweeps: Sweeps, source: np.ndarray, target: np.ndarray) -> bool:
    """From real `[points, outputs]`. The results are not known to be finite."""
    rows, dims, entries = indices.entries(0, indices.size)
    order = np.argsort(indices.codes, kind="stable")
    by_dimension = np.split(order, np.searchsorted(dims[order], np.arange(1, indices.dim)))
    walk = rows, entries, indices.parent_rows, indices.parent_links
    target[...] = source
    for places, (upper, ascending) in zip(sweeps.places, sweeps.flags.tolist(), strict=True):
        for k, (offset, side) in list(enumerate(places.tolist()))[:: 1 if ascending else -1]:
            if side:
                count = indices.extents[k]
                table = sweeps.entries[offset:][: count * (indices.levels[k, count - 1] + 1)]
                table = table[::-1].reshape(-1, count).T if upper else table.reshape(count, -1)
                links = by_dimension[k][:: 1 if upper else -1].copy()
                _along(links, *walk, indices.levels[k], np.array(table, order="C"), upper, target)
    with np.errstate(over="ignore", invalid="ignore"):
        target *= sweeps.scale
    return False


@kernel
def _along(
    links: np.ndarray,
    rows: np.ndarray,
    entries: np.ndarray,
    parent_rows: np.ndarray,
    parent_links: np.ndarray,
    levels: np.ndarray,
    table: np.ndarray,
    upper: bool,
    data: np.ndarray,
) -> None:
    """In place, so a lower sweep takes children before parents, and an upper one the reverse."""
    for link in links:
        row, j, step = rows[link], entries[link], link
        if not upper:
            for output in range(data.shape[1]):
                data[row, output] *= table[j, levels[j]]
        for level in range(levels[j] - 1, -1, -1):
            to, of = (parent_rows[step], row) if upper else (row, parent_rows[step])
            for output in range(data.shape[1]):
                data[to, output] += table[j, level] * data[of, output]
            step = parent_links[step]
        if upper:
            for output in range(data.shape[1]):
                data[row, output] *= table[j, levels[j]]
