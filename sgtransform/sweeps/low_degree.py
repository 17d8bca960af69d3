"""Sweeping whole sets of total degree 1 and 2, which hold most points in many dimensions.

Their fibres have two or three points, so the loops run across the dimensions instead. Every sum is
that of `triangles`, in the same order.

A set has its `origin`, then `ones` with one step in a dimension e, and then a row for each
dimension k: the points with steps in k and in e < k, and last the point with two steps in k.
"""

from typing import NamedTuple

from sgtransform.jit import helper, routine
from sgtransform.sweeps.simd import (
    Pointer,
    Vector,
    add,
    fma,
    lane,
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


class Corners(NamedTuple):
    """One phase of `Sweeps.corners` from some dimension on. Its rows are `stride` apart."""

    entries: Pointer
    stride: int
    upper: bool
    ascending: bool


@helper
def fan(origin: Pointer, ones: Pointer, dims: int, width: int, corners: Corners) -> None:
    """Total degree 1, with `width` numbers at each point."""
    m10, m11 = corners.entries, shifted(corners.entries, corners.stride)
    e, like = 0, narrow(ones)
    if width > 1:
        while e < width:
            _fan(shifted(origin, e), shifted(ones, e), wide(ones), width - e, dims, width, corners)
            e = opaque(e + lanes(wide(ones)))
    elif corners.upper:
        _fan(origin, ones, single(ones), 1, dims, 1, corners)
    else:
        root = origin[0]
        while e < dims:
            n = dims - e
            y = mul(root, load_some(m10, e, like, n))
            store_some(ones, e, fma(load_some(m11, e, like, n), load_some(ones, e, like, n), y), n)
            e = opaque(e + lanes(like))


@helper
def _fan(
    origin: Pointer, ones: Pointer, like: Vector, n: int, dims: int, width: int, corners: Corners
) -> None:
    m10, m11 = corners.entries, shifted(corners.entries, corners.stride)
    root = load_some(origin, 0, like, n)
    e, end, by = (0, dims, 1) if corners.ascending else (dims - 1, -1, -1)
    while e != end:
        v = load_some(ones, e * width, like, n)
        if corners.upper:
            root, v = add(root, mul(m10[e], v)), mul(m11[e], v)
        else:
            v = fma(m11[e], v, mul(m10[e], root))
        store_some(ones, e * width, v, n)
        e = opaque(e + by)
    if corners.upper:
        store_some(origin, 0, root, n)


@routine
def pairs(
    origin: Pointer, ones: Pointer, rows: Pointer, dims: int, width: int, corners: Corners
) -> None:
    """Total degree 2."""
    if width == 1:
        _pairs(origin, ones, rows, single(ones), 1, dims, 1, corners)
        return
    for e in range(0, width, lanes(wide(ones))):
        here = shifted(origin, e), shifted(ones, e), shifted(rows, e)
        _pairs(*here, wide(ones), width - e, dims, width, corners)


@helper
def _pairs(
    origin: Pointer,
    ones: Pointer,
    rows: Pointer,
    like: Vector,
    n: int,
    dims: int,
    width: int,
    corners: Corners,
) -> None:
    """Row k is swept along k, and as a fan from point k of `ones`, in either order."""
    upper, ascending, stride = corners.upper, corners.ascending, corners.stride
    m10, m11 = corners.entries, shifted(corners.entries, stride)
    root = load_some(origin, 0, like, n)
    k, end, by = (0, dims, 1) if ascending else (dims - 1, -1, -1)
    following = by * (dims * (dims + 1) >> 1)  # The next such set most often lies just beside this.
    while k != end:
        row, m = shifted(rows, (k * (k + 1) >> 1) * width), shifted(m10, k)
        a, b, c, d, f = m[0], m[stride], m[2 * stride], m[3 * stride], m[4 * stride]
        one, two = load_some(ones, k * width, like, n), load_some(row, k * width, like, n)
        if upper:
            e, last = (0, k) if ascending else (k - 1, -1)
            if not ascending:
                root, one = add(root, fma(a, one, mul(c, two))), fma(b, one, mul(d, two))
            while e != last:
                v, below = load_some(row, e * width, like, n), load_some(ones, e * width, like, n)
                if ascending:
                    one, v = add(one, mul(m10[e], v)), mul(m11[e], v)
                    below, v = add(below, mul(a, v)), mul(b, v)
                else:
                    below, v = add(below, mul(a, v)), mul(b, v)
                    one, v = add(one, mul(m10[e], v)), mul(m11[e], v)
                store_some(ones, e * width, below, n)
                if lanes(like) == 1:
                    prefetch(row, following + e)
                store_some(row, e * width, v, n)
                e = opaque(e + by)
            if ascending:
                root, one = add(root, fma(a, one, mul(c, two))), fma(b, one, mul(d, two))
            two = mul(f, two)
        else:
            swept, two = fma(b, one, mul(a, root)), fma(f, two, fma(d, one, mul(c, root)))
            e, one, start = 0, swept, one if ascending else swept
            while e < k and lanes(like) == 1:
                some, span = k - e, narrow(row)
                v8, below8 = load_some(row, e, span, some), mul(a, load_some(ones, e, span, some))
                own8, from8 = (
                    load_some(m11, e, span, some),
                    mul(lane(start), load_some(m10, e, span, some)),
                )
                prefetch(row, following + e)
                if ascending:
                    store_some(row, e, fma(b, fma(own8, v8, from8), below8), some)
                else:
                    store_some(row, e, fma(own8, fma(b, v8, below8), from8), some)
                e = opaque(e + lanes(span))
            while e < k:
                v, below = (
                    load_some(row, e * width, like, n),
                    mul(a, load_some(ones, e * width, like, n)),
                )
                if ascending:
                    v = fma(b, fma(m11[e], v, mul(m10[e], start)), below)
                else:
                    v = fma(m11[e], fma(b, v, below), mul(m10[e], start))
                store_some(row, e * width, v, n)
                e = opaque(e + 1)
        store_some(ones, k * width, one, n)
        store_some(row, k * width, two, n)
        k = opaque(k + by)
    if upper:
        store_some(origin, 0, root, n)
