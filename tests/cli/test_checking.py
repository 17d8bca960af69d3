"""Statistics of a store that lacks runs, and errors measured at a table of test runs."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sgtransform as sg

GRID = sg.SparseGrid([sg.Axis.uniform(name=name) for name in "xy"], 4)


@pytest.fixture
def store(tmp_path):
    """1 + x y, with the run at (1, 1) failed."""
    with pytest.raises(sg.SGTransformError, match="failed at 1 of"):
        sg.Store.sample(
            GRID, lambda x: np.where(x.sum(axis=1) == 2, np.nan, 1 + x.prod(axis=1)), tmp_path / "s"
        )
    (tmp_path / "test.csv").write_text("y,x,f\n0.5,0.2,1.4\n-0.5,0.4,0.4\n")
    return "s"


def test_missing_runs_are_filled_and_the_error_is_measured(store, cli, tmp_path):
    assert "--fill" in cli("stats", store, status=1).stderr
    found = json.loads(cli("stats", store, "--fill", "--test", "test.csv", "--json").stdout)
    assert ([run["point"] for run in found["filled"]], found["test_runs"]) == ([[1, 1]], 2)
    figures = [found["outputs"][0][key] for key in ("mean", "variance", "measured_rms_error")]
    assert_allclose(figures, [1, 1 / 9, 0.125**0.5])
    cli("report", store, "page.html", "--fill", "--test", "test.csv")
    page = (tmp_path / "page.html").read_text()
    for words in ("Filled 1 of 15 runs", "estimated rms error", "2 test runs: measured error 3.5e"):
        assert words in page


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("x,y,f\n,0.5,1\n0.1,0.2,1\n", "line 2 lacks"),
        ("x,y,f,g\n0.1,0.2,1,2\n", "2 outputs"),
    ],
)
def test_a_bad_table_of_test_runs(table, message, store, cli, tmp_path):
    (tmp_path / "test.csv").write_text(table)
    assert message in cli("stats", store, "--fill", "--test", "test.csv", status=1).stderr


def test_the_runs_of_an_unfinished_store_are_exported(store, cli):
    done = cli("export", store, "-")
    assert "14 of its 15 runs" in done.stderr
    rows = np.loadtxt(done.stdout.splitlines(), delimiter=",", skiprows=1)
    assert set(map(tuple, rows[:, :2])) == set(map(tuple, GRID.points())) - {(1, 1)}
    assert_allclose(rows[:, 2], 1 + rows[:, 0] * rows[:, 1])
