"""A pool over MPI ranks. Rank 0 deals, and every rank runs its tasks on threads beside that."""

import pickle
import time
from typing import Any

from sgtransform.backends.pools import GRACE, Job, Pool, Threads
from sgtransform.errors import BackendError

_TAG, _POLL = 13, 2e-3
# A rank that is stopped on its own reports that under this key, with its error.
_LEFT = -1


class RankPool(Pool):
    """Slots go round the ranks from rank 1, which spares the dealer. A single one is on rank 0."""

    def __init__(self, comm: Any, job: Job, size: int) -> None:
        self.size, self._comm, self._own = size, comm, Threads(job, size, _POLL)
        self._free = [(slot + (size > 1)) % comm.size for slot in reversed(range(size))]
        self._ranks: dict[int, int] = {}
        self._serving = set(range(1, comm.size))
        self._sending: list[Any] = []

    def start(self, key: int, task: Any) -> None:
        rank = self._ranks[key] = self._free.pop()
        if rank:
            self._send((key, task), rank)
        else:
            self._own.start(key, task)

    def finished(self) -> list[tuple[int, Any]]:
        found = _received(self._comm) or self._own.finished()
        for key, result in found:
            if key == _LEFT:
                self._serving.remove(result[0])
                raise result[1]
            self._free.append(self._ranks.pop(key))
        return found

    def stop(self) -> list[tuple[int, Any]]:
        for rank in self._serving:
            self._send(None, rank)
        deadline, found = time.monotonic() + 2 * GRACE, self._own.stop()
        while self._serving and time.monotonic() < deadline:
            for key, result in _received(self._comm):
                if key == _LEFT:
                    self._serving.remove(result[0])
                else:
                    found.append((key, result))
            time.sleep(_POLL)
        self._serving.clear()
        return found

    def _send(self, message: Any, rank: int) -> None:
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._comm.isend(message, rank, _TAG))


def serve(comm: Any, job: Job) -> None:
    """On the other ranks, until rank 0 says to stop."""
    own, error = Threads(job, 0, _POLL), None
    try:
        while None not in (messages := _received(comm)):
            for key, task in messages:
                own.start(key, task)
            for result in own.finished():
                comm.send(result, 0, _TAG)
    except BaseException as raised:
        error = portable(raised)
        raise
    finally:
        for result in own.stop():
            comm.send(result, 0, _TAG)
        comm.send((_LEFT, (comm.rank, error)), 0, _TAG)


def portable(error: BaseException) -> BaseException:
    """The error, or its words if it cannot be sent."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return BackendError(f"{type(error).__name__}: {error}")
    return error


def _received(comm: Any) -> list[Any]:
    """The next message, if there is one. A rank that blocked for it would spin."""
    message = comm.improbe(tag=_TAG)
    return [message.recv()] if message else []
