"""Calling a model on some points, wherever a worker is, in whichever form the model takes them."""

import inspect
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgtransform import array_checks, text
from sgtransform.backends.base import Stopping
from sgtransform.errors import InputError, InputTypeError, SGTransformError
from sgtransform.outputs import Outputs
from sgtransform.runs import calls
from sgtransform.runs.guard import Guarded

BATCH, POINT = "batch", "point"


class Task(NamedTuple):
    """`form` is BATCH or POINT, or None while that is unknown. Then there is one point."""

    form: str | None
    points: np.ndarray


class Outcome(NamedTuple):
    """`values` has a row for each point, or is None if none has one. `reasons` are by row.

    A batch that raised has no values, and one reason. If the task was stopped, only the first
    points are `done`. `extra` counts points that were run again as a check. An `error` stays in the
    process that raised it.
    """

    form: str | None
    values: np.ndarray | None
    reasons: dict[int, str]
    seconds: float = 0.0
    extra: int = 0
    done: int | None = None
    error: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Outcome, self[:-1]


class Caller(ABC):
    """`model` is the user's own object, and `outputs` what the user has said of its results."""

    model: Any
    outputs: Outputs
    # Identifies the model's source code, if that is known.
    version: str | None = None
    # Whether each run is on its own, so that it takes one point and cannot disturb another.
    isolated = False

    def __call__(self, task: Task, stopping: Stopping) -> Outcome:
        began = time.monotonic()
        values = (outcome := self.attempt(task, stopping)).values
        labelled = self.outputs.names or self.outputs.coordinates
        if labelled and values is not None and np.isfinite(values).any():
            values = values.reshape(len(values), *self.outputs.with_shape(values.shape[1:]).shape)
        return outcome._replace(values=values, seconds=time.monotonic() - began)

    @abstractmethod
    def attempt(self, task: Task, stopping: Stopping) -> Outcome:
        """A run that fails is an outcome. An error says that the model cannot be used at all."""

    def tidy(self) -> None:  # noqa: B027
        """Called before and after the runs, by the process that leads."""


class WholeGridOnly(InputError):
    """The model gave a result for every point of the grid when it was asked for one."""


class Function(Caller):
    """A Python function of a batch, of one point, or with an argument for each input.

    One of a single argument is first given a batch of one point, and else that point alone.
    `whole` is the size of a grid that the model might insist on getting at once.
    """

    def __init__(self, model: Any, names: Sequence[str], outputs: Outputs, whole: int = 0) -> None:
        if not callable(model):
            raise InputTypeError(
                f"model must be a function of points, not {type(model).__name__}. For values "
                "that you already have, use grid.fit or Store.from_array."
            )
        self.model, self.outputs, self._whole = model, outputs, whole
        self._keywords = _keywords(model, names)
        self._batched = Guarded(_Ordered(model, outputs))

    def attempt(self, task: Task, stopping: Stopping) -> Outcome:
        form, points = task
        if form == POINT or self._keywords is not None:
            return self._one_by_one(points, stopping)
        kept = points.copy() if form is None or points.shape[1] == 1 else points
        before = self._batched.extra
        try:
            returned = self._batched(points)
        except (Exception, SystemExit) as error:
            failure = Outcome(form, None, {0: calls.reason(error)}, error=error)
            if form or not isinstance(error, IndexError | TypeError | ValueError):
                return failure
            alone = self._one_by_one(kept)
            known = alone.values is not None or alone.done is not None
            return alone if known or _is_misuse(error, alone.error) else failure
        try:
            values = calls.checked_result(returned, points)
        except calls.Misshapen as error:
            if form is None or (points.shape[1] == 1 and error.shape[:1] == (1,)):
                return self._reconsidered(kept, error)
            if len(points) > 1 or len(error.shape) > 1:
                raise
            values = calls.checked_result([error.values], points)
        return Outcome(BATCH, values, {}, extra=self._batched.extra - before)

    def _reconsidered(self, points: np.ndarray, error: calls.Misshapen) -> Outcome:
        """The result of a batch has another number of rows than it has points."""
        if len(points) == 1 and self._whole > 1 and error.shape[:1] == (self._whole,):
            raise WholeGridOnly(str(error))
        if (alone := self._one_by_one(points)).values is not None or alone.done is not None:
            return alone._replace(extra=len(points))
        if len(points) > 1 or len(error.shape) > 1:
            raise error
        # A batch model that squeezes its result.
        return Outcome(BATCH, calls.checked_result([error.values], points), {})

    def _one_by_one(self, points: np.ndarray, stopping: Stopping = bool) -> Outcome:
        results, reasons = dict[int, np.ndarray](), dict[int, str]()
        first: BaseException | None = None
        done: int | None = None
        for n, point in enumerate(points):
            if stopping():
                done = n
                break
            try:
                if (returned := self._at(point)) is None:
                    raise calls.NoResult("the model returned None")
            except (Exception, SystemExit) as error:
                reasons[n], first = calls.reason(error), first or error
                continue
            except KeyboardInterrupt as interrupt:
                done, first = n, interrupt
                break
            ordered = self.outputs.in_order("The model's result", returned)
            results[n] = calls.checked_result(ordered, point[None], alone=True)
        form = POINT if results or self._keywords is not None else None
        if not results:
            return Outcome(form, None, reasons, done=done, error=first)
        like, dtype = (
            next(iter(results.values())),
            np.result_type(*{r.dtype for r in results.values()}),
        )
        values = np.full((len(points), *like.shape[1:]), np.nan, dtype)
        for n, result in results.items():
            if array_checks.all_finite(result):
                calls.require_alike(result, like.shape[1:], dtype)
                values[n] = result[0]
        return Outcome(form, values[:done], reasons, done=done, error=first)

    def _at(self, point: np.ndarray) -> Any:
        if self._keywords is None:
            return self.model(point.copy())
        if not self._keywords:
            return self.model(*point.tolist())
        return self.model(**dict(zip(self._keywords, point.tolist(), strict=True)))


class _Ordered:
    """A model whose labelled columns are put in the order of the outputs."""

    def __init__(self, model: Callable[..., Any], outputs: Outputs) -> None:
        self._model, self._outputs = model, outputs

    def __call__(self, points: np.ndarray) -> Any:
        returned = self._model(points)
        try:
            return self._outputs.in_order("The model's result", returned)
        except SGTransformError as error:
            return error  # It is no failure of these points. `calls.checked_result` raises it.


def _is_misuse(in_batch: BaseException, alone: BaseException | None) -> bool:
    """Whether the first error comes of the form of the call, so that the second says more."""
    unpacking = isinstance(in_batch, IndexError | TypeError) or "unpack" in str(in_batch)
    return unpacking and not isinstance(alone, IndexError | TypeError)


def _keywords(model: Callable[..., Any], names: Sequence[str]) -> list[str] | None:
    """The argument for each input; none if they go by position; None for a model of one array."""
    try:
        signature = inspect.signature(model, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions may not tell.
        return None
    by_key = {
        text.name_key(name): name
        for name, parameter in signature.parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }
    exact = set(by_key.values())
    matched = [name if name in exact else by_key.get(text.name_key(name), name) for name in names]
    if _binds(signature, [0], []):
        # With defaults, a model of named arguments would take a batch as its first.
        return matched if len(names) > 1 and exact.issuperset(matched) else None
    if len(set(matched)) == len(names) and _binds(signature, [], matched):
        return matched
    unnamed = list(names) == [f"x{k + 1}" for k in range(len(names))]
    if unnamed and _binds(signature, names, []):
        return []
    raise InputTypeError(
        f"The model takes the arguments ({', '.join(signature.parameters)}), and the inputs are "
        f"({text.listed(list(names), 12)}). Give it an argument named for each input, or one for "
        "an array of points (n, dim)."
    )


def _binds(signature: inspect.Signature, positional: Sequence[Any], named: Sequence[str]) -> bool:
    try:
        signature.bind(*positional, **dict.fromkeys(named))
    except TypeError:
        return False
    return True
