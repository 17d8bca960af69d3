"""Kernels that find sparse indices in a hash table.

Index n of a list has the non-zero entries `codes[offsets[n] : offsets[n + 1]]`, in order of
dimension. The code of entry j in dimension k is `k << SHIFT | j`.
"""

import numpy as np

from sgtransform.jit import helper, kernel

SHIFT = 13
MASK = 2**SHIFT - 1
EMPTY = -1


@helper
def _slot(table: np.ndarray, offsets: np.ndarray, codes: np.ndarray, key: np.ndarray) -> int:
    """Where the index with the codes `key` is in the table, or else the free slot for it."""
    mixed = 0
    for code in key:
        mixed = (mixed + code + 1) * 6364136223846793005
        mixed ^= mixed >> 29
    slot = mixed & (len(table) - 1)
    while table[slot] != EMPTY:
        first = offsets[table[slot]]
        same = offsets[table[slot] + 1] - first == len(key)
        for n in range(len(key) if same else 0):
            same &= codes[first + n] == key[n]
        if same:
            break
        slot = (slot + 1) & (len(table) - 1)
    return int(slot)


@kernel
def insert(table: np.ndarray, offsets: np.ndarray, codes: np.ndarray, first: np.ndarray) -> None:
    """Fill an empty table. `first[n]` is the first index that equals index n."""
    for n in range(len(first)):
        slot = _slot(table, offsets, codes, codes[offsets[n] : offsets[n + 1]])
        if table[slot] == EMPTY:
            table[slot] = n
        first[n] = table[slot]


@kernel
def find(
    table: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    key_offsets: np.ndarray,
    keys: np.ndarray,
    out: np.ndarray,
) -> None:
    for n in range(len(out)):
        out[n] = table[_slot(table, offsets, codes, keys[key_offsets[n] : key_offsets[n + 1]])]


@kernel
def find_below(
    table: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    step: int,
    key: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each non-zero entry, the index with that entry lowered by `step`, or to zero."""
    for n in range(len(offsets) - 1):
        for lowered in range(offsets[n], offsets[n + 1]):
            length = 0
            for entry in range(offsets[n], offsets[n + 1]):
                if entry != lowered or codes[entry] & MASK > step:
                    key[length] = codes[entry] - (step if entry == lowered else 0)
                    length += 1
            out[lowered] = table[_slot(table, offsets, codes, key[:length])]
