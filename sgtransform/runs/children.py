"""Starting a program so that it can be ended with all its children, even after we were killed."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

import psutil

from sgtransform.backends.base import Stopping
from sgtransform.store import lock

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_RUNNING, _POLL = ".sgtransform.running", 0.1
# With these, a program that uses MPI would take itself for one of our own ranks.
_LAUNCHERS = re.compile(r"PMIX?_.*|OMPI_(COMM_WORLD|MCA_(ess|orte|pmix)|UNIVERSE).*|HYDI_.*")


class Stopped(Exception):
    """The job is ending, so the run counts neither as made nor as failed."""


def execute(
    command: Sequence[str],
    folder: Path,
    stdin: str | None,
    timeout: float | None,
    stopping: Stopping,
) -> str | None:
    """Run a command to its end, and say how it failed if it did."""
    environment = {k: v for k, v in os.environ.items() if not _LAUNCHERS.fullmatch(k)}
    with (
        (folder / stdin if stdin else Path(os.devnull)).open("rb") as given,
        (folder / STDOUT).open("wb") as output,
        (folder / STDERR).open("wb") as errors,
    ):
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment | {"PWD": str(folder)},
            stdin=given,
            stdout=output,
            stderr=errors,
            start_new_session=True,
        )
    try:
        pair = [{"pid": pid, "born": lock.born(pid) or 0} for pid in (os.getpid(), process.pid)]
        (folder / _RUNNING).write_text(json.dumps([lock.host(), *pair]))
        status = _wait(process, timeout, stopping)
    finally:
        _end(process.pid, process.returncode is None)
        process.wait()
        (folder / _RUNNING).unlink(missing_ok=True)
    if status is None:
        return f"timed out after {timeout:g} s"
    if status < 0:
        return f"ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exit status {status}" if status else None


def end_orphans(runs: Path) -> None:
    """End the programs that a killed job left running on this machine, and remove their folders."""
    for marker in runs.glob(f"*/{_RUNNING}"):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            host, owner, program = json.loads(marker.read_text())
            if host == lock.host() and not lock.lives_here(owner):
                if lock.lives_here(program):
                    _end(program["pid"], True)
                shutil.rmtree(marker.parent, ignore_errors=True)


def _wait(
    process: "subprocess.Popen[bytes]", timeout: float | None, stopping: Stopping
) -> int | None:
    began = time.monotonic()
    while (status := process.poll()) is None:
        if stopping():
            raise Stopped
        if timeout is not None and time.monotonic() - began > timeout:
            return None
        time.sleep(min(1e-3 + (time.monotonic() - began) / 100, _POLL))
    return status


def _end(pid: int, alive: bool) -> None:
    """Its process group, and if it is still `alive`, any descendants that have left that."""
    family = []
    with contextlib.suppress(psutil.Error):
        family = (
            [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)] if alive else []
        )
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
