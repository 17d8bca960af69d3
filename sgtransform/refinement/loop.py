"""Refining with a model: the steering's runs as a source for the runner."""

import collections
import copy
import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import numpy as np

from sgtransform.backends.base import Backend
from sgtransform.errors import InterferenceError
from sgtransform.refinement import checkpoints
from sgtransform.refinement.search import Key, Search
from sgtransform.refinement.steering import Goal, Steering
from sgtransform.runs import calls
from sgtransform.runs.runner import Batch, Runner, Source
from sgtransform.store.locations import Location

# Why each failed run failed.
Reasons = dict[Key, str]
# Saving may take this share of the time.
_SAVING = 0.1


def run(
    search: Search,
    goal: Goal,
    runner: Runner,
    backend: Backend,
    keep: Callable[[Reasons], None] | None,
    again: Sequence[Key] = (),
) -> Steering:
    """`keep` saves the search. Runs that are waiting go first, and the failed ones in `again`."""
    search.outputs = runner.caller.outputs if runner.caller.outputs.names else search.outputs
    course, before = _Course(search, goal, keep, again), None
    if runner.workers != 1 and not runner.caller.isolated:
        shared = [*search.axes, *search.frontier.lattice.prepared]
        before = copy.deepcopy(search, {id(axis): axis for axis in shared})
    backend.lead(lambda: course.save(True))
    try:
        found, course.steering.repeats = runner.run(course, backend, course.result)
    except InterferenceError:
        vars(search).update(vars(before))
        if backend.leads and keep:
            keep({})
        raise
    if not backend.leads:
        vars(search).update(vars(found))
    return course.steering


def saving(search: Search, path: Location) -> Callable[[Reasons], None]:
    """A `keep` for a checkpoint. Its first call makes sure that the file is this search's."""
    saves = itertools.count()
    return lambda _: checkpoints.save(search, path, overwrite=next(saves) > 0)


class _Course(Source):
    def __init__(
        self,
        search: Search,
        goal: Goal,
        keep: Callable[[Reasons], None] | None,
        again: Sequence[Key],
    ) -> None:
        self._search, self._keep, self.steering = search, keep, Steering(search, goal)
        self._budget = goal.budget or np.inf
        self._reasons: Reasons = {}
        known = (value for key in search.keys if (value := search.value(key)) is not None)
        self._shape = next((value.shape for value in known), None)
        self.proven = self._shape is not None
        # Runs that gave no value at all were no study yet, and use no budget.
        again = again if self.proven else search.failed_keys
        again = [key for key in again if not self.proven or self.spend(1)]
        room = int(min(self._budget - search.evaluations, len(search.waiting)))
        self._first = collections.deque([*again, *list(search.waiting)[: max(room, 0)]])
        self.left = goal.budget and max(goal.budget - search.evaluations, 0) + len(again)
        self._saved: tuple[int, int] | None = None
        self._due = 0.0

    def take(self, count: int) -> Batch | None:
        """A quick model gets only some of the best points, so that each choice learns from them."""
        search, count = self._search, min(count, self._search.evaluations // 20 + 1)
        keys = [self._first.popleft() for _ in range(min(count, len(self._first)))]
        if not (keys := keys or self.steering.next(count)):
            return None
        return Batch.of(self, np.fromiter(keys, object, len(keys)), search.points(keys))

    def spend(self, count: int) -> bool:
        allowed = self._search.started + self.steering.repeats + count <= self._budget
        self.steering.repeats += count * allowed
        return allowed

    def put(self, rows: np.ndarray, values: np.ndarray) -> None:
        self._shape = values.shape[1:] if self._shape is None else self._shape
        calls.require_alike(values, self._shape, np.dtype(complex))
        for key, value in zip(rows, values.copy(), strict=True):
            self._search.record(key, value)

    def fail(self, rows: np.ndarray, reasons: Sequence[str]) -> None:
        for key, reason in zip(rows, reasons, strict=True):
            self._search.record(key, None)
            self._reasons[key] = reason

    def save(self, last: bool) -> None:
        state, began = (self._search.changes, self._search.started), time.monotonic()
        if self._keep and state != self._saved and (last or began > self._due):
            self._keep(self._reasons)
            self._saved, self._due = state, began + (time.monotonic() - began) / _SAVING

    def result(self) -> tuple[Any, int]:
        return _Sendable(self._search), self.steering.repeats


class _Sendable:
    """Arrives on another rank as the search itself, whose axes may hold the user's functions."""

    def __init__(self, search: Search) -> None:
        self._search = search

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self._search),)
