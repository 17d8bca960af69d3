"""Workers that are handed one task at a time, as they come free. These are in this process."""

import contextlib
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

Stopping = Callable[[], bool]
# Does a task, whatever that is. A long one asks now and then whether to stop early.
Job = Callable[[Any, Stopping], Any]
# After a stop, tasks that are under way have this many seconds to end.
GRACE = 3.0


class Pool(ABC):
    """`size` tasks can be under way at once. It may change."""

    size: int

    @abstractmethod
    def start(self, key: int, task: Any) -> None: ...

    @abstractmethod
    def finished(self) -> list[tuple[int, Any]]:
        """Keys and results. It waits a moment for one, and may give none."""

    @abstractmethod
    def stop(self) -> list[tuple[int, Any]]:
        """Tell all tasks to stop, and give the results of those that soon end."""


class Inline(Pool):
    """One task at a time, on the caller's thread."""

    size = 1

    def __init__(self, job: Job, stopping: Stopping = bool) -> None:
        self._job, self._stopping, self._waiting = job, stopping, list[tuple[int, Any]]()

    def start(self, key: int, task: Any) -> None:
        self._waiting.append((key, task))

    def finished(self) -> list[tuple[int, Any]]:
        key, task = self._waiting.pop()
        return [(key, self._job(task, self._stopping))]

    def stop(self) -> list[tuple[int, Any]]:
        return []


class Threads(Pool):
    """A task that hangs cannot be ended, so its thread is a daemon and is left behind."""

    def __init__(self, job: Job, size: int, patience: float = 0.2) -> None:
        self.size, self._job, self._patience = size, job, patience
        self._results: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._tasks: queue.SimpleQueue[tuple[int, Any] | None] = queue.SimpleQueue()
        self._stop, self._threads, self._busy = threading.Event(), 0, 0

    def start(self, key: int, task: Any) -> None:
        self._busy += 1
        self._tasks.put((key, task))
        if self._threads < self._busy:
            self._threads += 1
            threading.Thread(target=self._serve, name="sgtransform", daemon=True).start()

    def finished(self) -> list[tuple[int, Any]]:
        for _, result in (found := self._collect(self._patience)):
            if isinstance(result, BaseException):
                raise result
        return found

    def stop(self) -> list[tuple[int, Any]]:
        self._stop.set()
        for _ in range(self._threads):
            self._tasks.put(None)
        found, deadline, self._threads = list[tuple[int, Any]](), time.monotonic() + GRACE, 0
        while self._busy and (left := deadline - time.monotonic()) > 0:
            found += self._collect(left)
        self._busy = 0
        return [pair for pair in found if not isinstance(pair[1], BaseException)]

    def _collect(self, seconds: float) -> list[tuple[int, Any]]:
        with contextlib.suppress(queue.Empty):
            found = self._results.get(timeout=seconds)
            self._busy -= 1
            return [found]
        return []

    def _serve(self) -> None:
        for key, task in iter(self._tasks.get, None):
            try:
                self._results.put((key, self._job(task, self._stop.is_set)))
            except BaseException as error:
                self._results.put((key, error))


def in_process(job: Job, size: int) -> Pool:
    return Inline(job) if size == 1 else Threads(job, size)
