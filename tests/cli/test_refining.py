"""Jobs that refine, and jobs that fill."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import sgtransform as sg

INPUTS = "".join(
    f'[[inputs]]\nname = "{n}"\ndistribution = "uniform"\nlow = 0\nhigh = 1\n' for n in "abc"
)
MODEL = """
import math
def f(a, b, c):
    open("log", "a").write(f"{a},{b},{c}\\n")
    if FAILS:
        raise ArithmeticError("no convergence")
    return [math.exp(a + b / 2 + c / 10), 1e-9 * math.exp(2 * c)]
"""
SWAPPED = INPUTS.replace('"a"', '"x"').replace('"b"', '"a"').replace('"x"', '"b"')
MEANS = [np.prod([np.expm1(g) / g for g in (1, 0.5, 0.1)]), 1e-9 * np.expm1(2) / 2]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(goal, fails="False", outputs='["big", "small"]', inputs=INPUTS, model=MODEL):
    Path("model.py").write_text(model.replace("FAILS", fails))
    Path("job.toml").write_text(f'{goal}\nmodel = "model.py:f"\noutputs = {outputs}\n{inputs}')


def log():
    return Path("log").read_text().splitlines()


def exact(x):
    return np.c_[np.exp(x @ [1, 0.5, 0.1]), 1e-9 * np.exp(2 * x[:, 2])]


def relative_errors(folder="job-results"):
    x = np.random.default_rng(0).random((2000, 3))
    found = sg.Surrogate.load(f"{folder}/coefficients.zarr")
    return (found(x) - exact(x)).std(axis=0) / exact(x).std(axis=0)


def test_a_tighter_tolerance_goes_on_and_no_run_is_made_twice(cli):
    counts = []
    for tolerance in (1e-2, 1e-2, 1e-8):
        write(f"relative_tolerance = {tolerance}")
        assert "tolerance is met" in cli("run", "job.toml", "--workers", 1).stdout
        assert (relative_errors() < tolerance).all()
        counts.append(len(log()))
    assert counts[0] == counts[1] < counts[2] == len(set(log()))
    runs = np.loadtxt("job-results/runs.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(runs[:, 3:], exact(runs[:, :3]))
    assert len(runs) == counts[2]
    outputs = json.loads(cli("stats", "job-results/coefficients.zarr", "--json").stdout)["outputs"]
    assert [output["name"] for output in outputs] == ["big", "small"]
    np.testing.assert_allclose([output["mean"] for output in outputs], MEANS, rtol=1e-8)


@pytest.mark.parametrize(
    ("file", "scale"), [("a.txt", "float(open('a.txt').read()[4:])"), ("own/a.py", "own.a.K")]
)
def test_a_change_in_a_file_that_the_model_uses_is_refused(cli, file, scale):
    Path("own").mkdir()
    Path(file).write_text("K = 1")
    write("budget = 20", model="import own.a" * ("own" in file) + MODEL.replace("1e-9", scale))
    cli("run", "job.toml")
    Path(file).write_text("K = 1.1")
    assert "now gives another value" in cli("run", "job.toml", status=1).stderr


@pytest.mark.parametrize("workers", [1, 5])
def test_the_budget_bounds_the_points_started(workers):
    started = []

    def model(x):
        started.extend(x)
        if (np.sin(1e4 * x @ [1, 2, 3.3]) > 0.99).any():
            raise ArithmeticError
        return exact(x)

    refinement = sg.Refinement(sg.Axis.uniform(0, 1), dim=3)
    with pytest.warns(sg.SGTransformWarning) as caught:
        refinement.run(model, budget=200, tolerance=1e-15, workers=workers)
    assert "Raise the budget" in str(caught[-1].message)
    assert len(refinement.failed)
    assert 190 < len(started) <= 200


def test_failed_runs_are_filled_and_made_once_the_model_is_repaired(cli):
    write("budget = 80", "a == b == 1")
    done = cli("run", "job.toml", "--workers", 1)
    with Path("job-results/failed.csv").open() as file:
        failed = list(csv.DictReader(file))
    assert {(row["a"], row["b"]) for row in failed} == {("1.0", "1.0")}
    assert "no convergence" in failed[0]["reason"]
    assert "no convergence" in done.stderr
    assert f"Filled {len(failed)} of 80" in cli("stats", "job-results/coefficients.zarr").stdout
    assert (relative_errors() < 1e-2).all()
    cli("run", "job.toml")
    assert len(log()) == 80
    assert "no convergence" in Path("job-results/failed.csv").read_text()
    write("budget = 100")
    assert "The model was edited" in cli("run", "job.toml").stderr
    assert not Path("job-results/failed.csv").exists()
    assert not len(sg.Surrogate.load("job-results/coefficients.zarr").filled)


def test_a_model_that_never_ran_is_tried_afresh(cli):
    write("budget = 20", "True")
    assert "no convergence" in cli("run", "job.toml", status=1).stderr
    write("budget = 20")
    cli("run", "job.toml", "--workers", 1)
    assert len(Path("job-results/runs.csv").read_text().splitlines()) == 21


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": MODEL.replace("c / 10", "c / 9 + 1")}, "gives another value"),
        ({"outputs": '["small", "big"]'}, "its outputs are big, small"),
        ({"inputs": INPUTS.replace("high = 1", "high = 2")}, "the inputs differ"),
        (
            {"inputs": SWAPPED},
            "its inputs are a, b, c",
        ),
    ],
)
def test_another_job_is_refused_and_nothing_is_lost(change, message, cli):
    write("budget = 20")
    cli("run", "job.toml")
    before = Path("job-results/refinement.npz").read_bytes()
    write("budget = 30", **change)
    assert message in cli("run", "job.toml", status=1).stderr
    assert Path("job-results/refinement.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ("budget = 0", "budget must be at least 1"),
        ('tolerance = "tight"', "tolerance must be"),
        ("level = 3\nbudget = 9", "Leave out one of them"),
    ],
)
def test_a_bad_goal(goal, message, cli):
    write(goal)
    assert message in cli("run", "job.toml", status=1).stderr
    assert not Path("job-results").exists()


def test_the_loop_through_tables(cli):
    write("relative_tolerance = 1e-5")
    listing, importing = ("points", "job.toml", "-", "--count", 45), ("import", "job.toml")
    first = cli(*listing).stdout
    assert cli(*listing).stdout == first
    for turn in range(9):
        x = np.loadtxt(cli(*listing).stdout.splitlines(), delimiter=",", skiprows=1, ndmin=2)
        rows = np.c_[x, exact(x)][::-1]
        if turn == 0:
            late, rows[3, 3] = rows[3:4].copy(), np.nan
        rows = np.r_[rows, late, [[0.123, 0.2, 0.3, 1, 1]]] if turn == 1 else rows
        np.savetxt("runs.csv", rows, "%.9e", ",", header="a,b,c,big,small", comments="")
        done = cli(*importing, "runs.csv", "job-results", status=None)
        assert ("runs.csv line 5" in done.stderr) == (turn == 0)
        assert ("At no point that was asked for" in done.stderr) == (turn == 1)
        assert len(sg.Surrogate.load("job-results/coefficients.zarr").filled) == (turn == 0)
        if done.returncode == 0:
            break
    assert "tolerance is met" in done.stdout
    assert (relative_errors() < 1e-5).all()
    rows[0, 3] *= 1 + 1e-6
    np.savetxt("runs.csv", rows, "%.9e", ",", header="a,b,c,big,small", comments="")
    assert "In conflict" in cli(*importing, "runs.csv", "job-results", status=1).stderr
    cli(*importing, "runs.csv", "job-results", "--repeat-tolerance", 1e-5)


def test_rows_with_too_few_digits_for_fine_hats_are_named(cli):
    axis = 'name = "x"\nbasis = "hat"\nlow = 1000\nhigh = 1000.04'
    Path("job.toml").write_text(f"budget = 20\n[[inputs]]\n{axis}")
    x = np.array(cli("points", "job.toml", "-", "--count", 20).stdout.split()[1:], float)
    rows = np.c_[x, x - 1000][::-1]
    for digits in ("%.6g", "%.17g"):
        np.savetxt("runs.csv", rows, [digits, "%.17g"], ",", header="x,y")
        done = cli("import", "job.toml", "runs.csv", "job-results", status=None)
        assert ("Keep all the digits" in done.stderr) == (digits == "%.6g")
    runs = np.loadtxt("job-results/runs.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(runs[:, 1], runs[:, 0] - 1000)
    assert (done.returncode, len(runs)) == (0, 20)


def test_a_fixed_grid_fills_on_request_and_a_repair_replaces_that(cli):
    write("level = 7", "a == b == c == 1")
    assert "--fill" in cli("run", "job.toml", status=1).stderr
    for _ in range(2):
        assert "Filled" in cli("run", "job.toml", "--fill").stdout
    assert (relative_errors() < 1e-3).all()
    write("level = 7")
    assert "Filled" not in cli("run", "job.toml").stdout
    write("budget = 9")
    assert "was not refined" in cli("run", "job.toml", status=1).stderr
