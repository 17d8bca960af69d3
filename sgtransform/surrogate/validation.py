"""Measuring a surrogate's error at runs that it has not seen."""

import warnings
from typing import Any

import numpy as np

from sgtransform import array_checks
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.grid.matching import nearest_nodes
from sgtransform.surrogate.account import Measured
from sgtransform.surrogate.surrogate import Expansion


def validate(surrogate: Expansion, points: Any, values: Any) -> np.ndarray:
    """The RMS error of each output. The surrogate keeps the result, to show it."""
    grid = surrogate.grid
    x, _ = grid.evaluator.checked(points)
    if getattr(values, "ndim", None) != 1 or getattr(values.dtype, "names", None):
        values = surrogate.outputs.in_order("values", values)
    y = array_checks.contiguous("values", array_checks.as_array("values", values))
    shape, count = surrogate.outputs.shape, surrogate.outputs.count
    flat = y.shape if y.ndim > 1 else (y.size, 1)
    if y.shape != (len(x), *shape) and flat != (len(x), count):
        raise InputError(
            f"values has shape {y.shape}. It must be {(len(x), *shape)}, with a row for each point "
            "and a column for each of the surrogate's outputs."
        )
    y = y.reshape(len(x), surrogate.outputs.count)
    rows = grid.index_set.position(nearest_nodes([axis.nodes for axis in grid.prepared], x))
    failed = ~np.isfinite(y).all(axis=1)
    fitted = (rows >= 0) & ~np.isin(rows, surrogate.account.filled) & ~failed
    left_out = (
        f"Of the {len(x):,} test runs, {failed.sum():,} failed, and {fitted.sum():,} are at points "
        "of the grid, which the surrogate was fitted to."
    )
    if not (used := ~failed & ~fitted).any():
        raise InputError(f"{left_out} None is left. Give runs at other points, best random ones.")
    if not used.all():
        warnings.warn(f"{left_out} Those are left out.", SGTransformWarning, stacklevel=3)
    predicted = surrogate.derivative(x[used], 0).reshape(y[used].shape)
    surrogate.account.measured = Measured.of(y[used], predicted)
    return surrogate.account.measured.error
