"""Sums that walk a cost set, against the same sums over its listed terms."""

from unittest import mock

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sgtransform.grid.headroom import Headroom
from sgtransform.index_sets import CostSet, margins
from sgtransform.surrogate import statistics
from sgtransform.surrogate.sources import Block
from sgtransform.surrogate.walks import Walk

from strategies import DTYPES, cost_sets


@settings(max_examples=300)
@given(cost_sets(), st.sampled_from(DTYPES), st.integers(1, 3), st.data())
def test_walked_sums_equal_listed_ones(cost_set, dtype, outputs, data):
    """The tables' gaps and ties are what weights and growth give."""
    costs, level = cost_set
    indices = CostSet.of(list(map(tuple, costs)), level)
    assume(indices.size > 1)
    start = data.draw(st.integers(0, indices.size - 1))
    count = indices.size - start - data.draw(st.integers(0, indices.size - start - 1))
    inner = margins.inner_part(indices, data.draw(st.sampled_from([0, 5, 30, 400])))

    rng = np.random.default_rng(count)
    real, imaginary = rng.normal(size=(2, count, outputs))
    numbers = real + 1j * imaginary if "complex" in dtype else real
    block = Block(indices, start, numbers.astype(dtype))
    shape = indices.dim, max(indices.extents)
    norms = rng.uniform(0.5, 2, shape)
    ahead = np.arange(shape[1]) + rng.integers(1, 3, (4, *shape)).cumsum(axis=0)
    headroom = Headroom(indices, np.full(indices.dim, 1000))

    def sums(walk):
        with mock.patch.object(Walk, "of", return_value=walk):
            return np.r_[
                statistics.summary(block), statistics.last_shells(headroom, ahead, norms, block)
            ]

    walked = sums(Walk(indices, inner, inner.terms(0, inner.size)))
    np.testing.assert_allclose(walked, sums(None), rtol=100 * np.finfo(dtype).eps)
