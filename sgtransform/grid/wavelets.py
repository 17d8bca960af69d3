"""Orthonormal coefficients of an expansion on a local grid.

Making the hats themselves orthogonal would fill in the whole box below each index. Instead a hat is
written in Alpert's piecewise linear wavelets. The support of each hat has two, and a hat needs only
those of its own support and its ancestors'. So the terms about double with each hat axis in them.
"""

from typing import Any

import numpy as np

from sgtransform.axes.hats import Hats
from sgtransform.axes.local import LocalAxis
from sgtransform.grid.grid import Grid
from sgtransform.index_sets import IndexList
from sgtransform.units import require_memory


def expand(grid: Grid, original: np.ndarray) -> tuple[IndexList, np.ndarray]:
    """The terms and their coefficients `[term, output]`, from those in the original basis.

    A wavelet goes by the number of the node whose hat it lies under, so terms repeat.
    """
    terms = grid.index_set.terms(0, grid.size)
    data = grid.convert("coefficients", original, "original", "orthonormal").reshape(grid.size, -1)
    for k, axis in enumerate(grid.prepared):
        if isinstance(axis, LocalAxis) and len(axis.nodes) > 1:
            terms, matrix = _along(terms, k, _in_wavelets(axis.tree))
            size = 16 * terms.size * data.shape[1]
            require_memory("The statistics of a local grid", size, "Fit fewer outputs at a time.")
            data = matrix @ data
    rows, dims, entries = terms.entries(0, terms.size)
    local = np.array([isinstance(axis, LocalAxis) for axis in grid.prepared])
    entries = np.where(local[dims], np.where(entries < 4, 1, entries // 2 + 1), entries)
    return IndexList.from_entries(grid.dim, terms.size, rows, dims, entries), data


def _along(terms: IndexList, k: int, wavelets: Any) -> tuple[IndexList, Any]:
    """The terms with wavelets for hats in dimension k, and the matrix that leads to them."""
    from scipy import sparse

    rows, dims, entries = terms.entries(0, terms.size)
    [links] = np.nonzero(dims == k)
    found = wavelets[entries[links]].tocoo()
    changed, made = terms.replaced(links[found.row], found.col)
    others = np.setdiff1d(np.arange(terms.size), rows[links])
    distinct = made.distinct()
    to = np.r_[np.arange(len(others)), len(others) + distinct.find(made)]
    matrix = sparse.csr_array(
        (np.r_[np.ones(len(others)), found.data], (to, np.r_[others, changed]))
    )
    return IndexList.joined([terms.take(others), distinct]), matrix


def _in_wavelets(hats: Hats) -> Any:
    """The sparse `[node, wavelet]` matrix of the hats, less their means.

    Wavelet 1 is the straight line, and 2 and 3 span the whole range. From j = 3 on, 2 j - 2 and
    2 j - 1 lie under hat j. With t from -1 to 1 there, they are sqrt(3) (2 |t| - 1) and
    3 t - 2 sign(t). Under a descendant's hat they are straight, so its centroid gives the integral.
    """
    from scipy import sparse

    nodes, levels = np.nonzero(hats.ancestors[:, 1:] >= 0)
    above = np.where(levels > 0, hats.ancestors[nodes, levels + 1], 2)
    centroids = np.where(hats.levels == 1, 2 / 3, 1) * hats.z
    t = (centroids[nodes] - np.where(levels > 0, hats.z[above], 0)) * 2.0**levels
    weights = hats.means[nodes] * 2.0 ** (levels / 2)
    even = 3**0.5 * np.where(t == 0, -1 / 3, 2 * np.abs(t) - 1)
    values = np.r_[
        3**0.5 * hats.means * centroids, weights * even, weights * (3 * t - 2 * np.sign(t))
    ]
    rows = np.r_[np.arange(len(hats.z)), nodes, nodes]
    columns = np.r_[np.ones(len(hats.z), int), 2 * above - 2, 2 * above - 1]
    matrix = sparse.csr_array((values, (rows, columns)))
    matrix.eliminate_zeros()
    return matrix
