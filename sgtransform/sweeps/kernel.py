"""The sweep: a triangular matrix times each listed fibre, in place, on a vector of lanes at once.

There is one routine, for lower triangles. An upper triangle is a lower one with the fibre and the
matrix both read backwards, which is what `step = -1` does.

Each result is summed from the far end of the triangle towards the diagonal, however the rows are
blocked. Results therefore do not depend, even in the last bit, on how the work was cut up.
"""

import numpy as np

from sgtransform.index_sets.fibres import DIM, FIRST, LENGTH, RUN
from sgtransform.jit import helper
from sgtransform.sweeps.matrices import ASCENDING, OFFSET, SIDE, UPPER
from sgtransform.sweeps.simd import (
    Pointer,
    Vector,
    any_nan,
    fma,
    lanes,
    load,
    mul,
    pointer,
    prefetch,
    shifted,
    store,
)


@helper
def sweep_fibres(
    x: Pointer,
    like: Vector,
    bundles: np.ndarray,
    members: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Apply one phase of `Sweeps` to `x`, which has a vector `like` this one at each position."""
    upper, count = flags[UPPER], len(bundles)
    bundle, stride = pointer(bundles), 4
    if flags[ASCENDING]:
        bundle, stride = shifted(bundle, 4 * (count - 1)), -4
    for _ in range(count):
        place = shifted(pointer(places), 2 * bundle[DIM])
        length, run, side = bundle[LENGTH], bundle[RUN], place[SIDE]
        at = shifted(pointer(members), bundle[FIRST])
        matrix = shifted(pointer(entries), place[OFFSET])
        if lanes(like) == 1:  # A whole list does not fit the cache, and may be in any order.
            later = min(max(bundle[FIRST] + 24 * stride, 0), len(members) - 2)
            prefetch(x, pointer(members)[later])
            prefetch(x, pointer(members)[later + 1])
        bundle = shifted(bundle, stride)
        if side == 0:
            continue
        if length == 2 and run == 1 and not upper:  # In high dimensions, most bundles are this.
            root, leaf = at[0] * lanes(like), at[1] * lanes(like)
            from_root = mul(matrix[side], load(x, root, like))
            store(x, leaf, fma(matrix[side + 1], load(x, leaf, like), from_root))
        elif upper:
            at, matrix = shifted(at, length - 1), shifted(matrix, (length - 1) * (side + 1))
            _triangle(x, like, at, length, run, matrix, -side, -1)
        else:
            _triangle(x, like, at, length, run, matrix, side, 1)


@helper
def finish(x: Pointer, zero: Vector, size: int, scale: float) -> bool:
    """Scale the results and say whether they are finite. Adding zero turns every -0 into +0."""
    poison = zero
    for at in range(0, size, lanes(zero)):
        result = fma(scale, load(x, at, zero), zero)
        store(x, at, result)
        poison = fma(0.0, result, poison)
    return not any_nan(poison)


@helper
def _triangle(
    x: Pointer, like: Vector, at: Pointer, length: int, run: int, m: Pointer, down: int, step: int
) -> None:
    """Entry (i, j) is `m[i * down + j * step]`, and member j of the first fibre `at[j * step]`."""
    width = lanes(like)
    if length > 4:
        for e in range(run):
            for row in range(length - 4, 0, -4):
                _four_rows(shifted(x, e * width), like, at, row, m, down, step)
    _first_rows(x, like, at, (length - 1) % 4 + 1, run, m, down, step)


@helper
def _four_rows(
    x: Pointer, like: Vector, at: Pointer, row: int, m: Pointer, down: int, step: int
) -> None:
    """Rows `row` to `row + 3` of one fibre. They share each load."""
    width = lanes(like)
    m0, m1 = shifted(m, row * down), shifted(m, (row + 1) * down)
    m2, m3 = shifted(m, (row + 2) * down), shifted(m, (row + 3) * down)
    v = load(x, at[0] * width, like)
    y0, y1, y2, y3 = mul(m0[0], v), mul(m1[0], v), mul(m2[0], v), mul(m3[0], v)
    j = 0
    for _ in range(row):
        j += step
        v = load(x, at[j] * width, like)
        y0, y1, y2, y3 = fma(m0[j], v, y0), fma(m1[j], v, y1), fma(m2[j], v, y2), fma(m3[j], v, y3)
    j1, j2, j3 = j + step, j + 2 * step, j + 3 * step
    a0, a1, a2, a3 = at[j] * width, at[j1] * width, at[j2] * width, at[j3] * width
    v = load(x, a1, like)
    y1, y2, y3 = fma(m1[j1], v, y1), fma(m2[j1], v, y2), fma(m3[j1], v, y3)
    v = load(x, a2, like)
    y2, y3 = fma(m2[j2], v, y2), fma(m3[j2], v, y3)
    y3 = fma(m3[j3], load(x, a3, like), y3)
    store(x, a0, y0)
    store(x, a1, y1)
    store(x, a2, y2)
    store(x, a3, y3)


@helper
def _first_rows(
    x: Pointer, like: Vector, at: Pointer, rows: int, run: int, m: Pointer, down: int, step: int
) -> None:
    """The first one to four rows of every fibre in a run, with the matrix held in registers.

    Most fibres are no longer than this. Read forwards, row 0 is the identity and is skipped.
    """
    width = lanes(like)
    x0 = shifted(x, at[0] * width)
    if rows > 1:
        x1, m10, m11 = shifted(x, at[step] * width), m[down], m[down + step]
        if rows == 2:
            for e in range(0, run * width, width):
                store(x1, e, fma(m11, load(x1, e, like), mul(m10, load(x0, e, like))))
        else:
            x2, r = shifted(x, at[2 * step] * width), shifted(m, 2 * down)
            m20, m21, m22 = r[0], r[step], r[2 * step]
            if rows == 3:
                for e in range(0, run * width, width):
                    v0, v1, v2 = load(x0, e, like), load(x1, e, like), load(x2, e, like)
                    store(x1, e, fma(m11, v1, mul(m10, v0)))
                    store(x2, e, fma(m22, v2, fma(m21, v1, mul(m20, v0))))
            else:
                x3, r = shifted(x, at[3 * step] * width), shifted(m, 3 * down)
                m30, m31, m32, m33 = r[0], r[step], r[2 * step], r[3 * step]
                for e in range(0, run * width, width):
                    v0, v1 = load(x0, e, like), load(x1, e, like)
                    v2, v3 = load(x2, e, like), load(x3, e, like)
                    store(x1, e, fma(m11, v1, mul(m10, v0)))
                    store(x2, e, fma(m22, v2, fma(m21, v1, mul(m20, v0))))
                    store(x3, e, fma(m33, v3, fma(m32, v2, fma(m31, v1, mul(m30, v0)))))
    if step < 0:
        for e in range(0, run * width, width):
            store(x0, e, mul(m[0], load(x0, e, like)))
