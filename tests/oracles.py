"""Answers that share no code with the package: brute force, NumPy's polynomials, dense solves."""

import functools
import itertools
import math

import mpmath
import numpy as np
from numpy.polynomial import chebyshev, hermite, hermite_e, legendre
from scipy import stats
from scipy.interpolate import BSpline, make_interp_spline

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


def oscillator_basis(center, width):
    def basis(x, n):
        z = (x - center) / width
        norms = [math.sqrt(2**i * math.factorial(i) * math.sqrt(math.pi) * width) for i in range(n)]
        return hermite.hermvander(z, n - 1) * np.exp(-(z[:, None] ** 2) / 2) / norms

    return basis


def fourier_basis(x, n):
    waves = [2**0.5 * wave(k * x) for k in range(1, n) for wave in (np.cos, np.sin)]
    return np.stack([np.ones(len(x)), *waves][:n], axis=1)


def spline_basis(degree):
    """On [-1, 1], with the knots that SciPy's own not-a-knot interpolation chooses."""
    nodes = sg.SparseGrid([sg.Axis.hat()], 6).points()[:, 0]

    def function(i, x):
        level = np.sort(nodes[: next(size for size in (1, 3, 5, 9, 17, 33, 65) if size > i)])
        if degree == 1 or i == 0:
            return np.interp(x, level, level == nodes[i])
        fit = make_interp_spline(level, level, k=min(degree, len(level) - 1))
        return BSpline(fit.t, (level == nodes[i]).astype(float), fit.k)(x)

    return lambda x, n: np.stack([function(i, x) for i in range(n)], axis=1)


def moment_basis(moment):
    """Orthonormal polynomials from exact moments, by Cholesky's method in 150 digits."""

    @functools.cache
    def coefficients(n):
        moments = [moment(k) for k in range(2 * n)]
        return mpmath.cholesky(mpmath.matrix([moments[i : i + n] for i in range(n)])) ** -1

    def basis(x, n):
        with mpmath.workdps(150):
            powers = mpmath.matrix([[mpmath.mpf(z) ** k for k in range(n)] for z in x])
            return np.array((powers * coefficients(n).T).tolist(), float)

    return basis


def lognormal_moment(sigma):
    return lambda k: mpmath.exp((k * mpmath.mpf(sigma)) ** 2 / 2)


def truncated_normal_moment(a, b):
    def half(k, end):
        return (
            mpmath.sign(end) ** (k + 1)
            * mpmath.sqrt(2) ** k
            * mpmath.gammainc((k + 1) / 2, 0, end**2 / 2)
        )

    return lambda k: (half(k, b) - half(k, a)) / (half(0, b) - half(0, a))


# Every kind of axis in the paper's scope. `AXES` has those with one node per level.
ALL_AXES = AXES | {
    "symmetric-leja": (sg.Axis.uniform(2, 5, "symmetric-leja"), legendre_basis(2, 5)),
    "clenshaw-curtis": (sg.Axis.chebyshev(0, 1, "clenshaw-curtis"), chebyshev_basis(0, 1)),
    "gauss-patterson": (sg.Axis.uniform(2, 5, "gauss-patterson"), legendre_basis(2, 5)),
    "genz-keister": (sg.Axis.normal(1, 2, "genz-keister"), hermite_basis(1, 2)),
    "growth": (sg.Axis.uniform(growth=lambda level: 2 + 3 * level // 2), legendre_basis(-1, 1)),
    "beta": (
        sg.Axis.from_distribution(stats.beta(2, 0.5)),
        moment_basis(lambda k: mpmath.rf(2, k) / mpmath.rf(2.5, k)),
    ),
    "gamma": (
        sg.Axis.from_distribution(stats.gamma(3, scale=2)),
        moment_basis(lambda k: mpmath.rf(3, k) * 2**k),
    ),
    "exponential": (sg.Axis.from_distribution(stats.expon()), moment_basis(mpmath.factorial)),
    "lognormal": (
        sg.Axis.from_distribution(stats.lognorm(0.25)),
        moment_basis(lognormal_moment(0.25)),
    ),
    "truncated normal": (
        sg.Axis.from_distribution(stats.truncnorm(-1, 3)),
        moment_basis(truncated_normal_moment(-1, 3)),
    ),
    "oscillator": (sg.Axis.harmonic_oscillator(1, 0.7), oscillator_basis(1, 0.7)),
    "fourier": (sg.Axis.fourier(), fourier_basis),
    "hat": (sg.Axis.hat(), spline_basis(1)),
    "bspline": (sg.Axis.bspline(), spline_basis(3)),
}
