"""Sweeping a list of bundles, as `index_sets/fibres.py` has them, wherever their points lie."""

from typing import NamedTuple

from sgtransform.index_sets.fibres import DIM, FAN, FIRST, LENGTH, RUN
from sgtransform.jit import helper, routine
from sgtransform.sweeps.low_degree import Corners, fan, pairs
from sgtransform.sweeps.matrices import OFFSET, SIDE
from sgtransform.sweeps.simd import (
    Pointer,
    fma,
    lanes,
    load,
    mul,
    narrow,
    opaque,
    prefetch,
    shifted,
    single,
    store,
    wide,
)
from sgtransform.sweeps.triangles import first_rows, last_rows

# From this length on, fibres that have too few neighbours to fill a vector are copied together.
_LONG = 12
_AHEAD = 24


class Points(NamedTuple):
    """A member `offset << bits | shell` is at `starts[shell] + offset * width` in the data.

    With no bits for a shell, members are positions.
    """

    source: Pointer
    target: Pointer
    starts: Pointer
    bits: int
    width: int


class Matrices(NamedTuple):
    """One phase of `Sweeps`, with its `corners`."""

    entries: Pointer
    places: Pointer
    corners: Pointer
    dim: int
    upper: bool
    ascending: bool


@routine
def sweep_bundles(
    points: Points,
    matrices: Matrices,
    bundles: Pointer,
    count: int,
    dropped: int,
    members: Pointer,
    part: int,
    parts: int,
    at: Pointer,
    packed: Pointer,
) -> None:
    """The first bundle lacks the last `dropped` fibres. Of each run, take one of `parts` parts.

    `at` has room for a number, and `packed` for a wide vector, for each point of a fibre.
    """
    width, upper, x = points.width, matrices.upper, points.target
    bundle, by = (shifted(bundles, 4 * count - 4), -4) if matrices.ascending else (bundles, 4)
    end, done = count - 1 if matrices.ascending else 0, 0
    while done < count:
        dim, length, first = bundle[DIM], bundle[LENGTH], shifted(members, bundle[FIRST])
        run, taken = bundle[RUN] - (dropped if done == end else 0), 1
        if run * width == parts == 1 and FAN < length < _LONG:
            left = max(count - done - (1 if matrices.ascending and dropped else 0), 1)
            if points.bits == 0:  # Constants make the offsets free.
                plain = Points(points.source, x, points.starts, 0, 1)
                taken = _alone(plain, matrices, bundle, left, by, members)
            else:
                taken = _alone(points, matrices, bundle, left, by, members)
        elif length <= FAN:
            if part == 0 and run > 0:
                corners = Corners(
                    shifted(matrices.corners, dim), matrices.dim, upper, matrices.ascending
                )
                origin, ones = (
                    shifted(x, _offset(points, first[0])),
                    shifted(x, _offset(points, first[1])),
                )
                if length == FAN:
                    fan(origin, ones, run, width, corners)
                else:
                    pairs(origin, ones, shifted(x, _offset(points, first[2])), run, width, corners)
        elif matrices.places[2 * dim + SIDE] and run > 0:
            n, low = run * width, 0
            if parts > 1:
                low, high = n * part // parts & -16, n * (part + 1) // parts & -16
                n = (n if part == parts - 1 else high) - low
            elif length >= _LONG and n < lanes(narrow(x)):
                left = count - done - (1 if matrices.ascending and dropped else 0)
                while taken < left and bundle[taken * by + DIM] == dim:
                    more = bundle[taken * by + RUN] * width
                    if bundle[taken * by + LENGTH] <= FAN or n + more > lanes(wide(x)):
                        break
                    length = max(length, bundle[taken * by + LENGTH])
                    n, taken = n + more, taken + 1
            source, target = points.source, x
            if taken > 1:
                _pack(points, bundle, taken, by, members, length, packed, upper, False)
                source = target = packed
            side, j = matrices.places[2 * dim + SIDE], 0
            while j < length:
                place = j * lanes(wide(x)) if taken > 1 else _offset(points, first[j]) + low
                at[length - 1 - j if upper else j], j = place, opaque(j + 1)
            m = shifted(matrices.entries, matrices.places[2 * dim + OFFSET])
            m = shifted(m, (side - length) * (side + 1) if upper else 0)
            if length > 4:
                last_rows(source, target, at, length, n, m, side)
            rows = (length - 1 & 3) + 1
            first_rows(source, target, at, rows, n, m, side, upper)
            if taken > 1:
                _pack(points, bundle, taken, by, members, length, packed, upper, True)
        bundle, done = shifted(bundle, taken * by), done + taken


@helper
def _alone(
    points: Points, matrices: Matrices, bundle: Pointer, count: int, by: int, members: Pointer
) -> int:
    """Sweep bundles while they are single short fibres, as in a list with no runs. Count them."""
    source, x, upper, like, done = (
        points.source,
        points.target,
        matrices.upper,
        single(points.target),
        0,
    )
    while done < count and bundle[RUN] == 1 and FAN < bundle[LENGTH] < _LONG:
        dim, length, first = bundle[DIM], bundle[LENGTH], shifted(members, bundle[FIRST])
        side = matrices.places[2 * dim + SIDE]
        m = shifted(matrices.entries, matrices.places[2 * dim + OFFSET])
        if points.bits == 0 and length == 2 and side and not upper and done + _AHEAD < count:
            m10, m11, end = m[side], m[side + 1], count - _AHEAD
            while done < end and bundle[DIM] == dim and bundle[LENGTH] == 2 and bundle[RUN] == 1:
                first = shifted(members, bundle[FIRST])
                coming = shifted(members, bundle[_AHEAD * by + FIRST])
                prefetch(x, coming[0])
                prefetch(x, coming[1])
                root, own = load(source, first[0], like), load(source, first[1], like)
                store(x, first[1], fma(m11, own, mul(m10, root)))
                bundle, done = shifted(bundle, by), opaque(done + 1)
            continue
        if points.bits == 0 and done + _AHEAD < count:
            coming = shifted(members, bundle[_AHEAD * by + FIRST])
            prefetch(x, coming[0])
            prefetch(x, coming[1])
        bundle, done, step = shifted(bundle, by), opaque(done + 1), 1
        if upper:
            m, first, step = (
                shifted(m, (side - length) * (side + 1)),
                shifted(first, length - 1),
                -1,
            )
        if side == 0:
            continue
        a, b = _offset(points, first[0]), _offset(points, first[step])
        v0, v1, i = load(source, a, like), load(source, b, like), length - 1
        while i > 1:
            row, j = shifted(m, i * side), 1
            total, place = fma(row[1], v1, mul(row[0], v0)), b
            while j < i:
                j = opaque(j + 1)
                place = _offset(points, first[j * step])
                total = fma(row[j], load(source, place, like), total)
            store(x, place, total)
            i = j - 1
        store(x, b, fma(m[side + 1], v1, mul(m[side], v0)))
        if upper:
            store(x, a, mul(m[0], v0))
    return done


@helper
def _offset(points: Points, member: int) -> int:
    if points.bits == 0:
        return member * points.width
    return int(
        points.starts[member & (1 << points.bits) - 1] + (member >> points.bits) * points.width
    )


@routine
def _pack(
    points: Points,
    bundle: Pointer,
    count: int,
    by: int,
    members: Pointer,
    longest: int,
    packed: Pointer,
    upper: bool,
    back: bool,
) -> None:
    """Copy bundles side by side into `[longest, wide vector]`, or `back`.

    Shorter ones are padded with zeros. That is exact: under a lower sweep the padding affects
    nothing before it, and under an upper sweep it stays zero.
    """
    side = lanes(wide(packed))
    for _ in range(count):
        length, first = bundle[LENGTH], shifted(members, bundle[FIRST])
        for e in range(bundle[RUN] * points.width):
            if back:
                for j in range(0 if upper else 1, length):
                    points.target[_offset(points, first[j]) + e] = packed[j * side]
            else:
                for j in range(length):
                    packed[j * side] = points.source[_offset(points, first[j]) + e]
                for j in range(length, longest):
                    packed[j * side] = 0
            packed = shifted(packed, 1)
        bundle = shifted(bundle, by)
