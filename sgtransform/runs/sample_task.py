"""The task that evaluates a model on one shard's points.

Evaluations are the dearest thing a user has. The model gets as many points at once as it can do in
about half a second, what is finished goes to the journal every second or so, and a call that raises
is repeated on fewer points until the guilty ones stand alone.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sgtransform import array_checks
from sgtransform.backends.base import Stopping
from sgtransform.jit import kernel, readonly
from sgtransform.runs import calls
from sgtransform.store import boxes
from sgtransform.store.boxes import Box
from sgtransform.store.journal import Journal, Keeper
from sgtransform.store.layout import Layout
from sgtransform.store.shards import ShardedArray
from sgtransform.units import MIB

_QUICK_CALL = 1e-3
_CALL_SECONDS = 0.5
_SAVE_SECONDS = 1.0
_BLOCK_BYTES = 4 * MIB
MOST_LISTED = 100_000


def task_count(call_seconds: float, points: int, workers: int) -> int:
    """How many tasks a model needs that took this long for one point.

    A slow one gets a task for each minute, so that workers which join later find something to do.
    """
    if call_seconds >= _QUICK_CALL:
        return max(min(int(points * call_seconds / 60), 1024), 4 * workers)
    # The quicker a call, the more of it is overhead, which a batch shares. A vectorised model's
    # first calls take up to a third of this time, and must not be given small shards for that.
    seconds = points * call_seconds * (call_seconds / _QUICK_CALL) ** 3
    return max(min(int(seconds / 4), 4 * workers), 1)


@dataclass
class Failures:
    """How many points failed, and the first of them, as rows of the grid with a reason each."""

    count: int = 0
    listed: list[tuple[int, str]] = field(default_factory=list)


@dataclass(frozen=True)
class SampleStep:
    layout: Layout
    cost: int
    target: ShardedArray
    nodes: np.ndarray
    model: calls.Model
    trailing: tuple[int, ...]
    limit: int
    reads = ()

    def run(self, shard: int, stopping: Stopping) -> Failures:
        """Write the shard if all its points succeed, and otherwise keep those that did."""
        # Dask repeats the tasks of a worker that it lost.
        if self.target.key(shard) in self.target.folder.names() and not self.target.fault(shard):
            return Failures()
        box, journal = self.target.box(shard), Journal(self.target, shard)
        values = np.full(boxes.extent(box), np.nan, self.target.dtype)
        run = _Run(self, journal, values.reshape(-1, self.layout.outputs), stopping)
        try:
            for positions, points in self._blocks(box):
                if not run.evaluate(positions, points):
                    break
            else:
                if not run.failed:
                    self.target.write(shard, values)
                    run.forget()
        finally:
            run.save(last=True)
        return Failures(
            run.failed, [(self.layout.row(self.cost, box, n), why) for n, why in run.reasons]
        )

    def _blocks(self, box: Box) -> Iterator[tuple[np.ndarray, Callable[[], np.ndarray]]]:
        row_bytes = 8 * (len(self.nodes) + 4) + self.layout.outputs * self.target.dtype.itemsize
        most = max(min(_BLOCK_BYTES, self.limit // 2) // row_bytes, 1)
        return self.layout.points(self.nodes, self.cost, box, most)


class _Run:
    """`values` is NaN where a point is still to do."""

    def __init__(
        self, step: SampleStep, journal: Journal, values: np.ndarray, stopping: Stopping
    ) -> None:
        self._step, self._values, self._stopping = step, values, stopping
        keeper = Keeper(journal, values, max(step.limit // (24 + 2 * values[0].nbytes), 1))
        self._keeper: Keeper | None = keeper
        self._known = keeper.saved.copy() if keeper.saved.any() else None
        self.failed, self.reasons = 0, list[tuple[int, str]]()
        self._batch, self._fastest = 1, math.inf
        self._saved_at = self._asked_at = time.monotonic()

    def evaluate(self, positions: np.ndarray, make: Callable[[], np.ndarray]) -> bool:
        """Evaluate the points that are still to do. False if the job is stopping."""
        todo = slice(None) if self._known is None else ~self._known[positions]
        positions, done, points = positions[todo], 0, None
        while done < len(positions):
            points = make()[todo] if points is None else points
            some = slice(done, done + self._batch)
            settled = self._call(positions[some], points[some])
            done += settled
            points = points if settled else None  # The model may have changed them.
            now = time.monotonic()
            if now - self._saved_at > _SAVE_SECONDS:
                self.save()
            if now - self._asked_at > _CALL_SECONDS / 2:
                self._asked_at = now
                if self._stopping():
                    return False
        return True

    def save(self, last: bool = False) -> None:
        if self._keeper:
            self._keeper.save(last)
        self._saved_at = time.monotonic()

    def forget(self) -> None:
        """The shard is written, so the journal is needed no more."""
        keeper, self._keeper = self._keeper, None
        if keeper:
            keeper.clear()

    def _call(self, positions: np.ndarray, points: np.ndarray) -> int:
        """Returns how many of the points are settled: all, or none if they must be tried again."""
        began, count = time.monotonic(), len(points)
        try:
            returned = self._step.model(points)
        except (Exception, SystemExit) as error:
            self._batch = max(count // 4, 1)
            if count == 1:
                self._fail(positions, [calls.reason(error)])
            return int(count == 1)
        self._pace(count, time.monotonic() - began)
        values = self._checked(returned, points)
        if not array_checks.all_finite(values):
            bad = ~np.isfinite(values).all(axis=1)
            self._fail(positions[bad], (calls.reason(row) for row in values[bad]))
            positions, values = positions[~bad], values[~bad]
        _put(self._values, positions, readonly(values.astype(self._values.dtype, copy=False)))
        return count

    def _pace(self, count: int, seconds: float) -> None:
        """A model with a high price per call, such as one that submits jobs, gets more time."""
        self._fastest = min(self._fastest, seconds)
        factor = min(max(_CALL_SECONDS, 1.5 * self._fastest) / max(seconds, 1e-9), 8)
        self._batch = (
            max(math.ceil(count * factor), self._batch)
            if factor > 1.25
            else max(int(count * factor), 1)
        )

    def _checked(self, returned: object, points: np.ndarray) -> np.ndarray:
        values = calls.checked_result(returned, points)
        calls.require_alike(values, self._step.trailing, self._values.dtype)
        return values.reshape(len(points), -1)

    def _fail(self, positions: np.ndarray, reasons: Iterable[str]) -> None:
        self.failed += len(positions)
        room = max(max(MOST_LISTED // self._step.target.count, 100) - len(self.reasons), 0)
        self.reasons += zip(positions[:room].tolist(), reasons, strict=False)


@kernel
def _put(values: np.ndarray, positions: np.ndarray, new: np.ndarray) -> None:
    """`values[positions] = new`, without holding up the other threads."""
    for n in range(len(positions)):
        for output in range(new.shape[1]):
            values[positions[n], output] = new[n, output]
