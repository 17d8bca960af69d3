"""Recovering the nodes and the index set from another tool's points.

On a downward-closed set, the points at a node are a subset of those at any earlier node. So earlier
nodes occur at least as often as later ones, and nodes that occur equally often may come in any
order. Those are put in Leja order, which keeps the axis well conditioned. A local grid has
no such order, but its hat axes have only their own nodes.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from sgtransform import array_checks, checks
from sgtransform.axes import functions, leja, prepared
from sgtransform.axes.axis import AxisRecord, checked_nodes
from sgtransform.axes.bases import Basis
from sgtransform.axes.discrete import Discrete
from sgtransform.axes.rules import DOUBLING, MOST_NODES
from sgtransform.errors import InputError
from sgtransform.grid import listing
from sgtransform.grid.matching import nearest_nodes
from sgtransform.index_sets import IndexList, IndexTree

_NOT_NESTED = (
    "The points must be a whole sparse grid on nested nodes, such as Leja, Clenshaw-Curtis or "
    "Gauss-Patterson nodes. Sparse grids on Gauss nodes, and random samples, are not."
)


def recover(axes: Sequence[AxisRecord], points: np.ndarray) -> tuple[list[AxisRecord], IndexList]:
    points = np.asarray(points, array_checks.working_type("points", points.dtype)).astype(
        float, copy=False
    )
    if not np.isfinite(points).all():
        raise InputError(
            f"Row {np.isfinite(points).all(axis=1).argmin()} of points is not finite. Remove or "
            "correct it."
        )
    if own := _on_own_nodes(axes, points):
        found, listed = _numbered(axes, points, own)
        listed = listing.local_if_need_be(found, listed)
        if isinstance(listed, IndexTree) and not len(listed.holes()[0]):
            return found, listed
    found, listed = _numbered(axes, points, {})
    rows, lacking = listed.holes()
    if len(rows):
        numbers = np.tile(np.arange(max(listed.extents)), (len(axes), 1))
        index = lacking.look_up(numbers, 0, 1)[0]
        missing = np.array([axis.nodes[i] for axis, i in zip(found, index, strict=True)])
        raise InputError(
            f"The points are no nested grid: row {rows[0]}, "
            f"{array_checks.format_point(points[rows[0]])}, needs the point "
            f"{array_checks.format_point(missing)}, which is missing. {_NOT_NESTED}"
        )
    return found, listed


def _on_own_nodes(axes: Sequence[AxisRecord], points: np.ndarray) -> dict[int, np.ndarray]:
    """For each hat axis whose coordinates are all among its nodes, the numbers of those.

    The first level that has them all decides, since the finest may lie too close for six digits.
    """
    numbers = {}
    for k, axis in enumerate(axes):
        if hats := functions.hats_of(axis.basis, axis.nodes):
            nodes = hats.to_units(hats.tree(MOST_NODES).z)
            values, places = np.unique(points[:, k], return_inverse=True)
            for count in DOUBLING:
                if (found := nearest_nodes([nodes[:count]], values[:, None])).min() >= 0:
                    numbers[k] = found[places, 0]
                    break
    return numbers


def _numbered(
    axes: Sequence[AxisRecord], points: np.ndarray, own: dict[int, np.ndarray]
) -> tuple[list[AxisRecord], IndexList]:
    found, indices = [], np.empty(points.shape, np.int16)
    for k, axis in enumerate(axes):
        if k in own:
            indices[:, k] = own[k]
            chosen = isinstance(axis.basis, functions.ChosenHats)
            found.append(axis if chosen else dataclasses.replace(axis, nodes="dyadic"))
            continue
        with checks.context(prepared.label(k, axis)):
            nodes, labels, counts = _distinct(points[:, k], axis.basis)
            if len(nodes) > MOST_NODES or (
                len(axes) > 1 and 1 < len(nodes) == len(points) and np.ptp(points[:, k - 1]) > 0
            ):
                raise InputError(
                    f"It takes {len(nodes):,} different values in {len(points):,} points. "
                    f"{_NOT_NESTED}"
                )
            checked_nodes(axis.basis, nodes)
            order = _nesting_order(axis.basis, nodes, counts)
        indices[:, k] = np.argsort(order)[labels]
        found.append(dataclasses.replace(axis, nodes=tuple(nodes[order].tolist()), growth=None))
    listed = IndexList.from_dense(indices)
    if alike := listed.repeats():
        raise InputError(
            f"Rows {alike[0]} and {alike[1]} are the same point, "
            f"{array_checks.format_point(points[alike[0]])}. Remove one, or write the "
            "coordinates with more digits."
        )
    return found, listed


def _distinct(column: np.ndarray, basis: Basis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes in a column, the node of each row, and how often each occurs.

    Values are one node if they differ by rounding in float64. So are those that differ in the sixth
    digit, if the next values are much farther away. The commonest value stands for the node.
    """
    values, labels, counts = np.unique(column + 0.0, return_inverse=True, return_counts=True)
    gaps, size = np.diff(values), np.abs(values)
    largest, width = size.max(), np.ptp(values)
    if basis.through:  # Nodes may span many decades.
        bulk = np.ptp(basis.quantile(np.array([0.25, 0.75])))
        largest, width = size[1:], bulk if basis.support[0] < 0 else 0
    joined = gaps <= 1e-14 * largest
    near = joined | (gaps <= 1.5e-5 * size[1:] + 1e-9 * width)
    edges = np.flatnonzero(np.diff(near, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        beside = [gaps[n] for n in (first - 1, last) if 0 <= n < len(gaps)]
        if values[last] - values[first] < 0.01 * min(beside, default=0):
            joined[first:last] = True
    groups = np.concatenate([[0], np.cumsum(~joined)])
    commonest = np.lexsort((-counts, groups))[np.flatnonzero(np.r_[True, ~joined])]
    return values[commonest], groups[labels], np.bincount(groups, counts)


def _nesting_order(basis: Basis, nodes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Most frequent first, and then the largest pivot. For polynomials that is Leja's rule."""
    table = prepared.finite_table(basis, nodes)
    if basis.through or isinstance(basis, Discrete) or not np.isfinite(np.ptp(basis.support)):
        table = table / np.abs(table).max(axis=1, keepdims=True)
    lower, upper = np.zeros(table.shape), np.zeros(table.shape)
    order, counts = list[int](), counts.copy()
    with np.errstate(all="ignore"):
        for i in range(len(nodes)):
            lower[:, i] = table[:, i] - lower[:, :i] @ upper[:i, i]
            [tied] = np.nonzero(counts == counts.max())
            scores = np.nan_to_num(np.log(np.abs(lower[tied, i])))
            preference = nodes[tied] if i else -np.abs(nodes[tied] - np.median(nodes))
            order.append(a := int(tied[leja.best(preference, scores)]))
            upper[i], counts[a] = (table[a] - lower[a, :i] @ upper[:i]) / lower[a, i], 0
    return np.array(order)
