"""Answers that share no code with the package: brute force, NumPy's polynomials, dense solves."""

import itertools
import math

import numpy as np
from numpy.polynomial import chebyshev, hermite_e, legendre

import sgtransform as sg


def brute_force_indices(costs, level):
    def cost(index):
        return sum(table[i] for table, i in zip(costs, index, strict=True))

    box = itertools.product(*(range(len(table)) for table in costs))
    inside = [index for index in box if cost(index) <= level]
    return np.array(sorted(inside, key=lambda index: (cost(index), index[::-1])))


def legendre_basis(low, high):
    def basis(x, n):
        z = (2 * x - low - high) / (high - low)
        return legendre.legvander(z, n - 1) * np.sqrt(2 * np.arange(n) + 1)

    return basis


def chebyshev_basis(low, high):
    return lambda x, n: chebyshev.chebvander((2 * x - low - high) / (high - low), n - 1)


def hermite_basis(mean, std):
    def basis(x, n):
        norms = [math.sqrt(math.factorial(i)) for i in range(n)]
        return hermite_e.hermevander((x - mean) / std, n - 1) / norms

    return basis


def monomials(x, n):
    return np.vander(x, n, increasing=True)


def damped_cosines(x, n):
    """Not polynomials, and the first is not constant."""
    return 1.5 * np.exp(-x[:, None] / 4) * np.cos(np.outer(x, np.arange(n)))


COSINE_NODES = np.pi * np.array([4, 0, 8, 2, 6, 1, 5, 3, 7]) / 8

# Each kind of axis, with its basis written independently.
AXES = {
    "uniform": (sg.Axis.uniform(2, 5), legendre_basis(2, 5)),
    "normal": (sg.Axis.normal(-1, 0.5), hermite_basis(-1, 0.5)),
    "chebyshev": (sg.Axis.chebyshev(-3, 1), chebyshev_basis(-3, 1)),
    "own nodes": (sg.Axis.uniform(0, 4, 2 + 2 * np.cos(COSINE_NODES)), legendre_basis(0, 4)),
    "custom": (sg.Axis.custom(damped_cosines, COSINE_NODES), damped_cosines),
}


def axis_nodes(grid):
    indices, points = grid.indices(), grid.points()
    return [x[np.unique(i, return_index=True)[1]] for i, x in zip(indices.T, points.T, strict=True)]


def zappl_table(table):
    """The paper's definition: phi_i plus the earlier functions that cancel it at earlier nodes."""
    result = table.copy()
    for i in range(1, len(table)):
        result[:, i] -= table[:, :i] @ np.linalg.solve(table[:i, :i], table[:i, i])
    return result


def pruned_product(matrices, indices):
    product = np.ones((len(indices), len(indices)))
    for matrix, i in zip(matrices, indices.T, strict=True):
        product *= matrix[np.ix_(i, i)]
    return product


def dense_matrix(grid, bases, basis):
    """The matrix of the paper's linear system: every basis function at every point."""
    tables = [phi(x, len(x)) for phi, x in zip(bases, axis_nodes(grid), strict=True)]
    if basis == "zappl":
        tables = [zappl_table(table) for table in tables]
    return pruned_product(tables, grid.indices())


def random_data(rng, shape, dtype=np.float64):
    data = rng.normal(size=shape)
    if np.dtype(dtype).kind == "c":
        data = data + 1j * rng.normal(size=shape)
    return data.astype(dtype)


def assert_close(actual, expected, tolerance=1e-11):
    """The largest error, relative to the largest expected entry."""
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


def g6():
    """Level 2 in monomials, with the values of 1 + 2x + 3y + 4xy and their coefficients."""
    axes = [sg.Axis.custom(monomials, [0, 1, -1], name=name) for name in "xy"]
    return sg.SparseGrid(axes, 2), np.array([1.0, 3, 4, -1, 10, -2]), np.array([1.0, 2, 3, 0, 4, 0])


def sparse_polynomial(grid, terms, seed=0):
    """A model with a few known coefficients in the Legendre basis on [-1, 1], and their rows."""
    rng = np.random.default_rng(seed)
    rows = np.unique([0, grid.size - 1, *rng.integers(0, grid.size, terms)])
    indices = np.concatenate([grid.indices(row, row + 1) for row in rows])
    weights = rng.uniform(1, 2, len(rows))

    def model(x):
        total = np.zeros(len(x))
        for weight, index in zip(weights, indices, strict=True):
            term = np.full(len(x), weight)
            for k in np.flatnonzero(index):
                term *= legendre.legval(x[:, k], [0] * index[k] + [math.sqrt(2 * index[k] + 1)])
            total += term
        return total

    return model, rows, weights
