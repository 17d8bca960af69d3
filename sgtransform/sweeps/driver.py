"""Sweeping an array in memory: two or three passes of gather, sweep and scatter, on threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from sgtransform import array_checks
from sgtransform.index_sets import CostSet, IndexSet
from sgtransform.index_sets.fibres import Fibres
from sgtransform.jit import readonly
from sgtransform.sweeps import panels
from sgtransform.sweeps.lists import sweep_list
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.sweeps.passes import Layout, LongLanes
from sgtransform.sweeps.simd import VECTOR_BYTES
from sgtransform.units import MIB

# A panel may take a byte for each number in the data, within these bounds.
_LEAST_PANEL, PANEL_BYTES = MIB // 2, 16 * MIB
# Fewer numbers than this per thread do not pay for starting it.
_PER_THREAD = 2**18
_SMALL = 2**13


class _Threads(NamedTuple):
    number: int
    map: Callable[..., Iterable[bool]]


_ONE_THREAD = _Threads(1, map)


class Sweeper:
    """Sweeps arrays on one index set, and keeps what it planned for the next call."""

    def __init__(self, indices: IndexSet, panel_bytes: int = PANEL_BYTES) -> None:
        self._indices = indices
        self._panel_bytes = panel_bytes
        self._layouts: dict[tuple[CostSet, int, int], Layout] = {}
        self._listed: dict[CostSet, Fibres] = {}

    def apply(
        self, sweeps: Sweeps, source: np.ndarray, target: np.ndarray, threads: int = 1
    ) -> bool:
        """Apply `sweeps` to `source`, into `target`, and say whether every result is finite.

        Both are contiguous arrays of one type, with a first axis in the order of the indices. They
        are the same array or do not overlap. Real and imaginary parts are separate outputs.
        """
        real = sweeps.entries.dtype
        source = source.reshape(len(source), -1).view(real)
        target = target.reshape(len(target), -1).view(real)
        threads = min(threads, target.size // _PER_THREAD)
        if threads <= 1:
            return self._sweep(self._indices, sweeps, source, target, True, _ONE_THREAD)
        with ThreadPoolExecutor(threads, "sgtransform") as pool:
            team = _Threads(threads, pool.map)
            return self._sweep(self._indices, sweeps, source, target, True, team)

    def _fibres(self, indices: IndexSet) -> Fibres:
        if not isinstance(indices, CostSet):
            return indices.fibres
        if indices not in self._listed:
            self._listed[indices] = indices.fibres(indices.level)
        return self._listed[indices]

    def _sweep(
        self,
        indices: IndexSet,
        sweeps: Sweeps,
        source: np.ndarray,
        target: np.ndarray,
        finish: bool,
        threads: _Threads,
    ) -> bool:
        if not isinstance(indices, CostSet) or (target.size <= _SMALL and target.shape[1] <= 2):
            return sweep_list(self._fibres(indices), sweeps, source, target, threads.map)
        key = indices, target.shape[1], VECTOR_BYTES // target.itemsize
        if key not in self._layouts:
            size = min(max(target.size, _LEAST_PANEL), self._panel_bytes)
            self._layouts[key] = Layout(*key, max(size // VECTOR_BYTES, 1))
        layout = self._layouts[key]
        steps, finite = sweeps.by_halves(layout.staircase.split), True
        for n, (rows, step) in enumerate(steps, 1):
            last = finish and n == len(steps)
            finite &= self._pass(layout, rows, step, readonly(source), target, last, threads)
            source = target
        return finite

    def _pass(
        self,
        layout: Layout,
        rows: bool,
        sweeps: Sweeps,
        source: np.ndarray,
        target: np.ndarray,
        finish: bool,
        threads: _Threads,
    ) -> bool:
        plan, geometry = layout.over(rows), (target.shape[1], layout.tables, rows)

        def split_again(long: LongLanes, helpers: _Threads) -> bool:
            buffer = np.empty((long.indices.size, len(long.lanes)), target.dtype)
            panels.move_lanes(source, *geometry, long.lanes.start, buffer, False)
            helpers = helpers if buffer.size >= 2 * _PER_THREAD else _ONE_THREAD
            finite = self._sweep(long.indices, sweeps, buffer, buffer, finish, helpers)
            panels.move_lanes(readonly(target), *geometry, long.lanes.start, buffer, True)
            return finite

        # Lanes that would keep one thread busy for too long are shared by all, one after another.
        most = target.size // (3 * threads.number)
        shared = sum(long.indices.size * len(long.lanes) > most for long in plan.long)
        alone, taken = iter(plan.long[shared:]), np.zeros(1, np.int64)
        run = partial(panels.sweep_batches, source, target, *geometry, plan.batches, *plan.fibres)
        matrices = sweeps.entries, sweeps.places, sweeps.flags, sweeps.scale, finish

        def work(_: int) -> bool:
            finite = [split_again(long, _ONE_THREAD) for long in alone]
            space = _aligned(plan.space, target.dtype)
            while taken[0] < len(plan.batches):
                finite.append(run(taken, space, *matrices))
            return all(finite)

        finite = [split_again(long, threads) for long in plan.long[:shared]]
        return all([*finite, *threads.map(work, range(threads.number))])


def sweep_panel(indices: IndexSet, sweeps: Sweeps, source: np.ndarray, target: np.ndarray) -> None:
    """Sweep finite `[entries, ...]` once, with working space in proportion to its size."""
    sweeper = Sweeper(indices, min(PANEL_BYTES, target.nbytes // 2))
    if not sweeper.apply(sweeps, source, target) and not array_checks.all_finite(target):
        raise array_checks.overflow(target.dtype)


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    padded = np.empty(size + VECTOR_BYTES // dtype.itemsize, dtype)
    return padded[-padded.ctypes.data % VECTOR_BYTES // dtype.itemsize :][:size]
