"""A pool over a Dask cluster, with one future for each task."""

import contextlib
import pickle
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle
import distributed

from sgtransform.backends.graphs import unique
from sgtransform.backends.pools import GRACE, Job, Pool, Stopping
from sgtransform.errors import BackendError

# On a worker: the latest job, which is unpacked once.
_JOBS: dict[str, Job] = {}
# A job that lasts keeps some tasks waiting, which is what makes an adaptive cluster grow.
_LASTING, _COUNTED_EVERY = 30.0, 2.0


class ClusterPool(Pool):
    """The job travels with each task. As a future of its own, it would draw all to one worker."""

    def __init__(
        self,
        client: distributed.Client,
        job: Job,
        most: int | None,
        stopping: Stopping,
        drain: Callable[[Sequence[Any], float], None],
    ) -> None:
        self._client, self._most, self._drain, self._name = client, most, drain, unique("run")
        try:
            self._job = cloudpickle.dumps(job), stopping
        except (TypeError, RuntimeError, pickle.PicklingError) as error:
            raise unsendable("the runs", error) from error
        self._futures: dict[int, Any] = {}
        self._done: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._began = self._counted = time.monotonic()
        self._count()

    def start(self, key: int, task: Any) -> None:
        parcel = _Parcel(self._name, *self._job, task)
        future = self._futures[key] = self._client.submit(parcel, key=(self._name, key), pure=False)
        future.add_done_callback(lambda _: self._done.put(key))

    def finished(self) -> list[tuple[int, Any]]:
        if time.monotonic() - self._counted > _COUNTED_EVERY:
            self._count()
        with contextlib.suppress(queue.Empty):
            key = self._done.get(timeout=0.2)
            try:
                return [(key, self._futures.pop(key).result())]
            except (distributed.KilledWorker, CancelledError) as error:
                raise unfinished("the runs", error) from error
        return []

    def stop(self) -> list[tuple[int, Any]]:
        futures, self._futures, found = self._futures, {}, []
        if futures:
            self._drain(list(futures.values()), GRACE)
        for key, future in futures.items():
            with contextlib.suppress(Exception):
                found += [(key, future.result(GRACE))] if future.status == "finished" else []
        return found

    def _count(self) -> None:
        threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        waiting = 1 + threads // 4 if self._counted - self._began > _LASTING else 0
        self.size = max(min(threads + waiting, self._most or threads + waiting), 1)


class _Parcel:
    """Opaque, so that Dask does not search the task for keys."""

    def __init__(self, name: str, job: bytes, stopping: Stopping, task: Any) -> None:
        self._parts = name, job, stopping, task

    def __call__(self) -> Any:
        name, packed, stopping, task = self._parts
        if (job := _JOBS.get(name)) is None:
            _JOBS.clear()
            job = _JOBS[name] = cloudpickle.loads(packed)
        return job(task, stopping)


def unsendable(name: str, error: Exception) -> BackendError:
    return BackendError(
        f"The work of {name} cannot be sent to the workers: {error} A model must be picklable, so "
        "let it open its locks, files and connections when it is called."
    )


def unfinished(name: str, error: BaseException) -> BackendError:
    return BackendError(
        f"The cluster could not finish {name}: {error} Finished work is kept. Check the workers' "
        "logs and memory, then run the same job again."
    )
