"""Copying between arrays whose axes are in different orders, nearly as fast as a plain copy."""

import itertools
from typing import Any

import numpy as np

from sgtransform.jit import kernel, readonly
from sgtransform.sweeps.simd import gather_tile, lanes, narrow, pointer, prefetch, shifted

# Fewer numbers than this are left to NumPy. A band of this many rows is copied at a time.
_FEW, _BAND = 2**12, 2**7


def copy(source: np.ndarray, target: np.ndarray) -> None:
    """`target[...] = source`."""
    source, target, size = source.squeeze(), target.squeeze(), source.itemsize
    if source.size >= _FEW and size <= 8 and size in source.strides and size in target.strides:
        last = target.strides.index(size), source.strides.index(size)
        if last[0] != last[1] and source.shape[last[0]] * source.shape[last[1]] >= _FEW:
            order = [*(axis for axis in range(source.ndim) if axis not in last), *last]
            source, target = (a.view(f"f{size}").transpose(order) for a in (source, target))
            shape, work = (source.shape[-2], source.shape[-1]), np.empty((2, 16), np.int64)
            steps = source.strides[-2] // size, target.strides[-1] // size
            for index in itertools.product(*map(range, source.shape[:-2])):
                first: Any = *index, 0, slice(1)  # The kernel takes only the address.
                _transpose(readonly(source[first]), target[first], *shape, *steps, work)
            return
    target[...] = source


@kernel
def _transpose(
    source: np.ndarray,
    target: np.ndarray,
    rows: int,
    columns: int,
    down: int,
    across: int,
    work: np.ndarray,
) -> None:
    """`target[j * across + i] = source[i * down + j]`. The last tiles overlap those before them."""
    x, y, starts, counts = pointer(source), pointer(target), pointer(work[0]), pointer(work[1])
    side = lanes(narrow(x))
    if min(rows, columns) < side:
        for i in range(rows):
            for j in range(columns):
                y[j * across + i] = x[i * down + j]
        return
    for n in range(side):
        starts[n], counts[n] = n * down, columns
    for top in range(0, rows, _BAND):
        for left in range(0, columns, side):
            j = min(left, columns - side)
            for row in range(top, min(top + _BAND, rows), side):
                i = min(row, rows - side)
                for n in range(side):
                    prefetch(x, (i + n) * down + j + 4 * side)
                    prefetch(y, (j + side + n) * across + i)
                gather_tile(
                    shifted(x, i * down), starts, counts, j, shifted(y, j * across + i), across
                )
