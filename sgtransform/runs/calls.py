"""One call of a model: checking what it returned, and saying why it failed."""

import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform.array_checks import as_array, contiguous, first_bad
from sgtransform.errors import InputError, SGTransformError
from sgtransform.labels import check_rows

Model = Callable[..., Any]
HOW = (
    "A function of one argument gets many points as an array (n, dim), or else one point. One with "
    "an argument named for each input gets numbers."
)


class NoResult(Exception):
    """A model returned None, which is how many say that they failed."""


class Misshapen(InputError):
    """A result without a row for each point."""

    values = np.empty(0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape


def reason(failure: BaseException | np.ndarray) -> str:
    """Why a point failed: the exception and its place, or the number that is not finite."""
    if isinstance(failure, np.ndarray):
        return first_bad(failure)
    ours, passed = str(Path(__file__).parents[1]), traceback.walk_tb(failure.__traceback__)
    frames = [step for step in passed if not step[0].f_code.co_filename.startswith(ours)][:1]
    where = [f" ({Path(frame.f_code.co_filename).name}, line {line})" for frame, line in frames]
    return "".join([f"{type(failure).__name__}: {failure}", *where])


def checked_result(returned: Any, points: np.ndarray, alone: bool = False) -> np.ndarray:
    """What a model returned for these points, or for one `alone`, as a row of floats for each."""
    if isinstance(returned, SGTransformError):
        raise returned
    if isinstance(returned, Mapping):
        raise InputError(
            "The model returned a dictionary. List its keys as the outputs, or return an array."
        )
    name, count = "The model's result", len(points)
    check_rows(name, returned)
    values = as_array(name, returned)[np.newaxis if alone else ...]
    if not values.ndim or len(values) != count or not values.size:
        error = Misshapen(
            f"The model returned shape {values.shape} for points of shape {points.shape}. It must "
            f"return shape ({count},) or ({count}, outputs). {HOW}"
        )
        error.values = values
        raise error
    return contiguous(name, values)


def require_alike(values: np.ndarray, trailing: tuple[int, ...], dtype: np.dtype) -> None:
    if values.shape[1:] != trailing or not np.can_cast(values.dtype, dtype):
        raise InputError(
            f"The model first returned {dtype} of shape {(1, *trailing)}, and then {values.dtype} "
            f"of shape {values.shape}. Make it return one type and one number of outputs for all "
            "points."
        )


def agree(one: np.ndarray, other: np.ndarray, tolerance: float = 1e-9) -> np.ndarray:
    """Whether two reports of the same runs are equal, by default up to printing with ten digits."""
    with np.errstate(over="ignore"):
        return np.asarray(np.isclose(one, other, rtol=tolerance, atol=0))
