"""Statistics as sums over blocks of orthonormal coefficients.

The square of a coefficient is the variance that its term explains, so each statistic is a sum of
squares over the terms of some kind.
"""

from collections.abc import Sequence

import numpy as np

from sgtransform.index_sets import IndexSet
from sgtransform.jit import kernel
from sgtransform.surrogate.sources import Block

MEAN, VARIANCE, FIRST = range(3)


def summary(block: Block) -> np.ndarray:
    """Rows for the mean and the variance; then each input's first-order and total variance."""
    terms, energy = block.terms, _energy(block)
    rows, dims, _ = terms.entries(0, terms.size)
    counts = np.diff(terms.offsets)
    alone = counts[rows] == 1
    sums = [
        block.coefficients[counts == 0].sum(axis=0, keepdims=True),
        energy.sum(axis=0, keepdims=True),
        _by_group(energy, rows[alone], dims[alone], terms.dim),
        _by_group(energy, rows, dims, terms.dim),
    ]
    return np.concatenate(sums)


def last_shells(
    indices: IndexSet, look_ahead: np.ndarray, norms: np.ndarray, block: Block
) -> np.ndarray:
    """The sum of the squared norms of the outermost terms of a block of ZAPPL coefficients.

    Those are the terms with a non-zero entry j, in dimension k, that cannot rise to `look_ahead[k,
    j]`. ZAPPL terms are what each shell adds to the interpolant. Unlike the orthonormal ones, they
    show how interpolation magnifies what the grid cannot resolve.
    """
    terms = block.terms
    rows, dims, entries = terms.entries(0, terms.size)
    weights = np.zeros(terms.size)
    weights[rows[look_ahead[dims, entries] >= indices.fibre_lengths(block.start, terms)]] = 1
    return np.asarray((weights * _products(norms, block) ** 2) @ _energy(block))


def last_terms(
    indices: IndexSet, look_aheads: np.ndarray, norms: np.ndarray, block: Block
) -> np.ndarray:
    """The same for each dimension on its own and for several look-aheads: `[ahead, k, output]`."""
    terms = block.terms
    rows, dims, entries = terms.entries(0, terms.size)
    energy = _energy(block) * _products(norms, block)[:, None] ** 2
    outermost = look_aheads[:, dims, entries] >= indices.fibre_lengths(block.start, terms)
    return np.stack([_by_group(energy, rows[some], dims[some], terms.dim) for some in outermost])


def products(table: np.ndarray, block: Block) -> np.ndarray:
    """The sum over the terms of the product of `table[k, j]`, over their non-zero entries."""
    return np.array([_products(table, block).sum()])


def _products(table: np.ndarray, block: Block) -> np.ndarray:
    rows, dims, entries = block.terms.entries(0, block.terms.size)
    result = np.ones(block.terms.size)
    np.multiply.at(result, rows, table[dims, entries])
    return result


def of_groups(members: np.ndarray, block: Block) -> np.ndarray:
    """For each row of the mask `members`: the variance within those inputs, and involving them."""
    terms, energy = block.terms, _energy(block)
    rows, dims, _ = terms.entries(0, terms.size)
    inside = np.array([np.bincount(rows[mask[dims]], minlength=terms.size) for mask in members])
    return np.stack([(inside == np.diff(terms.offsets)) @ energy, (inside > 0) @ energy])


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


def univariate(output: int, shape: Sequence[int], block: Block) -> np.ndarray:
    """`[k, j]` is the coefficient of function j of dimension k alone, for j from 1."""
    rows, dims, entries = block.terms.entries(0, block.terms.size)
    alone, table = np.diff(block.terms.offsets)[rows] == 1, np.zeros(shape)
    table[dims[alone], entries[alone]] = block.coefficients[rows[alone], output].real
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
