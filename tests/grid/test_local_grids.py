"""Grids in which an index on a hat axis has only its parent, against independent answers."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

import sgtransform as sg
from sgtransform.axes import dyadic

from oracles import ALL_AXES, assert_close, legendre_basis, random_data

HAT = sg.Axis.hat()
NODES = sg.SparseGrid([HAT], 5).points()[:, 0]
# Node 5 is a quarter of the way from an end, under node 3 or 4.
THIN = [[0, 0], [1, 0], [0, 2], [1, 2], [3, 0], [3, 2]]


def parent(j):
    """The last earlier node whose hat is non-zero there."""
    return np.flatnonzero(ALL_AXES["hat"][1](NODES[[j]], j)[0])[-1]


def local_indices(kinds, tops):
    found, waiting = {}, list(map(tuple, tops))
    while waiting:
        if (index := waiting.pop()) not in found:
            found[index] = None
            for k in np.flatnonzero(index):
                below = parent(index[k]) if kinds[k] == "hat" else index[k] - 1
                waiting.append((*index[:k], below, *index[k + 1 :]))
    return np.array(list(found))


def functions(kinds, indices, x):
    tables = (ALL_AXES[kind][1](x[:, k], 33)[:, indices[:, k]] for k, kind in enumerate(kinds))
    return functools.reduce(np.multiply, tables)


def gauss(kind):
    """Exact for the squares of the functions that the tests use."""
    if kind == "normal":
        z, w = np.polynomial.hermite_e.hermegauss(4)
        return z / 2 - 1, w / w.sum()
    low, high, cells, count = {"uniform": (2, 5, 1, 4), "hat": (-1, 1, 32, 2)}.get(
        kind, (-1, 1, 2, 3)
    )
    z, w = np.polynomial.legendre.leggauss(count)
    x = (np.arange(cells)[:, None] + (z + 1) / 2).ravel() / cells
    return low + (high - low) * x, np.tile(w, cells) / (2 * cells)


@st.composite
def grids(draw):
    others = st.lists(st.sampled_from(["hat", "uniform", "normal", "bspline"]), max_size=2)
    kinds = draw(st.permutations(["hat", *draw(others)]))
    top = st.tuples(*(st.integers(0, 32 if kind == "hat" else 2) for kind in kinds))
    deep = [20 * (kind == "hat") for kind in kinds]
    indices = local_indices(kinds, [deep, *draw(st.lists(top, max_size=3))])
    return (
        kinds,
        sg.SparseGrid.from_indices([ALL_AXES[kind][0] for kind in kinds], indices),
        indices,
    )


@settings(max_examples=15)
@given(grids(), st.sampled_from([np.float64, np.complex128, np.float32]))
def test_transforms_are_the_dense_solve(case, dtype):
    kinds, grid, indices = case
    assert_array_equal(grid.indices(), indices)
    assert_array_equal(grid.position(indices), np.arange(grid.size))
    matrix = functions(kinds, indices, grid.points())
    values = random_data(np.random.default_rng(0), (grid.size, 2), dtype)
    close = functools.partial(assert_close, tolerance=1e4 * np.finfo(dtype).eps)
    close(grid.transform(values, "original"), np.linalg.solve(matrix, values))
    close(grid.inverse(values, "original"), matrix @ values)
    close(grid.inverse(grid.transform(values)), values)
    close(grid.operator("original").H @ values, np.linalg.solve(matrix.T, values))
    x = grid.points()[:5] * 0.7 + grid.points()[-1] * 0.3
    weights = functions(kinds, indices, x) @ np.linalg.inv(matrix)
    assert_close(grid.interpolation_weights(x), weights)
    close(grid.fit(values)(x), weights @ values)


@pytest.mark.filterwarnings("ignore::sgtransform.SGTransformWarning")
@settings(max_examples=15)
@given(grids())
def test_statistics_are_the_integrals(case):
    kinds, grid, indices = case
    coefficients = random_data(np.random.default_rng(1), (grid.size, 2))
    values = grid.inverse(coefficients, "original")
    surrogate, rules = grid.fit(values), list(map(gauss, kinds))
    tables = [
        ALL_AXES[kind][1](x, 33)[:, column]
        for kind, (x, _), column in zip(kinds, rules, indices.T, strict=True)
    ]
    means = [w @ table for (_, w), table in zip(rules, tables, strict=True)]
    mean = np.prod(means, axis=0) @ coefficients

    def covariance_given(group):
        grams = [
            table.T @ (w[:, None] * table) if k in group else np.outer(means[k], means[k])
            for k, ((_, w), table) in enumerate(zip(rules, tables, strict=True))
        ]
        return coefficients.T @ np.prod(grams, axis=0) @ coefficients - np.outer(mean, mean)

    dims = set(range(grid.dim))
    assert_allclose([surrogate.mean, grid.quadrature_weights() @ values], [mean, mean], atol=1e-11)
    assert_close(surrogate.covariance, covariance_given(dims))
    variance = np.diag(covariance_given(dims))
    assert_close(surrogate.variance, variance)
    groups = [[k] for k in dims] + list(map(list, itertools.combinations(dims, 2)))
    first = np.array([np.diag(covariance_given(group)) for group in groups]) / variance
    total = 1 - np.array([np.diag(covariance_given(dims - {*g})) for g in groups]) / variance
    assert_allclose(surrogate.sobol(groups), [first, total], atol=1e-10)
    assert_allclose(surrogate.sobol(), [first[: grid.dim], total[: grid.dim]], atol=1e-10)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_hats_are_scipys_linear_splines_also_at_kinks_and_beyond_the_ends(derivative):
    grid, x = sg.SparseGrid([HAT], 4), np.r_[NODES, -1.5, 1.25, -1e-20, 0.3]
    values = np.random.default_rng(2).normal(size=17)
    order = np.argsort(NODES[:17])
    spline = BSpline(np.r_[-1, NODES[order], 1], values[order], 1)
    surrogate = grid.fit(values)
    with pytest.warns(sg.SGTransformWarning, match="extrapolation"):
        found = (surrogate, surrogate.gradient, surrogate.hessian)[derivative](x[:, None])
    assert_allclose(found.ravel(), spline(x, derivative), atol=1e-12)


def test_what_needs_the_whole_box_is_refused_with_a_remedy_that_works():
    grid = sg.SparseGrid.from_indices(HAT, THIN)
    for refused in (
        lambda: grid.apply({0: np.eye(4)}, np.ones(6)),
        lambda: sg.Operator(grid, {(): 1}),
        lambda: sg.Operator(sg.SparseGrid(HAT, 0, dim=2), {(): 1}, grid=grid),
    ):
        with pytest.raises(ValueError, match=r"refined locally.*close=True"):
            refused()
    closed = sg.SparseGrid.from_indices(grid.axes, grid.indices(), close=True)
    assert_allclose(closed.apply({0: 2 * np.eye(4)}, np.ones(12)), 2)


def test_a_missing_parent_is_named():
    with pytest.raises(ValueError, match=r"\(1, 2\), but \(0, 2\) is missing"):
        sg.SparseGrid.from_indices(HAT, [[0, 0], [1, 0], [1, 2]])
    for other in (sg.Axis.uniform(), sg.Axis.bspline()):
        with pytest.raises(ValueError, match="hole"):
            sg.SparseGrid.from_indices([HAT, other], THIN)


def test_a_local_grid_is_recovered_from_its_rounded_points():
    kinds = ["hat", "uniform"]
    axes, indices = [sg.Axis.hat(0, 0.7), sg.Axis.uniform(2, 5)], local_indices(kinds, [[30, 2]])
    grid = sg.SparseGrid.from_indices(axes, indices)
    again = sg.SparseGrid.from_points(axes, grid.points().round(6))
    assert_array_equal(again.indices()[:, 0], indices[:, 0])
    fitted = again.fit(lambda x: x[:, 0] * legendre_basis(2, 5)(x[:, 1], 3)[:, 2])
    assert_allclose(
        fitted(grid.points()[:1] * [1, 1.1]), grid.fit(fitted)(grid.points()[:1] * [1, 1.1])
    )


def test_stores_transform_and_stream_a_local_grid(tmp_path):
    kinds = ["hat", "uniform", "hat"]
    indices = local_indices(kinds, [[30, 2, 7], [4, 0, 25]])
    grid = sg.SparseGrid.from_indices([ALL_AXES[kind][0] for kind in kinds], indices)
    values = random_data(np.random.default_rng(3), (grid.size, 3))
    store = sg.Store.from_array(grid, values, tmp_path / "values")
    solved = np.linalg.solve(functions(kinds, indices, grid.points()), values)
    coefficients = store.transform(tmp_path / "coefficients", basis="original")
    assert_close(coefficients.read(), solved)
    assert_close(coefficients.inverse(tmp_path / "again").read(), values)


@pytest.mark.parametrize("basis", ["zappl", "original"])
def test_one_sweep_at_a_time_gives_the_same_bits(basis, tmp_path):
    kinds = ["hat", "uniform", "hat"]
    axes = [ALL_AXES[kind][0] for kind in kinds]
    grid = sg.SparseGrid.from_indices(axes, local_indices(kinds, [[20, 3, 11]]))
    values = np.random.default_rng(0).normal(size=grid.size)
    store = sg.Store.from_array(grid, values, tmp_path / "values")
    apart = store.transform(tmp_path / "apart", basis, per_dimension=True)
    assert_array_equal(apart.read(), grid.transform(values, basis))


@given(st.integers(1, 30).flatmap(lambda level: st.integers(2 ** (level - 1) + 1, 2**level)))
def test_a_nodes_number_gives_its_place_and_its_family(number):
    z, level = dyadic.place(number), dyadic.level(number)
    assert -1 <= z <= 1
    assert z * 2 ** (level - 1) % 2 == 1
    assert dyadic.number_at(z) == number
    above = dyadic.parent(number)
    assert dyadic.level(above) == level - 1
    assert abs(dyadic.place(above) - z) == 2.0 ** (1 - level)
    assert number in dyadic.children(above)
