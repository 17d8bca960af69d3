import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, gmres

import sgtransform as sg
from sgtransform.sweeps.driver import Sweeper
from sgtransform.sweeps.matrices import Phase, Sweeps

from operator_cases import KINDS, OSCILLATOR, dense, random_case, random_terms
from oracles import assert_close, random_data

BASIS, GRID = (sg.SparseGrid(OSCILLATOR, level, dim=2) for level in (3, 5))


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_products_and_adjoints_are_those_of_the_definition(seed):
    rng = np.random.default_rng(seed)
    kinds, basis, grid = random_case(rng)
    terms, diagonal = (
        random_terms(rng, basis.dim),
        random_data(rng, basis.size, rng.choice(["d", "D"])),
    )
    expected = dense(kinds, basis, terms, grid, diagonal)
    operator = sg.Operator(basis, terms, grid=grid, diagonal=diagonal)
    assert_close(operator @ np.eye(basis.size), expected, 1e-9)
    assert_close(operator.H @ np.eye(basis.size), expected.conj().T, 1e-9)
    vector = random_data(rng, basis.size, rng.choice(["f", "d", "D"]))
    assert_close(operator @ vector, expected @ vector, 1e-9)
    assert_close(vector @ operator, vector @ expected, 1e-9)
    assert_close(operator.rmatvec(vector), expected.conj().T @ vector, 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_all_second_derivatives(kind):
    level = 2 if kind in ("bspline", "chebyshev") else 4
    basis, grid = (sg.SparseGrid(KINDS[kind][0], b, dim=3) for b in (level, level + 1))
    pairs = itertools.combinations_with_replacement(range(3), 2)
    terms = {(j, k): lambda x, j=j, k=k: 1 + np.sin(x[:, j] + 2 * x[:, k]) for j, k in pairs}
    matrix = sg.Operator(basis, terms, grid=grid) @ np.eye(basis.size)
    assert_close(matrix, dense([kind] * 3, basis, terms, grid), 1e-11)


def test_long_axes_keep_their_digits():
    """Mixed derivatives of oscillator functions, against the ladder operators."""
    basis, grid = (sg.SparseGrid(OSCILLATOR, level, dim=2) for level in (40, 42))
    lowering = np.diag(np.sqrt(np.arange(1, 41) / 2), 1)
    slope, (i, j) = lowering - lowering.T, basis.indices().T
    matrix = sg.Operator(basis, {(0, 1): 1}, grid=grid) @ np.eye(basis.size)
    assert_close(matrix, slope[np.ix_(i, i)] * slope[np.ix_(j, j)], 1e-11)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("dim", "levels", "weights"),
    [
        (12, (7, 10), None),
        (9, (13, 24), [1, 1, 2, 2, 3, 1, 2, 4, 2]),
        (70, (2, 4), None),
        (3, (40, 60), None),
        (8, (9, 14), np.sqrt(np.linspace(1, 3, 8))),
    ],
)
def test_large_products_are_two_transforms(dim, levels, weights, threads):
    basis, grid = (sg.SparseGrid(sg.Axis.uniform(), b, dim=dim, weights=weights) for b in levels)
    rng, n = np.random.default_rng(0), basis.size
    potential, block = rng.normal(size=grid.size), rng.normal(size=(n, 2))
    operator = sg.Operator(basis, {(): potential}, grid=grid, threads=threads)
    values = grid.inverse(np.pad(block, [(0, grid.size - n), (0, 0)]), "original")
    expected = grid.transform(potential[:, None] * values, "original")[:n]
    assert_close(operator @ block, expected, 1e-10)
    assert_close(operator @ block[:, 0], expected[:, 0], 1e-10)
    np.testing.assert_allclose((operator.H @ block).T @ block, block.T @ expected, 1e-8)


@pytest.mark.parametrize("listed", [False, True])
def test_fibres_that_are_zero_or_not_needed_are_not_swept(listed):
    """Matrices of 2s count the sweeps that reach each point, and are kept."""
    basis, grid = (sg.SparseGrid(sg.Axis.uniform(), b, dim=5) for b in (4, 9))
    i = grid.indices()
    grid = sg.SparseGrid.from_indices(grid.axes, i) if listed else grid
    doubling, counts = np.diag([1.0] + [2] * 9), np.ones(grid.size)
    sweeps = Sweeps.alone(Phase([doubling] * 5, True), basis.size)
    grid.__record__.sweeper.apply(sweeps, counts, counts)
    beyond = np.cumsum(i[:, ::-1], axis=1)[:, ::-1] - i
    np.testing.assert_array_equal(np.log2(counts), ((i > 0) & (beyond <= 4)).sum(axis=1))


def test_terms_share_their_sweeps(monkeypatch):
    calls, apply = [], Sweeper.apply
    monkeypatch.setattr(Sweeper, "apply", lambda *a: calls.append(len(a[2])) or apply(*a))
    pairs = list(itertools.combinations_with_replacement(range(12), 2))
    # On the basis: W, the second and first derivatives, and for constants the way back.
    for axis, g, on_basis, on_grid in [
        (OSCILLATOR, lambda x: x[:, 0], 1 + 78 + 12, 91 + 2),
        (sg.Axis.uniform(), lambda x: x[:, 0], 1 + 78 + 11, 78 + 2),
        (sg.Axis.uniform(), 1, 1 + 78 + 11 + 1, 0),
    ]:
        basis, grid = (sg.SparseGrid(axis, level, dim=12) for level in (2, 3))
        calls.clear()
        sg.Operator(basis, dict.fromkeys(pairs, g), grid=grid) @ np.ones(basis.size)
        assert (calls.count(basis.size), calls.count(grid.size)) == (on_basis, on_grid)


def test_each_function_sees_each_point_once_in_blocks():
    grid, seen = sg.SparseGrid(OSCILLATOR, 8, dim=12), []

    def g(x):
        seen.append(x.copy())
        x[:] = np.nan
        return np.ones(len(x))

    operator = sg.Operator(grid, {(): g, (0,): g, (1,): lambda x: x[:, 0]})
    operator.H @ (operator @ np.ones(grid.size))
    np.testing.assert_array_equal(np.concatenate(seen), grid.points())
    assert max(map(len, seen)) < grid.size / 5


def test_a_pde_with_a_variable_coefficient():
    """u - div(a grad u) = f on a torus, for u = exp(sin x) cos y and a = 2 + cos x."""
    basis = sg.SparseGrid([sg.Axis.fourier(name="x"), sg.Axis.fourier(name="y")], 14)
    terms = dict.fromkeys([("x", "x"), ("y", "y")], lambda p: -2 - np.cos(p[:, 0]))
    operator = sg.Operator(basis, terms | {("x",): lambda p: np.sin(p[:, 0])}, diagonal=1)
    assert isinstance(operator, LinearOperator)
    x, y = basis.points().T
    u = np.exp(np.sin(x)) * np.cos(y)
    f = u * (1 + np.sin(x) * np.cos(x) - (2 + np.cos(x)) * (np.cos(x) ** 2 - np.sin(x) - 1))
    found, status = gmres(operator, basis.transform(f, "original"), rtol=1e-10, restart=basis.size)
    assert status == 0
    assert_close(basis.inverse(found, "original"), u, 1e-7)


def test_it_pickles_composes_and_serves_several_threads():
    kinds, terms = ["oscillator"] * 2, {(0, 1): lambda x: x[:, 0], (1, 0): 2}
    basis, grid = (sg.SparseGrid(KINDS["oscillator"][0], b, dim=2) for b in (6, 8))
    expected, operator = dense(kinds, basis, terms, grid), sg.Operator(basis, terms, grid=grid)
    eye = np.eye(basis.size)
    with ThreadPoolExecutor(4) as pool:
        assert_close(np.array(list(pool.map(operator.dot, eye))).T, expected)
    assert_close(pickle.loads(pickle.dumps(operator.H)).H @ eye, expected)
    assert_close((2 * operator @ operator.T - operator) @ eye, 2 * expected @ expected.T - expected)
    assert (operator @ eye[:, :0]).shape == (basis.size, 0)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        (lambda x: x, {}, "terms must be a dictionary"),
        ({0: 1}, {}, r"terms\[0\]: A key must be a tuple"),
        ({(2,): 1}, {}, "at most 1, not 2"),
        ({("q",): 1}, {}, "Unknown input 'q'"),
        ({(): "big"}, {}, "must be a number"),
        ({(): None}, {}, "is nan"),
        ({(): np.ones(10)}, {"grid": GRID}, "each of the 21 rows"),
        ({(0,): lambda x: x}, {}, r"terms\[\(0,\)\] returned float64 of shape \(10, 2\)"),
        ({(): lambda x: x.sum()}, {}, "many points at once"),
        ({(): lambda x, y: x}, {}, "raised TypeError"),
        ({(): lambda x: np.where(x[:, 0], 1, np.inf)}, {}, r"inf at the point \(0, 0\)"),
        ({}, {"diagonal": np.ones(21), "grid": GRID}, "each of the 10 rows"),
        ({}, {"diagonal": np.ma.masked_equal(np.arange(10), 3)}, "nan in row 3"),
        ({}, {"grid": sg.SparseGrid(OSCILLATOR, 2, dim=2)}, r"lacks the index \(3, 0\)"),
        ({}, {"grid": sg.SparseGrid(OSCILLATOR, 5, dim=3)}, "has 3 axes"),
        ({}, {"grid": sg.SparseGrid(sg.Axis.normal(), 5, dim=2)}, "other functions or nodes"),
        ({}, {"grid": 7}, "grid must be a SparseGrid"),
    ],
)
def test_bad_arguments_are_named(terms, options, message):
    with pytest.raises(sg.SGTransformError, match=message):
        sg.Operator(BASIS, terms, **options)


def test_bad_vectors_are_named():
    operator = sg.Operator(BASIS, {(): lambda x: 1e300 + x[:, 0]}, grid=GRID)
    for vector, message in [
        (np.ones(21), "the basis has 10 functions"),
        (np.ma.masked_equal(np.arange(10.0), 4), "in row 4"),
        (np.full(10, 1e300), "overflows"),
    ]:
        with pytest.raises(sg.SGTransformError, match=message):
            operator @ vector


def test_axes_without_the_derivative():
    custom = sg.Axis.custom(lambda x, n: np.vander(x, n, increasing=True), [0, 1, -1])
    basis = sg.SparseGrid([custom, sg.Axis.hat()], 2)
    assert sg.Operator(basis, {(): lambda x: x[:, 0]}).dot(np.eye(basis.size)[0])[1] == 1
    with pytest.raises(sg.SGTransformError, match="Axis 0: A custom basis has no derivatives"):
        sg.Operator(basis, {(0,): 1})
    with pytest.warns(sg.SGTransformWarning, match="order 2 is zero") as caught:
        sg.Operator(basis, {(1, 1): 1})
    assert caught[0].filename == __file__
