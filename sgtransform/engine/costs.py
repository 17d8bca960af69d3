"""What stages take, known before any work starts."""

import math
from collections.abc import Iterator, Sequence

from sgtransform.backends.base import Resources
from sgtransform.engine.shard_sizes import TASK_FACTOR
from sgtransform.engine.stages import Stage
from sgtransform.store.plan import Plan, StageFigures
from sgtransform.store.shards import ShardedArray


def figures(stages: Sequence[Stage], resources: Resources) -> Plan:
    rows = [
        StageFigures(s.name, s.tasks, _memory(s, resources.threads), _written(s)) for s in stages
    ]
    disk = max(sum(array.disk_bytes for array in arrays) for arrays in alive(stages))
    return Plan(rows, disk, resources)


def _memory(stage: Stage, threads: int) -> int:
    largest = max(step.target.shard_bytes for step in stage.steps)
    return TASK_FACTOR * largest * min(threads, stage.tasks)


def alive(stages: Sequence[Stage]) -> Iterator[list[ShardedArray]]:
    """The arrays that exist while each stage runs. Scratch goes after its last reader."""
    last_read: dict[int, int] = {}
    for n, stage in enumerate(stages):
        for reads in {id(step.reads): step.reads for step in stage.steps}.values():
            last_read |= dict.fromkeys(map(id, reads), n)
    arrays: list[ShardedArray] = []
    for n, stage in enumerate(stages):
        arrays = [array for array in arrays if last_read.get(id(array), n) >= n]
        arrays += [step.target for step in stage.steps]
        yield arrays


def _written(stage: Stage) -> int:
    return sum(math.prod(step.target.shape) * step.target.dtype.itemsize for step in stage.steps)
