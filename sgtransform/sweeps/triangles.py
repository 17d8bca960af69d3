"""The arithmetic: a triangular matrix times adjacent fibres, a vector of them at a time.

There is one routine, for lower triangles. An upper triangle is a lower one with the fibre and the
matrix both read backwards. Entry (i, j) is `m[i * side + j]`, and member j of the first fibre is at
`at[j]`.

Each result is summed from the far end of the triangle towards the diagonal, however the rows are
blocked. Results therefore do not depend, even in the last bit, on how the work was cut up.

Fibres are read from `source` and written to `x`. In a lower sweep row 0 is the identity, and is not
written.
"""

from sgtransform.jit import helper, routine
from sgtransform.sweeps.simd import (
    Pointer,
    Vector,
    fma,
    lanes,
    load_some,
    mul,
    narrow,
    opaque,
    prefetch,
    shifted,
    single,
    store_some,
    wide,
)

# Long fibres are more streams than the processor follows. They are fetched this many vectors early.
_AHEAD = 5


@routine
def last_rows(
    source: Pointer, x: Pointer, at: Pointer, length: int, count: int, m: Pointer, side: int
) -> None:
    """All but the first one to four rows of `count` fibres."""
    while count > lanes(narrow(x)):
        _blocks(source, x, wide(x), at, length, count, m, side)
        source, x = shifted(source, lanes(wide(x))), shifted(x, lanes(wide(x)))
        count -= lanes(wide(x))
    if count == 1:
        _blocks(source, x, single(x), at, length, 1, m, side)
    elif count > 0:
        _blocks(source, x, narrow(x), at, length, count, m, side)


@helper
def _blocks(
    source: Pointer,
    x: Pointer,
    like: Vector,
    at: Pointer,
    length: int,
    n: int,
    m: Pointer,
    side: int,
) -> None:
    """Four rows at a time, which share each load."""
    row = length - 4
    while row > 0:
        m0 = shifted(m, row * side)
        m1, m2, m3 = shifted(m0, side), shifted(m0, 2 * side), shifted(m0, 3 * side)
        v = load_some(source, at[0], like, n)
        y0, y1, y2, y3 = mul(m0[0], v), mul(m1[0], v), mul(m2[0], v), mul(m3[0], v)
        j = 0
        while j < row:
            j = opaque(j + 1)
            v = load_some(source, at[j], like, n)
            y0, y1 = fma(m0[j], v, y0), fma(m1[j], v, y1)
            y2, y3 = fma(m2[j], v, y2), fma(m3[j], v, y3)
        a0, a1, a2, a3 = at[j], at[j + 1], at[j + 2], at[j + 3]
        v = load_some(source, a1, like, n)
        y1, y2, y3 = fma(m1[j + 1], v, y1), fma(m2[j + 1], v, y2), fma(m3[j + 1], v, y3)
        v = load_some(source, a2, like, n)
        y2, y3 = fma(m2[j + 2], v, y2), fma(m3[j + 2], v, y3)
        y3 = fma(m3[j + 3], load_some(source, a3, like, n), y3)
        store_some(x, a0, y0, n)
        store_some(x, a1, y1, n)
        store_some(x, a2, y2, n)
        store_some(x, a3, y3, n)
        row = j - 4
        for member in range(j, j + 4 if n > lanes(wide(x)) else 0):
            for ahead in (_AHEAD, _AHEAD + 1):
                prefetch(source, at[member] + ahead * lanes(narrow(x)))
                prefetch(x, at[member] + ahead * lanes(narrow(x)))


@helper
def first_rows(
    source: Pointer,
    x: Pointer,
    at: Pointer,
    rows: int,
    n: int,
    m: Pointer,
    side: int,
    upper: bool,
) -> None:
    """The first one to four rows of n fibres, with the matrix in registers. Most are no longer."""
    like, a0, m00, e = narrow(x), at[0], m[0], 0
    if rows == 1:
        while upper and e < n:
            store_some(x, a0 + e, mul(m00, load_some(source, a0 + e, like, n - e)), n - e)
            e = opaque(e + lanes(like))
        return
    a1, m10, m11 = at[1], m[side], m[side + 1]
    if rows == 2:
        while e < n:
            v0, v1 = load_some(source, a0 + e, like, n - e), load_some(source, a1 + e, like, n - e)
            store_some(x, a1 + e, fma(m11, v1, mul(m10, v0)), n - e)
            if upper:
                store_some(x, a0 + e, mul(m00, v0), n - e)
            e = opaque(e + lanes(like))
        return
    a2, a3, r, last = at[2], at[rows - 1], shifted(m, 2 * side), shifted(m, (rows - 1) * side)
    m20, m21, m22, m30, m31, m32, m33 = r[0], r[1], r[2], last[0], last[1], last[2], last[rows - 1]
    while e < n:
        v0, v1 = load_some(source, a0 + e, like, n - e), load_some(source, a1 + e, like, n - e)
        v2 = load_some(source, a2 + e, like, n - e)
        if rows == 4:
            y = fma(m32, v2, fma(m31, v1, mul(m30, v0)))
            store_some(x, a3 + e, fma(m33, load_some(source, a3 + e, like, n - e), y), n - e)
        store_some(x, a1 + e, fma(m11, v1, mul(m10, v0)), n - e)
        store_some(x, a2 + e, fma(m22, v2, fma(m21, v1, mul(m20, v0))), n - e)
        if upper:
            store_some(x, a0 + e, mul(m00, v0), n - e)
        e = opaque(e + lanes(like))
