"""One call of a model: checking what it returned, and saying why it failed."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform.array_checks import as_array, contiguous, first_bad
from sgtransform.errors import InputError, ModelError

Model = Callable[[np.ndarray], Any]


def reason(failure: BaseException | np.ndarray) -> str:
    """Why a point failed: the exception and its place, or the number that is not finite."""
    if isinstance(failure, np.ndarray):
        return first_bad(failure)
    ours, passed = str(Path(__file__).parents[1]), traceback.walk_tb(failure.__traceback__)
    frames = [step for step in passed if not step[0].f_code.co_filename.startswith(ours)][:1]
    where = [f" ({Path(frame.f_code.co_filename).name}, line {line})" for frame, line in frames]
    return "".join([f"{type(failure).__name__}: {failure}", *where])


def checked_result(returned: Any, points: np.ndarray) -> np.ndarray:
    """What a model returned for these points, as one row of floating numbers per point."""
    name, count = "The model's result", len(points)
    values = as_array(name, returned)
    if values.ndim not in (1, 2) or len(values) != count or not values.size:
        raise InputError(
            f"The model returned shape {values.shape} for points of shape {points.shape}. It must "
            f"take all the points at once, and return shape ({count},) or ({count}, outputs)."
        )
    return contiguous(name, values)


def call(model: Model, points: np.ndarray) -> np.ndarray:
    try:
        returned = model(points.copy())
    except Exception as error:
        raise ModelError(
            f"The model raised {reason(error)}. Repair it, or use Store.sample, which keeps the "
            "points that work."
        ) from error
    return checked_result(returned, points)


def require_alike(values: np.ndarray, trailing: tuple[int, ...], dtype: np.dtype) -> None:
    if values.shape[1:] != trailing or not np.can_cast(values.dtype, dtype):
        raise InputError(
            f"The model first returned {dtype} of shape {(1, *trailing)}, and then {values.dtype} "
            f"of shape {values.shape}. Make it return one type and one number of outputs for all "
            "points."
        )


def agree(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether two reports of the same runs are equal, up to printing with ten digits."""
    return np.asarray(np.isclose(one, other, rtol=1e-9, atol=0))
