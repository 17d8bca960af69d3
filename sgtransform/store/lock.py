"""One job at a time on a store.

The lock is a file that names its holder, who rewrites it every few seconds. A holder on this host
is alive if its process is. A holder elsewhere is alive if the file changes while we watch it, which
needs no agreement between clocks. Where the file system has locks, they settle ties.
"""

import contextlib
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from sgtransform import progress
from sgtransform.errors import ExistsError
from sgtransform.store.folders import Folder, LocalFolder

NAME = "sgtransform.lock"
HEARTBEAT = 2.0
PATIENCE = 30.0


@contextlib.contextmanager
def held(folder: Folder) -> Iterator[bool]:
    """Hold the lock, and say whether a dead job had left it behind."""
    me = {"host": _host(), "pid": os.getpid(), "born": _born(os.getpid()), "job": uuid.uuid4().hex}
    done = threading.Event()

    def write() -> None:
        folder.write(NAME, [json.dumps(me | {"time": time.time()}).encode()], durable=False)

    def mine() -> bool:
        """A job that was suspended for long may have been taken for dead."""
        return bool((_holder(folder) or me)["job"] == me["job"])

    def beat() -> None:
        while not done.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                if mine():
                    write()

    with _taking_turns(folder):
        earlier = _holder(folder)
        if earlier and _alive(folder, earlier):
            raise _busy(folder, earlier)
        write()
    if (winner := _holder(folder)) and winner["job"] != me["job"]:
        raise _busy(folder, winner)
    heart = threading.Thread(target=beat, name="sgtransform-lock", daemon=True)
    heart.start()
    try:
        yield earlier is not None
    finally:
        done.set()
        heart.join()
        if mine():
            folder.remove(NAME)


def _holder(folder: Folder) -> dict[str, Any] | None:
    try:
        return dict(json.loads(folder.read(NAME)))
    except FileNotFoundError:
        return None
    except ValueError:  # Cut short by a power failure, which its holder did not survive.
        return {}


def _alive(folder: Folder, holder: dict[str, Any]) -> bool:
    if holder["host"] == _host():
        born = _born(holder["pid"])
        return born is not None and abs(born - holder["born"]) < 1
    progress.listener().say(
        f"{folder} is locked by a job on {holder['host'][0]}. Waiting up to {PATIENCE:.0f} s."
    )
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 4)
        if (now := _holder(folder)) != holder:
            return now is not None
    return False


def _host() -> list[str]:
    """Containers may share a host name and not their process numbers."""
    namespace = Path("/proc/self/ns/pid")
    return [socket.gethostname(), str(namespace.readlink()) if namespace.is_symlink() else ""]


def _born(pid: int) -> float | None:
    """When a live process started, counted from boot so that setting the clock does not matter."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None


@contextlib.contextmanager
def _taking_turns(folder: Folder) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32" and isinstance(folder, LocalFolder):
            import fcntl

            with contextlib.suppress(OSError):
                handle = os.open(folder.path, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _busy(folder: Folder, holder: dict[str, Any]) -> ExistsError:
    return ExistsError(
        f"Another job is writing {folder} (process {holder['pid']} on {holder['host'][0]}). "
        "Wait for it, stop it, or write elsewhere."
    )
