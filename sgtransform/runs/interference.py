"""Catching a function whose runs spoil each other, as when they share a file or a buffer.

A point that ran alone is run again beside the others: first in the first wave, and then ever more
seldom. Results are held back until that is in, or overdue. If it differs, the point runs alone once
more, which tells a model that is disturbed from one that is noisy.
"""

import time

import numpy as np

from sgtransform.array_checks import format_point
from sgtransform.errors import InterferenceError

# In a crowd of quick batches a single point would slip through, so it runs as a batch of this size.
_LARGE = 2**10


class Control:
    """`found` is the value that the point had beside others, and `doubted` says that it differs."""

    def __init__(self, wanted: bool, crowd: bool) -> None:
        self._wanted, self.crowd = wanted, crowd
        self._dealt, self._due, self._out = 0, 0, False
        self._sample = np.empty(0), np.empty(0)
        self.doubted, self._overdue = False, 0.0
        self.found = np.empty(0)

    @property
    def holds_back(self) -> bool:
        return not self.crowd and (self.doubted or (self._out and time.monotonic() < self._overdue))

    def is_due(self, slots: int, count: int) -> bool:
        """Before a batch of this many points is dealt."""
        if not self._wanted or not (count >= _LARGE if self.crowd else slots > 1):
            return False
        self._dealt += 1
        if due := self._dealt > self._due and not (self._out or self.doubted):
            self._due = 32 * max(self._dealt, slots)
        return due

    def beside(
        self, sample: tuple[np.ndarray, np.ndarray], count: int, seconds: float
    ) -> np.ndarray:
        """The points to run beside a batch of this many. A run takes at least `seconds`."""
        self._sample, self._out, self._overdue = sample, True, time.monotonic() + 2 + 10 * seconds
        return np.tile(sample[0], (_LARGE if count >= _LARGE else 1, 1))

    def alone(self) -> np.ndarray:
        return self._sample[0][None]

    def settle(self, values: np.ndarray | None) -> None:
        """A run that fails shows nothing, since any run may."""
        if self._out:
            self._out = False
            if values is not None and values.shape[1:] == self._sample[1].shape[1:]:
                self.found = values[np.argmax(_distances(values, self._sample[1]))][None]
                # A batch may round otherwise than a point alone, also where a result cancels to 0.
                change, eps = np.abs(self.found - self._sample[1]).max(), np.finfo(values.dtype).eps
                relative = _distances(self.found, self._sample[1])[0]
                self.doubted = bool(
                    relative > eps**0.5 and (len(values) == 1 or change > 1e3 * eps)
                )
        else:
            if values is not None:
                require_noise(self._sample, self.found, values)
            self._wanted = self.doubted = False


def require_noise(
    sample: tuple[np.ndarray, np.ndarray], beside: np.ndarray, again: np.ndarray
) -> None:
    """A model that gave one value `beside` others must differ about as much when alone `again`."""
    point, first = sample
    if _distances(beside, first)[0] > 1000 * _distances(again, first)[0]:
        raise InterferenceError(
            f"The model gives another value at {format_point(point)} beside other runs than alone, "
            "so its runs spoil each other, perhaps through a file or a variable that they share. "
            "Run one at a time with --workers 1 (workers=1), or give each run a place of its own."
        )


def _distances(values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """For each row, the largest change of an output over its size."""
    sizes = np.abs(values) + np.abs(first) + 1e-3 * np.abs(first).max() + np.finfo(float).tiny
    return np.asarray(
        np.nan_to_num(np.abs(values - first) / sizes).reshape(len(values), -1).max(axis=1)
    )
