"""What holds for every way of running a model."""

import collections
import math
import subprocess
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sgtransform as sg

from processes import launcher

AXES = [sg.Axis.uniform(0, 1, name=name) for name in ("a", "b")]
GRID = sg.SparseGrid(AXES, 8)


@pytest.fixture(params=["fit", "sample", "refine"])
def surrogate_of(request, tmp_path):
    def run(model, **options):
        if request.param == "fit":
            return GRID.fit(model, **options)
        if request.param == "refine":
            return sg.Refinement(AXES).run(model, budget=GRID.size, **options)
        return sg.Store.sample(GRID, model, tmp_path / "values", **options).surrogate()

    return run


@pytest.mark.parametrize(
    "model",
    [
        lambda x: x[:, 0] + 10 * x[:, 1] ** 2,
        lambda x: np.squeeze(x[:, :1] + 10 * x[:, 1:] ** 2),
        lambda p: p[0] + 10 * p[1] ** 2,
        lambda p: float(np.sum(p ** [1, 2] * [1, 10])),
        lambda p: (lambda a, b: a + 10 * math.pow(b, 2))(*p),
        lambda b, a: a + 10 * math.pow(b, 2),
        lambda *, B, A, scale=10: A + scale * B**2,
        lambda b=0, a=0: a + 10 * b**2,
    ],
)
def test_a_model_takes_a_batch_one_point_or_named_arguments(model, surrogate_of):
    assert surrogate_of(model)([0.3, 0.2]) == pytest.approx(0.7)


def test_other_forms_of_model():
    line, plain = sg.SparseGrid(AXES[:1], 5), sg.SparseGrid(sg.Axis.uniform(), 2, dim=2)
    assert line.fit(lambda p: p[0] ** 2).mean == pytest.approx(1 / 3)
    np.testing.assert_allclose(GRID.fit(lambda p: [p[1], 2 * p[0]])([0.3, 0.2]), [0.2, 0.6])
    assert plain.fit(lambda u, v: u - v)([0.5, 0.25]) == pytest.approx(0.25)
    assert GRID.fit(lambda _: GRID.points() @ [1, np.pi]).mean == pytest.approx((1 + np.pi) / 2)
    with pytest.raises(TypeError, match=r"arguments \(a, c\), and the inputs are \(a, b\)"):
        GRID.fit(lambda a, c: a)
    with pytest.raises(sg.SGTransformError, match="ZeroDivisionError"):
        GRID.fit(lambda p: float(p[1]) / 0)


@settings(max_examples=25)
@given(st.integers(1, 9), st.sampled_from([0.002, 0.05, 0.3]), st.sampled_from([1, 3]))
def test_a_batch_that_raises_runs_good_points_three_times_at_most(level, share, workers):
    grid, counts = sg.SparseGrid(sg.Axis.uniform(), level, dim=4), collections.Counter()
    points = grid.points()
    bad = np.random.default_rng(level).random(grid.size) < share
    bad[[0, -1]] = False, True
    failing = set(map(tuple, points[bad]))

    def model(x):
        for point in map(tuple, x):
            counts[point] += 1
            if point in failing:
                x[:] = np.nan
                raise ArithmeticError
        return x @ [1, np.pi, np.e, 2**0.5]

    with pytest.raises(sg.SGTransformError, match=f"failed at {bad.sum():,} of") as caught:
        grid.fit(model, workers=workers)
    expected = np.where(bad, np.nan, points @ [1, np.pi, np.e, 2**0.5])
    np.testing.assert_allclose(caught.value.values, expected, atol=1e-12)
    del counts[0, 0, 0, 0]  # It is the control for runs beside each other.
    assert max(counts.values()) <= 3
    assert counts.total() <= 2 * grid.size


@pytest.mark.parametrize("raised", [ArithmeticError, KeyboardInterrupt])
def test_fit_keeps_its_runs(raised):
    asked = []

    def model(a, b):
        time.sleep(0.03 * (len(asked) < 20))
        if len(asked) == 20 and raised:
            asked.append(None)
            raise raised
        asked.append((a, b))
        return a + b

    with pytest.raises((sg.SGTransformError, KeyboardInterrupt)) as caught:
        GRID.fit(model)
    assert GRID.fit(model, reuse=caught.value.values).mean == pytest.approx(1)
    assert len(asked) == len(set(asked)) == GRID.size + 1


def test_a_model_that_always_fails_is_stopped_early(surrogate_of):
    asked = []
    with pytest.raises(sg.SGTransformError, match="OSError: no licence") as caught:
        surrogate_of(lambda x: asked.extend(x) or (_ for _ in ()).throw(OSError("no licence")))
    assert len(asked) <= 8
    assert isinstance(caught.value.__cause__, OSError)


def test_runs_that_share_a_file_are_caught(surrogate_of, tmp_path):
    def model(a, b):
        (tmp_path / "new" / f"{a}{b}").write_text(repr(a + b * np.pi))
        (tmp_path / "new" / f"{a}{b}").replace(tmp_path / "input")
        time.sleep(0.03)
        return float((tmp_path / "input").read_text())

    (tmp_path / "new").mkdir()
    with pytest.raises(sg.SGTransformError, match="--workers 1"):
        surrogate_of(model, workers=4)
    assert surrogate_of(model, workers=1).mean == pytest.approx((1 + np.pi) / 2)


def test_quick_batches_that_share_a_variable_are_caught(tmp_path, monkeypatch):
    monkeypatch.setattr("sgtransform.backends.local.cores", lambda: 4)
    shared = {}

    def model(x):
        shared["offset"] = mine = len(x) + threading.get_ident()
        time.sleep(0.05 * (len(x) > 1))
        return x @ np.sqrt(np.arange(2, 10)) + (shared["offset"] != mine)

    with pytest.raises(sg.SGTransformError, match="--workers 1"):
        sg.Store.sample(sg.SparseGrid(sg.Axis.uniform(), 11, dim=8), model, tmp_path / "values")


def test_a_noisy_model_is_not_taken_for_one_that_is_disturbed(surrogate_of):
    rng = np.random.default_rng(0)
    noisy = surrogate_of(lambda a, b: time.sleep(0.002) or a + 1e-5 * rng.normal(), workers=4)
    assert noisy([0.3, 0.6]) == pytest.approx(0.3, abs=1e-2)


# Its second point lasts until 12 others have come and gone, and four must meet at the start.
DEALT = """
import pathlib, time, uuid
home = pathlib.Path(__file__).parent
def until(condition):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
def count(kind):
    return len(list(home.glob(f"{kind}-*")))
def f(a, b):
    name = uuid.uuid4().hex
    (home / f"began-{name}").touch()
    (home / f"busy-{count('began') - count('ended')}").touch()
    time.sleep(0.3)
    if count("ended"):
        until(lambda: count("began") >= 5)
    if (a, b) == (1, 0.5):
        until(lambda: count("ended") >= 13)
    (home / f"ended-{name}").touch()
    return a + 10 * b
"""
INPUTS = "".join(
    f'[[inputs]]\nname = "{n}"\ndistribution = "uniform"\nlow = 0\nhigh = 1\n' for n in "ab"
)


@pytest.mark.parametrize("goal", ["level = 5", "budget = 24"])
@pytest.mark.parametrize("backend", ["local", "distributed", "mpi"])
def test_runs_are_dealt_out_as_workers_come_free(backend, goal, cli, tmp_path):
    (tmp_path / "model.py").write_text(DEALT)
    (tmp_path / "job.toml").write_text(f'{goal}\nmodel = "model.py:f"\n{INPUTS}')
    how = {"ranks": 3} if backend == "mpi" else {}
    done = cli("run", "job.toml", "--workers", 4, "--backend", backend, **how)
    assert ", 0 failed" in done.stderr
    assert max(int(file.name[5:]) for file in tmp_path.glob("busy-*")) == 4
    surrogate = sg.Surrogate.load(tmp_path / "job-results/coefficients.zarr")
    assert surrogate.mean == pytest.approx(5.5)


def test_every_rank_gets_the_fit_and_the_refinement(tmp_path):
    program = """
import numpy as np, sgtransform as sg
from mpi4py import MPI
comm, axis, mine = MPI.COMM_WORLD, sg.Axis.uniform(), []
def model(x):
    mine.extend(x)
    return x[:, 0] ** 2 + np.pi * x[:, 1]
fit = sg.SparseGrid(axis, 9, dim=2).fit(model, backend=comm, workers=3)
assert np.isclose(fit.mean, 1 / 3) and min(comm.allgather(len(mine))) > 0
refinement = sg.Refinement(axis, dim=2)
assert np.isclose(refinement.run(model, budget=30, backend=comm).mean, 1 / 3)
assert refinement.evaluations > 20 and len(set(comm.allgather(refinement.evaluations))) == 1
"""
    done = subprocess.run(
        [*launcher(3), "-c", program], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
