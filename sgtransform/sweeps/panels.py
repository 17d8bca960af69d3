"""Kernels that gather rows or columns of a staircase into a panel, sweep it and scatter it back.

Data is flat, `[position, output]`. A *lane* is one output of one row (or column), and lanes are
numbered in that order. A panel is `[entries, lanes]` with one SIMD vector of lanes.

The lanes of a panel may differ in length, so that none is wasted where few rows share a cost.
The shorter ones are padded with zeros. That is exact: under a lower sweep the padding affects
nothing before it, and under an upper sweep it stays zero.

The staircase comes as three tables. Inner shell u is the entries from `bounds[u]` to
`bounds[u + 1]`. Within row o it starts at position `starts[first[u] + o]`, and it belongs to the
first `first[u + 1] - first[u]` rows.
"""

import numpy as np

from sgtransform.jit import helper, kernel
from sgtransform.sweeps.kernel import finish, sweep_fibres
from sgtransform.sweeps.simd import (
    Pointer,
    claim,
    copy_few,
    lanes,
    load,
    per_line,
    pointer,
    prefetch,
    shifted,
    store,
    transpose_tile,
    wide,
)

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]
# How far to prefetch: numbers ahead of a strip, and cache lines ahead in each row.
_AHEAD, _LINES_AHEAD = 384, 8
# Batches before a kernel returns, so that Python can notice an interrupt.
_PER_CALL = 256


@kernel
def sweep_batches(
    source: np.ndarray,
    target: np.ndarray,
    outputs: int,
    tables: Tables,
    rows: bool,
    batches: np.ndarray,
    bundles: np.ndarray,
    members: np.ndarray,
    taken: np.ndarray,
    space: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    flags: np.ndarray,
    scale: float,
    final: bool,
) -> bool:
    """Sweep some of a pass's batches. All threads count those that are `taken` in one place.

    If `final`, results are scaled, and the answer is whether all of them are finite.
    """
    x = pointer(space)
    zero = wide(x)
    width, finite = lanes(zero), True
    for _ in range(_PER_CALL):
        n = claim(pointer(taken))
        if n >= len(batches):
            break
        first_lane, last_lane, length, shortest, group, bundle, last_bundle, member = batches[n]
        fibres, pitch = (bundles[bundle:last_bundle], members[member:]), length * width
        for lane in range(first_lane, last_lane, group * width):
            last = min(lane + group * width, last_lane)
            end = (last - lane + width - 1) // width * pitch
            padding = end - pitch + shortest * width if last == last_lane else end
            # A lower sweep fills the padding, so a padded panel is gathered anew for each phase.
            together = len(flags) if padding == end else 1
            for first_phase in range(0, len(flags), together):
                for at in range(padding, end, width):
                    store(x, at, zero)
                data = pointer(source) if first_phase == 0 else pointer(target)
                _move(data, outputs, tables, rows, lane, last, x, width, pitch, False)
                for at in range(0, end, pitch):
                    panel = shifted(x, at)
                    for phase in range(first_phase, first_phase + together):
                        sweep_fibres(panel, zero, *fibres, entries, places[phase], flags[phase])
                        if final and phase == len(flags) - 1:
                            finite &= finish(panel, zero, pitch, scale)
                _move(pointer(target), outputs, tables, rows, lane, last, x, width, pitch, True)
    return finite


@kernel
def move_lanes(
    data: np.ndarray,
    outputs: int,
    tables: Tables,
    rows: bool,
    first_lane: int,
    buffer: np.ndarray,
    back: bool,
) -> None:
    """Gather up to a vector of equally long lanes into `[entries, lanes]`, or `back`."""
    width = buffer.shape[1]
    last = first_lane + width
    _move(pointer(data), outputs, tables, rows, first_lane, last, pointer(buffer), width, 0, back)


@helper
def _move(
    x: Pointer,
    outputs: int,
    tables: Tables,
    rows: bool,
    lane: int,
    last: int,
    panel: Pointer,
    width: int,
    pitch: int,
    back: bool,
) -> None:
    """Entries are `width` apart, and each further vector of lanes is `pitch` further on."""
    bounds, first, starts = tables
    for u in range(len(bounds) - 1):
        at, reach = shifted(pointer(starts), first[u]), first[u + 1] - first[u]
        run, shell = bounds[u + 1] - bounds[u], shifted(panel, bounds[u] * width)
        low, high = lane, min(last, reach * outputs)
        if not rows:
            low, high = max(lane, bounds[u] * outputs), min(last, bounds[u + 1] * outputs)
            column = shifted(x, low - bounds[u] * outputs)
            _strips(column, at, outputs, reach, panel, low - lane, high - low, width, pitch, back)
        elif outputs == 1:
            for n in range(low, high, width):
                for coming in range(n + width, 0 if back else min(n + 2 * width, reach)):
                    _fetch(shifted(x, at[coming]), min(run, _LINES_AHEAD * per_line(x)))
                _transpose(x, shifted(at, n), run, min(high - n, width), shell, width, back)
                shell = shifted(shell, pitch)
        else:
            while low < high:
                o, output = divmod(low, outputs)
                row, count = shifted(x, at[o] * outputs + output), min(outputs - output, high - low)
                for e in range(run):
                    strip = shifted(row, e * outputs)
                    _fetch(shifted(strip, (1 + _AHEAD // count) * outputs), count)
                    _copy(strip, shifted(shell, e * width), low - lane, count, pitch, back)
                low += count


@helper
def _strips(
    x: Pointer,
    at: Pointer,
    outputs: int,
    reach: int,
    panel: Pointer,
    lane: int,
    count: int,
    width: int,
    pitch: int,
    back: bool,
) -> None:
    """Adjacent columns are a strip of each row. The processor cannot guess the next ones."""
    if count == 1:
        column = shifted(panel, lane // width * pitch + lane % width)
        for o in range(reach):
            if back:
                x[at[o] * outputs] = column[o * width]
            else:
                column[o * width] = x[at[o] * outputs]
    elif count > 0:
        ahead = 1 + _AHEAD // (count + per_line(x))
        for o in range(reach):
            _fetch(shifted(x, at[min(o + ahead, reach - 1)] * outputs), count)
            _copy(shifted(x, at[o] * outputs), shifted(panel, o * width), lane, count, pitch, back)


@helper
def _fetch(x: Pointer, count: int) -> None:
    line = per_line(x)
    for n in range(0, count + line - 1, line):
        prefetch(x, n)


@helper
def _transpose(
    x: Pointer, at: Pointer, run: int, count: int, panel: Pointer, width: int, back: bool
) -> None:
    """With one output, a shell is a run in each row. The last tile overlaps the one before."""
    side = per_line(x)
    tiled = count // side * side if run >= side else 0
    for step in range(0, run if tiled else 0, side):
        e = min(step, run - side)
        for n in range(0 if back else tiled):
            prefetch(x, at[n] + e + _LINES_AHEAD * side)
        for n in range(0, tiled, side):
            transpose_tile(
                shifted(x, e), shifted(at, n), shifted(panel, e * width + n), width, back
            )
    for n in range(tiled, count):
        row, lane = shifted(x, at[n]), shifted(panel, n)
        if width == 1:
            _copy(row, lane, 0, run, lanes(wide(x)), back)
        elif back:
            for e in range(run):
                row[e] = lane[e * width]
        else:
            for e in range(run):
                lane[e * width] = row[e]


@helper
def _copy(x: Pointer, entry: Pointer, lane: int, count: int, pitch: int, back: bool) -> None:
    """Between adjacent numbers and one entry of some lanes, which may span several panels."""
    like = wide(x)
    width = lanes(like)
    skipped = lane & (width - 1)
    entry = shifted(entry, (lane - skipped) // width * pitch)
    while count > 0:
        here, some = shifted(entry, skipped), min(count, width - skipped)
        source, target = (here, x) if back else (x, here)
        if some == width:
            store(target, 0, load(source, 0, like))
        elif some == 1:
            target[0] = source[0]
        else:
            copy_few(source, target, some)
        x, entry, count, skipped = shifted(x, some), shifted(entry, pitch), count - some, 0
