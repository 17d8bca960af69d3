"""The kernel that carries out a schedule, on any number of threads at once.

A task is one of three things. A *step* sweeps bundles where they lie. A single *subset* is swept
whole where it lies. Several subsets are transposed into a *panel* `[entries, lanes]`, swept with a
lane each, and transposed back: that serves the first few dimensions, whose runs are short.

The subsets are the last to touch a point in a descending phase, and the first in an ascending one.
So they scale the results, or fetch the points from the source.
"""

import numpy as np

from sgtransform.jit import helper, kernel, routine
from sgtransform.sweeps.bundles import Matrices, Points, sweep_bundles
from sgtransform.sweeps.matrices import ASCENDING, UPPER
from sgtransform.sweeps.simd import (
    Pointer,
    advance,
    any_nan,
    fma,
    gather_tile,
    lanes,
    load,
    load_some,
    mul,
    narrow,
    observe,
    opaque,
    pointer,
    prefetch,
    scatter_tile,
    shifted,
    single,
    store,
    store_some,
    wide,
)

# A task has the bundles from BEGIN to END, less DROPPED fibres of the first, and one of PARTS parts
# of each. They are applied to COUNT subsets from SUBSET on, of which the first contains the others.
# A step has none. TOP says that the task may be the first to touch its points.
BEGIN, END, DROPPED, SUBSET, COUNT, TOP, PART, PARTS = range(8)
# A subset has the shells in row DIMS of `shells` up to BUDGET. Members from STARTS on place them.
DIMS, BUDGET, STARTS = range(3)
# A job is the tasks from FIRST to LAST. It starts once NEEDS jobs of its phase are done.
FIRST, LAST, NEEDS = range(3)
# What threads share, a cache line apart, and what each keeps between its calls.
TAKEN, DONE, COUNTERS = 0, 16, 32
HELD, NOT_FINITE, STATE = range(3)
FINISHED, PAUSED, WAITING = range(3)
PANEL_BYTES = 128
_SPINS, _TASKS_PER_CALL = 2**17, 2**12


@kernel
def run(
    source: np.ndarray,
    target: np.ndarray,
    counters: np.ndarray,
    state: np.ndarray,
    space: np.ndarray,
    shells: np.ndarray,
    bundles: np.ndarray,
    members: np.ndarray,
    subsets: np.ndarray,
    tasks: np.ndarray,
    jobs: np.ndarray,
    bits: int,
    gap: int,
    entries: np.ndarray,
    places: np.ndarray,
    flags: np.ndarray,
    corners: np.ndarray,
    scale: float,
    packed_size: int,
) -> int:
    """Take jobs until none is left, or until Python should have a turn. `jobs[1]` is ascending.

    The last `gap` shells of each subset are zero before an ascending phase, and are not needed
    after a descending one.
    """
    x, outputs, budget = pointer(target), target.shape[1], _TASKS_PER_CALL
    side, packed = PANEL_BYTES // target.itemsize, pointer(space)
    packed = shifted(packed, (-space.ctypes.data & 63) // space.itemsize)
    panel, runs = shifted(packed, packed_size), shifted(pointer(state), STATE)
    starts = shifted(runs, 2 * side)
    at = shifted(starts, shells.shape[1])
    while budget > 0:
        ticket = state[HELD] - 1 if state[HELD] else advance(shifted(pointer(counters), TAKEN))
        phase, number = divmod(ticket, jobs.shape[1])
        if phase >= len(flags):
            return FINISHED
        ascending, state[HELD] = flags[phase, ASCENDING], ticket + 1
        job, spins = pointer(jobs[1 if ascending else 0, number]), 0
        while observe(shifted(pointer(counters), DONE)) < ticket - number + job[NEEDS]:
            spins += 1
            if spins > _SPINS:
                return WAITING
        matrices = Matrices(
            pointer(entries),
            pointer(places[phase]),
            pointer(corners[phase]),
            corners.shape[2],
            flags[phase, UPPER],
            ascending,
        )
        final = phase == len(flags) - 1 and not ascending
        for n in range(job[LAST] - job[FIRST]):
            task = pointer(tasks[job[LAST] - 1 - n if ascending else job[FIRST] + n])
            count, subset = task[COUNT], shifted(pointer(subsets), 3 * task[SUBSET])
            fresh = phase == 0 and (count > 0 if ascending else task[TOP] > 0)
            given = pointer(source) if fresh else x
            moving = subset, count, pointer(shells), shells.shape[1], pointer(members), outputs
            if count == 0:
                points = Points(given, x, starts, 0, outputs)
            elif count == 1:
                points = Points(x, x, starts, bits, outputs)
                for u in range(subset[BUDGET] + 1):
                    starts[u] = members[subset[STARTS] + u] * outputs
                if fresh and source.ctypes.data != target.ctypes.data:
                    _scale(
                        given,
                        x,
                        starts,
                        pointer(shells[subset[DIMS]]),
                        subset[BUDGET],
                        outputs,
                        1.0,
                    )
            else:
                points = Points(panel, panel, starts, bits, outputs * side)
                skipped = gap if ascending else 0
                _transpose(given, moving, skipped, runs, starts, panel, side, 1.0, False)
            listed = shifted(pointer(bundles), 4 * task[BEGIN])
            span = task[END] - task[BEGIN], task[DROPPED], pointer(members), task[PART], task[PARTS]
            sweep_bundles(points, matrices, listed, *span, at, packed)
            finite = True
            if count > 1:
                skipped, by = 0 if ascending else gap, scale if final else 1.0
                finite = _transpose(x, moving, skipped, runs, starts, panel, side, by, True)
            elif count == 1 and final:
                finite = _scale(
                    x, x, starts, pointer(shells[subset[DIMS]]), subset[BUDGET], outputs, scale
                )
            state[NOT_FINITE] |= not finite
        advance(shifted(pointer(counters), DONE))
        state[HELD], budget = 0, budget - (job[LAST] - job[FIRST])
    return PAUSED


@routine
def _scale(
    source: Pointer,
    x: Pointer,
    starts: Pointer,
    sizes: Pointer,
    budget: int,
    outputs: int,
    scale: float,
) -> bool:
    """Scale a subset, and say whether it is finite. Adding zero turns every -0 into +0."""
    zero = poison = wide(x)
    for u in range(budget + 1):
        end = starts[u] + sizes[u] * outputs
        for e in range(starts[u], end, lanes(zero)):
            result = fma(scale, load_some(source, e, zero, end - e), zero)
            store_some(x, e, result, end - e)
            poison = fma(0.0, result, poison)
    return not any_nan(poison)


@routine
def _transpose(
    x: Pointer,
    moving: tuple[Pointer, int, Pointer, int, Pointer, int],
    skipped: int,
    runs: Pointer,
    starts: Pointer,
    panel: Pointer,
    side: int,
    scale: float,
    back: bool,
) -> bool:
    """Gather subsets into a panel, and note where its shells start. Or scatter them, as `_scale`.

    What a smaller subset lacks is zero. That is exact, as it is for packed fibres. The last
    `skipped` shells are zero too, or stay behind.
    """
    subsets, count, shells, stride, members, outputs = moving
    poison, sizes, entry = narrow(x), shifted(runs, side), 0
    tile = lanes(poison)
    for u in range(subsets[BUDGET] + 1):
        size, starts[u] = shells[subsets[DIMS] * stride + u] * outputs, entry * side
        if u > subsets[BUDGET] - skipped:
            for e in range(entry * side, 0 if back else (entry + size) * side, tile):
                store(panel, e, narrow(x))
            entry += size
            continue
        for lane in range(side):
            subset, start, some = shifted(subsets, 3 * lane), 0, 0
            if lane < count and u <= subset[BUDGET]:
                row, first = (
                    shifted(shells, subset[DIMS] * stride + u),
                    shifted(members, subset[STARTS] + u),
                )
                start, some = first[0] * outputs, row[0] * outputs
                if not back and u + 2 <= subset[BUDGET]:
                    _fetch(shifted(x, first[2] * outputs), row[2] * outputs)
            runs[lane], sizes[lane] = start, some
            if size == 1 and back and some:
                store(x, start, fma(scale, load(panel, entry * side + lane, single(x)), single(x)))
            elif size == 1 and not back:
                panel[entry * side + lane] = x[start] if some else 0
        for lane in range(0, side if size > 1 else 0, tile):
            tiled = shifted(runs, lane), shifted(sizes, lane)
            for e in range(0, size, tile):
                here = shifted(panel, (entry + e) * side + lane)
                if back:
                    poison = fma(0.0, scatter_tile(x, *tiled, e, here, side, scale), poison)
                else:
                    gather_tile(x, *tiled, e, here, side)
        for lane in range(0, side if size == 1 and back else 0, tile):
            poison = fma(0.0, mul(scale, load(panel, entry * side + lane, poison)), poison)
        entry += size
    return not any_nan(poison)


@helper
def _fetch(x: Pointer, count: int) -> None:
    e, line = 0, lanes(narrow(x))
    while e < min(count + (line - 1 if count > 1 else 0), 16 * line):
        prefetch(x, e)
        e = opaque(e + line)
