"""A stage: independent tasks that each read a panel, sweep it and write it as one shard."""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sgtransform.backends.base import Stopping
from sgtransform.index_sets import IndexSet
from sgtransform.store.boxes import View
from sgtransform.store.shards import ShardedArray, load
from sgtransform.sweeps.driver import Sweeper, sweeper_of
from sgtransform.sweeps.matrices import Sweeps


class Step(Protocol):
    """The part of a stage that writes one array, from the scratch arrays in `reads`."""

    @property
    def target(self) -> ShardedArray: ...

    @property
    def reads(self) -> Sequence[ShardedArray]: ...

    def run(self, shard: int, stopping: Stopping) -> Any: ...


@dataclass(frozen=True)
class PanelStep:
    """Copies `source` to `target`, with `sweeps` on the way if there are any.

    The target and the scratch in `reads` are sharded arrays, on disk or in the memory of ranks.
    """

    source: View
    target: Any
    reads: Sequence[Any]
    indices: IndexSet | None = None
    sweeps: Sweeps | None = None
    first_dim: int = 0

    def run(self, shard: int, stopping: Stopping) -> None:
        panel = load(self.source, self.target.box(shard))
        self.sweep(panel)
        self.target.write(shard, panel)

    def sweep(
        self, panel: np.ndarray, sweepers: Callable[[IndexSet], Sweeper] = sweeper_of
    ) -> None:
        if self.indices is not None and self.sweeps is not None:
            sweepers(self.indices).sweep_panel(self.sweeps, panel)


@dataclass(frozen=True)
class Stage:
    """Task numbers run through the shards of each step in turn."""

    name: str
    steps: Sequence[Step]

    @cached_property
    def firsts(self) -> list[int]:
        return [0, *itertools.accumulate(step.target.count for step in self.steps)]

    @property
    def tasks(self) -> int:
        return self.firsts[-1]

    def locate(self, task: int) -> tuple[Step, int]:
        n = bisect.bisect(self.firsts, task) - 1
        return self.steps[n], task - self.firsts[n]

    def size(self, task: int) -> int:
        step, shard = self.locate(task)
        return math.prod(map(len, step.target.box(shard)))

    def sizes(self) -> list[int]:
        """`size` for all tasks."""
        return [size for step in self.steps for size in step.target.sizes().tolist()]

    def run(self, task: int, stopping: Stopping) -> Any:
        step, shard = self.locate(task)
        return step.run(shard, stopping)

    def fault(self, task: int, stopping: Stopping) -> str | None:
        step, shard = self.locate(task)
        return step.target.fault(shard)
