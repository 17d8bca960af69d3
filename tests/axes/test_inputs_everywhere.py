"""Discrete, measured and mapped inputs in stores, tables, workers, refinement and plots."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sgtransform as sg
from sgtransform.grid.random_points import Stream

DATA = np.random.default_rng(0).lognormal(0, 0.4, 60)
AXES = {
    "binomial": sg.Axis.from_distribution(stats.binom(3, 0.3)),
    "poisson": sg.Axis.from_distribution(stats.poisson(3)),
    "samples": sg.Axis.from_samples(DATA),
    "log samples": sg.Axis.from_samples(DATA, through="log"),
    "log-normal": sg.Axis.from_distribution(stats.lognorm(0.5), through="log"),
    "log gamma": sg.Axis.from_distribution(stats.gamma(5), through="log"),
    "normal t": sg.Axis.from_distribution(stats.t(7), through="normal"),
}


def model(x):
    return x[:, 0] * np.exp(x[:, 1]) + x[:, 0] ** 2


@pytest.mark.parametrize("kind", AXES)
def test_saved_and_pickled(kind, tmp_path):
    grid = sg.SparseGrid([AXES[kind], sg.Axis.uniform()], 7)
    surrogate, x = grid.fit(model), Stream(grid.__record__.axes, 0).take(20)
    surrogate.save(tmp_path / "saved")
    for same in (sg.Surrogate.load(tmp_path / "saved"), pickle.loads(pickle.dumps(surrogate))):
        assert_array_equal(same.gradient(x), surrogate.gradient(x))
        assert_array_equal(same.sobol(), surrogate.sobol())
        assert_array_equal(Stream(same.grid.__record__.axes, 0).take(20), x)
        assert repr(same) == repr(surrogate)


@pytest.mark.parametrize("kind", AXES)
def test_refinement_meets_a_tolerance(kind):
    surrogate = sg.Refinement([AXES[kind], sg.Axis.uniform()]).run(
        model, tolerance=1e-2, budget=300
    )
    x = Stream(surrogate.grid.__record__.axes, 0).take(500)
    assert np.std(surrogate(x) - model(x)) < 1e-2


@pytest.mark.parametrize(
    "axis",
    [
        *AXES.values(),
        sg.Axis.from_distribution(stats.lognorm(3), through="log"),
        sg.Axis.from_distribution(stats.cauchy(), through="normal"),
    ],
)
def test_a_grid_is_found_from_its_rounded_points(axis):
    grid = sg.SparseGrid([axis, sg.Axis.uniform()], 14)
    rounded = np.char.mod("%.5e", grid.points()).astype(float)
    assert_array_equal(sg.SparseGrid.from_points(grid.axes, rounded).points(), rounded)


def test_on_dask_workers(client, tmp_path):
    grid = sg.SparseGrid(list(AXES.values()), 2)
    values = sg.Store.sample(grid, lambda x: x.sum(axis=1), tmp_path / "values", backend=client)
    result = values.transform(tmp_path / "result", "original", backend=client)
    assert_allclose(
        result.read(), grid.transform(grid.points().sum(axis=1), "original"), atol=1e-12
    )


def test_plots():
    from matplotlib.figure import Figure

    surrogate = sg.SparseGrid(list(AXES.values()), 4).fit(lambda x: x.sum(axis=1))
    drawn = {
        kind: surrogate.plot(kind, ax=Figure().add_subplot())
        for kind in ("sobol", "effects", "distribution", "inputs")
    }
    lines = drawn["effects"].lines
    [steps] = [line.get_ydata() for line in lines if len(set(line.get_ydata())) == 4]
    assert_allclose(np.unique(steps), surrogate.mean - 0.9 + np.arange(4))
