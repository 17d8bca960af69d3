"""A grid's sweeps, and applying them to the user's arrays in memory."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import checks, samples
from sgtransform.axes.prepared import Prepared
from sgtransform.errors import InputError, InputTypeError
from sgtransform.sweeps.matrices import Phase
from sgtransform.units import cores

# What an array can hold. A lower phase leads from the first to the second, and upper ones onwards.
# The last, for statistics, is never the user's.
_CHAIN = ("values", "zappl", "original", "orthonormal")
FORMS, BASES = _CHAIN[:3], _CHAIN[1:3]
# Fills a target from a source, which may be the same array, and says whether it is finite.
Action = Callable[[np.ndarray, np.ndarray], bool]


def phases(axes: Sequence[Prepared | None], held: str, wanted: str) -> list[Phase]:
    """From one form to another. Dimensions without an axis are left alone."""
    first, last = _CHAIN.index(held), _CHAIN.index(wanted)
    if first < last:
        names = ["factors.lower_inverse", "factors.upper_inverse", "in_orthonormal"][first:last]
    else:
        names = ["factors.lower", "factors.upper"][last:first][::-1]
    return [
        Phase([attrgetter(name)(axis) if axis else None for axis in axes], "lower" not in name)
        for name in names
    ]


def adjoint(forward: Sequence[Phase]) -> list[Phase]:
    result = []
    for matrices, upper in reversed(forward):
        transposed = {id(matrix): matrix.T for matrix in matrices if matrix is not None}
        result.append(Phase([transposed.get(id(matrix)) for matrix in matrices], not upper))
    return result


def run(
    action: Action,
    name: str,
    data: ArrayLike,
    source: np.ndarray,
    out: np.ndarray | None,
    locate: samples.Locate,
) -> np.ndarray:
    """Apply an action to `source`, the contiguous form of the user's `data`.

    NaN and infinity spread to the result, so the input is searched only if that is not finite.
    Input that the result would overwrite is searched first.
    """
    target = target_for(source, out)
    if out is not None and np.may_share_memory(out, np.asarray(data)):
        samples.require_finite(name, source, locate)
    source = apart(source, target)
    if not action(source, target):
        if not np.may_share_memory(source, target):
            samples.require_finite(name, source, locate)
        if not samples.all_finite(target):
            raise samples.overflow(target.dtype)
    return delivered(target, out)


def apart(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """`source`, copied if it overlaps `target` without being the same array."""
    shifted = np.may_share_memory(source, target) and source.ctypes.data != target.ctypes.data
    return source.copy() if shifted else source


def delivered(target: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    if out is None:
        return target
    if out is not target and not np.may_share_memory(out, target):
        out[...] = target
    return out


def thread_count(threads: Any) -> int:
    return cores() if threads is None else checks.integer("threads", threads, least=1)


def target_for(source: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    """The array to sweep into: `out` itself if the kernels can write to it."""
    if out is None:
        return np.empty_like(source)
    if not isinstance(out, np.ndarray):
        raise InputTypeError(f"out must be a NumPy array, not {type(out).__name__}.")
    if out.shape != source.shape or out.dtype != source.dtype or not out.flags.writeable:
        locked = "" if out.flags.writeable else "read-only "
        raise InputError(
            f"out is {locked}{out.dtype} of shape {out.shape}. Pass a writable {source.dtype} "
            f"array of shape {source.shape}, or leave out unset."
        )
    return np.asarray(out) if out.flags.carray else np.empty_like(source)
