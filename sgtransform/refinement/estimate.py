"""The error of a refined surrogate: what its terms suggest, held near what check points show.

The terms alone can be far off either way. The check points are unbiased but few, so they set a
band above their RMS error, which narrows as they grow in number. On hat axes the error
lies in thin strips that they miss, so there they can only raise it.
"""

from collections.abc import Iterator

import numpy as np

from sgtransform.axes import functions, local
from sgtransform.axes.axis import AxisRecord
from sgtransform.axes.hats import Hats
from sgtransform.axes.rules import MOST_NODES
from sgtransform.grid import listing
from sgtransform.grid.grid import Grid
from sgtransform.index_sets import IndexTree
from sgtransform.surrogate import filling, fitting
from sgtransform.surrogate.surrogate import Expansion

# A term with a half still to come counts as this share of one with no successor at all.
_UNSPLIT = 0.5


def from_terms(surrogate: Expansion) -> np.ndarray:
    """From the terms with no successor, and from the last quarter in the order of asking.

    Where convergence is fast that quarter is far larger than the error, so it counts only so far.
    """
    grid, terms = surrogate.grid, fitting.weighed_terms(surrogate)
    if grid.size == 1:
        return np.full(surrogate.outputs.count, np.inf)
    if grid.headroom.is_nil:
        return fitting.unseen(surrogate)
    terms[_finest(grid)] = 0
    last = np.linalg.norm(np.delete(terms, filling.Steps.of(grid).below, axis=0), axis=0)
    last = np.maximum(last, _UNSPLIT * np.linalg.norm(terms[_unsplit(grid)], axis=0))
    last = np.hypot(last, fitting.unseen(surrogate))
    latest = np.linalg.norm(terms[-grid.size // 4 :], axis=0)
    return np.asarray(np.hypot(np.clip(latest, 1.5 * last, 5 * last), floor(surrogate)))


def floor(surrogate: Expansion) -> np.ndarray:
    """What lies beyond the finest hats. At a jump, that is as much as their own terms."""
    if not (finest := _finest(surrogate.grid)).any():
        return np.zeros(surrogate.outputs.count)
    return np.asarray(np.linalg.norm(fitting.weighed_terms(surrogate)[finest], axis=0))


def _finest(grid: Grid) -> np.ndarray:
    """The terms with a hat that cannot be split: it is too narrow, or its axis is full."""
    finest = np.zeros(grid.size, bool)
    for axis, tree, rows, entries, _ in _hats(grid):
        last = tree.levels >= local.depth(axis)
        if len(np.union1d([0, 1, 2], entries)) >= MOST_NODES:
            last |= np.bincount(tree.parents[1:], minlength=len(last)) < tree.halves
        finest[rows[last[entries]]] = True
    return finest


def _unsplit(grid: Grid) -> np.ndarray:
    """The terms that lack a half of one of their hats. A kink may lie in just that half."""
    unsplit = np.zeros(grid.size, bool)
    for _, tree, rows, entries, below in _hats(grid):
        halves = np.bincount(below, minlength=grid.size)[rows]
        unsplit[rows[halves < tree.halves[entries]]] = True
    return unsplit


def _hats(grid: Grid) -> Iterator[tuple[AxisRecord, Hats, np.ndarray, np.ndarray, np.ndarray]]:
    """Each hat axis with its tree, and its terms' rows, entries and parents' rows."""
    bases = [functions.hats_of(axis.basis, axis.nodes) for axis in grid.axes]
    if not any(bases):
        return
    indices = grid.index_set
    if not isinstance(indices, IndexTree):
        indices = listing.as_tree(grid.axes, indices.terms(0, grid.size))
    rows, dims, entries = grid.entries()
    for k, basis in enumerate(bases):
        if basis:
            tree, own = basis.tree(indices.extents[k]), dims == k
            yield grid.axes[k], tree, rows[own], entries[own], indices.parent_rows[own]


def error(surrogate: Expansion) -> np.ndarray:
    suggested, measured = from_terms(surrogate), surrogate.account.measured
    if measured is None:
        return suggested
    high = np.inf if any(map(local.is_local, surrogate.grid.axes)) else measured.bound()
    return np.asarray(np.clip(suggested, measured.bound(3), high))
