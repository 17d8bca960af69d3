"""From the user's multi-indices to a checked index list."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgtransform import array_checks
from sgtransform.axes import local
from sgtransform.axes.axis import AxisRecord
from sgtransform.axes.rules import MOST_NODES
from sgtransform.errors import InputError, InputTypeError
from sgtransform.index_sets import IndexList, IndexTree


def as_rows(name: str, given: Any) -> Any:
    """A dense or SciPy sparse array with at least one row and one column."""
    array = (
        given.tocsr(copy=True) if hasattr(given, "tocsr") else array_checks.as_array(name, given)
    )
    if array.ndim != 2 or 0 in array.shape:
        raise InputError(
            f"{name} has shape {array.shape}. It must be (n, dim), with a row per point."
        )
    return array


def as_tree(axes: Sequence[AxisRecord], listed: IndexList) -> IndexTree:
    pairs = zip(axes, listed.extents, strict=True)
    return IndexTree.of(listed, [local.parents(axis, count) for axis, count in pairs])


def local_if_need_be(axes: Sequence[AxisRecord], listed: IndexList) -> IndexList:
    """The list as a tree, if it has holes and hat axes. The tree may have holes too."""
    needed = any(map(local.is_local, axes)) and len(listed.holes()[0])
    return as_tree(axes, listed) if needed else listed


def index_list(axes: Sequence[AxisRecord], indices: Any, close: bool) -> IndexList:
    sparse = not isinstance(indices, np.ndarray)
    if sparse:
        indices.sum_duplicates()
        indices.eliminate_zeros()
    numbers = indices.data if sparse else indices
    if numbers.dtype.kind not in "biuf" or (
        numbers.dtype.kind == "f" and (numbers != np.rint(numbers)).any()
    ):
        raise InputTypeError("indices must be whole numbers. For coordinates, use from_points.")
    if numbers.size and not 0 <= numbers.min() <= numbers.max() < MOST_NODES:
        raise InputError(
            f"indices run from {numbers.min()} to {numbers.max()}. They must be from 0 to "
            f"{MOST_NODES - 1}."
        )
    if sparse:
        size, dim = indices.shape
        rows = np.repeat(np.arange(size), np.diff(indices.indptr))
        listed = IndexList.from_entries(dim, size, rows, indices.indices, numbers)
    else:
        listed = IndexList.from_dense(indices)
    if rows_alike := listed.repeats():
        raise InputError(
            f"Rows {rows_alike[0]} and {rows_alike[1]} of indices are both "
            f"{_show(listed, rows_alike[0])}. Remove one."
        )
    if close:
        return listed.closed()
    listed = local_if_need_be(axes, listed)
    rows, lacking = listed.holes()
    if len(rows):
        raise InputError(
            f"The indices have a hole: row {rows[0]} is {_show(listed, rows[0])}, but "
            f"{_show(lacking, 0)} is missing. Every index needs all those below it, or along a "
            "hat axis its parent. Add them, or pass close=True."
        )
    return listed


def _show(listed: IndexList, row: int) -> str:
    _, dims, entries = listed.entries(row, row + 1)
    nonzero = dict(zip(dims.tolist(), entries.tolist(), strict=True))
    if listed.dim > 20:
        return f"the index with the non-zero entries {nonzero}"
    return str(tuple(nonzero.get(k, 0) for k in range(listed.dim)))
