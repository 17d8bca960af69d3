"""What a backend does."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from sgtransform.backends.pools import Job, Pool, in_process
from sgtransform.backends.pools import Stopping as Stopping
from sgtransform.units import parse_bytes, physical_memory

T = TypeVar("T")
# Runs the task with this number. A long task asks now and then whether to stop early.
Work = Callable[[int, Stopping], T]


class Resources(NamedTuple):
    """The bytes of data and the tasks that one process may hold at once, and all tasks at once.

    On a `cluster` the files are shared between machines, and workers may come and go.
    """

    memory: int
    threads: int
    workers: int
    cluster: bool = False


class Backend(ABC):
    resources: Resources
    # Whether this is the process that acts and speaks for all those that run the program.
    leads = True

    @abstractmethod
    def run(
        self,
        name: str,
        work: Work[T],
        tasks: Sequence[int],
        size: Callable[[int], int] = lambda _: 1,
    ) -> list[T]:
        """The tasks' results, in order. No task is still running when this returns or raises.

        `size` gives each task's share of the work, for a backend that deals them out beforehand.
        """

    def pooled(self, job: Job, drive: Callable[[Pool], T], workers: int | None) -> T:
        """Call `drive` once, with at most so many workers for `job`, and give all the result."""
        return driven(in_process(job, workers or self.resources.workers), drive)

    def lead(self, action: Callable[[], T]) -> T:
        """Do something once, however many processes run the program, and give all the result."""
        return action()

    def here(self) -> "Backend":
        """A backend for tasks that need this process's own objects."""
        return self


def driven(pool: Pool, drive: Callable[[Pool], T]) -> T:
    try:
        return drive(pool)
    finally:
        pool.stop()


def budget(memory: int | str | None, available: int | None = None) -> int:
    """The user's budget, or a quarter of the memory that one process has."""
    if memory is None:
        return (available or physical_memory()) // 4
    return parse_bytes("memory", memory)


def deal(sizes: Sequence[int], workers: int) -> list[int]:
    """The worker of each task. Largest first, each goes to the one with the least so far."""
    loads, owners = [(0, worker) for worker in range(min(workers, len(sizes)))], [0] * len(sizes)
    for task in sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True):
        load, owners[task] = loads[0]
        heapq.heapreplace(loads, (load + sizes[task], owners[task]))
    return owners
