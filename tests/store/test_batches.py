"""Batches of chunks, against plain indexing."""

import itertools
import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sgtransform.store.batches import batches


@st.composite
def axes(draw):
    side, count = draw(st.integers(1, 4)), draw(st.integers(1, 4))
    start = draw(st.integers(0, side * count - 1))
    return side, count, slice(start, draw(st.integers(start + 1, side * count)))


@given(st.lists(axes(), min_size=1, max_size=4), st.integers(1, 40), st.sampled_from("CF"))
def test_batches_take_the_chunks_of_a_part_once_and_in_order(sides, most, order):
    chunk, counts, part = zip(*sides, strict=True)
    shape = np.multiply(chunk, counts)
    shard = np.arange(shape.prod()).reshape(shape)
    corners = itertools.product(*map(range, [0] * len(shape), shape, chunk))
    stack = [shard[tuple(map(slice, corner, np.add(corner, chunk)))] for corner in corners]
    out, taken = np.full(shard[part].shape, -1, order=order), []
    for batch in batches(part, chunk, counts, most):
        assert len(batch.numbers) <= most
        taken += batch.numbers
        for stored, wanted in batch.pairs(np.array([stack[n] for n in batch.numbers]), out):
            wanted[...] = stored
    assert np.array_equal(out, shard[part])
    assert taken == [n for n, numbers in enumerate(stack) if np.isin(numbers, shard[part]).any()]


def test_many_small_chunks_take_few_copies():
    chunk, counts, out = (24, 143, 1), (143, 2, 1), np.empty((3432, 286, 1))
    found = list(batches(tuple(slice(0, side) for side in out.shape), chunk, counts, 32))
    copies = [len(list(b.pairs(np.empty((len(b.numbers), *chunk)), out))) for b in found]
    assert copies == [1] * math.ceil(143 * 2 / 32)
