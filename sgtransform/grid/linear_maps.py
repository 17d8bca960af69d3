"""Other linear maps that a grid's sweeps give: weights, SciPy's operator, the user's matrices."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform.grid import buffers
from sgtransform.grid.grid import Grid
from sgtransform.grid.products import Product
from sgtransform.units import require_memory

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def quadrature_weights(grid: Grid) -> np.ndarray:
    grid.in_orthonormal()
    require_memory("The weights", 16 * grid.addressable().size, "Use a smaller grid.")
    constant = np.zeros(grid.size)
    constant[grid.position(np.zeros(grid.dim, int))] = 1
    return grid.convert("The weights", constant, "values", "orthonormal", adjoint=True)


def interpolation_weights(grid: Grid, x: ArrayLike) -> np.ndarray:
    points, shape = grid.evaluator.checked(x)
    require_memory("The weights", 64 * len(points) * grid.addressable().size, "Pass fewer points.")
    basis = grid.evaluator.matrix(grid.index_set.terms(0, grid.size), points)
    if len(points):
        grid.convert("The basis", basis, "values", "original", basis, adjoint=True)
    return basis.T.reshape(*shape, grid.size)


def operator(grid: Grid, held: str, wanted: str) -> "LinearOperator[Any]":
    from scipy.sparse.linalg import LinearOperator

    grid.index_set.require_addressable()
    forward = functools.partial(grid.convert, "The vector", held=held, wanted=wanted)
    backward = functools.partial(forward, adjoint=True)
    actions: dict[str, Any] = {
        "matvec": forward,
        "matmat": forward,
        "rmatvec": backward,
        "rmatmat": backward,
    }
    return LinearOperator((grid.size, grid.size), dtype=np.float64, **actions)


def product(
    grid: Grid, matrices: Any, data: ArrayLike, out: np.ndarray | None, threads: int | None
) -> np.ndarray:
    grid.require_closed("apply")
    source = grid.checked("data", data)
    action = Product(matrices, grid.index_set.extents, grid.sweeper, buffers.thread_count(threads))
    return buffers.run(action, "data", data, source, out, grid.point)
