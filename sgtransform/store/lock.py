"""One job at a time on a store.

The lock is a file that names its holder. Creating it succeeds for one job alone, on NFS and on S3
too. A holder on this host is alive if its process is. A holder elsewhere is alive if the file
changes while we watch it, which needs no agreement between clocks.

A process of its own rewrites the file, since a thread would stop while a model holds the GIL.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from sgtransform import progress
from sgtransform.errors import ExistsError
from sgtransform.store.folders import Folder
from sgtransform.store.locations import folder_at

NAME = "sgtransform.lock"
HEARTBEAT = 2.0
PATIENCE = 30.0
Holder = dict[str, Any]
# It ends when its input closes. Most jobs are over before its first beat, so it loads little.
_HEART = """
import os, sys, threading
ending = threading.Thread(target=os.read, args=(0, 1), daemon=True)
ending.start()
def goes_on():
    ending.join(float(sys.argv[1]))
    return ending.is_alive()
if goes_on():
    import site
    site.main()
    sys.path[:0] = sys.argv[4:]
    from sgtransform.store import lock
    lock.beat(*sys.argv[2:4], goes_on)
"""


class Lock(NamedTuple):
    """`left_behind` says that a dead job had held it before."""

    folder: Folder
    holder: Holder
    left_behind: bool

    def is_held(self) -> bool:
        """A job that was out of touch for long may have been taken for dead."""
        return bool((_holder(self.folder, NAME) or {}).get("job") == self.holder["job"])

    def confirm(self) -> None:
        if not self.is_held():
            raise ExistsError(
                f"Another job took {self.folder} over while this one was out of touch, so this one "
                "stops. Finished work is kept."
            )


@contextlib.contextmanager
def held(folder: Folder) -> Iterator[Lock]:
    me = {"host": host(), "pid": os.getpid(), "born": born(os.getpid()), "job": uuid.uuid4().hex}
    lock = Lock(folder, me, _take(folder, NAME, me))
    arguments = str(HEARTBEAT), str(folder), json.dumps(me), *map(str, sys.path)
    try:
        heart = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _HEART, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            yield lock
        finally:
            heart.communicate(b"\n")
    finally:
        if lock.is_held():
            folder.remove(NAME)


def beat(place: str, holder: str, goes_on: Callable[[], bool]) -> None:
    folder, me = folder_at(place), json.loads(holder)
    while lives_here(me):
        with contextlib.suppress(OSError):
            if Lock(folder, me, False).is_held():
                folder.write(NAME, [_record(me)], durable=False)
        if not goes_on():
            break


def _take(folder: Folder, name: str, me: Holder) -> bool:
    """Several jobs may find one holder dead. A lock named for that holder decides between them."""
    while not folder.create(name, _record(me)):
        if (holder := _holder(folder, name)) is None:
            continue
        if holder.get("job") == me["job"]:  # The answer to an earlier try was lost.
            break
        if now := _sign_of_life(folder, name, holder):
            raise ExistsError(
                f"Another job is writing {folder} (process {now['pid']} on {now['host'][0]}). "
                "Wait for it, stop it, or write elsewhere."
            )
        _take(folder, turn := f"{name}.{holder.get('job', 'cut')[:8]}", me)
        try:
            if _holder(folder, name) == holder:
                folder.write(name, [_record(me)], durable=False)
                return True
        finally:
            folder.remove(turn)
    return False


def _record(me: Holder) -> bytes:
    return json.dumps(me | {"time": time.time()}).encode()


def _holder(folder: Folder, name: str) -> Holder | None:
    """Empty if the file is still being written, or was cut short by a power failure."""
    try:
        holder = dict(json.loads(folder.read(name)))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        return {}
    return holder if {"host", "pid", "born", "job"} <= holder.keys() else {}


def _sign_of_life(folder: Folder, name: str, holder: Holder) -> Holder | None:
    if holder.get("host") == host():
        return holder if lives_here(holder) else None
    if holder:
        where = holder["host"][0]
        progress.listener().say(
            f"{folder} is locked by a job on {where}. Waiting up to {PATIENCE:.0f} s."
        )
    deadline = time.monotonic() + (PATIENCE if holder else 2 * HEARTBEAT)
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 4)
        if (now := _holder(folder, name)) != holder:
            return now
    return None


def lives_here(holder: Holder) -> bool:
    since = born(holder["pid"])
    return since is not None and abs(since - holder["born"]) < 1


def host() -> list[str]:
    """Containers may share a host name and not their process numbers."""
    namespace = Path("/proc/self/ns/pid")
    return [socket.gethostname(), str(namespace.readlink()) if namespace.is_symlink() else ""]


def born(pid: int) -> float | None:
    """When a live process started, counted from boot so that setting the clock does not matter."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None
