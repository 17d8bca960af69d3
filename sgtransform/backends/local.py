"""Dask's local scheduler, on this process's threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from sgtransform import progress
from sgtransform.backends.base import Backend, Resources, T, Work, budget
from sgtransform.units import MIB, cores

# With less than this each, threads would only make the panels too small to be efficient.
_LEAST_PER_THREAD = 32 * MIB


class Local(Backend):
    def __init__(self, memory: int | str | None, most_threads: int | None = None) -> None:
        allowed = budget(memory)
        threads = max(min(most_threads or cores(), allowed // _LEAST_PER_THREAD), 1)
        self.resources = Resources(allowed, threads, threads)

    def run(
        self,
        name: str,
        work: Work[T],
        tasks: Sequence[int],
        size: Callable[[int], int] = lambda _: 1,
    ) -> list[T]:
        import dask.threaded

        from sgtransform.backends.graphs import stage_graphs

        results: list[T] = []
        stop = threading.Event()
        # The scheduler raises while other tasks still run. Leaving the pool waits for them.
        with (
            progress.listener().stage(name, len(tasks)) as advance,
            ThreadPoolExecutor(self.resources.threads, "sgtransform") as pool,
        ):
            hooks = [(None, None, None, lambda *_: advance(1), None)]
            try:
                for graph, keys in stage_graphs(name, work, tasks, stop.is_set):
                    results += dask.threaded.get(
                        graph, keys, pool=pool, callbacks=hooks, chunksize=1
                    )
            finally:
                stop.set()
        return results
