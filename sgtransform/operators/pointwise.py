"""Scaling and adding the rows of large arrays in one pass, on threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sgtransform.jit import kernel, readonly

_PER_THREAD = 2**19


def scale(
    weights: np.ndarray, source: np.ndarray, target: np.ndarray, add: bool, threads: int
) -> None:
    """Set `target` to `weights` times the rows of `source`, or `add` that. One weight may do."""

    def part(rows: slice) -> None:
        some = readonly(weights[rows] if weights.ndim else weights.reshape(1))
        if source is target:  # The compiler gives up vectors for arrays that turn out to overlap.
            _scale(some, target[rows].reshape(-1), target.shape[1])
        else:
            _combine(some, source[rows].reshape(-1), target[rows].reshape(-1), target.shape[1], add)

    _in_parts(part, target, threads)


def clear(target: np.ndarray, threads: int) -> None:
    _in_parts(lambda rows: target[rows].fill(0), target, threads)


def _in_parts(action: Callable[[slice], None], array: np.ndarray, threads: int) -> None:
    count = max(min(threads, array.size // _PER_THREAD), 1)
    first, *rest = (
        slice(len(array) * n // count, len(array) * (n + 1) // count) for n in range(count)
    )
    if not rest:
        action(first)
        return
    with ThreadPoolExecutor(count - 1, "sgtransform") as pool:
        others = pool.map(action, rest)
        action(first)
        list(others)


@kernel
def _scale(weights: np.ndarray, x: np.ndarray, width: int) -> None:
    if len(weights) == len(x):
        for n in range(len(x)):
            x[n] *= weights[n]
        return
    run = np.uint64(len(x) if len(weights) == 1 else width)
    for n in range(len(weights)):
        weight, first = weights[n], np.uint64(n) * run
        for e in range(first, first + run):
            x[e] *= weight


@kernel
def _combine(weights: np.ndarray, x: np.ndarray, y: np.ndarray, width: int, add: bool) -> None:
    if len(weights) == len(x):
        for n in range(len(x)):
            y[n] = weights[n] * x[n] + (y[n] if add else 0)
        return
    run = np.uint64(len(x) if len(weights) == 1 else width)
    for n in range(len(weights)):
        weight, first = weights[n], np.uint64(n) * run
        for e in range(first, first + run):
            y[e] = weight * x[e] + (y[e] if add else 0)
