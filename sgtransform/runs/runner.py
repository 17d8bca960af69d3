"""The one loop that runs a model: for a fit, for a store and for a refinement.

A `Source` has the points, and keeps the results. The runner hands batches to workers as they come
free. A batch has as many points as the model does in about half a second, so a slow model gets one
at a time. A batch that raises is taken apart once, or twice if it is large.
"""

import collections
import contextlib
import itertools
import math
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sgtransform import array_checks, progress
from sgtransform.backends.base import Backend, Stopping
from sgtransform.backends.pools import Pool
from sgtransform.errors import ModelError
from sgtransform.runs import calls
from sgtransform.runs.callers import Caller, Outcome, Task
from sgtransform.runs.interference import Control

# A model that takes less than this for a point is not worth dealing out.
QUICK = 1e-3
_CALL_SECONDS, _SAVE_SECONDS, _DEAR_SECONDS = 0.5, 1.0, 0.02
# A batch up to this size is taken apart into single points.
_FEW = 64
# If this many first runs fail alike, or this many in any way, the model is taken to be broken.
_ALIKE, _ANYHOW = 8, 32


class Sink(Protocol):
    def put(self, rows: Any, values: np.ndarray) -> None: ...

    def fail(self, rows: Any, reasons: Sequence[str]) -> None: ...


class Batch(NamedTuple):
    """`rows` tell the sink which points these are. `points()` gives an array that may be spoilt."""

    sink: Sink
    rows: np.ndarray
    points: Callable[[], np.ndarray]

    @classmethod
    def of(cls, sink: Sink, rows: np.ndarray, points: np.ndarray) -> "Batch":
        return cls(sink, rows, points.copy)


class Source:
    """`left` is how many points are still to take, if that is known, and `proven` says that the
    model has given values before."""

    left: int | None = None
    proven = False

    def take(self, count: int) -> Batch | None:
        """At most this many. None means to wait for results, or if none are due, the end."""
        raise NotImplementedError

    def spend(self, count: int) -> bool:
        """Whether this many points may be run again."""
        return True

    def save(self, last: bool) -> None:
        """Keep the results so far from a kill."""


@dataclass
class Habits:
    """What is known of a model: its form, its fastest call, and a point that it ran alone."""

    form: str | None = None
    fastest: float = math.inf
    sample: tuple[np.ndarray, np.ndarray] | None = None


class Runner:
    """`workers` is None to leave their number to the backend. `error` is a model's first."""

    def __init__(self, caller: Caller, workers: int | None, habits: Habits | None = None) -> None:
        self.caller, self.workers, self.habits = caller, workers, habits or Habits()
        self.error: BaseException | None = None

    def run(self, source: Source, backend: Backend, report: Callable[[], Any] = bool) -> Any:
        """Only the process that leads uses the source. All get what its `report` gives."""

        def drive(pool: Pool) -> tuple[Habits, Any]:
            self.caller.tidy()
            try:
                with progress.listener().runs(source.left) as advance:
                    Dealer(self, source, pool, advance).run()
            finally:
                self.caller.tidy()
            return self.habits, report()

        self.habits, result = backend.pooled(self.caller, drive, self.workers)
        return result


class Dealer:
    """One source's runs on one pool. In a `crowd`, other dealers run the same model meanwhile."""

    def __init__(
        self,
        runner: Runner,
        source: Source,
        pool: Pool,
        advance: Callable[[int, int], None] = lambda *_: None,
        crowd: bool = False,
    ) -> None:
        self._runner, self._habits, self._source = runner, runner.habits, source
        self._pool, self._advance = pool, advance
        self.control = Control(not runner.caller.isolated, crowd)
        self._keys, self._out = itertools.count(), dict[int, Batch | None]()
        self._again, self._held = collections.deque[Batch](), list[tuple[Batch, Outcome]]()
        self._batch, self._most, self._streak = 1, 1 if runner.caller.isolated else math.inf, 0
        self._saved, self._dear = time.monotonic(), False
        self._first: dict[int, tuple[np.ndarray, str]] = {}

    def run(self, stopping: Stopping = bool) -> None:
        asked = time.monotonic()
        try:
            while self._deal():
                for key, outcome in self._pool.finished():
                    self._settle(key, outcome)
                    if isinstance(outcome.error, KeyboardInterrupt):
                        raise outcome.error
                if not self.control.holds_back:
                    self._release()
                self._require_sound()
                if self._dear or (now := time.monotonic()) - self._saved > _SAVE_SECONDS:
                    self._source.save(False)
                    self._saved, self._dear = time.monotonic(), False
                elif now - asked > _CALL_SECONDS / 2:
                    if stopping():
                        return
                    asked = now
            self._require_sound(last=True)
        except BaseException:
            for key, outcome in self._pool.stop():
                with contextlib.suppress(Exception):
                    self._settle(key, outcome)
            raise
        finally:
            try:
                if not self.control.doubted:
                    self._release()
            finally:
                self._source.save(True)

    def _slots(self) -> int:
        """A function runs alone until it has given a value, which shows its form and its speed."""
        runner, habits = self._runner, self._habits
        if runner.caller.isolated:
            return self._pool.size
        idle = habits.sample is None or (runner.workers is None and habits.fastest < QUICK)
        return 1 if idle else self._pool.size

    def _deal(self) -> bool:
        """Start what there is room for, and say whether anything is under way."""
        if self.control.doubted and not self.control.crowd:
            if not self._out:
                self._start_control(self.control.alone())
            return True
        while len(self._out) < (slots := self._slots()) and (batch := self._next(slots)):
            if self.control.is_due(slots, len(batch.rows)) and self._source.spend(1):
                assert self._habits.sample
                sample, fastest = self._habits.sample, self._habits.fastest
                self._start_control(self.control.beside(sample, len(batch.rows), fastest))
                if len(self._out) == slots:
                    self._again.appendleft(batch)
                    break
            self._start(batch)
        return bool(self._out)

    def _next(self, slots: int) -> Batch | None:
        if self._again:
            return self._again.popleft()
        count, left = min(self._batch, self._most), self._source.left
        if slots > 1 and left is not None:  # So that all workers end together.
            count = min(count, left // (2 * slots) + 1)
        return self._source.take(int(count) if self._habits.sample else 1)

    def _start(self, batch: Batch) -> None:
        self._out[key := next(self._keys)] = batch
        self._pool.start(key, Task(self._habits.form, batch.points()))

    def _start_control(self, points: np.ndarray) -> None:
        self._out[key := next(self._keys)] = None
        self._pool.start(key, Task(self._habits.form, points.copy()))

    def _settle(self, key: int, outcome: Outcome) -> None:
        batch, habits = self._out.pop(key), self._habits
        if batch and outcome.done is not None:
            batch = batch._replace(rows=batch.rows[: outcome.done])
        count, habits.form = len(batch.rows) if batch else 0, outcome.form or habits.form
        self._source.spend(outcome.extra)
        if batch is None:
            self.control.settle(outcome.values)
        elif outcome.values is None and len(outcome.reasons) < count:
            self._take_apart(batch)
        elif count:
            if outcome.values is not None:
                self._pace(count, outcome.seconds)
                if not habits.sample and array_checks.all_finite(first := outcome.values[:1]):
                    habits.sample = batch.points()[0], first.copy()
            if not (habits.sample or self._source.proven):
                self._first[key] = batch.points()[0], _reasons(outcome, [0])[0]
            self._runner.error = self._runner.error or outcome.error
            self._held.append((batch, outcome))
        if not self.control.holds_back:
            self._release()

    def _release(self) -> None:
        while self._held:
            (sink, rows, _), outcome = self._held.pop(0)
            values, failed = outcome.values, 0
            self._dear |= outcome.seconds > _DEAR_SECONDS * len(rows)
            if values is not None and array_checks.all_finite(values):
                sink.put(rows, values)
            else:
                good = np.zeros(len(rows), bool)
                if values is not None:
                    good = np.isfinite(values.reshape(len(rows), -1)).all(axis=1)
                if values is not None and good.any():
                    sink.put(rows[good], values[good])
                sink.fail(rows[~good], _reasons(outcome, np.flatnonzero(~good).tolist()))
                failed = len(rows) - int(good.sum())
            self._advance(len(rows), failed)

    def _take_apart(self, batch: Batch) -> None:
        """Later batches are small enough that few of them hold a point that raises."""
        points, count = batch.points(), len(batch.rows)
        self._most, self._streak = max((self._streak + count) // 16, 1), 0
        if self._source.spend(count):
            step = 1 if count <= _FEW else min(math.isqrt(count), _FEW)
            for part in (slice(n, n + step) for n in reversed(range(0, count, step))):
                self._again.appendleft(Batch.of(batch.sink, batch.rows[part], points[part]))

    def _pace(self, count: int, seconds: float) -> None:
        """A model with a high price per call, such as one that submits jobs, gets more time."""
        fastest, self._streak = self._habits.fastest, self._streak + count
        self._habits.fastest = min(fastest, seconds)
        if not self._runner.caller.isolated:
            self._most = max(self._most, self._streak // 16)
        allowed = max(_CALL_SECONDS + self._pool.size / 100, 1.5 * self._habits.fastest)
        factor = min(allowed / max(seconds, 1e-9), 8)
        if count > 1 and 0.8 * fastest < seconds < 1.25 * fastest:
            factor = 8
        grown = max(math.ceil(count * factor), self._batch)
        self._batch = grown if factor > 1.25 else max(int(count * factor), 1)

    def _require_sound(self, last: bool = False) -> None:
        """Runs that fail at once may finish before the good ones, so those started first count."""
        if not self._first or self._habits.sample:
            return
        keys = itertools.takewhile(self._first.__contains__, itertools.count())
        points, reasons = zip(*map(self._first.__getitem__, [*keys] or self._first), strict=True)
        alike = len({re.sub(r"\S*\d\S*", "", reason) for reason in reasons}) == 1
        if last or (0 in self._first and len(points) >= (_ALIKE if alike else _ANYHOW)):
            lines = [
                f"  point {array_checks.format_point(point)}: {reason}"
                for point, reason in zip(points[: 2 if alike else 5], reasons, strict=False)
            ]
            remedy = "Repair it." if self._runner.caller.isolated else calls.HOW
            heading = f"The model failed at every point that was tried first ({len(points)}):"
            raise ModelError("\n".join([heading, *lines, remedy])) from self._runner.error


def _reasons(outcome: Outcome, rows: list[int]) -> list[str]:
    values, given = outcome.values, outcome.reasons
    return [
        given[n] if n in given or values is None else calls.reason(values[n : n + 1]) for n in rows
    ]


def run_at(
    runner: Runner,
    backend: Backend,
    point: Callable[[int], np.ndarray],
    rows: Sequence[int],
    enough: Callable[[int], bool] = lambda _: False,
) -> dict[int, np.ndarray]:
    """The values at a few rows, run one at a time until so many are `enough`. Some must succeed."""
    source, alone = _Listed(point, rows, enough), Runner(runner.caller, 1, runner.habits)
    with progress.reporting_to(progress.Listener()):
        values: dict[int, np.ndarray] = alone.run(source, backend, source.values.copy)
    runner.habits = alone.habits
    return values


class _Listed(Source):
    def __init__(
        self, point: Callable[[int], np.ndarray], rows: Sequence[int], enough: Callable[[int], bool]
    ) -> None:
        self._point, self._rows, self._enough = point, iter(rows), enough
        self.values: dict[int, np.ndarray] = {}

    def take(self, count: int) -> Batch | None:
        if self._enough(len(self.values)) or (row := next(self._rows, None)) is None:
            return None
        return Batch.of(self, np.array([row]), self._point(row)[None])

    def put(self, rows: np.ndarray, values: np.ndarray) -> None:
        self.values[int(rows[0])] = values.copy()

    def fail(self, rows: np.ndarray, reasons: Sequence[str]) -> None:
        pass
