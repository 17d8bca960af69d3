import contextlib
import csv
import ctypes
import itertools
import json
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import kill_and_resume
import numpy as np
import pytest

import sgtransform as sg
from sgtransform.runs import runner
from sgtransform.store import folders, lock
from sgtransform.store.locations import folder_at

from processes import hear_interrupts, kill_tree

GRID = sg.SparseGrid(sg.Axis.uniform(), 6, dim=4)
POINTS = GRID.points()
SLOW = """
import pathlib, time
def f(x):
    time.sleep(float(pathlib.Path("delay").read_text()) * len(x))
    with open("calls", "a") as calls:
        calls.write("." * len(x))
    return x.repeat(5, axis=1)
"""


def total(x):
    return x.sum(axis=1)


def failing(how):
    def model(x):
        bad = (x[:, 0] == 1) & (x[:, 3] == -1)
        if how == "raise" and bad.any():
            x[:] = np.nan
            raise ArithmeticError("did not converge")
        return np.where(bad, np.nan, total(x))

    return model


@pytest.mark.parametrize(
    ("how", "reason"), [("raise", "ArithmeticError: did not converge"), ("nan", "nan")]
)
def test_a_failing_model_costs_only_its_points(tmp_path, how, reason):
    bad = np.flatnonzero((POINTS[:, 0] == 1) & (POINTS[:, 3] == -1))
    with pytest.raises(
        sg.SGTransformError, match=f"at 10 of 210 points:\n  row {bad[0]}, .*{reason}"
    ):
        sg.Store.sample(GRID, failing(how), tmp_path / "values")
    listed = list(csv.reader((tmp_path / "values/failed.csv").read_text().splitlines()))[1:]
    assert [int(row[0]) for row in listed] == bad.tolist()
    np.testing.assert_array_equal(np.array([row[1:5] for row in listed], float), POINTS[bad])

    asked = []
    store = sg.Store.sample(GRID, lambda x: asked.extend(x) or total(x), tmp_path / "values")
    witnesses = 3
    assert len(asked) == len(bad) + witnesses
    np.testing.assert_array_equal(store.read(), total(POINTS))
    assert not (tmp_path / "values/failed.csv").exists()


def test_failed_points_can_be_imported(cli, tmp_path):
    with pytest.raises(sg.SGTransformError, match="failed at 10"):
        sg.Store.sample(GRID, failing("nan"), tmp_path / "values")
    (tmp_path / "job.toml").write_text('[[inputs]]\ndistribution = "uniform"\nrepeat = 4\n')
    assert "incomplete" in cli("info", "values").stdout
    cli("points", "job.toml", "left.npy", "--missing", "values")
    left = np.load(tmp_path / "left.npy")
    np.save(tmp_path / "runs.npy", np.c_[left, total(left)])
    cli("import", "job.toml", "runs.npy", "values")
    np.testing.assert_array_equal(sg.Store.open(tmp_path / "values").read(), total(POINTS))


def test_sampling_again_repairs_a_lost_shard(tmp_path):
    sg.Store.sample(GRID, total, tmp_path / "values")
    (tmp_path / "values/cost2/c.0.0.0").unlink()
    np.testing.assert_array_equal(
        sg.Store.sample(GRID, total, tmp_path / "values").read(), total(POINTS)
    )
    with pytest.raises(FileExistsError, match="already holds a store"):
        sg.Store.sample(GRID, total, tmp_path / "values")


def test_each_point_is_evaluated_once(tmp_path):
    asked = []
    sg.Store.sample(GRID, lambda x: asked.extend(x.tolist()) or total(x), tmp_path / "values")
    assert sorted(asked) == sorted(POINTS.tolist())


def test_resuming_another_job_is_refused(tmp_path):
    with pytest.raises(sg.SGTransformError, match="failed at 10"):
        sg.Store.sample(GRID, failing("nan"), tmp_path / "values")
    with pytest.raises(FileExistsError, match="another value at"):
        sg.Store.sample(GRID, lambda x: total(x) + 1e-6, tmp_path / "values")
    with pytest.raises(FileExistsError, match="grid differs"):
        sg.Store.sample(sg.SparseGrid(sg.Axis.uniform(0, 1), 6, dim=4), total, tmp_path / "values")
    with pytest.raises(FileExistsError, match="operation differs"):
        sg.Store.from_array(GRID, total(POINTS), tmp_path / "values")
    noise = itertools.count(1)
    with pytest.raises(FileExistsError, match="another value at"):
        sg.Store.sample(GRID, lambda x: total(x) + 100 + 1e-6 * next(noise), tmp_path / "values")
    with pytest.warns(sg.SGTransformWarning, match="not repeatable"):
        sg.Store.sample(GRID, lambda x: total(x) + 1e-6 * next(noise), tmp_path / "values")


def test_a_transform_does_not_resume_from_a_changed_input(tmp_path):
    store = sg.Store.sample(GRID, total, tmp_path / "values")
    (tmp_path / "values/cost6/c.0.0.0").unlink()
    with pytest.raises(FileNotFoundError):
        store.transform(tmp_path / "result")
    with pytest.raises(FileExistsError, match="basis differs"):
        store.transform(tmp_path / "result", "original")
    with pytest.raises(FileExistsError, match="input differs"):
        sg.Store.sample(GRID, total, tmp_path / "values", overwrite=True).transform(
            tmp_path / "result"
        )


@pytest.fixture
def slow_job(tmp_path):
    """A sampling job in which no shard ends soon, from when it has done 40 evaluations."""
    job = 'level = 9\nmodel = "model.py:f"\n[[inputs]]\ndistribution = "uniform"\nrepeat = 4\n'
    for name, text in [("job.toml", job), ("model.py", SLOW), ("delay", "0.1"), ("calls", "")]:
        (tmp_path / name).write_text(text)
    command = [
        sys.executable,
        "-m",
        "sgtransform",
        "sample",
        "job.toml",
        "values",
        "--memory",
        "4MiB",
    ]
    process = subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=hear_interrupts
    )
    while process.poll() is None and len((tmp_path / "calls").read_text()) < 40:
        time.sleep(0.01)
    yield process
    kill_tree(process)
    process.stderr.close()


@pytest.mark.parametrize(
    ("sent", "most_lost"), [(signal.SIGKILL, 20), (signal.SIGTERM, 0), (signal.SIGINT, 0)]
)
def test_evaluations_are_saved_by_time(slow_job, cli, tmp_path, sent, most_lost):
    slow_job.send_signal(sent)
    stderr = slow_job.communicate()[1]
    assert sent == signal.SIGKILL or (slow_job.returncode == 1 and "run the same command" in stderr)
    assert not list(tmp_path.glob("values/cost*/c.*"))
    (tmp_path / "delay").write_text("0")
    cli("sample", "job.toml", "values")
    store, witnesses = sg.Store.open(tmp_path / "values"), 3
    np.testing.assert_array_equal(store.read(), store.grid.points().repeat(5, axis=1))
    assert len((tmp_path / "calls").read_text()) <= store.grid.size + witnesses + most_lost


@pytest.mark.parametrize("options", [[], ["--overwrite"]])
def test_a_second_job_is_refused_while_the_first_lives(slow_job, cli, options):
    done = cli("sample", "job.toml", "values", *options, status=1)
    assert "Another job is writing" in done.stderr
    assert slow_job.poll() is None


def test_a_lock_from_another_host_counts_while_it_is_refreshed(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE", 3)
    file = tmp_path / "values" / lock.NAME
    file.parent.mkdir()
    holder = {"host": ["elsewhere", ""], "pid": 1, "born": 0, "job": "other"}
    file.write_text(json.dumps(holder))
    refresh = threading.Timer(1, lambda: file.write_text(json.dumps(holder | {"time": 1})))
    refresh.start()
    with pytest.raises(FileExistsError, match="process 1 on elsewhere"):
        sg.Store.sample(GRID, total, file.parent)
    np.testing.assert_array_equal(sg.Store.sample(GRID, total, file.parent).read(), total(POINTS))


def test_of_many_jobs_that_find_a_dead_holder_one_takes_over(tmp_path):
    folder, entered, together = folder_at(tmp_path), [], threading.Barrier(8)
    dead = {"host": lock.host(), "pid": os.getpid(), "born": -100, "job": "dead"}

    def contend(_):
        together.wait()
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(FileExistsError):
                entered.append(stack.enter_context(lock.held(folder)).left_behind)
            together.wait()

    for _ in range(5):
        (tmp_path / lock.NAME).write_text(json.dumps(dead))
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(contend, range(8)))
    assert entered == [True] * 5
    assert not list(tmp_path.iterdir())


def test_a_job_that_was_taken_for_dead_stops_and_removes_nothing(tmp_path):
    other = json.dumps({"host": ["elsewhere", ""], "pid": 1, "born": 0, "job": "other"})

    def model(x):
        if (tmp_path / "values/journal").exists():
            (tmp_path / "values" / lock.NAME).write_text(other)
        return total(x)

    with pytest.raises(FileExistsError, match=r"took .* over"):
        sg.Store.sample(GRID, model, tmp_path / "values")
    assert (tmp_path / "values" / lock.NAME).read_text() == other
    assert (tmp_path / "values/journal").exists()


def test_the_lock_beats_while_a_model_holds_the_gil(tmp_path, monkeypatch):
    """The wait below is a shell's, and no Python thread can run until it ends."""
    monkeypatch.setattr(lock, "HEARTBEAT", 0.1)
    file = tmp_path / lock.NAME
    same = f'[ "$(cat {file})" = "$first" ]'
    wait = f"first=$(cat {file}); for n in $(seq 300); do {same} || exit 0; sleep 0.1; done; exit 1"
    with lock.held(folder_at(tmp_path)):
        assert ctypes.PyDLL(None).system(wait.encode()) == 0
    assert not list(tmp_path.iterdir())


def test_a_long_run_keeps_few_journal_files_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_SAVE_SECONDS", 0)
    monkeypatch.setattr(runner.Dealer, "_pace", lambda *_: None)
    grid, counts, asked = sg.SparseGrid([sg.Axis.uniform()], 400), [], []

    def model(x):
        counts.append(len(list(tmp_path.glob("values/journal/*"))))
        return np.where(len(counts) == 390, np.nan, x[:, 0])

    with pytest.raises(sg.SGTransformError, match="failed at 1 of"):
        sg.Store.sample(grid, model, tmp_path / "values", workers=1)
    assert len(counts) == 401
    assert max(counts) <= 8
    store = sg.Store.sample(
        grid, lambda x: asked.extend(x) or x[:, 0], tmp_path / "values", workers=1
    )
    assert len(asked) <= 1 + 3
    np.testing.assert_array_equal(store.read(), grid.points()[:, 0])


def test_a_shard_that_cannot_be_read_is_not_damaged(tmp_path, monkeypatch):
    """A link to itself gives an error other than absence, as a failing server would."""
    monkeypatch.setattr(folders, "PAUSES", [0.01])
    store = sg.Store.sample(GRID, total, tmp_path / "values")
    file = tmp_path / "values/cost2/c.0.0.0"
    file.rename(tmp_path / "aside")
    file.symlink_to(file)
    for use in (store.read, store.verify, lambda: sg.Store.sample(GRID, total, store.path)):
        with pytest.raises(sg.SGTransformError, match=r"Cannot reach .*cost2/c\.0\.0\.0"):
            use()
    assert file.is_symlink()
    monkeypatch.setattr(folders, "PAUSES", [0.2] * 50)
    threading.Timer(0.3, lambda: (tmp_path / "aside").replace(file)).start()
    np.testing.assert_array_equal(store.read(), total(POINTS))


@pytest.mark.parametrize("backend", kill_and_resume.BACKENDS)
def test_a_killed_run_resumes_to_the_same_bits(backend, tmp_path):
    assert len(list(kill_and_resume.trials(backend, 1, tmp_path / "out"))) == 1


def test_a_write_that_fails_leaves_the_input_and_resumes(cli, tmp_path):
    grid = sg.SparseGrid(sg.Axis.uniform(), 9, dim=8)
    values = sg.Store.sample(grid, total, tmp_path / "values")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    arguments = "transform", "values", "result", "--scratch", "elsewhere"
    assert "Cannot write to" in cli(*arguments, status=1, preexec_fn=limit).stderr
    values.verify()
    assert not list(tmp_path.rglob("*.partial"))
    kept = list(tmp_path.glob("elsewhere/*/*/c.*"))
    assert kept
    kept[0].write_bytes(b"lost in a power cut")
    assert "Resuming" in cli(*arguments).stderr
    assert (
        sg.Store.open(tmp_path / "result").read().tobytes()
        == grid.transform(values.read()).tobytes()
    )
    assert not list((tmp_path / "elsewhere").iterdir())


def test_too_little_disk_is_found_first(tmp_path):
    grid = sg.SparseGrid(sg.Axis.uniform(), 22, dim=30)
    with pytest.raises(sg.SGTransformError, match=r"needs .* [TP]iB of disk"):
        sg.Store.sample(grid, total, tmp_path / "values")
    assert not (tmp_path / "values").exists()


def test_a_job_resumes_where_the_nodes_come_out_a_bit_apart(tmp_path):
    with pytest.raises(sg.SGTransformError, match="failed at 10"):
        sg.Store.sample(GRID, failing("nan"), tmp_path / "values")
    nodes = sg.SparseGrid([sg.Axis.uniform()], 6).points()[:, 0]
    nodes[3:] = np.nextafter(nodes[3:], 0)
    store = sg.Store.sample(
        sg.SparseGrid(sg.Axis.uniform(nodes=nodes), 6, dim=4), total, tmp_path / "values"
    )
    np.testing.assert_allclose(store.read(), total(POINTS), atol=1e-15)
