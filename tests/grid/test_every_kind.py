"""Each kind of axis by each kind of index set, against the paper's dense linear system."""

import numpy as np
import pytest

import sgtransform as sg

from oracles import ALL_AXES, assert_close, dense_matrix, random_data


def shuffled(rows):
    return np.random.default_rng(0).permutation(rows)


SETS = {
    "total degree": lambda axes: sg.SparseGrid(axes, 2),
    "whole weights": lambda axes: sg.SparseGrid(axes, 5, weights=[2, 3, 2]),
    "real weights": lambda axes: sg.SparseGrid(axes, 2.8, weights=[1, 2**0.5, np.pi / 3]),
    "real costs": lambda axes: sg.SparseGrid(axes, 2.0, costs=[np.sqrt(np.arange(5))] * 3),
    "caps": lambda axes: sg.SparseGrid(axes, 3, caps=[2, 0, 1]),
    "hyperbolic cross": lambda axes: sg.SparseGrid(axes, 3, norm="hyperbolic", caps=2),
    "l2 ball": lambda axes: sg.SparseGrid(axes, 2.5, norm=2, weights=[1, 1, 2]),
    "l0.7 ball": lambda axes: sg.SparseGrid(axes, 2.9, norm=0.7),
    "tensor": lambda axes: sg.SparseGrid(axes, 2, norm=np.inf, caps=[2, 1, 1]),
    "indices": lambda axes: sg.SparseGrid.from_indices(axes, [(4, 0, 1), (1, 3, 2)], close=True),
    "points": lambda axes: sg.SparseGrid.from_points(
        axes, shuffled(sg.SparseGrid(axes, 2).points())
    ),
}


@pytest.mark.parametrize("index_set", SETS)
@pytest.mark.parametrize("kind", ALL_AXES)
def test_in_memory_as_operators_and_in_stores(kind, index_set, tmp_path):
    axes, bases = zip(ALL_AXES[kind], ALL_AXES["uniform"], ALL_AXES[kind], strict=True)
    grid, rng = SETS[index_set](axes), np.random.default_rng(0)
    x, y = random_data(rng, (grid.size, 9), complex), random_data(rng, grid.size)
    for basis in ("zappl", "original"):
        matrix = dense_matrix(grid, bases, basis)
        for inverse, dense in [(True, matrix), (False, np.linalg.inv(matrix))]:
            operator = grid.operator(basis, inverse=inverse)
            assert_close(operator @ x, dense @ x)
            assert_close(operator.H @ y, dense.T @ y)
            assert_close(y @ (operator @ x), (operator.H @ y) @ x)

    sg.Store.from_array(grid, y, tmp_path / "values")
    opened = sg.Store.open(tmp_path / "values")
    assert opened.grid.level == grid.level
    np.testing.assert_array_equal(opened.grid.points(), grid.points())
    assert_close(opened.transform(tmp_path / "result", "original").read(), dense @ y)
