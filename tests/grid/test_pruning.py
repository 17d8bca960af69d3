import itertools
import math

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import sgtransform as sg

from oracles import assert_close, g6, random_data, sparse_polynomial
from strategies import grids

AXIS = sg.Axis.uniform()
CURTIS = sg.Axis.uniform(nodes="clenshaw-curtis")


@given(
    st.lists(st.sampled_from([1, 2, 0.7, 1.1, 1.5, 2**0.5, math.pi]), min_size=1, max_size=3),
    st.sampled_from([0, 3, 3.3, 4.2, 6]),
    st.sampled_from([1, 2, 0.5, 1.7, math.inf, "hyperbolic"]),
    st.sampled_from([None, 2]),
)
def test_membership_and_order_match_brute_force(weights, level, norm, cap):
    def length(index):
        scaled = np.multiply(weights, index)
        return round(
            np.prod(1 + scaled) - 1 if norm == "hyperbolic" else np.linalg.norm(scaled, norm), 9
        )

    box = itertools.product(range(10 if cap is None else cap + 1), repeat=len(weights))
    inside = [index for index in box if length(index) <= level]
    inside.sort(key=lambda index: (0 if norm == math.inf else length(index), index[::-1]))
    grid = sg.SparseGrid(AXIS, level, dim=len(weights), weights=weights, norm=norm, caps=cap)
    assert grid.indices().tolist() == list(map(list, inside))
    np.testing.assert_array_equal(grid.position(inside), np.arange(grid.size))


def test_decimal_weights_need_no_list():
    assert sg.SparseGrid(AXIS, 10, dim=50, weights=0.5).size == math.comb(70, 20)


def test_a_list_too_long_is_refused():
    with pytest.raises(MemoryError, match="whole numbers as weights"):
        sg.SparseGrid(AXIS, 40, dim=50, weights=1 + np.sqrt(np.arange(50)) / 100)


@pytest.mark.parametrize(("dim", "level", "size"), [(5, 2, 61), (2, 4, 65), (4, 10, 113_409)])
def test_clenshaw_curtis_counts_match_the_literature(dim, level, size):
    assert sg.SparseGrid(CURTIS, level, dim=dim).size == size


def test_high_degree():
    grid = sg.SparseGrid(sg.Axis.chebyshev(nodes="clenshaw-curtis"), 10, dim=4)
    x, expected = grid.points(), np.zeros(grid.size)
    expected[grid.position([(0, 1, 0, 0), (2, 1, 0, 0), (0, 0, 0, 1)])] = 0.5, 0.5, 3
    assert_close(grid.transform(x[:, 0] ** 2 * x[:, 1] + 3 * x[:, 3], "original"), expected, 1e-12)


@given(grids(), st.booleans())
def test_a_list_in_any_order_gives_the_bits_of_the_cost_set(case, sparse):
    grid, rng = case[0], np.random.default_rng(0)
    order, values = rng.permutation(grid.size), random_data(rng, grid.size)
    indices = grid.indices()[order]
    listed = sg.SparseGrid.from_indices(
        grid.axes, scipy.sparse.coo_array(indices) if sparse else indices
    )
    np.testing.assert_array_equal(listed.points(), grid.points()[order])
    expected = grid.transform(values, "original")[order]
    np.testing.assert_array_equal(listed.transform(values[order], "original"), expected)


def test_a_list_with_many_outputs_goes_out_of_core_by_output(tmp_path):
    grid = sg.SparseGrid(AXIS, 11, dim=12, norm="hyperbolic")
    model, rows, weights = sparse_polynomial(grid, 5)
    factors, expected = np.arange(1.0, 301), np.zeros(grid.size)
    expected[rows] = weights
    store = sg.Store.sample(
        grid, lambda x: np.outer(model(x), factors), tmp_path / "f", memory="1MiB"
    )
    result = store.transform(tmp_path / "c", "original", memory="1MiB")
    assert_close(result.read(), np.outer(expected, factors))


def test_a_hole_is_named_or_plugged():
    indices = [(1, 2), (0, 0)]
    with pytest.raises(ValueError, match=r"row 0 is \(1, 2\), but \(0, 2\) is missing.*close=True"):
        sg.SparseGrid.from_indices(AXIS, indices)
    closed = sg.SparseGrid.from_indices(AXIS, indices, close=True).indices().tolist()
    assert closed == [[1, 2], [0, 0], [0, 2], [1, 1], [0, 1], [1, 0]]


@pytest.mark.parametrize("digits", [6, 10, 17])
@pytest.mark.parametrize(
    "axis",
    [
        sg.Axis.uniform(0.1234567, 7.654328),
        sg.Axis.normal(27.1, 17),
        sg.Axis.uniform(nodes="clenshaw-curtis"),
    ],
)
def test_rounded_points_in_any_order_give_back_the_grid(axis, digits):
    grid, rng = sg.SparseGrid(axis, 5, dim=3), np.random.default_rng(0)
    order = rng.permutation(grid.size)
    noisy = grid.points()[order] * rng.normal(1, 1e-16, (grid.size, 3)) + rng.normal(
        0, 1e-17, (grid.size, 3)
    )
    printed = np.char.mod(f"%.{digits}g", noisy).astype(float)
    found = sg.SparseGrid.from_points(axis, printed)
    np.testing.assert_array_equal(found.indices(), grid.indices()[order])
    np.testing.assert_allclose(found.points(), printed, atol=1e-13, rtol=0)


def test_points_printed_with_mixed_digits():
    grid = sg.SparseGrid(AXIS, 6, dim=2)
    points = grid.points()
    points[::2] = points[::2].astype(np.float32)
    np.testing.assert_array_equal(sg.SparseGrid.from_points(AXIS, points).indices(), grid.indices())


def test_sorted_nodes_of_a_tensor_grid_are_put_in_a_stable_order():
    x = np.cos(np.linspace(0, np.pi, 129))
    points = np.array(list(itertools.product(x, x[::32])))
    grid = sg.SparseGrid.from_points(sg.Axis.chebyshev(), points)
    expected = np.zeros(grid.size)
    expected[grid.position((100, 1))] = 1
    assert_close(
        grid.transform(np.cos(100 * np.arccos(points[:, 0])) * points[:, 1], "original"), expected
    )


def test_runs_in_another_order_give_the_same_coefficients():
    grid, values, coefficients = g6()
    order = [4, 2, 5, 0, 3, 1]
    found = sg.SparseGrid.from_points(grid.axes, grid.points()[order])
    np.testing.assert_allclose(found.transform(values[order]), coefficients[order], atol=1e-15)


@pytest.mark.parametrize(
    ("name", "mean", "variance"),
    [
        ("100", 1.036599659369015, 0.04072456292729419),
        ("1000", 1.036659740404654, 0.04084483013597243),
    ],
)
def test_dali3_moments(reference_data, name, mean, variance):
    points, values = (
        np.loadtxt(reference_data / f"dali3/leja_ed_{side}_{name}.txt") for side in ("in", "out")
    )
    grid = sg.SparseGrid.from_points(AXIS, points)
    coefficients, constant = grid.transform(values, "original"), grid.position([0] * 50)
    found = coefficients[constant], (np.delete(coefficients, constant) ** 2).sum()
    np.testing.assert_allclose(found, [mean, variance], rtol=1e-11)


GAUSS = [
    (0, 0),
    (0.577, 0),
    (-0.577, 0),
    (0, 0.577),
    (0.577, 0.577),
    (-0.577, -0.577),
    (0.3, -0.577),
]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: sg.SparseGrid.from_indices(AXIS, [(0, 0), (1, 0), (1, 0)]),
            r"Rows 1 and 2 .* \(1, 0\)",
        ),
        (lambda: sg.SparseGrid.from_indices(AXIS, [(0, -1)]), "from 0 to"),
        (lambda: sg.SparseGrid.from_indices(AXIS, [(0, 0.5)]), "from_points"),
        (lambda: sg.SparseGrid.from_indices(AXIS, [0, 1]), r"\(n, dim\)"),
        (lambda: sg.SparseGrid.from_indices([AXIS], [(0, 0)]), "one axis per column"),
        (lambda: sg.SparseGrid.from_points(AXIS, GAUSS), "no nested grid: row .* needs the point"),
        (
            lambda: sg.SparseGrid.from_points(AXIS, np.random.default_rng(0).random((50, 3))),
            "random samples",
        ),
        (
            lambda: sg.SparseGrid.from_points(AXIS, [(0, 0), (1, 0), (1, 1e-17), (0, 1)]),
            "Rows 1 and 2 are the same",
        ),
        (lambda: sg.SparseGrid.from_points(AXIS, [(0, 0), (0, np.nan)]), "Row 1"),
        (lambda: sg.SparseGrid.from_points(AXIS, [(0, 0), (0, 3)]), r"Axis 1: .*outside \[-1, 1\]"),
        (lambda: sg.SparseGrid(AXIS, 3, dim=2, norm=0), "out of range"),
        (lambda: sg.SparseGrid(AXIS, 3, dim=2, norm="hyperbola"), "Did you mean 'hyperbolic'"),
        (lambda: sg.SparseGrid(AXIS, 3, dim=1, costs=[[0, 1]], caps=1), "leave out"),
    ],
)
def test_what_is_no_grid_is_refused_with_the_reason(make, message):
    with pytest.raises(sg.SGTransformError, match=message):
        make()
