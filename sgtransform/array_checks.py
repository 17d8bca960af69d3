"""Checks of the numbers that users pass in, or that their models return."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sgtransform.errors import InputError, InputTypeError, ResultOverflowError
from sgtransform.jit import kernel, readonly

Locate = Callable[[int], np.ndarray]

_KEPT = ("float64", "float32", "complex128", "complex64")
_NAMED = 5
_BLOCK = 2**16


@functools.cache
def working_type(name: str, dtype: np.dtype) -> np.dtype:
    """The four floating types are kept as given; integers and half precision become float64."""
    if dtype.name in _KEPT:
        return np.dtype(dtype.name)
    if dtype.kind in "biu" or dtype.name == "float16":
        return np.dtype(np.float64)
    raise InputTypeError(f"{name} has type {dtype}. Convert it to one of {', '.join(_KEPT)}.")


def named_type(given: Any) -> np.dtype:
    try:
        dtype = np.dtype(given)
    except (TypeError, ValueError):
        raise InputTypeError(f'dtype must be a type such as "float64", not {given!r}.') from None
    return working_type("dtype", dtype)


def contiguous(name: str, array: np.ndarray) -> np.ndarray:
    """As the kernels take it, copied only if need be."""
    array = np.ascontiguousarray(array, working_type(name, array.dtype))
    return array if array.flags.aligned else array.copy()


def as_array(name: str, data: Any) -> np.ndarray:
    """`data` as an array. What is masked or None becomes NaN, so that it is reported, not used."""
    try:
        return _unmasked(data)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None


def _unmasked(data: Any) -> np.ndarray:
    if hasattr(data, "__dask_graph__"):  # Turned into an array directly, it would lose its mask.
        data = data.compute()
    if isinstance(data, list | tuple) and _has_gaps(data):
        rows = [None if row is None else _unmasked(row) for row in data]
        gap = np.full(next((row.shape for row in rows if row is not None), ()), np.nan, np.float16)
        return np.array([gap if row is None else row for row in rows])
    array = np.asanyarray(data)
    if isinstance(array, np.ma.MaskedArray) and not array.dtype.names and array.mask.any():
        return np.where(array.mask, np.nan, array.data)
    if array.dtype == object and hasattr(data, "to_numpy") and hasattr(data, "isna"):
        return np.array(data.astype(object).where(~data.isna(), np.nan).to_numpy().tolist())
    if array.dtype == object and any(entry is None for entry in array.flat):
        return _unmasked(array.tolist()) if array.ndim else np.array(np.nan)
    return np.asarray(array)


def _has_gaps(rows: Sequence[Any]) -> bool:
    """Whether nested lists hold None, or arrays that may have a mask."""
    while rows:
        kinds = set(map(type, rows))
        if any(
            kind is type(None)
            or issubclass(kind, np.ma.MaskedArray)
            or hasattr(kind, "__dask_graph__")
            for kind in kinds
        ):
            return True
        rows = list(itertools.chain(*rows)) if kinds <= {list, tuple} else []
    return False


def check_shape(name: str, shape: tuple[int, ...], size: int, grid: str) -> None:
    if not shape or 0 in shape[1:]:
        raise InputError(
            f"{name} has shape {shape}. It must be ({size:,},) or ({size:,}, outputs), with one "
            "row per point of grid.points()."
        )
    if shape[0] != size:
        turned = " It seems to be transposed." if shape[-1] == size else ""
        raise InputError(
            f"{name} has {shape[0]:,} rows, but the grid has {size:,} points ({grid}). "
            f"Pass one row per point of grid.points().{turned}"
        )


def all_finite(data: np.ndarray) -> bool:
    """Whether a contiguous array of a floating type is finite, at the speed of memory."""
    return _finite(readonly(data.reshape(-1).view(np.finfo(data.dtype).dtype)))


@kernel
def _finite(x: np.ndarray) -> bool:
    bad = False
    for n in range(len(x)):
        bad |= x[n] - x[n] != 0
    return not bad


def require_finite(name: str, data: np.ndarray, locate: Locate, first: int = 0) -> None:
    """Name the points at which `data`, which starts at row `first`, is NaN or infinite."""
    if all_finite(data):
        return
    table = data.reshape(len(data), -1)
    count, rows, step = 0, list[int](), max(_BLOCK // table.shape[1], 1)
    for start in range(0, len(table), step):
        bad = start + np.flatnonzero(~np.isfinite(table[start : start + step]).all(axis=1))
        count, rows = count + len(bad), [*rows, *bad[:_NAMED].tolist()][:_NAMED]
    listed = [(first + row, first_bad(table[row])) for row in rows]
    raise InputError(
        f"{name} is NaN or infinite at {count:,} point{'s' * (count > 1)}:\n"
        f"{list_points(listed, count, locate)}\n"
        "Every point needs a finite value. Run those again, or narrow the inputs' ranges."
        + " To do without them, use grid.fit(values, fill=True)."
        * (name == "values")
    )


def list_points(listed: Sequence[tuple[int, str]], count: int, locate: Locate) -> str:
    """Lines for the first few of `count` rows, each with its point and what is wrong there."""
    lines = [
        f"  row {row}, point {format_point(locate(row))}: {why}" for row, why in listed[:_NAMED]
    ]
    more = [f"  and {count - len(lines):,} more"] if count > len(lines) else []
    return "\n".join(lines + more)


def first_bad(numbers: np.ndarray) -> str:
    return str(numbers[~np.isfinite(numbers)][0])


def overflow(dtype: np.dtype) -> ResultOverflowError:
    wider = ", or use double precision" if np.finfo(dtype).bits < 64 else ""
    return ResultOverflowError(f"The result overflows {dtype}. Scale the data down{wider}.")


def format_point(point: np.ndarray) -> str:
    shown = [f"{x:.10g}" for x in point[:12]]
    return f"({', '.join(shown)}{', ...' * (len(point) > len(shown))})"
