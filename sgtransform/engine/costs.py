"""What stages take, known before any work starts: memory, disk, traffic, opens and time."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgtransform.backends.base import Resources, deal
from sgtransform.engine.shard_sizes import TASK_FACTOR
from sgtransform.engine.stages import PanelStep, Stage
from sgtransform.store.plan import Plan, StageFigures

# The tasks of a step whose reads are counted. The others are taken to be like them.
_COUNTED = 6


class Model(NamedTuple):
    """Seconds for a worker's open, and for a message between the scheduler and a task.

    Then the bytes that a worker reads, sweeps and writes in a second, and what the file system
    serves in a second: bytes and opens.
    """

    open: float
    message: float
    worker_rate: float
    shared_rate: float
    shared_opens: float

    def __str__(self) -> str:
        return (
            f"{1e3 * self.open:g} ms per open, {1e3 * self.message:g} ms per task, "
            f"{self.worker_rate / 1e9:g} GB/s per worker, and {self.shared_rate / 1e9:g} GB/s and "
            f"{self.shared_opens:,.0f} opens/s in all"
        )


_CLUSTER = Model(1e-3, 2.5e-3, 0.5e9, 100e9, 50e3)
_ONE_MACHINE = Model(1e-4, 1e-4, 0.5e9, 2e9, 50e3)


def figures(stages: Sequence[Stage], resources: Resources) -> Plan:
    model = _CLUSTER if resources.cluster else _ONE_MACHINE
    rows = [_of_stage(stage, resources, model) for stage in stages]
    disk = max(sum(array.disk_bytes for array in arrays) for arrays in alive(stages))
    return Plan(rows, disk, resources[:3], str(model))


def memory(stage: Stage, threads: int) -> int:
    largest = max(step.target.shard_bytes for step in stage.steps)
    return TASK_FACTOR * largest * min(threads, stage.tasks)


def loads(sizes: Sequence[int], workers: int) -> np.ndarray:
    """How much each worker gets, when the largest tasks are dealt first."""
    return np.bincount(deal(sizes, workers), sizes, workers)


def alive(stages: Sequence[Stage]) -> Iterator[list[Any]]:
    """The arrays that exist while each stage runs. Scratch goes after its last reader."""
    last_read = {
        id(a): n for n, stage in enumerate(stages) for step in stage.steps for a in step.reads
    }
    arrays: list[Any] = []
    for n, stage in enumerate(stages):
        arrays = [array for array in arrays if last_read.get(id(array), n) >= n]
        arrays += [step.target for step in stage.steps]
        yield arrays


def _of_stage(stage: Stage, resources: Resources, model: Model) -> StageFigures:
    """Workers that take tasks as they come free end within one longest task of the mean."""
    written, counts = sum(step.target.disk_bytes for step in stage.steps), np.zeros(2)
    longest = 0.0
    for step in stage.steps:
        each = _reads(step) if isinstance(step, PanelStep) else np.zeros((1, 2))
        counts += each.mean(axis=0) * step.target.count
        times = (each[:, 0] + 1) * model.open + (
            each[:, 1] + step.target.shard_bytes
        ) / model.worker_rate
        longest = max(longest, times.max())
    opens, read, workers = round(counts[0]) + stage.tasks, round(counts[1]), resources.workers
    work = opens * model.open + (read + written) / model.worker_rate
    shared = (read + written) / model.shared_rate, opens / model.shared_opens
    seconds = max(
        min(longest, work) * (1 - 1 / workers) + work / workers,
        *shared,
        stage.tasks * model.message,
    )
    shares = loads(stage.sizes(), workers)
    busiest, held = float(shares.max() / shares.sum()), memory(stage, resources.threads)
    return StageFigures(
        stage.name, stage.tasks, held, read, written, opens, busiest, float(seconds)
    )


def _reads(step: PanelStep) -> np.ndarray:
    """The opens and the bytes of some of a step's tasks, spread over all axes of its shards."""
    count = step.target.count
    tasks = (
        range(count)
        if count <= _COUNTED
        else (count * ((n * 0.618034 + 0.5) % 1) for n in range(_COUNTED))
    )
    needs = (step.source.needs(step.target.box(int(task))) for task in tasks)
    return np.array(
        [np.sum([(0, 0), *(array.cost(box) for array, box in some)], axis=0) for some in needs],
        float,
    )
