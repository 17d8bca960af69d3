import contextlib
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sgtransform as sg

BOREHOLE = Path(__file__).parents[2] / "examples/borehole.toml"
JOB = """
level = 2
model = "model.py:f"

[[inputs]]
name = "x"
distribution = "uniform"
low = 0
high = 1
repeat = 39
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "model.py").write_text("def f(x):\n    return x.sum(axis=1)\n")
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def moments(printed):
    return [
        float(word) for word in re.search(r"^(?:y1|flow) +(\S+) +(\S+)", printed, re.M).groups()
    ]


def test_the_borehole_has_its_published_moments(cli):
    printed = cli("run", BOREHOLE).stdout
    np.testing.assert_allclose(moments(printed), [77.65132, 2078.928], rtol=1e-4)
    assert "1,081,575 points" in printed
    for step in ("sample", "transform", "statistics"):
        assert re.search(rf"^{step} +\d+\.\d\d$", printed, re.M)


def test_many_inputs_at_a_low_level(cli, job):
    printed = cli("run", job).stdout
    assert "820 points" in printed
    np.testing.assert_allclose(moments(printed), [19.5, 3.25], atol=0.06)


def test_step_by_step(cli, job, tmp_path):
    assert "dims0to18_lower_sweep" in cli("plan", job).stdout
    assert {path.name for path in tmp_path.iterdir()} == {"job.toml", "model.py"}
    cli("sample", job, "values")
    cli("transform", "values", "result", "--basis", "original", "--memory", "16KiB")
    cli("inverse", "result", "back")
    result = sg.Store.open(tmp_path / "result")
    np.testing.assert_allclose(result.read(), [19.5] + [12**-0.5] * 39 + [0] * 780, atol=1e-12)
    np.testing.assert_allclose(sg.Store.open(tmp_path / "back").read(), result.grid.points().sum(1))
    described = cli("info", "result").stdout
    assert "original-basis coefficients" in described
    assert re.search(r"x20 +uniform\(low=0, high=1\) +3", described)


def test_a_finished_job_is_reused_and_a_changed_one_refused(cli, job, tmp_path):
    first, again = cli("run", job), cli("run", job)
    assert "already complete" in again.stderr
    assert moments(again.stdout) == moments(first.stdout)
    (tmp_path / "model.py").write_text("def f(x):\n    return 2 * x.sum(axis=1)\n")
    assert "--overwrite" in cli("run", job, status=1).stderr
    np.testing.assert_allclose(moments(cli("run", job, "--overwrite").stdout), [39, 13])


def test_progress_is_plain_lines_off_a_terminal(cli, job, tmp_path):
    done = cli("sample", job, "values", "--log", "job.log")
    assert re.search(r"^[\d-]+ [\d:]+ sample: (\d+)/\1 tasks \(100%\)", done.stderr, re.M)
    assert (tmp_path / "job.log").read_text() == done.stderr
    assert "tasks" not in done.stdout
    assert cli("transform", "values", "result", "--quiet").stderr == ""


def test_progress_is_a_bar_on_a_terminal(job, tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "sgtransform", "sample", job, tmp_path / "values"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONUTF8": "1"}
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL, env=environment):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert "━" in shown.decode()
    assert b"tasks" not in shown


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["transfrom", "a", "b"], 2, "'transform'"),
        (["transform", "a", "b", "--bsis", "zappl"], 2, "Did you mean '?--basis"),
        (["transform", "a", "b", "--basis", "orignal"], 2, "Did you mean 'original'"),
        (["transform", "a", "b", "--memory", "much"], 2, "512MiB"),
        (["transform", "a", "b", "--backend", "local", "--scheduler", "s"], 2, "does not go with"),
        (["run", "nothing.toml"], 2, "does not exist"),
        (["transform", "a", "b"], 1, "no sgtransform store"),
        (["sample", "job.toml", "model.py"], 1, "not an sgtransform store"),
    ],
)
def test_mistakes_get_a_message_and_a_status(cli, job, arguments, status, message):
    done = cli(*arguments, status=status)
    assert re.search(message, done.stderr)
    assert done.stdout == ""


def test_help_imports_nothing_heavy(cli):
    imported = cli("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert " click" in imported
    assert not re.search(r" (numpy|numba|dask|rich)$", imported, re.M)


def test_a_larger_grid_reuses_the_same_model_alone(cli, job, tmp_path):
    job.write_text(JOB.replace("level = 2", "level = 1"))
    cli("sample", job, "coarse")
    job.write_text(JOB)
    assert "another grid" in cli("points", job, "-", "--missing", "coarse", status=1).stderr
    np.testing.assert_allclose(
        moments(cli("run", job, "--reuse", "coarse").stdout), [19.5, 3.25], atol=0.06
    )
    (tmp_path / "model.py").write_text("def f(x):\n    return 100 * x.sum(axis=1)\n")
    assert "cannot be reused" in cli("sample", job, "fine", "--reuse", "coarse", status=1).stderr
