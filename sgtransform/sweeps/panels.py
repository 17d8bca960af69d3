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
    TILE,
    Pointer,
    copy_few,
    lanes,
    load,
    pointer,
    prefetch,
    shifted,
    store,
    transpose_tile,
    wide,
)

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def sweep_panels(
    source: np.ndarray,
    target: np.ndarray,
    outputs: int,
    tables: Tables,
    rows: bool,
    first_lane: int,
    last_lane: int,
    shortest: int,
    panel: np.ndarray,
    bundles: np.ndarray,
    members: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    flags: np.ndarray,
    scale: float,
    final: bool,
) -> bool:
    """Sweep a range of lanes whose panels all start with a lane as long as `panel`.

    The last panel is padded from entry `shortest` on. If `final`, results are scaled, and the
    answer is whether all of them are finite.
    """
    x = pointer(panel)
    zero = wide(x)
    width, finite = lanes(zero), True
    for lane in range(first_lane, last_lane, width):
        last = min(lane + width, last_lane)
        padding = shortest * width if last == last_lane else len(panel)
        for phase in range(len(flags)):
            # A lower sweep fills the padding, so a padded panel is gathered anew for each phase.
            if phase == 0 or padding < len(panel):
                for at in range(padding, len(panel), width):
                    store(x, at, zero)
                data = pointer(source) if phase == 0 else pointer(target)
                _move(data, outputs, tables, rows, lane, last, x, width, False)
            sweep_fibres(x, zero, bundles, members, entries, places[phase], flags[phase])
            if final and phase == len(flags) - 1:
                finite &= finish(x, zero, len(panel), scale)
            if phase == len(flags) - 1 or padding < len(panel):
                _move(pointer(target), outputs, tables, rows, lane, last, x, width, True)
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
    """Gather lanes of equal length into an `[entries, lanes]` buffer, or scatter them `back`."""
    width = buffer.shape[1]
    last = first_lane + width
    _move(pointer(data), outputs, tables, rows, first_lane, last, pointer(buffer), width, back)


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
    back: bool,
) -> None:
    bounds, first, starts = tables
    for u in range(len(bounds) - 1):
        at, reach = shifted(pointer(starts), first[u]), first[u + 1] - first[u]
        if rows:
            shell, high = shifted(panel, bounds[u] * width), min(last, reach * outputs)
            _move_rows(x, outputs, at, bounds[u + 1] - bounds[u], lane, high, shell, width, back)
        else:
            low, high = max(lane, bounds[u] * outputs), min(last, bounds[u + 1] * outputs)
            if low < high:
                column, part = shifted(x, low - bounds[u] * outputs), shifted(panel, low - lane)
                _move_columns(column, outputs, at, reach, high - low, part, width, back)


@helper
def _move_columns(
    x: Pointer,
    outputs: int,
    at: Pointer,
    reach: int,
    count: int,
    panel: Pointer,
    width: int,
    back: bool,
) -> None:
    """Adjacent columns are adjacent in every row, so each entry is one short copy."""
    vector = lanes(wide(x))
    for o in range(reach):
        run = shifted(x, at[o] * outputs)
        if not back:
            prefetch(run, vector + vector // 2)
            prefetch(run, 2 * vector - 1)
        _copy(run, shifted(panel, o * width), count, back)


@helper
def _move_rows(
    x: Pointer,
    outputs: int,
    at: Pointer,
    run: int,
    lane: int,
    last: int,
    panel: Pointer,
    width: int,
    back: bool,
) -> None:
    """One inner shell is a run in each row. With one output, the runs are transposed in tiles."""
    if outputs == 1:
        tiled, whole = max(last - lane, 0) // TILE * TILE, run // TILE * TILE
        for e in range(0, whole, TILE):
            for n in range(0, tiled, TILE):
                tile = shifted(panel, e * width + n)
                transpose_tile(shifted(x, e), shifted(at, lane + n), tile, width, back)
        for n in range(last - lane):
            row = shifted(x, at[lane + n])
            for e in range(whole if n < tiled else 0, run):
                _copy(shifted(row, e), shifted(panel, e * width + n), 1, back)
        return
    while lane < last:
        o, output = divmod(lane, outputs)
        row, count = shifted(x, at[o] * outputs + output), min(outputs - output, last - lane)
        for e in range(run):
            _copy(shifted(row, e * outputs), shifted(panel, e * width), count, back)
        lane, panel = lane + count, shifted(panel, count)


@helper
def _copy(x: Pointer, panel: Pointer, count: int, back: bool) -> None:
    source, target = (panel, x) if back else (x, panel)
    like = wide(x)
    if count == lanes(like):
        store(target, 0, load(source, 0, like))
    elif count == 1:
        target[0] = source[0]
    else:
        copy_few(source, target, count)
