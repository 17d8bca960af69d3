"""`Plan`: the stages of a job and what they cost, known before any work starts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sgtransform import text
from sgtransform.backends.base import Resources
from sgtransform.store.shards import ShardedArray
from sgtransform.store.stages import Stage
from sgtransform.store.tiling import TASK_FACTOR
from sgtransform.units import format_bytes


@dataclass(frozen=True, repr=False)
class Plan:
    """Print it to see the stages. All sizes are in bytes."""

    _stages: Sequence[Stage]
    _resources: Resources

    @property
    def stages(self) -> list[str]:
        """The name of each stage, as progress bars and the Dask dashboard show it."""
        return [stage.name for stage in self._stages]

    @property
    def tasks(self) -> int:
        return sum(stage.tasks for stage in self._stages)

    @property
    def memory(self) -> int:
        """The most data that one process holds."""
        return max(map(self._memory, self._stages))

    @property
    def disk(self) -> int:
        """The most that the result and the scratch arrays take together."""
        return max(sum(array.disk_bytes for array in alive) for alive in self._alive())

    @property
    def traffic(self) -> int:
        """What all stages read and write. Reads that end inside a chunk add a little."""
        return sum(2 * _written(stage) for stage in self._stages)

    def __repr__(self) -> str:
        return "\n".join([text.table(*self._table()), *self._totals()])

    def _repr_html_(self) -> str:
        return "".join([text.html_table(*self._table()), *map(text.html_caption, self._totals())])

    def _table(self) -> text.Table:
        return ["stage", "tasks", "memory", "written"], [
            [s.name, f"{s.tasks:,}", format_bytes(self._memory(s)), format_bytes(_written(s))]
            for s in self._stages
        ]

    def _totals(self) -> list[str]:
        memory, threads, workers = self._resources
        return [
            f"Workers: {workers:,} tasks at once, {threads} in each process",
            f"Memory:  {format_bytes(self.memory)} per process, of {format_bytes(memory)} allowed",
            f"Disk:    {format_bytes(self.disk)} at the peak, for the result and scratch",
            f"Traffic: {format_bytes(self.traffic)} read and written",
        ]

    def _memory(self, stage: Stage) -> int:
        largest = max(step.target.shard_bytes for step in stage.steps)
        return TASK_FACTOR * largest * min(self._resources.threads, stage.tasks)

    def _alive(self) -> Iterator[list[ShardedArray]]:
        """The arrays that exist while each stage runs. Scratch goes after its last reader."""
        last_read: dict[int, int] = {}
        for n, stage in enumerate(self._stages):
            for reads in {id(step.reads): step.reads for step in stage.steps}.values():
                last_read |= dict.fromkeys(map(id, reads), n)
        alive: list[ShardedArray] = []
        for n, stage in enumerate(self._stages):
            alive = [array for array in alive if last_read.get(id(array), n) >= n]
            alive += [step.target for step in stage.steps]
            yield alive


def _written(stage: Stage) -> int:
    return sum(math.prod(step.target.shape) * step.target.dtype.itemsize for step in stage.steps)
