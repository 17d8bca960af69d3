"""`Plan`: the figures of a job that writes a store, as the user sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sgtransform import text
from sgtransform.units import format_bytes


class StageFigures(NamedTuple):
    name: str
    tasks: int
    memory: int
    written: int


@dataclass(frozen=True, repr=False)
class Plan:
    """Print it to see the stages. All sizes are in bytes."""

    _stages: Sequence[StageFigures]
    _disk: int
    # The memory and the threads of each process, and all the threads.
    _resources: tuple[int, int, int]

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
        return max(stage.memory for stage in self._stages)

    @property
    def disk(self) -> int:
        """The most that the result and the scratch arrays take together."""
        return self._disk

    @property
    def traffic(self) -> int:
        """What all stages read and write. Reads that end inside a chunk add a little."""
        return sum(2 * stage.written for stage in self._stages)

    def __repr__(self) -> str:
        return "\n".join([text.table(*self._table()), *self._totals()])

    def _repr_html_(self) -> str:
        return "".join([text.html_table(*self._table()), *map(text.html_caption, self._totals())])

    def _table(self) -> text.Table:
        return ["stage", "tasks", "memory", "written"], [
            [s.name, f"{s.tasks:,}", format_bytes(s.memory), format_bytes(s.written)]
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
