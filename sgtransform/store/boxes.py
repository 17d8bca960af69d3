"""Boxes: one range of indices for each axis of an array."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any, Protocol

import numpy as np

Box = tuple[range, ...]
Shape = tuple[int, ...]


class View(Protocol):
    """An array that is read box by box, and may be assembled from others on the way."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, box: Box, out: np.ndarray) -> None:
        """Fill `out`, which has the shape of the box and any strides."""

    def needs(self, box: Box) -> Iterator[tuple[Any, Box]]:
        """The boxes of sharded arrays that reading this one reads, each with its array."""


class Sharded:
    """An array that is cut into shards, which are numbered in C order."""

    shape: Shape
    shard: Shape

    @cached_property
    def grid(self) -> Shape:
        return cell_counts(self.shape, self.shard)

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    def index(self, number: int) -> Shape:
        return tuple(map(int, np.unravel_index(number, self.grid)))

    def box(self, number: int) -> Box:
        return cell_box(self.index(number), self.shard, self.shape)

    def sizes(self) -> np.ndarray:
        """How many numbers each shard has."""
        sides = zip(self.shape, self.shard, strict=True)
        spans = [np.diff(np.r_[0:size:side, size]) for size, side in sides]
        return np.ravel(reduce(np.multiply.outer, spans))

    def needs(self, box: Box) -> Iterator[tuple[Any, Box]]:
        yield self, box


def fetch(view: View, box: Box) -> np.ndarray:
    out = np.empty(extent(box), view.dtype)
    view.read(box, out)
    return out


def extent(box: Box) -> Shape:
    return tuple(map(len, box))


def whole(shape: Shape) -> Box:
    return tuple(map(range, shape))


def meet(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def shift(span: range, by: int) -> range:
    return range(span.start + by, span.stop + by)


def local(span: range, origin: int) -> slice:
    return slice(span.start - origin, span.stop - origin)


def cells_along(span: range, side: int) -> range:
    """The cells with this side that a span meets."""
    return range(span.start // side, -(-span.stop // side)) if span else range(0)


def cells(
    box: Box, cell: Sequence[int]
) -> Iterator[tuple[Shape, tuple[slice, ...], tuple[slice, ...]]]:
    """Each cell of a regular grid that a box meets: its index, and the overlap in cell and box."""
    axes = []
    for span, side in zip(box, cell, strict=True):
        parts = [(n, meet(span, range(n * side, (n + 1) * side))) for n in cells_along(span, side)]
        axes.append([(n, local(part, n * side), local(part, span.start)) for n, part in parts])
    for combination in itertools.product(*axes):
        index, in_cell, in_box = zip(*combination, strict=True)
        yield index, in_cell, in_box


def cell_box(index: Sequence[int], cell: Shape, shape: Shape) -> Box:
    """One cell of a regular grid, clipped to the array."""
    sides = zip(index, cell, shape, strict=True)
    return tuple(range(n * side, min((n + 1) * side, size)) for n, side, size in sides)


def cells_met(box: Box, cell: Shape) -> int:
    return math.prod(len(cells_along(span, side)) for span, side in zip(box, cell, strict=True))


def cell_counts(shape: Shape, cell: Shape) -> Shape:
    return tuple(-(-size // side) for size, side in zip(shape, cell, strict=True))
