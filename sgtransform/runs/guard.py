"""A model as it is run: a result of None is a failure, and a batch must not mix up its points.

A model that reads an input from a batch's first row alone gives different points the very same
value. So do some sound models, and runs are dear. So the first time that happens, and only then,
those points are run again on their own.
"""

import contextlib
from typing import Any

import numpy as np

from sgtransform.array_checks import as_array, format_point
from sgtransform.errors import InputError, SGTransformError
from sgtransform.runs import calls

_PER_BATCH, _MOST_KEPT = 256, 2**15


class Guarded:
    """Callers take an exception for a failed point, so a faulty model's error is returned.

    `calls.checked_result` raises it. `extra` counts the runs that were made as a check.
    """

    def __init__(self, model: calls.Model) -> None:
        self._model, self._watching, self.extra = model, True, 0
        # By value: a point, its values, and whether it came first in its batch.
        self._seen: dict[bytes, tuple[np.ndarray, np.ndarray, bool]] = {}
        self._by_sum: dict[float, np.ndarray] = {}
        self._symmetric = True

    def __reduce__(self) -> tuple[Any, ...]:
        return Guarded, (self._model,)

    def __call__(self, points: np.ndarray) -> Any:
        watched = points[:_PER_BATCH].copy() if self._watching else None
        returned = self._run(points)
        if watched is None:
            return returned
        try:
            values = calls.checked_result(returned, points)
        except SGTransformError as error:
            return error
        if suspects := self._suspects(watched, values):
            values, self._watching = values.copy(), False  # The model may use its array again.
            for point, value in suspects:
                if self._differs_alone(point, value):
                    return InputError(
                        f"The model gives another value at {format_point(point)} in a batch than "
                        "alone. Each row of its result must come from that row of the points "
                        "only: write x[:, 0], not x[0, 0]. Then start afresh, since values that "
                        "were kept may be wrong."
                    )
        return values

    def _run(self, points: np.ndarray) -> Any:
        returned = self._model(points)
        rows = returned if isinstance(returned, list | tuple) else [returned]
        if getattr(returned, "dtype", None) == np.dtype(object):
            rows = list(returned.flat if isinstance(returned, np.ndarray) else returned)
        if len(rows) and all(row is None for row in rows):
            raise calls.NoResult("the model returned None")
        return returned

    def _suspects(self, points: np.ndarray, values: np.ndarray) -> list[tuple[np.ndarray, Any]]:
        """Two points with one value, which differ in one input or are of a batch that is flat.

        A model that has so far depended on the sum of the inputs alone may explain it.
        """
        flat = len(points) > 1 and (values[: len(points)] == values[0]).all()
        for n, (point, value) in enumerate(zip(points, map(_some, values), strict=False)):
            new = point, value, n == 0
            old = self._seen.setdefault(value.tobytes(), new)
            alike = self._by_sum.setdefault(round(float(point.sum()), 9), value)
            if self._symmetric and alike is not value and np.isfinite([*alike, *value]).all():
                self._symmetric = alike.shape == value.shape and np.allclose(
                    alike, value, 1e-9, 1e-12
                )
            if old is new or (old[2] and new[2]) or not np.isfinite(value).all():
                continue
            step = old[0] - point
            telling = np.count_nonzero(step) == 1 or flat
            if (
                telling
                and step.any()
                and not (self._symmetric and abs(step.sum()) < 1e-9 * np.abs(step).sum())
            ):
                return [(x, y) for x, y, first in (new, old) if not first]
        if len(self._seen) * (points.shape[1] + 64) > _MOST_KEPT:
            self._watching, self._seen = False, {}
        return []

    def _differs_alone(self, point: np.ndarray, value: np.ndarray) -> bool:
        """By more than rounding, and by far more than the model differs from itself."""

        def alone() -> np.ndarray:
            self.extra += 1
            return _some(as_array("The model's result", self._run(point[None].copy())))

        with contextlib.suppress(Exception, SystemExit):
            once, sizes = alone(), np.array([seen[1] for seen in list(self._seen.values())])
            scale = np.abs(np.nan_to_num(sizes, posinf=0, neginf=0)).max(axis=0)
            change = np.abs(once - value)
            if (change > max(1e-6, float(np.finfo(value.dtype).eps) ** 0.5) * scale).any():
                return bool(change.max() > 1000 * np.abs(alone() - once).max())
        return False


def _some(values: np.ndarray) -> np.ndarray:
    """A copy of at most 32 of one point's outputs."""
    return np.ravel(values)[:: values.size // 32 + 1].copy()
