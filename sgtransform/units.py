"""Sizes in bytes, read and printed, and the size of this machine."""

import contextlib
import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

from sgtransform import checks
from sgtransform.errors import InputError, TooLargeError

KIB, MIB = 2**10, 2**20
_PREFIXES = " KMGTPE"
_GROUPS, _CONTROLS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def parse_bytes(name: str, size: int | float | str) -> int:
    """Bytes from a number, or from text such as "2GiB", "500 MB" or, as in Slurm, "4G" (GiB)."""
    if isinstance(size, str):
        match = re.fullmatch(
            r"(\d+\.?\d*(?:E\d+)?) *(?:([KMGTP])(IB|B|I)?|B)?", size.strip().upper()
        )
        if not match:
            raise InputError(f'{name}={size!r} is not a size. Write it like "512MiB" or "2GB".')
        number, prefix, unit = match.groups()
        size = float(number) * (1000 if unit == "B" else 1024) ** _PREFIXES.index(prefix or " ")
    return checks.integer(name, int(checks.real(name, size)), least=1)


def format_bytes(count: int) -> str:
    power = min(max(count.bit_length() - 1, 0) // 10, len(_PREFIXES) - 1)
    if power == 0:
        return f"{count} B"
    if count.bit_length() > 70:
        return f"2^{count.bit_length() - 1} B"
    amount = count / 1024**power
    return f"{amount:.{3 if amount < 999.5 else 4}g} {_PREFIXES[power]}iB"


@functools.cache
def _quota() -> float:
    """The cores' worth of time that a container or a batch system allows."""
    limits = [math.inf]
    for quota, period in zip(
        _limits("cpu.cfs_quota_us"), _limits("cpu.cfs_period_us"), strict=False
    ):
        limits += [int(quota) / int(period)] if quota.isdigit() else []
    for quota, period in map(str.split, _limits("cpu.max")):
        limits += [int(quota) / int(period)] if quota.isdigit() else []
    return min(limits)


def cores() -> int:
    """How many cores this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(count or 1, _quota()))


@functools.cache
def physical_memory() -> int:
    """The machine's memory, or less where a container or a batch system sets a limit."""
    limits = filter(str.isdigit, [*_limits("memory.max"), *_limits("memory.limit_in_bytes")])
    return min([psutil.virtual_memory().total, *map(int, limits)])


def _limits(name: str) -> Iterator[str]:
    """What the files of this name say, in this process's control groups and those above them."""
    with contextlib.suppress(OSError):
        for line in _GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for folder in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError):
                    yield Path(f"{_CONTROLS}/{controllers}{folder}/{name}").read_text().strip()


def require_memory(what: str, count: int, remedy: str) -> None:
    """Refuse an allocation larger than the machine, before the system kills the process for it."""
    if count > 256 * MIB and count > physical_memory():
        raise TooLargeError(
            f"{what} would take {format_bytes(count)}, and this machine has "
            f"{format_bytes(physical_memory())} of memory. {remedy}"
        )
