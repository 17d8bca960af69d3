import numpy as np
import pytest
import scipy.stats
from hypothesis import given

import sgtransform as sg

from oracles import ALL_AXES, assert_close, axis_nodes, dense_matrix, random_data
from strategies import grids


def design_matrix(grid, bases, x):
    tables = (
        phi(column, i.max() + 1)[:, i]
        for phi, column, i in zip(bases, x.T, grid.indices().T, strict=True)
    )
    return np.prod(list(tables), axis=0)


def inside(grid, count):
    rng = np.random.default_rng(0)
    return np.stack([rng.uniform(x.min(), x.max(), count) for x in axis_nodes(grid)], axis=1)


@given(grids())
def test_values_and_weights_match_the_dense_interpolant(case):
    grid, bases = case
    values, x = random_data(np.random.default_rng(0), (grid.size, 2), complex), inside(grid, 37)
    weights = design_matrix(grid, bases, x) @ np.linalg.inv(dense_matrix(grid, bases, "original"))
    assert_close(grid.interpolation_weights(x), weights)
    assert_close(grid.fit(values)(x), weights @ values)
    order = np.random.default_rng(0).permutation(grid.size)
    listed = sg.SparseGrid.from_indices(grid.axes, grid.indices()[order])
    assert_close(listed.fit(values[order])(x), weights @ values)


def test_derivatives_match_closed_forms_at_the_nodes_too():
    def model(p):
        x, y, z = p.T
        return np.stack([x**3 * y * z + 2 * z**2 + 5, x * y], axis=1)

    grid = sg.SparseGrid([sg.Axis.uniform(), sg.Axis.normal(0, 3), sg.Axis.chebyshev(-2, 2)], 5)
    surrogate, p = grid.fit(model), np.vstack([grid.points(), inside(grid, 9)])
    x, y, z = p.T
    gradient = [3 * x**2 * y * z, x**3 * z, x**3 * y + 4 * z]
    hessian = [
        [6 * x * y * z, 3 * x**2 * z, 3 * x**2 * y],
        [3 * x**2 * z, 0 * x, x**3],
        [3 * x**2 * y, x**3, 4 + 0 * x],
    ]
    assert_close(surrogate.gradient(p)[..., 0], np.transpose(gradient))
    assert_close(surrogate.gradient(p)[..., 1], np.transpose([y, x, 0 * x]))
    assert_close(surrogate.hessian(p)[..., 0], np.transpose(hessian))


@pytest.mark.parametrize("kind", [kind for kind in ALL_AXES if kind != "custom"])
def test_derivatives_of_every_basis_match_differences(kind):
    axes, bases = zip(ALL_AXES[kind], ALL_AXES["uniform"], ALL_AXES[kind], strict=True)
    grid = sg.SparseGrid(axes, 3, caps=[3, 2, 1])
    surrogate = grid.fit(np.cos(grid.points().sum(axis=1)))
    x, steps = inside(grid, 5), 1e-6 * np.eye(3)
    assert_close(surrogate(x), design_matrix(grid, bases, x) @ surrogate.coefficients)
    for low, high in [(surrogate, surrogate.gradient), (surrogate.gradient, surrogate.hessian)]:
        assert_close(
            high(x), np.stack([(low(x + h) - low(x - h)) / 2e-6 for h in steps], axis=1), 1e-6
        )


def test_interpolation_weights_by_hand():
    grid = sg.SparseGrid([sg.Axis.uniform(nodes=[0, 1, -1])], 2)
    np.testing.assert_allclose(grid.interpolation_weights([[0.5]]), [[0.75, 0.375, -0.125]])


def test_shapes():
    surrogate = sg.SparseGrid(sg.Axis.uniform(), 1, dim=2).fit(lambda x: x[:, 0] + 2 * x[:, 1])
    assert surrogate([0.5, 0.25]) == pytest.approx(1)
    assert surrogate(np.zeros((0, 2))).shape == (0,)
    assert surrogate.gradient(np.zeros((4, 5, 2))).shape == (4, 5, 2)
    assert sg.SparseGrid([sg.Axis.uniform()], 0).fit([7])([0.1, 0.2]).tolist() == [7, 7]


def test_extrapolation_warns_with_the_input_and_its_range():
    surrogate = sg.SparseGrid([sg.Axis.uniform(name="x"), sg.Axis.uniform()], 1).fit([0, 1, 0])
    with pytest.warns(sg.SGTransformWarning, match=r"'x'.*2.5 is outside its range \[-1, 1\]"):
        assert surrogate([[2.5, 0]]) == pytest.approx([2.5])


@pytest.mark.parametrize(
    ("x", "message"),
    [([[0, 0, 0]], r"\(n, 2\)"), ([[0, 0], [np.nan, 0]], "Row 1"), ([[1j, 0]], "real")],
)
def test_bad_points_are_refused(x, message):
    with pytest.raises(sg.SGTransformError, match=message):
        sg.SparseGrid(sg.Axis.uniform(), 1, dim=2).fit([1, 2, 3])(x)


@pytest.mark.parametrize(
    "axis", [sg.Axis.uniform(), sg.Axis.uniform(nodes="clenshaw-curtis"), sg.Axis.hat()], ids=repr
)
@pytest.mark.parametrize("level", [4, 7])
@pytest.mark.parametrize(
    "model",
    [
        lambda x: np.exp(x.sum(1) / 2),
        lambda x: 1 / (1 + (x**2).sum(1)),
        lambda x: np.cos(2 * x.sum(1)),
        lambda x: abs(x.sum(1)) ** 3,
    ],
)
def test_the_error_estimate_brackets_the_true_error(axis, level, model):
    surrogate = sg.SparseGrid(axis, level, dim=4).fit(model)
    x = np.random.default_rng(0).uniform(-1, 1, (3000, 4))
    true = np.sqrt(np.mean((surrogate(x) - model(x)) ** 2))
    assert 0.5 * true < surrogate.error < 300 * true


def test_saved_and_loaded(tmp_path):
    axes = [ALL_AXES[kind][0] for kind in ("lognormal", "bspline", "fourier")]
    surrogate = sg.SparseGrid(axes, 3).fit(lambda x: np.exp(-x))
    surrogate.save(tmp_path / "saved")
    loaded, x = sg.Surrogate.load(tmp_path / "saved"), inside(surrogate.grid, 9)
    np.testing.assert_array_equal(loaded.gradient(x), surrogate.gradient(x))
    np.testing.assert_array_equal(loaded.sobol(), surrogate.sobol())


@pytest.mark.parametrize(
    "axis",
    [
        sg.Axis.uniform(2460000, 2460001),
        sg.Axis.from_distribution(scipy.stats.expon(loc=2460000)),
    ],
)
def test_extrapolation_warns_on_a_narrow_range_far_from_zero(axis):
    surrogate = sg.SparseGrid([axis], 2).fit(lambda x: x[:, 0] - 2460000)
    with pytest.warns(sg.SGTransformWarning, match="2459999 is outside"):
        assert surrogate([2459999]) == pytest.approx([-1])
