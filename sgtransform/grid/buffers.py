"""Sweeping the user's arrays: where the result goes, and whether it is finite."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks
from sgtransform.errors import InputError, InputTypeError
from sgtransform.units import cores

# Fills a target from a source, which may be the same array, and says whether it is finite.
Action = Callable[[np.ndarray, np.ndarray], bool]


def run(
    action: Action,
    name: str,
    data: ArrayLike,
    source: np.ndarray,
    out: np.ndarray | None,
    locate: array_checks.Locate,
) -> np.ndarray:
    """Apply an action to `source`, the contiguous form of the user's `data`.

    NaN and infinity spread to the result, so the input is searched only if that is not finite.
    Input that the result would overwrite is searched first.
    """
    target = target_for(source, out)
    if out is not None and np.may_share_memory(out, np.asarray(data)):
        array_checks.require_finite(name, source, locate)
    source = apart(source, target)
    if not action(source, target):
        if not np.may_share_memory(source, target):
            array_checks.require_finite(name, source, locate)
        if not array_checks.all_finite(target):
            raise array_checks.overflow(target.dtype)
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


def copied(result: np.ndarray, out: np.ndarray) -> np.ndarray:
    _check_out(result, out)
    out[...] = result
    return out


def thread_count(threads: Any) -> int:
    return cores() if threads is None else checks.integer("threads", threads, least=1)


def target_for(source: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    """The array to sweep into: `out` itself if the kernels can write to it."""
    if out is None:
        return np.empty_like(source)
    _check_out(source, out)
    return np.asarray(out) if out.flags.carray else np.empty_like(source)


def _check_out(source: np.ndarray, out: np.ndarray) -> None:
    if not isinstance(out, np.ndarray):
        raise InputTypeError(f"out must be a NumPy array, not {type(out).__name__}.")
    if out.shape != source.shape or out.dtype != source.dtype or not out.flags.writeable:
        locked = "" if out.flags.writeable else "read-only "
        raise InputError(
            f"out is {locked}{out.dtype} of shape {out.shape}. Pass a writable {source.dtype} "
            f"array of shape {source.shape}, or leave out unset."
        )
