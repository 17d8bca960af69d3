"""A `distributed.Client`."""

import contextlib
import logging
import math
import pickle
import re
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path
from typing import Any

import distributed

from sgtransform import progress
from sgtransform.backends.base import Backend, Resources, T, Work, budget, driven
from sgtransform.backends.cluster_pool import ClusterPool, unfinished, unsendable
from sgtransform.backends.graphs import stage_graphs, unique
from sgtransform.backends.local import Local
from sgtransform.backends.pools import Job, Pool
from sgtransform.errors import BackendError, InputError
from sgtransform.units import cores, format_bytes

_CONNECT_SECONDS = 15
# On a worker, the stages that were told to stop. Asking the scheduler would swamp it.
_STOPPED: set[str] = set()
# Ctrl-C reaches local workers too. They must live to save their work, and stop when they are told.
_SURVIVE_INTERRUPTS = """
import signal

def dask_setup(worker):
    signal.signal(signal.SIGINT, lambda *_: None)
"""


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int | None = None) -> Iterator[distributed.Client]:
    """Join the cluster at an address or in a scheduler file, or start one on loopback."""
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            processes = min(workers or 0, cores())
            threads = -(-workers // processes) if workers else None
            # Left to itself, the dashboard would listen on every interface.
            local = distributed.LocalCluster(
                n_workers=processes or None,
                threads_per_worker=threads,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address=f"127.0.0.1:{_free_port(8787)}",
                silence_logs=logging.CRITICAL,
                preload=[_SURVIVE_INTERRUPTS],
            )
            client = distributed.Client(stack.enter_context(local))
        else:
            client = _join(scheduler)
        stack.enter_context(client)
        progress.listener().say(f"Dashboard: {client.dashboard_link}")
        yield client


def _join(scheduler: str) -> distributed.Client:
    is_address = re.search(r"://|:\d+$", scheduler)
    if not is_address and not Path(scheduler).is_file():
        raise InputError(
            f"The scheduler {scheduler} is neither a file nor an address such as tcp://host:8786."
        )
    try:
        if is_address:
            return distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
        return distributed.Client(scheduler_file=scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise BackendError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check that it is running."
        ) from error


def _free_port(preferred: int) -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            return 0
    return preferred


class Cluster(Backend):
    def __init__(self, client: distributed.Client, memory: int | str | None) -> None:
        self._client = client
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        sizes = [(worker["nthreads"], worker["memory_limit"]) for worker in workers]
        if not sizes:  # An adaptive cluster starts a worker only for a task.
            progress.listener().say("Waiting for a worker to join the cluster.")
            sizes = [client.submit(_size_of_worker, pure=False).result()]
        threads = [count for count, _ in sizes]
        limit = min((size for _, size in sizes if size), default=None)
        allowed = budget(memory, limit)
        if limit and allowed > limit:
            raise InputError(
                f"memory is {format_bytes(allowed)}, but a worker is limited to "
                f"{format_bytes(limit)}. Leave memory unset, and it follows the workers' limits."
            )
        self.resources = Resources(allowed, max(threads), sum(threads), True)

    def run(
        self,
        name: str,
        work: Work[T],
        tasks: Sequence[int],
        size: Callable[[int], int] = lambda _: 1,
    ) -> list[T]:
        stop = unique("stop")
        results: list[T] = []
        with progress.listener().stage(name, len(tasks)) as advance:
            for graph, keys in stage_graphs(name, work, tasks, partial(_is_stopping, stop)):
                try:
                    futures = self._client.get(graph, keys, sync=False)
                except (TypeError, RuntimeError, pickle.PicklingError) as error:
                    raise unsendable(name, error) from error
                done: dict[Any, T] = {}
                try:
                    finished = distributed.as_completed(
                        futures, loop=self._client.loop, with_results=True
                    )
                    for future, result in finished:
                        if future.cancelled():
                            raise result
                        done[future.key] = result
                        advance(1)
                except BaseException as error:
                    self._drain(stop, futures)
                    if isinstance(error, distributed.KilledWorker | CancelledError):
                        raise unfinished(name, error) from error
                    raise
                results += [done[key] for key in keys]
        return results

    def pooled(self, job: Job, drive: Callable[[Pool], T], workers: int | None) -> T:
        stop = unique("stop")
        stopping, drain = partial(_is_stopping, stop), partial(self._drain, stop)
        return driven(ClusterPool(self._client, job, workers, stopping, drain), drive)

    def here(self) -> Backend:
        return Local(self.resources.memory, self.resources.threads)

    def _drain(self, stop: str, futures: Sequence[Any], seconds: float = math.inf) -> None:
        """Cancelling would leave running tasks behind. Tell them to stop, and wait for them."""
        told, deadline = set[str](), time.monotonic() + seconds
        with contextlib.suppress(OSError, CancelledError):
            while self._client.status == "running" and not all(
                map(distributed.Future.done, futures)
            ):
                if not (workers := set(self._client.nthreads())) or time.monotonic() > deadline:
                    break
                if workers - told:
                    self._client.run(_stop, stop, workers=list(workers - told), on_error="ignore")
                told |= workers
                time.sleep(0.05)
            if self._client.status == "running":  # For a worker that joins later.
                self._client.cancel([future for future in futures if not future.done()])


def _size_of_worker() -> tuple[int, int | None]:
    worker = distributed.get_worker()
    return worker.state.nthreads, worker.memory_manager.memory_limit


def _stop(name: str) -> None:
    _STOPPED.add(name)


def _is_stopping(name: str) -> bool:
    return name in _STOPPED
