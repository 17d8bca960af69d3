"""Copying with the first two axes swapped, in blocks that fit the cache."""

import math

import numpy as np

_BLOCK = 2**15


def copy_turned(source: np.ndarray, target: np.ndarray) -> None:
    """`target[j, i] = source[i, j]`."""
    room = max(_BLOCK // max(math.prod(source.shape[2:]), 1), 1)
    rows = max(min(len(source), math.isqrt(room)), room // max(source.shape[1], 1), 1)
    columns = max(room // min(rows, max(len(source), 1)), 1)
    for i in range(0, len(source), rows):
        for j in range(0, source.shape[1], columns):
            target[j : j + columns, i : i + rows] = source[i : i + rows, j : j + columns].swapaxes(
                0, 1
            )
