"""Failed runs on a regular grid, and errors measured at test runs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from published_functions import HELD_BACK, TUNING
from refinement_quality import Truth

import sgtransform as sg

GRID = sg.SparseGrid([sg.Axis.uniform(name=name) for name in "abc"], 5)
POINTS = GRID.points()


def cubic(x):
    a, b, c = x.T
    return np.c_[1 + a * b * c - c**2, 1e-9 * (a + b**3)]


def without(values, rows):
    values = values.copy()
    values[rows] = np.nan
    return values


@pytest.mark.parametrize("factor", [1, 1 + 2j, np.float32(1)])
@pytest.mark.parametrize("rows", [[0], [2, 17, 55], [1, 4, 30, 31, 40]])
def test_the_missing_values_of_a_polynomial_are_found(rows, factor):
    single = isinstance(factor, np.float32)
    values = (factor * cubic(POINTS)).astype(np.float32) if single else factor * cubic(POINTS)
    found = GRID.fit(without(values, rows), fill=True)
    assert (found.filled.tolist(), found.coefficients.dtype) == (rows, values.dtype)
    assert np.abs((found(POINTS) - values) / [1, 1e-9]).max() < (1e-4 if single else 1e-8)


@pytest.mark.parametrize("name", ["borehole", "Genz oscillatory", "piston", "Genz Gaussian"])
def test_a_twentieth_of_failed_runs_costs_little(name):
    case = (TUNING | HELD_BACK)[name]
    grid, truth = sg.SparseGrid(case.axes, 4), Truth(case, 2000)
    values, rng = case.model(grid.points()), np.random.default_rng(0)
    draws = [rng.choice(grid.size, grid.size // 20, replace=False) for _ in range(5)]
    errors = [truth.error(grid.fit(without(values, rows), fill=True)) for rows in draws]
    clean = grid.fit(values)
    assert np.median(errors) < 2 * truth.error(clean)
    assert 0.5 < clean.error / truth.error(clean) < 10


def test_a_filled_run_is_no_run_and_is_made_later(tmp_path):
    def fragile(x):
        return without(cubic(x), (x == 1).all(axis=1))

    def repaired(x):
        asked.extend(x.tolist())
        return cubic(x)

    asked = []
    GRID.fit(fragile, fill=True).save(tmp_path / "saved")
    found = sg.Surrogate.load(tmp_path / "saved")
    assert "Filled 1 of 56 runs" in repr(found)
    assert "(a, b, c) = (1, 1, 1)" in repr(found)
    assert not len(GRID.fit(repaired, reuse=found).filled)
    assert [1, 1, 1] in asked
    assert len(asked) <= 9


def test_an_unfinished_store_is_filled_on_request(tmp_path):
    with pytest.raises(sg.SGTransformError, match="failed at 1 of"):
        sg.Store.sample(GRID, lambda x: without(cubic(x), (x == 1).all(axis=1)), tmp_path / "runs")
    with pytest.raises(sg.SGTransformError, match="fill"):
        sg.Surrogate.load(tmp_path / "runs")
    found = sg.Surrogate.load(tmp_path / "runs", fill=True)
    assert_array_equal(POINTS[found.filled], [[1, 1, 1]])
    assert_allclose(found.mean, [2 / 3, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([3], {}, "fill=True"),
        (range(19), {"fill": True}, "19 of the 56 runs .* at most a third"),
        ([], {"workers": 2}, "workers is for running a model"),
        ([], {"reuse": cubic(POINTS)}, "reuse is for running a model"),
    ],
)
def test_values_that_are_refused(rows, options, message):
    with pytest.raises(sg.SGTransformError, match=message):
        GRID.fit(without(cubic(POINTS), list(rows)), **options)


def test_the_error_is_measured_at_test_runs_and_saved(tmp_path):
    found, x = GRID.fit(cubic), np.random.default_rng(0).uniform(-1, 1, (4, 3))
    misses = np.array([[3, 0], [-4, 0], [0, 0], [0, 1]])
    table = pd.DataFrame(x, columns=list("abc")).iloc[:, ::-1]
    assert_allclose(found.validate(table, cubic(x) + misses), [2.5, 0.5])
    found.save(tmp_path / "saved")
    loaded = sg.Surrogate.load(tmp_path / "saved")
    for words in ("estimated rms error", "measured rms error", "2.5e+00", "4 test runs"):
        assert words in repr(loaded)
    dots = loaded.plot("parity").lines[-1].get_xydata()
    assert_allclose(dots, np.c_[cubic(x)[:, 0] + misses[:, 0], cubic(x)[:, 0]])


def test_test_runs_that_show_nothing_are_left_out():
    found, x = GRID.fit(cubic), np.r_[POINTS[:2], [[0.1, 0.2, 0.3], [0.3, 0.2, 0.1]]]
    with pytest.raises(sg.SGTransformError, match="Call validate"):
        found.plot("parity")
    with pytest.warns(sg.SGTransformWarning, match="1 failed, and 2 are at points of the grid"):
        assert_allclose(found.validate(x, without(cubic(x) + np.c_[[0, 0, 2, 0]], 3).tolist()), 2)
    with pytest.raises(sg.SGTransformError, match="None is left"):
        found.validate(POINTS, cubic(POINTS))
    with pytest.raises(sg.SGTransformError, match=r"must be \(4, 2\)"):
        found.validate(x, [1, 2, 3, 4])


def test_runs_outlive_a_fit_that_is_refused():
    grid = sg.SparseGrid(sg.Axis.uniform(), 3, dim=2)

    def fragile(x):
        return np.where(x[:, 0] == 0, 1 + x[:, 1], np.nan)

    with pytest.raises(sg.SGTransformError, match="at most a third") as caught:
        grid.fit(fragile, fill=True)
    np.testing.assert_array_equal(caught.value.values, fragile(grid.points()))
    repaired = grid.fit(lambda x: 1 + x[:, 1], reuse=caught.value.values)
    assert repaired.mean == pytest.approx(1)

    small = sg.SparseGrid(sg.Axis.uniform(), 1, dim=2)
    with pytest.raises(sg.SGTransformError, match="too few to tell noise") as caught:
        small.fit(lambda x: x[:, 0], smooth=True)
    np.testing.assert_array_equal(caught.value.values, small.points()[:, 0])


def test_smoothing_a_local_grid_is_refused_before_any_run():
    local, runs = sg.SparseGrid.from_indices([sg.Axis.hat()], [[0], [2]]), []
    with pytest.raises(sg.SGTransformError, match="refined locally"):
        local.fit(runs.append, smooth=True)
    assert not runs
