"""The PBS script, against stand-ins for `qsub` and `mpiexec`."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "cluster/pbs-mpi.sh"
# Like PBS, it runs a copy of the script from elsewhere, with only the options that it is given.
QSUB = """#!/bin/bash
echo "${@:1:$#-1}" >>"$LOG"
spool=$(mktemp -d -p "$SPOOL") && cp "${!#}" "$spool/job" || exit 1
export PBS_O_WORKDIR=$PWD
cd / && exec bash "$spool/job"
"""
MPIEXEC = """#!/bin/bash
echo "$@" >>calls
[ "$(wc -l <calls)" -gt 2 ] || eval "$EARLY"
"""


@pytest.mark.skipif(not shutil.which("timeout"), reason="needs GNU timeout")
@pytest.mark.parametrize(
    ("early", "starts", "status"),
    [
        ("exec sleep 60", 3, 0),
        ("trap '' TERM; exec sleep 60", 3, 0),
        ("exit 137", 1, 137),
        ("exit 1", 1, 1),
    ],
    ids=["stops in time", "must be killed", "killed for memory", "fails"],
)
def test_the_job_submits_itself_again_only_when_its_time_is_up(tmp_path, early, starts, status):
    for name, text in [("qsub", QSUB), ("mpiexec", MPIEXEC)]:
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    settings = {
        "JOB": "job.toml",
        "RESULTS": "my results",
        "QSUB_OPTIONS": "-q long",
        "EARLY": early,
    }
    settings |= {"LIMIT": "2", "GRACE": "0.2", "LOG": str(tmp_path / "log"), "SPOOL": str(tmp_path)}
    environment = os.environ | settings | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["qsub", "-q", "long", "-V", SCRIPT], cwd=tmp_path, env=environment, timeout=100
    )
    assert done.returncode == status
    assert (tmp_path / "log").read_text().splitlines() == ["-q long -V"] * starts
    [call] = set((tmp_path / "calls").read_text().splitlines())
    assert call.startswith("sgtransform run job.toml --output my results")
