"""Least squares on noisy values."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from published_functions import TUNING

import sgtransform as sg


def noisy(case, level, seed=0):
    grid, rng = sg.SparseGrid(case.axes, level), np.random.default_rng(seed)
    x = grid.fit(grid.points()).sample(4096)
    truth = case.model(x)
    return grid, case.model(grid.points()) + rng.normal(0, 0.02 * truth.std(), grid.size), x, truth


@pytest.mark.parametrize(
    ("name", "level"), [("Ishigami", 15), ("OTL circuit", 6), ("Friedman", 7), ("cantilever", 15)]
)
def test_noise_is_found_and_most_of_its_error_removed(name, level):
    grid, values, x, truth = noisy(TUNING[name], level)
    smooth = grid.fit(values, smooth=True)
    error, rough = (np.sqrt(np.mean((s(x) - truth) ** 2)) for s in (smooth, grid.fit(values)))
    assert error < 0.15 * rough
    # No lower level can follow Friedman's sine, and what it misses counts as noise.
    assert 0.85 < smooth.noise / (0.02 * truth.std()) < (1.3 if name == "Friedman" else 1.15)
    assert error / 2 < smooth.error < 10 * error


@settings(max_examples=15)
@given(
    st.sampled_from([sg.Axis.uniform(), sg.Axis.chebyshev(), sg.Axis.normal()]),
    st.sampled_from([{}, {"weights": [1, 2, 1]}, {"norm": "hyperbolic"}]),
    st.sampled_from([1, 1 + 2j]),
    st.booleans(),
)
def test_it_is_the_dense_least_squares_fit_on_the_terms_it_keeps(axis, options, factor, fill):
    grid = sg.SparseGrid(axis, 9, dim=3, **options)
    x, rng = grid.points(), np.random.default_rng(0)
    values = factor * (
        np.c_[x[:, 0] * x[:, 1], 1e6 + x[:, 2] ** 2] + rng.normal(0, 0.01, (len(x), 2))
    )
    good = rng.random(len(x)) > 0.05 * fill
    found = grid.fit(np.where(good[:, None], values, np.nan), smooth=True, fill=fill).coefficients
    matrix = grid.inverse(np.eye(grid.size), "original")[good]
    for column, data in zip(found.T, values[good].T, strict=True):
        kept = abs(column) > 1e-8
        assert kept.sum() < grid.size / 2
        dense = np.linalg.lstsq(matrix[:, kept], data)[0]
        np.testing.assert_allclose(column[kept], dense, rtol=0, atol=1e-5)


def test_exact_values_stay_exact_and_too_few_are_refused():
    grid = sg.SparseGrid(sg.Axis.uniform(), 6, dim=3)
    smooth = grid.fit(lambda x: np.c_[1 + x[:, 0] * x[:, 2] ** 2, np.ones(len(x))], smooth=True)
    np.testing.assert_allclose(smooth([0.5, 0, 0.2]), [1.02, 1])
    assert (smooth.noise < 1e-9).all()
    assert grid.fit(grid.points()).noise is None
    with pytest.raises(sg.SGTransformError, match="too few to tell noise"):
        sg.SparseGrid(sg.Axis.uniform(), 1, dim=3).fit(np.ones(4), smooth=True)


def test_a_tensor_grid_is_smoothed():
    grid = sg.SparseGrid(sg.Axis.uniform(), 7, dim=3, norm=np.inf)
    x, y, _ = grid.points().T
    smooth = grid.fit(x * y + np.random.default_rng(0).normal(0, 0.01, grid.size), smooth=True)
    assert smooth.noise == pytest.approx(0.01, rel=0.1)
    assert smooth.std == pytest.approx(1 / 3, abs=0.002)


def test_the_noise_is_kept_and_shown(cli, tmp_path):
    grid, values, _, _ = noisy(TUNING["Friedman"], 7)
    smooth = grid.fit(values, smooth=True)
    smooth.save(tmp_path / "smooth")
    loaded = sg.Surrogate.load(tmp_path / "smooth")
    assert (loaded.noise, loaded.error) == (smooth.noise, smooth.error)
    assert f"{smooth.noise:.1e}" in repr(loaded)
    with pytest.raises(sg.SGTransformError, match="was smoothed"):
        grid.fit(TUNING["Friedman"].model, reuse=loaded)
    sg.Store.from_array(grid, values, tmp_path / "values")
    [output] = json.loads(cli("stats", "values", "--smooth", "--json").stdout)["outputs"]
    assert (output["noise"], output["mean"]) == pytest.approx((smooth.noise, smooth.mean))


def test_what_the_terms_miss_of_a_kink_counts_as_error():
    def model(x):
        return np.abs(x - [0.3, 0.6]).sum(axis=1)

    smooth = sg.SparseGrid(sg.Axis.uniform(0, 1), 20, dim=2).fit(model, smooth=True)
    x = np.random.default_rng(0).random((2000, 2))
    assert 0.3 < smooth.error / smooth.validate(x, model(x)) < 2
