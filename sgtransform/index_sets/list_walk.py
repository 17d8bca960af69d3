"""The depth-first walk over an index list, in the order that `walk` gives a cost set.

The indices form a tree, in which an index's parent lacks its first non-zero entry. The step that
sweeps dimension k below a parent has its place at the child with entry 1 in k. Within a step,
fibres go by the position of their first point, so that any runs in the list's order are found.
Where there are few, it pays more to have like fibres together: then each dimension is one step.

As in `hashing`, an *entry* is a place in `codes`. `roots[entry]` is the index with that entry zero.
"""

import numpy as np

from sgtransform.index_sets.fibres import BUNDLES, MEMBERS, ROWS, Listing, append
from sgtransform.index_sets.hashing import MASK, SHIFT
from sgtransform.jit import helper, kernel, readonly

# A row for each step on the whole set, and one for all the steps within each of its entries.
BEGIN, TOP = range(2)


def listed(
    offsets: np.ndarray,
    codes: np.ndarray,
    roots: np.ndarray,
    above: np.ndarray,
    places: np.ndarray,
    reach: int,
) -> Listing:
    """`above[entry]` is the same entry of the index one step higher, or -1.

    Steps below a parent that is not among the first `reach` indices are left out.
    """
    offsets, codes, size = readonly(offsets), readonly(codes), len(offsets) - 1
    owners = np.repeat(np.arange(size, dtype=np.int32), np.diff(offsets))
    seconds = np.flatnonzero(codes & MASK == 1)
    keys = np.empty(len(seconds), np.int64)
    _keys(offsets, roots, owners, _ranks(offsets, codes, roots), seconds, reach, keys)
    seconds = seconds[np.argsort(keys)[np.count_nonzero(keys < 0) :]]
    listing = Listing(np.int32, 2, max(size // 8, 16))
    runs = bool(2 * np.count_nonzero(abs(np.diff(owners[seconds])) == 1) >= len(seconds))
    if not runs:
        longer = above[seconds] >= 0
        kinds = (
            4 * (codes.max() - codes[seconds] >> SHIFT)
            + longer
            + (longer & (above[above[seconds]] >= 0))
        )
        seconds = seconds[np.argsort(kinds.astype(np.int64) << 32 | roots[seconds])]
    listing.extend(
        lambda *tables: _list(offsets, codes, roots, above, owners, places, seconds, runs, *tables)
    )
    return listing


def _ranks(offsets: np.ndarray, codes: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The place of each index in the tree, with children by falling dimension and rising entry."""
    [children] = np.nonzero(np.diff(offsets))
    first = offsets[children]
    depths, dims, entries = np.diff(offsets)[children], codes[first] >> SHIFT, codes[first] & MASK
    order = np.argsort(depths << 32 | (dims.max(initial=0) - dims) << SHIFT | entries)
    sizes, ranks = np.ones(len(offsets) - 1, np.int64), np.zeros(len(offsets) - 1, np.int64)
    _number(children[order], roots[first[order]], sizes, ranks)
    return ranks


@kernel
def _number(
    children: np.ndarray, parents: np.ndarray, sizes: np.ndarray, ranks: np.ndarray
) -> None:
    """Once an index has its rank, `sizes` counts what is numbered at and below it."""
    for n in range(len(children) - 1, -1, -1):
        sizes[parents[n]] += sizes[children[n]]
    if len(children):
        sizes[parents[0]] = 1
    for n in range(len(children)):
        child, parent = children[n], parents[n]
        ranks[child] = ranks[parent] + sizes[parent]
        sizes[parent] += sizes[child]
        sizes[child] = 1


@kernel
def _keys(
    offsets: np.ndarray,
    roots: np.ndarray,
    owners: np.ndarray,
    ranks: np.ndarray,
    seconds: np.ndarray,
    reach: int,
    keys: np.ndarray,
) -> None:
    for n in range(len(seconds)):
        step = owners[seconds[n]]
        for _ in range(seconds[n] - offsets[step]):
            step = roots[offsets[step]]
        keys[n] = ranks[step] << 32 | roots[seconds[n]] if roots[offsets[step]] < reach else -1


@kernel
def _list(
    offsets: np.ndarray,
    codes: np.ndarray,
    roots: np.ndarray,
    above: np.ndarray,
    owners: np.ndarray,
    places: np.ndarray,
    seconds: np.ndarray,
    runs: bool,
    bundles: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    used: np.ndarray,
) -> int:
    """`seconds` has the entry of each fibre's second point. Without `runs`, no bundles join."""
    group = 0
    for n in range(len(seconds)):
        entry = seconds[n]
        last, k = offsets[owners[entry] + 1] - 1 if runs else entry, codes[entry] >> SHIFT
        if group != (-codes[last] if entry == last else codes[last]):
            if used[ROWS] == len(rows):
                return ROWS
            group = -codes[last] if entry == last else codes[last]
            rows[used[ROWS], BEGIN], rows[used[ROWS], TOP] = used[BUNDLES], entry == last
            used[ROWS] += 1
        length = _fibre(roots, above, owners, entry, members, used[MEMBERS])
        if length == 0 or used[BUNDLES] == len(bundles):
            return BUNDLES if length else MEMBERS
        append(bundles, members, used, places, k, length, 1, 1 if runs else 0)
    return -1


@helper
def _fibre(
    roots: np.ndarray, above: np.ndarray, owners: np.ndarray, entry: int, out: np.ndarray, at: int
) -> int:
    """Write a fibre's members, and give their number, or 0 if they have no room."""
    length = 1
    while entry >= 0:
        if at + length >= len(out):
            return 0
        out[at], out[at + length] = roots[entry], owners[entry]
        entry, length = above[entry], length + 1
    return length
