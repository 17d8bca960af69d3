"""Statistics as sums over blocks of orthonormal coefficients.

The square of a coefficient is the variance that its term explains, so each statistic is a sum of
squares over the terms of some kind.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sgtransform.grid.grid import Grid
from sgtransform.grid.headroom import Headroom
from sgtransform.index_sets import IndexList, IndexSet
from sgtransform.jit import kernel
from sgtransform.surrogate.sources import Block
from sgtransform.surrogate.walks import Walk

MEAN, VARIANCE, FIRST = range(3)


def summary(block: Block) -> np.ndarray:
    """Rows for the mean and the variance; then each input's first-order and total variance.

    It takes blocks whole.
    """
    if not (walk := Walk.of(block)):
        return block.in_pieces(_listed_summary)
    kinds = np.zeros(walk.indices.tables[1].shape, np.int64)
    found = walk.margins(block, np.ones(kinds.shape), kinds, 2)
    mixed, pure = found.inner
    pure[0], dims = 0, walk.inner.dim
    found.alone[:dims] = _by_input(walk.terms, pure)[0]
    found.some[:dims] = _by_input(walk.terms, mixed + pure)[1]
    mean = block.coefficients[:1] * (block.start == 0)
    return np.concatenate([mean, (mixed + pure).sum(axis=0)[None], found.alone, found.some])


def _listed_summary(block: Block) -> np.ndarray:
    energy, constant = _energy(block), np.diff(block.terms.offsets) == 0
    moments = [block.coefficients[constant].sum(axis=0), energy.sum(axis=0)]
    return np.concatenate([moments, *_by_input(block.terms, energy)])


def _by_input(terms: IndexList, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums over the terms in each input alone, and over all that have it."""
    rows, dims, _ = terms.entries(0, terms.size)
    alone = np.diff(terms.offsets)[rows] == 1
    first = _by_group(energy, rows[alone], dims[alone], terms.dim)
    return first, _by_group(energy, rows, dims, terms.dim)


def last_shells(
    headroom: Headroom, look_aheads: np.ndarray, norms: np.ndarray, block: Block
) -> np.ndarray:
    """`[shell, output]` sums the squared norms of ZAPPL terms, from the outermost shell inwards.

    A term is in the first shell s for which one of its non-zero entries j, in dimension k, cannot
    rise to `look_aheads[s, k, j]`. ZAPPL terms are what each shell adds to the interpolant. Unlike
    the orthonormal ones, they show how interpolation magnifies what the grid cannot resolve.
    It takes blocks whole.
    """
    if headroom.matters or not (walk := Walk.of(block)):
        return block.in_pieces(partial(_listed_shells, headroom, look_aheads, norms))
    count, (rows, dims, entries) = len(look_aheads), walk.terms.entries(0, walk.terms.size)
    sums = np.zeros((count + 1, block.coefficients.shape[1]))
    squares = term_products(norms, walk.terms)[:, None] ** 2
    for cost, part in walk.shells(block):
        within = look_aheads >= walk.indices.lengths_at(cost)
        kinds = np.where(within.any(axis=0), within.argmax(axis=0), count)
        if kinds[:, 1:].min(initial=count) < count:
            own = np.full(walk.terms.size, count)
            np.minimum.at(own, rows, kinds[dims, entries])
            for kind, energy in enumerate(walk.margins(part, norms**2, kinds, count + 1).inner):
                shells = np.minimum(own, kind)
                sums += _by_group(energy * squares, np.arange(len(own)), shells, count + 1)
    return sums[:count]


def _listed_shells(
    indices: Headroom, look_aheads: np.ndarray, norms: np.ndarray, block: Block
) -> np.ndarray:
    terms, count = block.terms, len(look_aheads)
    rows, dims, entries = terms.entries(0, terms.size)
    lengths, shells = indices.fibre_lengths(block.start, terms), np.full(terms.size, count)
    for shell in reversed(range(count)):
        shells[rows[look_aheads[shell][dims, entries] >= lengths]] = shell
    energy = _energy(block) * term_products(norms, terms)[:, None] ** 2
    return _by_group(energy, np.arange(terms.size), shells, count + 1)[:count]


def next_shells(sizes: np.ndarray) -> np.ndarray:
    """The size of what lies beyond, from the sizes of the last four shells and their decay.

    Shells are taken in pairs, since an even or odd model skips every other one.
    """
    outer, inner = np.hypot(sizes[0], sizes[1]), np.hypot(sizes[2], sizes[3])
    with np.errstate(all="ignore"):
        decay = np.where(inner > 0, (outer / inner) ** 0.5, np.fmax(sizes[0] / sizes[1], 0.2))
    decay = np.minimum(decay, 1)
    share = np.clip(1.5 * decay, 0.35, np.where(inner > 0, 1.5, 1))
    return np.asarray(share * np.maximum(sizes[0], decay * sizes[1]))


def term_norms(grid: Grid) -> np.ndarray:
    """The norm of each ZAPPL function of a grid that fits in memory."""
    table = grid.by_node([axis.zappl_norms for axis in grid.prepared])
    return term_products(table, grid.index_set.terms(0, grid.size))


def last_terms(
    indices: IndexSet, look_aheads: np.ndarray, norms: np.ndarray, block: Block
) -> np.ndarray:
    """The terms that cannot rise so far, for each dimension on its own: `[ahead, k, output]`."""
    terms = block.terms
    rows, dims, entries = terms.entries(0, terms.size)
    energy = _energy(block) * term_products(norms, terms)[:, None] ** 2
    outermost = look_aheads[:, dims, entries] >= indices.fibre_lengths(block.start, terms)
    return np.stack([_by_group(energy, rows[some], dims[some], terms.dim) for some in outermost])


def products(table: np.ndarray, block: Block) -> np.ndarray:
    """The sum over the terms of the product of `table[k, j]`, over their non-zero entries."""
    return np.array([term_products(table, block.terms).sum()])


def term_products(table: np.ndarray, terms: IndexList) -> np.ndarray:
    rows, dims, entries = terms.entries(0, terms.size)
    result = np.ones(terms.size)
    np.multiply.at(result, rows, table[dims, entries])
    return result


def of_groups(members: np.ndarray, block: Block) -> np.ndarray:
    """For each row of the mask `members`: the variance within those inputs, and involving them."""
    terms, energy = block.terms, _energy(block)
    rows, dims, _ = terms.entries(0, terms.size)
    inside = np.array([np.bincount(rows[mask[dims]], minlength=terms.size) for mask in members])
    return np.stack([(inside == np.diff(terms.offsets)) @ energy, (inside > 0) @ energy])


def of_pairs(places: np.ndarray, block: Block) -> np.ndarray:
    """`[a, b]`, for a below b, is the variance in just the two inputs that have these `places`."""
    terms, count = block.terms, int(places.max()) + 1
    [rows] = np.nonzero(np.diff(terms.offsets) == 2)
    dims = terms.entries(0, terms.size)[1]
    a, b = (places[dims[terms.offsets[rows] + n]] for n in range(2))
    kept = (a >= 0) & (b >= 0)
    sums = _by_group(_energy(block), rows[kept], (a * count + b)[kept], count**2)
    return sums.reshape(count, count, -1)


def covariance(block: Block) -> np.ndarray:
    varying = block.coefficients[np.diff(block.terms.offsets) > 0]
    varying = varying.astype(np.result_type(varying, float))
    return np.asarray(varying.T @ varying.conj())


def by_level(output: int, levels: int, block: Block) -> np.ndarray:
    """The variance in the terms with each sum of indices."""
    rows, _, entries = block.terms.entries(0, block.terms.size)
    sums = np.bincount(rows, entries, block.terms.size).astype(int)
    return np.bincount(sums, _energy(block)[:, output], levels)


def by_input(output: int, shape: Sequence[int], block: Block) -> np.ndarray:
    """`[k, j]` is the variance in the terms with entry j in dimension k."""
    rows, dims, entries = block.terms.entries(0, block.terms.size)
    sums = np.bincount(dims * shape[1] + entries, _energy(block)[rows, output], shape[0] * shape[1])
    return sums.reshape(shape).astype(float)


def main_effects(output: int, inputs: np.ndarray, means: np.ndarray, block: Block) -> np.ndarray:
    """`[n, j]` is the coefficient of function j of the n-th input, with the others averaged out.

    It takes the original basis, whose functions have the `means[k, j]`.
    """
    terms, table = block.terms, np.zeros((len(inputs), means.shape[1]))
    rows, dims, entries = terms.entries(0, terms.size)
    for row, k in zip(table, inputs, strict=True):
        others, own = means.copy(), np.zeros(terms.size, int)
        others[k], own[rows[dims == k]] = 1, entries[dims == k]
        weights = term_products(others, terms) * block.coefficients[:, output].real
        row[:] = np.bincount(own, weights, len(row))
    return table


def _energy(block: Block) -> np.ndarray:
    energy = np.abs(block.coefficients).astype(float, order="C") ** 2
    energy[np.diff(block.terms.offsets) == 0] = 0
    return np.asarray(energy)


def _by_group(energy: np.ndarray, rows: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    out = np.zeros((count, energy.shape[1]))
    _accumulate(energy, rows, groups, out)
    return out


@kernel
def _accumulate(energy: np.ndarray, rows: np.ndarray, groups: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(rows)):
        for output in range(energy.shape[1]):
            out[groups[n], output] += energy[rows[n], output]
