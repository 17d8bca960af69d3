"""Starting and measuring real processes, for the tests and the other scripts."""

import contextlib
import os
import signal
import sys
import threading
from pathlib import Path

import psutil


def launcher(ranks=None):
    """The start of a command that runs Python, on MPI ranks if any are asked for.

    The mpich wheel's default launcher listens on every interface; gforker does not.
    """
    mpiexec = [str(Path(sys.executable).with_name("mpiexec.gforker")), "-n", str(ranks)]
    return [*(mpiexec if ranks else []), sys.executable]


def hear_interrupts():
    """For `preexec_fn`. A shell has its background jobs, and so their children, ignore SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def kill_tree(process):
    """SIGKILL a process and all that it started."""
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        parent.suspend()
        family = [parent, *parent.children(recursive=True)]
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        while any(_running(member) for member in family):
            threading.Event().wait(0.01)
    process.wait()


def _running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def peak_memory(call):
    """How far this process's resident memory rises during a call. Linux only."""

    def status(key):
        lines = Path("/proc/self/status").read_text().splitlines()
        return 1024 * int(next(line for line in lines if line.startswith(key)).split()[1])

    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    call()
    return status("VmHWM") - before


def importable(**variables):
    """An environment in which a child can import what this process can."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | variables
