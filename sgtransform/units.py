"""Sizes in bytes, read and printed, and the size of this machine."""

import contextlib
import functools
import os
import re
from pathlib import Path

import psutil

from sgtransform import checks
from sgtransform.errors import InputError, TooLargeError

KIB, MIB = 2**10, 2**20
_PREFIXES = " KMGTPE"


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


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def physical_memory() -> int:
    """The machine's memory, or less where a container or a batch system sets a limit."""
    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for folder in (Path(group), *Path(group).parents):
                for name in ("memory.max", "memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(
                            int(Path(f"/sys/fs/cgroup/{controllers}{folder}/{name}").read_text())
                        )
    return min(limits)


def require_memory(what: str, count: int, remedy: str) -> None:
    """Refuse an allocation larger than the machine, before the system kills the process for it."""
    if count > 256 * MIB and count > physical_memory():
        raise TooLargeError(
            f"{what} would take {format_bytes(count)}, and this machine has "
            f"{format_bytes(physical_memory())} of memory. {remedy}"
        )
