"""Sweeping an array in memory, on threads."""

import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sgtransform import array_checks
from sgtransform.index_sets import CostSet, IndexSet, IndexTree
from sgtransform.jit import readonly
from sgtransform.sweeps import tasks, trees
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.sweeps.schedule import Problem, Schedule, schedule
from sgtransform.sweeps.simd import VECTOR_BYTES

# Fewer numbers than this per thread do not pay for starting it.
_PER_THREAD = 2**18
_Action = Callable[[np.ndarray, np.ndarray], bool]
# Gives a new array, or None if that is not finite.
Shortcut = Callable[[np.ndarray], np.ndarray | None]


class Sweeper:
    """Sweeps arrays on one index set, and keeps what it planned for the next call."""

    def __init__(self, indices: IndexSet) -> None:
        self._indices = indices
        self._schedules: dict[Problem, Schedule] = {}
        self._latest: tuple[Any, _Action] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweeper, (self._indices,)

    def apply(
        self, sweeps: Sweeps, source: np.ndarray, target: np.ndarray, threads: int = 1
    ) -> bool:
        """Apply `sweeps` to `source`, into `target`. True if the results are known to be finite.

        Both are contiguous arrays of one type, with a first axis in the order of the indices. They
        are the same array or do not overlap. Real and imaginary parts are separate outputs.
        """
        real, apart = sweeps.entries.dtype, not np.may_share_memory(source, target)
        source = source.reshape(len(source), -1).view(real)
        target = target.reshape(len(target), -1).view(real)
        key = sweeps, target.shape[1], max(min(threads, target.size // _PER_THREAD), 1), apart
        if not (latest := self._latest) or latest[0] != key:
            latest = self._latest = key, self._prepare(*key)
        return latest[1](source, target) and sweeps.ends_descending

    def shortcut(self, sweeps: Sweeps, like: np.ndarray) -> Shortcut:
        """For arrays of this shape and type that are so small that the overhead decides."""
        real = sweeps.entries.dtype
        shape = len(like), like.nbytes // real.itemsize // len(like)
        action, known = self._prepare(sweeps, shape[1], 1, False), sweeps.ends_descending

        def swept(data: np.ndarray) -> np.ndarray | None:
            table = np.ndarray(shape, real, result := data.copy())
            finite = (action(table, table) and known) or np.isfinite(table).all()
            return result if finite else None

        return swept

    def sweep_panel(self, sweeps: Sweeps, panel: np.ndarray) -> None:
        """Sweep finite `[entries, ...]` in place."""
        if not self.apply(sweeps, panel, panel) and not array_checks.all_finite(panel):
            raise array_checks.overflow(panel.dtype)

    def _prepare(self, sweeps: Sweeps, outputs: int, threads: int, apart: bool) -> _Action:
        if isinstance(self._indices, IndexTree):
            return functools.partial(trees.sweep, self._indices, sweeps)
        filled = apart and sweeps.fills and isinstance(self._indices, CostSet)
        lanes, alone = (
            tasks.PANEL_BYTES // sweeps.entries.itemsize,
            filled and len(sweeps.flags) == 1,
        )
        reach = None if sweeps.reach == self._indices.size else sweeps.reach
        problem = Problem(outputs, lanes, threads, alone and threads > 1, reach)
        if problem not in self._schedules:
            self._schedules[problem] = schedule(self._indices, problem)
        copy = apart and not (filled or sweeps.starts_ascending)
        return _Call(self._indices, sweeps, self._schedules[problem], problem, copy)


class _Call:
    """The kernel with its arguments. With `copy`, it cannot fetch the source as it goes."""

    def __init__(
        self, indices: IndexSet, sweeps: Sweeps, plan: Schedule, problem: Problem, copy: bool
    ) -> None:
        self._threads, self._copy, longest = problem.threads, copy, max(indices.extents)
        packed, lanes = VECTOR_BYTES // sweeps.entries.itemsize * longest, problem.lanes
        matrices = sweeps.entries, sweeps.places, sweeps.flags, sweeps.corners(indices.fan_order)
        self._arguments = *plan.tables, *matrices, sweeps.scale, packed
        self._state = tasks.STATE + 2 * lanes + plan.tables[0].shape[1] + longest
        self._space = packed + (plan.panel_entries + lanes) * lanes
        self._kernel: Callable[..., int] | None = None

    def __call__(self, source: np.ndarray, target: np.ndarray) -> bool:
        shared = (
            readonly(target if self._copy else source),
            target,
            np.zeros(tasks.COUNTERS, np.int64),
        )
        if self._threads == 1:
            if self._copy:
                target[...] = source
            return self._work(shared, None)
        stop = threading.Event()
        with ThreadPoolExecutor(self._threads, "sgtransform") as pool:
            try:
                if self._copy:
                    parts = (np.array_split(array, self._threads) for array in (target, source))
                    list(pool.map(np.copyto, *parts))
                others = [pool.submit(self._work, shared, stop) for _ in range(self._threads - 1)]
                return all([self._work(shared, stop), *(other.result() for other in others)])
            finally:
                stop.set()

    def _work(self, shared: tuple[np.ndarray, ...], stop: threading.Event | None) -> bool:
        state, space = np.zeros(self._state, np.int64), np.empty(self._space, shared[1].dtype)
        arguments = *shared, state, space, *self._arguments
        self._kernel = self._kernel or tasks.run.compiled(*arguments)
        while (outcome := self._kernel(*arguments)) != tasks.FINISHED:
            if stop and stop.is_set():
                break
            if outcome == tasks.WAITING:
                time.sleep(1e-5)
        return not state[tasks.NOT_FINITE]


def sweeper_of(indices: IndexSet) -> Sweeper:
    """A stage's tasks come in runs of one shape, so the latest cost sets keep their sweepers."""
    return _recent(indices) if isinstance(indices, CostSet) else Sweeper(indices)


_recent = functools.lru_cache(maxsize=2)(Sweeper)
