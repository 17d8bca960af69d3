"""Which tasks an earlier run of a job left to do.

There is no record of progress to fall out of step with the files. To resume, the plan is walked
backwards from the result: a shard is made again if it is needed and does not check out.
"""

import functools
from collections.abc import Sequence

from sgtransform.backends.base import Backend
from sgtransform.engine.stages import Stage


def tasks_left(backend: Backend, stages: Sequence[Stage]) -> list[Sequence[int]]:
    pending: list[Sequence[int]] = []
    needed: set[int] = set()
    for stage in reversed(stages):
        tasks, written = backend.lead(functools.partial(_found, stage, needed))
        faults = (
            backend.run(f"check_{stage.name}", stage.fault, written, stage.size) if written else []
        )
        sound = {task for task, fault in zip(written, faults, strict=True) if not fault}
        pending.append([task for task in tasks if task not in sound])
        for step in {id(step): step for step, _ in map(stage.locate, pending[-1])}.values():
            needed.update(map(id, step.reads))
    return pending[::-1]


def _found(stage: Stage, needed: set[int]) -> tuple[list[int], list[int]]:
    """The tasks whose shards are needed, and those of them whose shards have a file."""
    tasks, written = list[int](), list[int]()
    for step, first in zip(stage.steps, stage.firsts, strict=False):
        if step.target.durable or id(step.target) in needed:
            tasks += range(first, first + step.target.count)
            written += sorted(first + shard for shard in step.target.written())
    return tasks, written
