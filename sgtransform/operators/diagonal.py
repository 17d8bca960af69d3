"""An estimate of an operator's diagonal, which starts and preconditions the eigensolver.

Along each axis through the grid's first point the terms make a small matrix. The estimate adds
their diagonals to the user's own. For a sum of operators in one variable each, it is exact up to
a constant.
"""

import math

import numpy as np

from sgtransform.operators.operator import Collocation


def estimate(operator: Collocation) -> np.ndarray:
    """Real, and with a row for each of this process's rows of the basis."""
    basis, given = operator.basis, operator.diagonal
    result = np.zeros(basis.size) + (0 if given is None else given.real)
    table = basis.grid.by_node([row - row[0] for row in _along_axes(operator)])
    for span, parts in basis.blocks(table):
        result[span] += parts.sum(axis=1)
    return result


def _along_axes(operator: Collocation) -> list[np.ndarray]:
    grid, factors = operator.points.grid, operator.terms.factors
    counts, plain = operator.basis.grid.index_set.extents, np.zeros(grid.nodes.shape)
    at_nodes = [np.zeros((len(a.nodes), n)) for a, n in zip(grid.prepared, counts, strict=True)]
    for path, cuts in zip(operator.terms.coefficients, _cuts(operator), strict=True):
        firsts = {k: factors[k, order].upper[0, 0] for k, order in path}
        for k, order in path:
            (lower, upper, _), own, n = factors[k, order], grid.prepared[k].factors, counts[k]
            spread = own.lower[:, :n] if lower is None else own.lower @ lower[:, :n]
            others = math.prod(first for other, first in firsts.items() if other != k)
            at_nodes[k] += (
                others * cuts[k, : len(spread), None] * (spread @ upper @ own.upper[:n, :n])
            )
            cuts[k] = 0
        plain += math.prod(firsts.values()) * cuts
    diagonals = []
    for axis, n, weights, matrix in zip(grid.prepared, counts, plain, at_nodes, strict=True):
        matrix += weights[: len(matrix), None] * axis.table[:, :n]
        inverse = axis.factors.upper_inverse[:n] @ axis.factors.lower_inverse
        diagonals.append(np.einsum("ja,aj->j", inverse, matrix))
    return diagonals


def _cuts(operator: Collocation) -> list[np.ndarray]:
    """Each coefficient at each node of each axis through the first point, as `[axis, node]`."""
    points, team, indices = operator.points, operator.team, operator.points.grid.index_set
    used = ~np.isnan(points.grid.nodes)
    positions = [np.zeros(0, np.int64)]
    for k, count in enumerate(indices.extents if team.rank == 0 else ()):
        positions.append(indices.position(np.outer(range(count), np.arange(indices.dim) == k)))
    route, tables = points.route(np.concatenate(positions)), []
    for coefficient in operator.terms.coefficients.values():
        table, some = np.zeros(used.shape), np.zeros(sum(map(len, positions)))
        if coefficient.ndim:
            route.take(coefficient.real, some)
        table[used] = team.lead(some.copy) if coefficient.ndim else coefficient.real
        tables.append(table)
    return tables
