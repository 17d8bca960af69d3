"""`Plan`: the figures of a job that writes a store, as the user sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sgtransform import text
from sgtransform.units import format_bytes


class StageFigures(NamedTuple):
    """`busiest` is the share of the stage's data that its busiest worker gets."""

    name: str
    tasks: int
    memory: int
    read: int
    written: int
    opens: int
    busiest: float
    seconds: float


@dataclass(frozen=True, repr=False)
class Plan:
    """Print it to see the stages. All sizes are in bytes."""

    _stages: Sequence[StageFigures]
    _disk: int
    # The memory and the threads of each process, and all the threads.
    _resources: tuple[int, int, int]
    # What `seconds` assumes.
    _model: str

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
        """What all stages read and write, with checksums and the unused ends of chunks."""
        return sum(stage.read + stage.written for stage in self._stages)

    @property
    def opens(self) -> int:
        """How often a shard is opened, to be read or written."""
        return sum(stage.opens for stage in self._stages)

    @property
    def busiest(self) -> float:
        """The share of all the data that goes through the busiest worker of each stage."""
        taken = sum(stage.busiest * stage.written for stage in self._stages)
        return taken / sum(stage.written for stage in self._stages)

    @property
    def seconds(self) -> float:
        """The time in a model, whose rates and latencies printing the plan shows."""
        return sum(stage.seconds for stage in self._stages)

    def __repr__(self) -> str:
        return "\n".join([text.table(*self._table()), *self._totals()])

    def _repr_html_(self) -> str:
        return "".join([text.html_table(*self._table()), *map(text.html_caption, self._totals())])

    def _table(self) -> text.Table:
        return ["stage", "tasks", "memory", "read", "written", "opens"], [
            [
                s.name,
                f"{s.tasks:,}",
                *map(format_bytes, (s.memory, s.read, s.written)),
                f"{s.opens:,}",
            ]
            for s in self._stages
        ]

    def _totals(self) -> list[str]:
        memory, threads, workers = self._resources
        speed_up = f"{1 / self.busiest:,.1f} at most"
        return [
            f"Workers: {workers:,} tasks at once, {threads} in each process",
            f"Busiest: {100 * self.busiest:.3g}% of the data, for a speed-up of {speed_up}",
            f"Memory:  {format_bytes(self.memory)} per process, of {format_bytes(memory)} allowed",
            f"Disk:    {format_bytes(self.disk)} at the peak, for the result and scratch",
            f"Traffic: {format_bytes(self.traffic)} read and written, in {self.opens:,} opens",
            f"Time:    {self.seconds:,.1f} s, modelled with {self._model}",
        ]
