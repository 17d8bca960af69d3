import pickle

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import sgtransform as sg
from sgtransform.sweeps import driver

from oracles import AXES, assert_close, dense_matrix, g6, random_data, sparse_polynomial
from strategies import DTYPES, grids

UNIFORM, LEGENDRE = AXES["uniform"]


@given(
    grids(),
    st.sampled_from(["zappl", "original"]),
    st.sampled_from(DTYPES),
    st.sampled_from([(), (1,), (3,), (16,), (35,)]),
)
@example((sg.SparseGrid([UNIFORM], 30), [LEGENDRE]), "original", "float64", ())
@example((sg.SparseGrid(UNIFORM, 0, dim=3), [LEGENDRE] * 3), "original", "complex128", (3,))
@example((sg.SparseGrid(UNIFORM, 2, dim=30), [LEGENDRE] * 30), "original", "float64", ())
@example((sg.SparseGrid(UNIFORM, 25, dim=2), [LEGENDRE] * 2), "original", "float64", ())
def test_both_directions_match_the_dense_system(case, basis, dtype, outputs):
    grid, bases = case
    matrix = dense_matrix(grid, bases, basis)
    data = random_data(np.random.default_rng(0), (grid.size, *outputs), dtype)
    tolerance = 1e-11 if np.finfo(dtype).bits == 64 else 1e-4
    coefficients, values = grid.transform(data, basis), grid.inverse(data, basis)
    assert coefficients.dtype == values.dtype == dtype
    assert_close(coefficients, np.linalg.solve(matrix, data), tolerance)
    assert_close(values, matrix @ data, tolerance)


@pytest.mark.parametrize(("dim", "level"), [(3, 120), (6, 20), (12, 9), (40, 4), (200, 2)])
def test_a_polynomial_is_recovered_on_a_large_grid(dim, level):
    grid = sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)
    model, rows, weights = sparse_polynomial(grid, 6)
    expected = np.zeros(grid.size)
    expected[rows] = weights
    values = model(grid.points())
    assert_close(grid.transform(values, "original"), expected, 1e-10)
    assert_close(grid.inverse(expected, "original"), values)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_case_worked_by_hand(factor):
    grid, values, coefficients = g6()
    assert grid.points().tolist() == [[0, 0], [1, 0], [0, 1], [-1, 0], [1, 1], [0, -1]]
    np.testing.assert_array_equal(grid.transform(values * factor), coefficients * factor)


def test_the_original_basis_is_orthonormal():
    grid = sg.SparseGrid([sg.Axis.uniform()], 2)
    coefficients = grid.transform(grid.points()[:, 0] ** 2, "original")
    np.testing.assert_allclose(coefficients, [1 / 3, 0, 0.2981423970], atol=1e-10)


def test_dakota_coefficients(reference_data):
    runs = np.loadtxt(
        reference_data / "dakota/rosenbrock_points.dat", skiprows=1, usecols=(2, 3, 4)
    )
    published = np.loadtxt(reference_data / "dakota/rosenbrock_coefficients.dat")
    value = {(x, y): f for x, y, f in runs}
    axis = sg.Axis.uniform(-2, 2, nodes=np.unique(runs[:, 0])[[2, 4, 0, 3, 1]])
    grid = sg.SparseGrid(axis, 0, dim=2, costs=[[0] * 5] * 2)
    ours = grid.transform([value[x, y] for x, y in grid.points()], "original")
    indices = published[:, 1:].astype(int)
    classical = ours[grid.position(indices)] * np.sqrt(2 * indices + 1).prod(axis=1)
    np.testing.assert_allclose(classical, published[:, 0], atol=2e-6, rtol=0)


@pytest.mark.parametrize(("dim", "level"), [(14, 9), (200, 3)])
def test_threads_change_no_bit(dim, level):
    grid = sg.SparseGrid(sg.Axis.normal(), level, dim=dim)
    assert grid.size > 3 * driver._PER_THREAD
    values = random_data(np.random.default_rng(0), grid.size)
    results = {grid.transform(values, "original", threads=n).tobytes() for n in (1, 2, 3)}
    assert len(results) == 1


def test_any_array_layout_and_any_out():
    grid, values, expected = g6()
    frozen = values.copy()
    frozen.flags.writeable = False
    for data in (frozen, values.astype(">f8"), values.astype(int), values.tolist()):
        np.testing.assert_array_equal(grid.transform(data), expected)
    table = np.asfortranarray(np.outer(values, [1, 2]))
    assert grid.transform(table, out=table) is table
    np.testing.assert_array_equal(table, np.outer(expected, [1, 2]))
    overlapping = np.append(values, 0)
    grid.transform(overlapping[:-1], out=overlapping[1:])
    np.testing.assert_array_equal(overlapping[1:], expected)
    assert grid.transform(values, out=values) is values
    np.testing.assert_array_equal(values, expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("method", ["transform", "inverse"])
def test_a_failed_run_is_named_and_the_input_kept(bad, in_place, method):
    grid, values, _ = g6()
    values = values.astype(type(bad))
    values[1] = bad
    before = values.copy()
    with pytest.raises(ValueError, match=r"row 1, point \(1, 0\)"):
        getattr(grid, method)(values, out=values if in_place else None)
    np.testing.assert_array_equal(values, before)


def test_a_nan_anywhere_in_a_large_grid_is_found():
    grid = sg.SparseGrid(sg.Axis.uniform(), 3, dim=100)
    for row in (0, 77, grid.size // 2, grid.size - 1):
        values = np.ones(grid.size)
        values[row] = np.nan
        with pytest.raises(ValueError, match=f"at 1 point:\n  row {row},"):
            grid.transform(values)


def test_masked_values_are_not_used():
    grid, values, _ = g6()
    with pytest.raises(ValueError, match="row 4"):
        grid.transform(np.ma.masked_equal(values, 10))


def test_overflow_is_an_error():
    grid, _, _ = g6()
    with pytest.raises(OverflowError, match="overflows float32"):
        grid.transform(np.float32(3e38) * np.array([1, -1, 1, 1, 1, 1], np.float32))
    with pytest.raises(OverflowError, match="Use float64"):
        sg.SparseGrid([sg.Axis.normal()], 149).inverse(np.ones(150, np.float32))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda g: g.transform(np.ones(5)), ValueError, "5 rows, but the grid has 6 points"),
        (lambda g: g.transform(np.ones((2, 6))), ValueError, "transposed"),
        (lambda g: g.transform(np.ones((6, 2, 0))), ValueError, "outputs"),
        (lambda g: g.transform(np.ones((6, 0))), ValueError, "outputs"),
        (lambda g: g.transform(list("abcdef")), TypeError, "float64"),
        (lambda g: g.transform(np.ones(6), "orignal"), ValueError, "Did you mean 'original'"),
        (lambda g: g.transform(np.ones(6), out=np.ones(6, "f4")), ValueError, "out is float32"),
        (lambda g: g.transform(np.ones(6), threads=0), ValueError, "at least 1"),
        (lambda g: g.position([[0.5, 0]]), TypeError, "integers"),
        (lambda g: sg.SparseGrid(UNIFORM, 2), ValueError, "dim="),
        (lambda g: sg.SparseGrid([], 2), ValueError, "at least 1"),
        (lambda g: sg.SparseGrid(g.axes, -1), ValueError, "at least 0"),
        (lambda g: sg.SparseGrid(g.axes, 2, dim=3), ValueError, "2 axes were given"),
        (lambda g: sg.SparseGrid([UNIFORM, 3], 2), TypeError, r"axes\[1\]"),
        (lambda g: sg.SparseGrid(g.axes, 2, weights=[1]), ValueError, "one entry per axis"),
        (lambda g: sg.SparseGrid(g.axes, 2, weights=[1, 0]), ValueError, r"weights\[1\]"),
        (lambda g: sg.SparseGrid(g.axes, 2, costs=[[0], [1]]), ValueError, "start at 0"),
        (lambda g: sg.SparseGrid(g.axes, 2, costs=[[0], [0, 2, 1]]), ValueError, "never decrease"),
        (lambda g: sg.SparseGrid([UNIFORM], 5000), ValueError, "limit for one axis"),
    ],
)
def test_bad_input_names_cause_and_remedy(call, error, message):
    with pytest.raises(error, match=message) as caught:
        call(g6()[0])
    assert isinstance(caught.value, sg.SGTransformError)


def test_a_grid_can_be_pickled():
    grid, values, expected = g6()
    grid.transform(values)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(grid)).transform(values), expected)
