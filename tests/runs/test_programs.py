import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import sgtransform as sg

from processes import hear_interrupts, launcher

AXES = [sg.Axis.uniform(0, 1, name="a"), sg.Axis.uniform(2, 4, name="b; rm *")]
GRID = sg.SparseGrid(AXES, 3)
A, B = GRID.points().T
# It logs its point beside itself, and does what `trouble` says where a is 1.
SOLVER = """#!/bin/sh
home=$(dirname "$0")
read a b < in.txt
echo "$a $b" >> "$home/log"
if [ "$a" = 1.0 ]; then . "$home/trouble"; fi
echo "y = $a"
echo "z = $b"
"""
HANG = 'setsid sleep 600 & echo $! >> "$home/pids"; sleep 600 & echo $! >> "$home/pids"; wait'
JOB = """
level = 3
outputs = ["y", "z"]
[program]
command = ["./solver"]
templates = ["in.txt"]
[[inputs]]
name = "a"
distribution = "uniform"
low = 0
high = 1
[[inputs]]
name = "b; rm *"
distribution = "uniform"
low = 2
high = 4
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    files = {"solver": SOLVER, "in.txt": "{{a}} {{ b; rm * }}\n", "job.toml": JOB}
    for name, text in (files | {"trouble": "", "log": "", "pids": ""}).items():
        (tmp_path / name).write_text(text)
    (tmp_path / "solver").chmod(0o755)
    monkeypatch.chdir(tmp_path)


def program(command="./solver", outputs=("y", "z"), **options):
    return sg.Program(command, outputs, **{"templates": "in.txt"} | options)


def lines(name):
    return Path(name).read_text().splitlines()


def alive():
    def runs(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 2
    while (left := [*filter(runs, map(int, lines("pids")))]) and time.monotonic() < deadline:
        time.sleep(0.02)
    return left


def test_each_point_runs_once_with_every_digit_and_leaves_nothing():
    store = sg.Store.sample(GRID, program(), "values", workers=4)
    np.testing.assert_array_equal(store.read(), GRID.points())
    assert len(lines("log")) == GRID.size
    assert not Path("sgtransform-runs").exists()


@pytest.mark.parametrize(
    ("trouble", "options", "reason"),
    [
        ("echo singular >&2; exit 3", {}, r"exit status 3, in \S+run-\w+: singular"),
        ("exit 3", {"retries": 2}, "exit status 3 at each of 3 tries"),
        ("kill -SEGV $$", {}, "ended by signal 11"),
        (HANG, {"timeout": 1.5}, "timed out after 1.5 s"),
        ("echo y = 1; exit", {}, "the results in stdout.txt have no value for z, in .*: y = 1"),
        ("echo z = 1", {}, "the results in stdout.txt have 2 values for z"),
    ],
)
def test_a_failed_run_keeps_its_folder_and_costs_only_itself(trouble, options, reason):
    Path("trouble").write_text(trouble)
    with pytest.raises(sg.SGTransformError, match=f"at 3 of 10 points:\n.*{reason}"):
        sg.Store.sample(GRID, program(**options), "values", workers=4)
    assert len(lines("log")) == 10 + 3 * options.get("retries", 0)
    listed = list(csv.DictReader(lines("values/failed.csv")))
    assert [row["a"] for row in listed] == ["1.0"] * 3
    kept = sorted(Path("sgtransform-runs").glob("*/in.txt"))
    assert [file.read_text()[:4] for file in kept] == ["1.0 "] * 3
    assert not alive()

    for name in ("trouble", "log"):
        Path(name).write_text("")
    np.testing.assert_array_equal(sg.Store.sample(GRID, program(), "values").read(), GRID.points())
    assert len(lines("log")) == 3


def test_a_retry_saves_a_run_that_fails_once():
    Path("trouble").write_text('mkdir "$home/once-$b" 2>/dev/null && exit 1')
    store = sg.Store.sample(GRID, program(retries=1), "values")
    np.testing.assert_array_equal(store.read(), GRID.points())
    assert not Path("sgtransform-runs").exists()


@pytest.mark.parametrize(
    ("script", "options", "reason"),
    [
        ("true", {"results": "out"}, "it wrote no out"),
        ("true", {"results": "old", "files": ["old"]}, "old is older than the run"),
        ("echo >> old", {"results": "old", "files": ["old"]}, "in old are older than the run"),
        ("cp -p {home}/old out", {"results": "out"}, "out is older than the run"),
        ("echo no licence for run $$; exit 1", {}, "no licence for run"),
    ],
)
def test_a_program_whose_first_runs_all_fail_is_stopped(script, options, reason):
    Path("old").write_text("y = 1\nz = 2")
    os.utime("old", (0, 0))
    command = ["sh", "-c", f"echo >> {Path.cwd()}/log; {script.format(home=Path.cwd())}"]
    with pytest.raises(
        sg.SGTransformError, match=f"(?s)every point that was tried first.*{reason}"
    ):
        sg.Store.sample(sg.SparseGrid(AXES, 30), program(command, **options), "values", workers=1)
    assert len(lines("log")) == 8


def test_templates_files_arguments_and_standard_input():
    Path("data").mkdir()
    Path("data/mesh").write_bytes(b"\xff{{a}}")
    Path("deck").write_bytes("Größe {{A:9.3e}}\r\n".encode("cp1252"))
    Path("extra.txt").write_text("7")
    Path("helper.py").write_text("def twice(x): return 2 * x")
    Path("main.py").write_text(
        "import sys, helper\n"
        "deck = sys.stdin.buffer.read()\n"
        "assert deck.startswith(b'Gr\\xf6\\xdfe ') and deck.endswith(b'\\r\\n')\n"
        "assert open('data/mesh', 'rb').read() == b'\\xff{{a}}' and sys.argv[3] == '$HOME; x'\n"
        "y = helper.twice(float(deck.split()[1])) + float(open(sys.argv[2]).read())\n"
        "open('out.json', 'w').write('{\"y\": %r}' % (y + float(sys.argv[1][4:])))\n"
    )
    command = [sys.executable, "main.py", "--b={{b; rm *}}", "extra.txt", "$HOME; x"]
    options = {"templates": ["deck"], "files": ["data"], "stdin": "deck", "results": "out.json"}
    grid = sg.SparseGrid(AXES, 1)
    values = sg.Store.sample(grid, program(command, "y", **options), "values").read()
    np.testing.assert_allclose(values, grid.points() @ [2, 1] + 7)


@pytest.mark.parametrize(
    ("template", "options", "message"),
    [
        ("{{a}} {{lod}}", {}, r"The template in.txt: \{\{lod\}\} names no input"),
        ("{{a}}", {}, r"No template uses the input b; rm \*"),
        ("{{a:12.5q}}", {}, "cannot be written as a number"),
        ("{{a:d}}", {}, "0.5 is no whole number"),
        ("{{a:.0f}}", {}, "rounds its input by 50"),
        (None, {"command": "./solvr"}, "no program './solvr'"),
        (None, {"command": "sh ./solver"}, "no shell splits it"),
        (None, {"command": "./trouble"}, "not executable"),
        (None, {"command": ["sh", "gone.sh"]}, "gone.sh does not exist"),
        (None, {"command": ["./solver", 3]}, "must be text, not 3"),
        (None, {"templates": ["in.txt", "gone"]}, "gone does not exist"),
        (None, {"results": "../out"}, "outside the run's own folder"),
        (None, {"stdin": "log"}, "no template or file"),
        (None, {"outputs": ["y", "Y"]}, "each result once"),
        (None, {"timeout": 0}, "positive number of seconds"),
        (None, {"retries": 10**6}, "at most 100"),
    ],
)
def test_mistakes_are_caught_before_any_run(template, options, message):
    if template:
        Path("in.txt").write_text(template)
    with pytest.raises(sg.SGTransformError, match=message):
        sg.Store.sample(GRID, program(**options), "values")
    assert not lines("log")
    assert not Path("values").exists()


def test_an_edited_program_must_still_give_the_earlier_values(cli):
    Path("trouble").write_text("exit 1")
    cli("run", "job.toml", status=1)
    Path("trouble").write_text("")
    Path("solver").write_text(SOLVER.replace("z = $b", "z = 1$b"))
    assert "now gives another value" in cli("run", "job.toml", status=1).stderr
    Path("solver").write_text(SOLVER + "# repaired\n")
    assert "The model was edited" in cli("run", "job.toml").stderr
    np.testing.assert_array_equal(sg.Store.open("job-results/values.zarr").read(), GRID.points())


@pytest.mark.parametrize(
    ("backend", "sent"),
    [
        ("local", signal.SIGINT),
        ("local", signal.SIGKILL),
        ("distributed", signal.SIGINT),
        ("mpi", signal.SIGINT),
    ],
)
def test_one_signal_ends_hung_runs_and_no_finished_run_is_made_again(backend, sent, cli):
    Path("trouble").write_text(HANG)
    command = [*launcher(2 if backend == "mpi" else None), "-m", "sgtransform", "run", "job.toml"]
    command += ["--backend", backend, "--workers", "4"]
    options = {"preexec_fn": hear_interrupts, "start_new_session": True}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        while process.poll() is None and (len(lines("log")), len(lines("pids"))) != (10, 6):
            time.sleep(0.02)
        time.sleep(1.5)
        os.killpg(process.pid, sent)
        stderr = process.communicate(timeout=30)[1]
    assert "Traceback" not in stderr
    assert len(alive()) == (6 if sent == signal.SIGKILL else 0)
    Path("trouble").write_text("")
    assert "runs: 3/3, 0 failed" in cli("run", "job.toml").stderr
    assert (len(lines("log")), alive()) == (13, [])
    assert not Path("job-results/runs").exists()
