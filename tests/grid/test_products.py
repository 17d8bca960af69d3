import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sgtransform as sg

from oracles import assert_close, g6, pruned_product, random_data
from strategies import grids

SHAPES = {
    "identity": None,
    "lower": np.tril,
    "upper": np.triu,
    "general": np.copy,
    "zero diagonal": lambda matrix: matrix - np.diag(np.diag(matrix)),
    "strictly upper": lambda matrix: np.triu(matrix, 1),
}


@given(grids(200), st.lists(st.sampled_from(list(SHAPES)), min_size=5, max_size=5), st.booleans())
def test_any_matrices_give_the_pruned_kronecker_product(case, shapes, listed):
    grid, rng = case[0], np.random.default_rng(0)
    if listed:
        grid = sg.SparseGrid.from_indices(grid.axes, rng.permutation(grid.indices()))
    matrices = [
        SHAPES[shape] and SHAPES[shape](rng.normal(size=(9, 9))) for shape in shapes[: grid.dim]
    ]
    data = random_data(rng, (grid.size, 2), complex)
    dense = pruned_product([np.eye(9) if m is None else m for m in matrices], grid.indices())
    np.testing.assert_allclose(grid.apply(matrices, data), dense @ data, atol=1e-11)


def test_a_derivative_along_one_dimension():
    grid, _, coefficients = g6()
    derivative = grid.apply({1: np.diag([1.0, 2.0], 1)}, coefficients, out=coefficients)
    assert_close(derivative, np.array([3.0, 4, 0, 0, 0, 0]))


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ({2: np.eye(3)}, "at most 1"),
        ({0: np.eye(2)}, "3 by 3"),
        ({0: 1j * np.eye(3)}, "real"),
        ([None], "per axis"),
    ],
)
def test_bad_matrices_are_refused(matrices, message):
    with pytest.raises(sg.SGTransformError, match=message):
        g6()[0].apply(matrices, np.ones(6))
