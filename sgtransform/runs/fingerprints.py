"""Telling whether a model is still the one that gave some earlier values.

A few earlier points are run again. A model that was repaired where it failed still agrees there,
and a model that was changed does not.
"""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from sgtransform.errors import SGTransformWarning
from sgtransform.grid.grid import Grid

COUNT, _MOST = 3, 8
EDITED = (
    "The model was edited. It still gives the same values at the points that were checked, so the "
    "earlier values are kept. If they no longer hold, start again with --overwrite."
)
Fingerprint = list[float]


def spread(rows: range, count: int) -> list[int]:
    """Rows at golden-ratio steps, where many inputs are off centre, and then the first."""
    steps = [*range(1, count), 0]
    return list(dict.fromkeys(rows[len(rows) * (n * 618_034 % 10**6) // 10**6] for n in steps))


def fingerprint(values: np.ndarray) -> Fingerprint:
    """The number of outputs, and up to 16 sums of them, weighted so that their order shows."""
    numbers = values.astype(complex).ravel().view(float)
    groups = np.array_split(numbers, min(len(numbers), 16))
    sums = (group @ (np.linspace(1, 2, len(group)) / (2 * len(group))) for group in groups)
    return [values.size, *map(float, sums)]


def first_change(
    kept: Mapping[int, Fingerprint],
    run: Callable[[list[int]], Mapping[int, np.ndarray]],
    tolerance: float,
) -> int | None:
    """A row whose value has changed, by far more than the model differs from itself."""
    scale = np.abs([sums[1:] for sums in kept.values()]).max(axis=0)
    for row, values in run(list(kept)).items():
        now = fingerprint(values)
        if now[0] != kept[row][0]:
            return row
        change = np.abs(np.subtract(now, kept[row]))[1:]
        if (change > max(tolerance, 100 * float(np.finfo(values.dtype).eps)) * scale).any():
            noise = np.abs(np.subtract(now, fingerprint(run([row]).get(row, values)))).max()
            if change.max() > 1000 * noise:
                return row
            message = "The model is not repeatable, so a small change to it would go unnoticed."
            warnings.warn(message, SGTransformWarning, stacklevel=2)
            break
    return None


def first_change_since(
    old: Grid,
    stored: Callable[[int], np.ndarray],
    run: Callable[[list[int]], Mapping[int, np.ndarray]],
) -> int | None:
    """The same for any earlier values, which may have been printed with six digits."""
    return first_change({row: fingerprint(stored(row)) for row in _covering(old)}, run, 1e-5)


def _covering(grid: Grid) -> list[int]:
    """Few rows that take as many inputs off centre as they can."""
    varied = {row: grid.indices(row, row + 1)[0] > 0 for row in spread(range(grid.size), 64)}
    rows, unseen = list[int](), np.ones(grid.dim, bool)
    while varied and len(rows) < _MOST:
        row = max(varied, key=lambda row: int((varied[row] & unseen).sum()))
        if len(rows) >= COUNT and not (varied[row] & unseen).any():
            break
        rows.append(row)
        unseen &= ~varied.pop(row)
    return rows
