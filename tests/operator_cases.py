"""Operators as dense matrices, built from their definition and from derivatives in closed form."""

import numpy as np
from numpy.polynomial import Chebyshev, Hermite, HermiteE, Legendre, Polynomial
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import factorial

import sgtransform as sg

from oracles import axis_nodes

OSCILLATOR = sg.Axis.harmonic_oscillator()


def legendre(i, order, x):
    return Legendre.basis(i, [2, 5]).deriv(order)(x) * (2 * i + 1) ** 0.5


def chebyshev(i, order, x):
    return Chebyshev.basis(i, [0, 1]).deriv(order)(x)


def hermite(i, order, x):
    return HermiteE.basis(i, [-1.5, -0.5]).deriv(order)(x) / factorial(i) ** 0.5


def oscillator(i, order, x):
    z, p = (x - 1) / 0.7, Hermite.basis(i).convert(kind=Polynomial)
    for _ in range(order):
        p = (p.deriv() - Polynomial([0, 1]) * p) / 0.7
    return p(z) * np.exp(-(z**2) / 2) / (2**i * factorial(i) * np.pi**0.5 * 0.7) ** 0.5


def fourier(i, order, x):
    k = (i + 1) // 2
    wave = (1j * k) ** order * np.exp(1j * k * x) * (2**0.5 if i else 1)
    return wave.imag if i and i % 2 == 0 else wave.real


def quintic(i, order, x):
    nodes = sg.SparseGrid([sg.Axis.hat()], 4).points()[:, 0]
    level = np.sort(nodes[: next(size for size in (1, 3, 5, 9, 17) if size > i)])
    if i == 0:
        return np.full(len(x), float(order == 0))
    fit = make_interp_spline(level, level, k=min(5, len(level) - 1))
    return BSpline(fit.t, (level == nodes[i]).astype(float), fit.k)(x, order)


KINDS = {
    "uniform": (sg.Axis.uniform(2, 5), legendre),
    "oscillator": (sg.Axis.harmonic_oscillator(1, 0.7), oscillator),
    "normal": (sg.Axis.normal(-1, 0.5), hermite),
    "fourier": (sg.Axis.fourier(), fourier),
    "chebyshev": (sg.Axis.chebyshev(0, 1, "clenshaw-curtis"), chebyshev),
    "bspline": (sg.Axis.bspline(degree=5), quintic),
}


def at_points(kinds, functions, grid, key=()):
    """A derivative of each function with these indices, at each point of the grid."""
    matrix = np.ones((grid.size, len(functions)))
    for k, (kind, x, a) in enumerate(zip(kinds, axis_nodes(grid), grid.indices().T, strict=True)):
        table = np.array([KINDS[kind][1](i, key.count(k), x) for i in range(len(x))]).T
        matrix *= table[np.ix_(a, functions[:, k])]
    return matrix


def dense(kinds, basis, terms, grid=None, diagonal=0):
    grid, x = grid or basis, (grid or basis).points()
    values = np.zeros((grid.size, basis.size))
    for key, g in terms.items():
        weights = np.reshape(g(x) if callable(g) else g, (-1, 1))
        values = values + weights * at_points(kinds, basis.indices(), grid, key)
    every = np.linalg.solve(at_points(kinds, grid.indices(), grid), values)
    rows = [grid.indices().tolist().index(index) for index in basis.indices().tolist()]
    return every[rows] + diagonal * np.eye(basis.size)


def random_terms(rng, dim):
    """Numbers and functions, real and complex, on derivatives up to the third order."""
    terms = {}
    for _ in range(rng.integers(1, 6)):
        slopes, size = rng.normal(size=dim), rng.choice([1, -2, 0.5, 1j]) if dim % 2 else 1.5
        key = tuple(rng.integers(dim, size=rng.integers(4)).tolist())
        varying = rng.random() < 0.6
        terms[key] = (lambda x, a=slopes, s=size: s * np.cos(x @ a)) if varying else size
    return terms


def random_case(rng, listed=True, most=350):
    """Kinds of axis, a basis, and a grid: the same, higher, of other weights, or shuffled."""
    while True:
        kinds = rng.choice(list(KINDS), rng.integers(1, 6), p=[0.25, 0.35, 0.1, 0.1, 0.1, 0.1])
        axes, level = [KINDS[kind][0] for kind in kinds], int(rng.integers(6))
        weights = rng.choice([1, 1, 2, 3, 2**0.5 if listed else 1], len(axes))
        options = {"weights": weights, "caps": [3 if "ch" in k or "sp" in k else 6 for k in kinds]}
        basis, way = sg.SparseGrid(axes, level, **options), rng.integers(5 if listed else 4)
        if way == 3:
            options["weights"] = np.ceil(weights / 2)
        grid = sg.SparseGrid(axes, level + int(rng.integers(4)), **options)
        if grid.size <= most:
            break
    if way == 4:
        basis, grid = (
            sg.SparseGrid.from_indices(axes, rng.permutation(g.indices())) for g in (basis, grid)
        )
    return kinds, basis, grid if way else None


def henon_heiles(level, strength=80**-0.5, weights=None, comm=None):
    basis, grid = (sg.SparseGrid(OSCILLATOR, level + n, dim=2, weights=weights) for n in (0, 3))
    basis = sg.DistributedGrid(basis, comm) if comm else basis
    terms = {(): lambda q: strength * (q[:, 0] ** 2 * q[:, 1] - q[:, 1] ** 3 / 3)}
    return sg.Operator(basis, terms, grid=grid, diagonal=basis.indices().sum(axis=1) + 1)
