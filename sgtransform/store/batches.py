"""The chunks of a shard, in boxes that are also runs of its file.

Chunks are small, so that a strip wastes little. Copied one at a time, they would make threads queue
for the interpreter. A batch takes one read or write, and a few copies.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgtransform.store import boxes
from sgtransform.store.boxes import Shape


class Batch(NamedTuple):
    """The chunks `numbers` are a box with these `counts`, which has `in_part` from `corner` on."""

    numbers: range
    counts: Shape
    corner: Shape
    in_part: tuple[slice, ...]

    def pairs(
        self, chunks: np.ndarray, part: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Views of the same numbers in `chunks`, which is a stack of them, and in the part."""
        ndim, sides, data = part.ndim, chunks.shape[1:], part[self.in_part]
        woven = chunks.reshape(*self.counts, *sides).transpose(
            [axis + n for axis in range(ndim) for n in (0, ndim)]
        )
        for pieces in itertools.product(*map(_pieces, self.corner, data.shape, sides)):
            block = woven[tuple(span for in_chunks, _ in pieces for span in in_chunks)]
            # Splitting axes never copies.
            yield block, data[tuple(in_data for _, in_data in pieces)].reshape(block.shape)


def batches(part: tuple[slice, ...], chunk: Shape, counts: Shape, most: int) -> Iterator[Batch]:
    """Those that a part of a shard meets, in the file's order, each of at `most` so many chunks."""
    box, sides = tuple(range(span.start, span.stop) for span in part), list[int]()
    for span, side, count in zip(box[::-1], chunk[::-1], counts[::-1], strict=True):
        sides.insert(0, side * min(most, count))
        most = max(most // count, 1) if len(boxes.cells_along(span, side)) == count else 1
    for _, _, in_part in boxes.cells(box, sides):
        first, met, corner = 0, [], []
        for span, within, side, count in zip(box, in_part, chunk, counts, strict=True):
            numbers = boxes.cells_along(span[within], side)
            first = first * count + numbers.start
            met.append(len(numbers))
            corner.append(span[within].start % side)
        yield Batch(range(first, first + math.prod(met)), tuple(met), tuple(corner), in_part)


def _pieces(start: int, length: int, side: int) -> list[tuple[tuple[slice, slice], slice]]:
    """A span as the end of a chunk, whole chunks and the start of one.

    Each piece says which chunks it takes and what of them, and then where it lies in the span.
    """
    stop = start + length
    cuts = sorted({start, min(start + -start % side, stop), max(stop - stop % side, start), stop})
    pieces = []
    for a, b in itertools.pairwise(cuts):
        which = boxes.local(boxes.cells_along(range(a, b), side), 0)
        pieces.append(((which, slice(a % side, (b - 1) % side + 1)), slice(a - start, b - start)))
    return pieces
