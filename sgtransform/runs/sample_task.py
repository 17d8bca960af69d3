"""A store's shards as a source of runs, and the task that runs a quick model on one shard.

What is finished goes to a shard's journal, until all its points have values and it is written.
"""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sgtransform.backends.base import Stopping
from sgtransform.backends.pools import Inline
from sgtransform.jit import kernel, readonly
from sgtransform.runs import calls
from sgtransform.runs.callers import Caller
from sgtransform.runs.runner import QUICK, Batch, Dealer, Habits, Runner, Source
from sgtransform.store import boxes
from sgtransform.store.journal import Journal, Keeper
from sgtransform.store.layout import Layout
from sgtransform.store.shards import ShardedArray
from sgtransform.units import MIB

_BLOCK_BYTES = 4 * MIB
MOST_LISTED = 100_000


def task_count(call_seconds: float, points: int, workers: int) -> int:
    """How many tasks a model needs that took this long for one point. A slow one is dealt out."""
    # The quicker a call, the more of it is overhead, which a batch shares. A vectorised model's
    # first calls take up to a third of QUICK, and must not be given small shards for that.
    seconds = points * call_seconds * (call_seconds / QUICK) ** 3 if call_seconds < QUICK else 0
    return max(min(int(seconds / 4), 4 * workers), 1)


@dataclass
class Failures:
    """How many points failed, and the first of them, as rows of the grid with a reason each.

    `doubted` is another value than the model gave alone, at the point that it is checked at.
    """

    count: int = 0
    listed: list[tuple[int, str]] = field(default_factory=list)
    doubted: np.ndarray | None = None


@dataclass(frozen=True)
class SampleStep:
    """In a `crowd`, several tasks run at once."""

    layout: Layout
    cost: int
    target: ShardedArray
    nodes: np.ndarray
    trailing: tuple[int, ...]
    limit: int
    caller: Caller
    habits: Habits
    crowd: bool
    reads = ()

    def run(self, shard: int, stopping: Stopping) -> Failures:
        # Dask repeats the tasks of a worker that it lost.
        if self.target.key(shard) in self.target.folder.names() and not self.target.fault(shard):
            return Failures()
        source, runner = (
            Shards([(self, shard)]),
            Runner(self.caller, 1, dataclasses.replace(self.habits)),
        )
        dealer = Dealer(runner, source, Inline(self.caller), crowd=self.crowd)
        dealer.run(stopping)
        source.failures.doubted = dealer.control.found if dealer.control.doubted else None
        return source.failures


class Shards(Source):
    """Shards are opened one after another, and held only while some of their points are out."""

    def __init__(self, shards: Iterable[tuple[SampleStep, int]]) -> None:
        self._waiting, self._open = collections.deque(shards), list[_Shard]()
        self.failures = Failures()

    def count(self) -> None:
        """Learn from the journals how many points are left."""
        self.left = 0
        for step, shard in self._waiting:
            known = [entry["position"] for entry in Journal(step.target, shard).entries()]
            size = math.prod(boxes.extent(step.target.box(shard))[:-1])
            self.left += size - len(np.unique(np.concatenate([np.zeros(0, int), *known])))

    def take(self, count: int) -> Batch | None:
        while not (self._open and (batch := self._open[-1].take(count))):
            self._close_settled()
            if not self._waiting:
                return None
            self._open.append(_Shard(*self._waiting.popleft(), self.failures))
        self.left = self.left and self.left - len(batch.rows)
        return batch

    def save(self, last: bool) -> None:
        try:
            self._close_settled()
        finally:
            for shard in self._open:
                shard.keeper.save(last)

    def _close_settled(self) -> None:
        for shard in [shard for shard in self._open if not shard.unsettled]:
            shard.close()
            self._open.remove(shard)


class _Shard:
    """Its values are NaN where a point is still to do, or has failed."""

    def __init__(self, step: SampleStep, shard: int, failures: Failures) -> None:
        self._step, self._shard, self._failures, self._failed = step, shard, failures, False
        self._box = step.target.box(shard)
        self._whole = np.full(boxes.extent(self._box), np.nan, step.target.dtype)
        self._values = self._whole.reshape(-1, step.layout.outputs)
        most = max(step.limit // (24 + 2 * self._values[0].nbytes), 1)
        self.keeper = Keeper(Journal(step.target, shard), self._values, most)
        self.unsettled = len(self._values) - int(np.count_nonzero(self.keeper.saved))
        self._blocks = self._wanted(self.keeper.saved.copy() if self.keeper.saved.any() else None)
        self._block: _Block | None = None

    def take(self, count: int) -> Batch | None:
        while not (self._block and self._block.taken < len(self._block.positions)):
            if not (block := next(self._blocks, None)):
                return None
            self._block = block
        return Batch(self, *self._block.take(count))

    def put(self, rows: np.ndarray, values: np.ndarray) -> None:
        calls.require_alike(values, self._step.trailing, self._values.dtype)
        values = values.reshape(len(rows), -1).astype(self._values.dtype, copy=False)
        _put(self._values, rows, readonly(values))
        self.unsettled -= len(rows)

    def fail(self, rows: np.ndarray, reasons: Sequence[str]) -> None:
        step, failures, self._failed = self._step, self._failures, True
        failures.count, self.unsettled = failures.count + len(rows), self.unsettled - len(rows)
        room = max(MOST_LISTED // step.target.count, 100) - len(failures.listed)
        places = (step.layout.row(step.cost, self._box, n) for n in rows[: max(room, 0)].tolist())
        failures.listed += zip(places, reasons, strict=False)

    def close(self) -> None:
        if self._failed:
            self.keeper.save(last=True)
        else:
            self._step.target.write(self._shard, self._whole)
            self.keeper.clear()

    def _wanted(self, known: np.ndarray | None) -> Iterator["_Block"]:
        step = self._step
        row_bytes = 8 * (len(step.nodes) + 4) + self._values[0].nbytes
        most = max(min(_BLOCK_BYTES, step.limit // 2) // row_bytes, 1)
        for positions, make in step.layout.points(step.nodes, step.cost, self._box, most):
            yield _Block(positions, make, slice(None) if known is None else ~known[positions])


class _Block:
    """A model gets its points without a copy. They are made afresh if they are needed again."""

    def __init__(
        self, positions: np.ndarray, make: Callable[[], np.ndarray], wanted: slice | np.ndarray
    ) -> None:
        self.positions, self.taken = positions[wanted], 0
        self._make: Callable[[], np.ndarray] = lambda: make()[wanted]
        self._points = np.empty(0)

    def take(self, count: int) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        self._points = self._points if self.taken else self._make()
        part, self.taken = slice(self.taken, self.taken + count), self.taken + count
        fresh, make = [self._points[part]], self._make
        return self.positions[part], lambda: fresh.pop() if fresh else make()[part]


@kernel
def _put(values: np.ndarray, positions: np.ndarray, new: np.ndarray) -> None:
    """`values[positions] = new`, without holding up the other threads."""
    for n in range(len(positions)):
        for output in range(new.shape[1]):
            values[positions[n], output] = new[n, output]
