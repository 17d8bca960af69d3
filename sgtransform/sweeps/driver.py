"""Sweeping an array in memory: two or three passes of gather, sweep and scatter, on threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from sgtransform import samples
from sgtransform.index_sets import CostSet, IndexSet
from sgtransform.jit import readonly
from sgtransform.sweeps import panels
from sgtransform.sweeps.lists import sweep_list
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.sweeps.passes import Layout
from sgtransform.sweeps.simd import VECTOR_BYTES
from sgtransform.units import MIB

PANEL_BYTES = 4 * MIB
# Fewer numbers than this per thread do not pay for starting it.
_PER_THREAD = 2**16


class _Threads(NamedTuple):
    number: int
    map: Callable[..., Iterable[bool]]


class Sweeper:
    """Sweeps arrays on one index set, and keeps what it planned for the next call."""

    def __init__(self, indices: IndexSet, panel_bytes: int = PANEL_BYTES) -> None:
        self._indices = indices
        self._longest = max(panel_bytes // VECTOR_BYTES, 1)
        self._layouts: dict[tuple[CostSet, int, int], Layout] = {}

    def apply(
        self, sweeps: Sweeps, source: np.ndarray, target: np.ndarray, threads: int = 1
    ) -> bool:
        """Apply `sweeps` to `source`, into `target`, and say whether every result is finite.

        Both are contiguous arrays of one type, with a first axis in the order of the indices. They
        are the same array or do not overlap. Real and imaginary parts are separate outputs.
        """
        source, target = (
            x.reshape(len(x), -1).view(sweeps.entries.dtype) for x in (source, target)
        )
        run = partial(self._whole, sweeps, source, target)
        threads = min(threads, target.size // _PER_THREAD)
        if threads <= 1:
            return run(_Threads(1, map))
        with ThreadPoolExecutor(threads, "sgtransform") as pool:
            return run(_Threads(threads, pool.map))

    def _whole(
        self, sweeps: Sweeps, source: np.ndarray, target: np.ndarray, threads: _Threads
    ) -> bool:
        if isinstance(self._indices, CostSet):
            return self._sweep(self._indices, sweeps, source, target, True, threads)
        return sweep_list(self._indices, sweeps, source, target, threads.map)

    def _sweep(
        self,
        indices: CostSet,
        sweeps: Sweeps,
        source: np.ndarray,
        target: np.ndarray,
        finish: bool,
        threads: _Threads,
    ) -> bool:
        key = indices, target.shape[1], VECTOR_BYTES // target.itemsize
        if key not in self._layouts:
            self._layouts[key] = Layout(*key, self._longest)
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
        plan, finite = layout.over(rows), True
        geometry = target.shape[1], layout.tables, rows
        for lanes, indices in plan.long:
            buffer = np.empty((indices.size, len(lanes)), target.dtype)
            panels.move_lanes(source, *geometry, lanes.start, buffer, False)
            finite &= self._sweep(indices, sweeps, buffer, buffer, finish, threads)
            panels.move_lanes(readonly(target), *geometry, lanes.start, buffer, True)
            del buffer

        queue, width = iter(plan.batches), VECTOR_BYTES // target.itemsize
        run = partial(panels.sweep_panels, source, target, *geometry)
        matrices = sweeps.entries, sweeps.places, sweeps.flags, sweeps.scale, finish

        def work(_: int) -> bool:
            panel, finite = _aligned(plan.batches[0].length * width, target.dtype), True
            for lanes, length, shortest, (bundles, members) in queue:
                part = panel[: length * width]
                finite &= run(lanes.start, lanes.stop, shortest, part, bundles, members, *matrices)
            return finite

        shares = list(threads.map(work, range(min(threads.number, len(plan.batches)))))
        return finite and all(shares)


def sweep_panel(indices: IndexSet, sweeps: Sweeps, source: np.ndarray, target: np.ndarray) -> None:
    """Sweep finite `[entries, ...]` once, with working space in proportion to its size."""
    sweeper = Sweeper(indices, min(PANEL_BYTES, target.nbytes // 2))
    if not sweeper.apply(sweeps, source, target) and not samples.all_finite(target):
        raise samples.overflow(target.dtype)


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    padded = np.empty(size + VECTOR_BYTES // dtype.itemsize, dtype)
    return padded[-padded.ctypes.data % VECTOR_BYTES // dtype.itemsize :][:size]
