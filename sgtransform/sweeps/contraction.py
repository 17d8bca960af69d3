"""Evaluating an expansion and its derivatives by sequential contraction, a vector of points at
once.

The terms form a tree. The path to a term lists its factors from the last dimension to the first,
leaving out those that are 1, and terms that start alike share that start. Horner's rule on the tree
takes one multiply-add per node. With the product of the factors above a node at hand, the same walk
gives the gradient and the Hessian. Nothing is divided, so nodes are points like any other.
"""

from typing import NamedTuple

import numpy as np

from sgtransform.index_sets import IndexList
from sgtransform.index_sets.hashing import MASK, SHIFT
from sgtransform.jit import helper, kernel, readonly
from sgtransform.sweeps.simd import (
    VECTOR_BYTES,
    Pointer,
    Vector,
    fma,
    load,
    mul,
    pointer,
    shifted,
    store,
    wide,
)

LANES = VECTOR_BYTES // 8
_FACTOR, _DEPTH, _IS_TERM = range(3)


class Factors(NamedTuple):
    """How a table of basis values is laid out. Its row 0 is the constant 1.

    Function j of dimension k is row `first[k] + j`, and `dims` maps rows back. The dimensions in
    `always`, last first, have a first function other than 1, so it cannot be left out.
    """

    first: np.ndarray
    dims: np.ndarray
    always: np.ndarray


def tree(terms: IndexList, factors: Factors) -> np.ndarray:
    """The nodes in depth-first order. Terms come in the order given, and share with neighbours."""
    work = np.empty((2, terms.dim + 1), np.int32)
    given = readonly(terms.offsets), readonly(terms.codes), factors.first, factors.always, work
    nodes = np.empty((_grow(*given, np.empty((0, 3), np.int32)), 3), np.int32)
    _grow(*given, nodes)
    return nodes


class Tree:
    """The nodes from `tree`, ready to be walked."""

    def __init__(self, nodes: np.ndarray, factors: Factors) -> None:
        self._nodes, self._depth = nodes, int(nodes[:, _DEPTH].max()) + 1
        self._dims, self._dim = factors.dims, len(factors.first)

    def contract(self, tables: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The highest derivative that `tables[batch, derivative, row, lane]` allows.

        `coefficients` is real `[output, term]`. The result is `[batch, output, D ** order, lane]`.
        """
        order, depth = tables.shape[1] - 1, self._depth
        out = np.zeros((len(tables), len(coefficients), self._dim**order, LANES))
        work = np.empty((depth, 2 + depth * (order == 2), LANES)), np.empty(depth, np.int32)
        _contract.again(self._nodes, self._dims, self._dim, tables, coefficients, *work, out)
        return out

    def matrix(self, table: np.ndarray, terms: int) -> np.ndarray:
        """`[term, point]`, from the factors `table[row, point]`."""
        out = np.empty((terms, table.shape[1]))
        _multiply_out(self._nodes, table, np.ones((self._depth, table.shape[1])), out)
        return out


@kernel
def _multiply_out(nodes: np.ndarray, table: np.ndarray, above: np.ndarray, out: np.ndarray) -> None:
    term = 0
    for n in range(len(nodes)):
        here, parent = above[nodes[n, _DEPTH]], above[nodes[n, _DEPTH] - 1]
        factor = table[nodes[n, _FACTOR]]
        for point in range(len(here)):
            here[point] = parent[point] * factor[point]
        if nodes[n, _IS_TERM]:
            row, term = out[term], term + 1
            for point in range(len(here)):
                row[point] = here[point]


@kernel
def _grow(
    offsets: np.ndarray,
    codes: np.ndarray,
    first: np.ndarray,
    always: np.ndarray,
    work: np.ndarray,
    nodes: np.ndarray,
) -> int:
    """Count the nodes, and list them if there is room."""
    count = before = 0
    for n in range(len(offsets) - 1):
        path, previous = work[n % 2], work[1 - n % 2]
        length, entry, forced = 0, offsets[n + 1] - 1, 0
        while entry >= offsets[n] or forced < len(always):
            k = codes[entry] >> SHIFT if entry >= offsets[n] else -1
            if forced < len(always) and always[forced] > k:
                path[length] = first[always[forced]]
                forced += 1
            else:
                path[length] = first[k] + (codes[entry] & MASK)
                forced += forced < len(always) and always[forced] == k
                entry -= 1
            length += 1
        if length == 0:
            path[0], length = 0, 1
        shared = 0
        while shared < min(length - 1, before) and path[shared] == previous[shared]:
            shared += 1
        for depth in range(shared, length):
            if len(nodes):
                nodes[count, _FACTOR], nodes[count, _DEPTH] = path[depth], depth + 1
                nodes[count, _IS_TERM] = depth == length - 1
            count += 1
        before = length
    return count


@kernel
def _contract(
    nodes: np.ndarray,
    dims: np.ndarray,
    dim: int,
    tables: np.ndarray,
    coefficients: np.ndarray,
    work: np.ndarray,
    path: np.ndarray,
    out: np.ndarray,
) -> None:
    for batch in range(len(tables)):
        for output in range(len(coefficients)):
            result = pointer(out[batch, output])
            _walk(
                nodes,
                dims,
                dim,
                tables[batch],
                pointer(coefficients[output]),
                work,
                pointer(path),
                result,
            )


@helper
def _walk(
    nodes: np.ndarray,
    dims: np.ndarray,
    dim: int,
    tables: np.ndarray,
    c: Pointer,
    work: np.ndarray,
    path: Pointer,
    out: Pointer,
) -> None:
    """`total` is the sum so far below the open node at `depth`.

    `work[d]` has that sum for each node above it; then the product of the factors down to depth d;
    then, for Hessians, that product with its factor at depth a differentiated, at place 1 + a.
    """
    order, size, level = len(tables) - 1, tables.shape[1] * LANES, work.shape[1] * LANES
    table, stack, node = pointer(tables), pointer(work), pointer(nodes)
    zero = total = wide(out)
    one, depth = load(table, 0, zero), 0
    store(stack, LANES, one)
    for n in range(len(nodes) + 1):
        following = node[_DEPTH] if n < len(nodes) else 1
        while depth >= following:
            depth -= 1
            above, at = shifted(stack, depth * level), path[depth] * LANES
            if order:
                k, weight = dims[path[depth]], mul(total, load(above, LANES, zero))
                if order == 1:
                    _add(out, k, weight, load(table, size + at, zero))
                else:
                    _add(out, k * dim + k, weight, load(table, 2 * size + at, zero))
                    slope = mul(total, load(table, size + at, zero))
                    for a in range(depth):
                        _add(
                            out, dims[path[a]] * dim + k, slope, load(above, (2 + a) * LANES, zero)
                        )
            total = fma(total, load(table, at, zero), load(above, 0, zero))
        if n == len(nodes):
            break
        at, coefficient = node[_FACTOR] * LANES, c[0] if node[_IS_TERM] else 0.0
        c, node = shifted(c, node[_IS_TERM]), shifted(node, 3)
        if order == 0 and n + 1 < len(nodes) and node[_DEPTH] <= following:
            total = fma(coefficient, load(table, at, zero), total)
            continue
        above, here = shifted(stack, depth * level), shifted(stack, (depth + 1) * level)
        store(above, 0, total)
        if order:
            factor = load(table, at, zero)
            store(here, LANES, mul(factor, load(above, LANES, zero)))
            if order == 2:
                for a in range(2, 2 + depth):
                    store(here, a * LANES, mul(factor, load(above, a * LANES, zero)))
                store(
                    here,
                    (2 + depth) * LANES,
                    mul(load(table, size + at, zero), load(above, LANES, zero)),
                )
        path[depth], total = at // LANES, mul(coefficient, one)
        depth += 1
    if order == 0:
        store(out, 0, total)


@helper
def _add(out: Pointer, place: int, a: Vector, b: Vector) -> None:
    store(out, place * LANES, fma(a, b, load(out, place * LANES, a)))
