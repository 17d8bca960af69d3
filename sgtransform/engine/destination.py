"""The life of a store that is being written: claimed, filled stage by stage, and marked complete.

There is no record of progress to fall out of step with the files. To resume, the plan is walked
backwards from the result: a shard is made again if it is needed and does not check out.
"""

import contextlib
import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sgtransform import progress
from sgtransform.backends.base import Backend
from sgtransform.backends.choice import using
from sgtransform.engine import costs
from sgtransform.engine.stages import Stage
from sgtransform.errors import ExistsError, InputError, InputTypeError, MissingError, TooLargeError
from sgtransform.grid.grid import Grid
from sgtransform.store import lock
from sgtransform.store.boxes import local
from sgtransform.store.folders import Folder
from sgtransform.store.grid_records import describe_grid, same_grid
from sgtransform.store.locations import Location, folder_at
from sgtransform.store.manifest import METADATA, Manifest, digest, set_tables_aside, write_json
from sgtransform.store.stored import Stored
from sgtransform.units import format_bytes

OVERWRITE = "overwrite=True (--overwrite)"
FAILED = "failed.csv"
_SCRATCH = "sgtransform.scratch"
# Only names like these are ever removed from a store's folder: what a job keeps there while it
# runs, and its arrays and records. Anything else is the user's.
_PASSING = re.compile(r"sgtransform\.(lock(\.\w+)*|scratch|incoming)|.+\.[0-9a-f]{12}\.partial")
# What file managers and NFS leave in any folder.
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.nfs[0-9a-f]+")
_CONTENT = re.compile(r"data|(cost|table)\d+|journal|failed\.csv")


class Destination:
    """With `reuse`, finding the complete result of the same job there is no error.

    `earlier` is the manifest of an earlier run of the same job, which this one carries on.
    """

    def __init__(
        self,
        path: Location,
        backend: Backend,
        scratch: Location | None = None,
        *,
        overwrite: bool = False,
        reuse: bool = False,
    ) -> None:
        self.folder, self.backend = backend.lead(lambda: folder_at(path)), backend
        self._overwrite, self._reuse = overwrite, reuse
        self.scratch = self.folder / _SCRATCH
        if scratch is not None:
            elsewhere = (
                backend.lead(lambda: folder_at(scratch))
                / f"sgtransform-{digest(str(self.folder))[:16]}"
            )
            self.scratch = self.scratch if elsewhere.overlaps(self.folder) else elsewhere
        if not isinstance(overwrite, bool | np.bool_):
            raise InputTypeError(f"overwrite must be True or False, not {overwrite!r}.")
        self.earlier: Manifest | None = None
        self._begun = False

    @contextlib.contextmanager
    def claim(
        self,
        job: dict[str, Any],
        grid: Grid | None = None,
        *,
        resumable: bool = True,
        sources: Sequence[Stored] = (),
    ) -> Iterator[None]:
        """Lock the place for `job`, and refuse it if another job's work is there.

        `sources` are the stores that the job reads. A folder can have several names, so they are
        told by their ids.
        """
        with contextlib.ExitStack() as stack:

            def take() -> Manifest | None:
                for source in sources:
                    self._require_apart(source)
                self._existing()
                self.folder.make()
                stack.callback(self.folder.remove_if_empty)
                interrupted = stack.enter_context(lock.held(self.folder))
                found = None if self._overwrite else self._existing()
                if found is None:
                    self.scratch.remove()
                    return None
                changed = [key for key in job if found.job.get(key) != job[key]]
                if grid and not changed and not same_grid(grid, found, self.folder):
                    changed = ["grid"]
                self._reuse |= interrupted
                if changed == ["grid"] and found.holds == "values" and resumable:
                    raise ExistsError(
                        f"{self.folder} holds values of another job (the grid differs). To grow a "
                        "grid, choose another path, and name this store as reuse (--reuse) or "
                        f"import the earlier tables too. To discard it, use {OVERWRITE}."
                    )
                if found.complete and (changed or not resumable):
                    raise self._taken(
                        f" from another job (the {changed[0]} differs)" if changed else ""
                    )
                if changed:
                    raise self.cannot_resume(f"the {changed[0]} differs")
                return found if resumable else None

            self.earlier = self.backend.lead(take)
            yield

    def cannot_resume(self, reason: str) -> ExistsError:
        return ExistsError(
            f"{self.folder} holds the work of another job: {reason}. Go back to that job, "
            f"choose another path, or discard the work with {OVERWRITE}."
        )

    def check_fit(self, stages: Sequence[Stage]) -> None:
        """Refuse a plan that needs too much memory or disk."""
        needed = max(costs.memory(stage, self.backend.resources.threads) for stage in stages)
        if needed > self.backend.resources.memory:
            started = "The job was started with a larger budget, and" if self.earlier else "The job"
            again = f", or start again with {OVERWRITE}" if self.earlier else ""
            raise TooLargeError(
                f"memory is {format_bytes(self.backend.resources.memory)}. {started} needs "
                f"{format_bytes(needed)}. Raise memory{again}."
            )
        self.backend.lead(lambda: self._check_space(stages))

    def prepare(self, store: Stored, stages: Sequence[Stage]) -> list[Sequence[int]]:
        """The tasks still to do, once they are known to fit and the store is ready for them."""
        pending = self._pending(stages)
        if any(pending):
            self.check_fit(stages)
        self.begin(store)
        return pending

    def begin(self, store: Stored) -> None:
        """Replace whatever store was there with this one, as yet without its data."""
        self._begun = True
        self.backend.lead(lambda: self._begin(store))

    def _pending(self, stages: Sequence[Stage]) -> list[Sequence[int]]:
        """The tasks of each stage that are still to do. In a complete store, those are repairs."""
        if self.earlier is None:
            return [range(stage.tasks) for stage in stages]
        todo: list[Sequence[int]] = []
        needed: set[int] = set()
        for stage in reversed(stages):
            tasks, written = self.backend.lead(functools.partial(_found, stage, needed))
            faults = (
                self.backend.run(f"check_{stage.name}", stage.fault, written, stage.size)
                if written
                else []
            )
            sound = {task for task, fault in zip(written, faults, strict=True) if not fault}
            todo.append([task for task in tasks if task not in sound])
            for step in {id(step): step for step, _ in map(stage.locate, todo[-1])}.values():
                needed.update(map(id, step.reads))
        if (left := sum(map(len, todo))) or not self.earlier.complete:
            total = sum(stage.tasks for stage in stages)
            message = f"Resuming {self.folder}: {left:,} of {total:,} tasks are left."
        elif not self.backend.lead(lambda: self._reuse):
            raise self._taken("")
        else:
            message = f"{self.folder} is already complete. Use --overwrite to make it again."
        progress.listener().say(message)
        return todo[::-1]

    def run(self, stages: Sequence[Stage], pending: list[Sequence[int]]) -> list[Any]:
        """Returns the results of the last stage's tasks."""
        results: list[Any] = []
        before: dict[int, Folder] = {}
        for stage, tasks, alive in zip(stages, pending, costs.alive(stages), strict=True):
            now = {id(array): array.folder for array in alive}
            spent = [folder for key, folder in before.items() if key not in now]
            self.backend.lead(functools.partial(_remove, spent))
            results, before = run_stage(self.backend, stage, tasks), now
        return results

    def finish(self, store: Stored) -> Stored:
        complete = dataclasses.replace(store.manifest, complete=True)
        self.backend.lead(lambda: self._finish(complete))
        return dataclasses.replace(store, manifest=complete)

    def discard(self) -> None:
        """Remove work that cannot be resumed."""
        if not self.backend.leads:
            return
        self.scratch.remove()
        if self._begun:
            self._clear(_CONTENT)
            self.folder.remove(METADATA)

    def _require_apart(self, source: Stored) -> None:
        if source.folder.overlaps(self.folder):
            raise InputError(f"{self.folder} would overlap its input. Choose another path.")
        if (there := self._existing()) and there.id == source.manifest.id:
            raise InputError(
                f"{self.folder} is the input {source.folder} under another name, or a copy of it. "
                "Choose another path."
            )

    def _taken(self, how: str) -> ExistsError:
        return ExistsError(
            f"{self.folder} already holds a store{how}. Choose another path, or replace it with "
            f"{OVERWRITE}."
        )

    def _existing(self) -> Manifest | None:
        """The store that is there. Anything else is never touched, whatever was asked."""
        try:
            empty = all(_PASSING.fullmatch(n) or _LITTER.fullmatch(n) for n in self.folder.names())
            return None if empty else Manifest.load(self.folder)
        except (MissingError, NotADirectoryError):
            raise ExistsError(
                f"{self.folder} is taken by something that is not an sgtransform store. Choose "
                "another path, or remove that yourself."
            ) from None

    def _begin(self, store: Stored) -> None:
        manifest, tables = store.manifest, set_tables_aside(describe_grid(store.grid))[1]
        if self.earlier is None:
            manifest.save(self.folder)
            self._clear(_CONTENT)
        for name in manifest.arrays:
            array = manifest.array(self.folder, name)
            array.folder.make()
            write_json(array.folder, array.metadata())
            if name in tables:
                for shard in range(array.count):
                    array.write(
                        shard, tables[name][tuple(local(span, 0) for span in array.box(shard))]
                    )

    def _check_space(self, stages: Sequence[Stage]) -> None:
        """What is in the folders now is either reused or removed, so it counts as free."""
        (disk, free), (scratch_disk, scratch_free) = self.folder.space(), self.scratch.space()
        room = {scratch_disk: scratch_free} | {disk: free}
        places = {scratch_disk: self.scratch} | {disk: self.folder}
        needs: Counter[Any] = Counter()
        for alive in costs.alive(stages):
            now: Counter[Any] = Counter()
            for array in alive:
                now[disk if array.durable else scratch_disk] += array.disk_bytes
            needs |= now
        for where, need in needs.items():
            if need > room[where]:
                mine = [self.folder] if where == disk else []
                if where == scratch_disk and not self.scratch.overlaps(self.folder):
                    mine.append(self.scratch)
                available = int(room[where]) + sum(folder.used() for folder in mine)
                if need > available:
                    raise TooLargeError(
                        f"{places[where]} needs {format_bytes(need)} of disk, and "
                        f"{format_bytes(available)} is free. Make room, write elsewhere, or put "
                        "scratch on another disk with scratch= (--scratch)."
                    )

    def _finish(self, manifest: Manifest) -> None:
        for name in manifest.arrays:
            array = manifest.array(self.folder, name)
            for stray in set(array.folder.names()) - {
                METADATA,
                *map(array.key, range(array.count)),
            }:
                array.folder.remove(stray)
            array.folder.sync()
        self.scratch.remove()
        self._clear(_CONTENT, keep=manifest.arrays)
        self._clear(_PASSING, keep=[lock.NAME])
        manifest.save(self.folder)
        self.folder.sync()

    def _clear(self, names: re.Pattern[str], keep: Iterable[str] = ()) -> None:
        for name in filter(names.fullmatch, set(self.folder.names()) - set(keep)):
            self.folder.remove(name)


@contextlib.contextmanager
def writing(
    path: Location,
    backend: Any,
    memory: int | str | None,
    overwrite: bool,
    scratch: Location | None = None,
) -> Iterator[Destination]:
    with using(backend, memory) as chosen:
        yield Destination(path, chosen, scratch, overwrite=overwrite)


def run_stage(backend: Backend, stage: Stage, tasks: Sequence[int]) -> list[Any]:
    """Tasks make no folders, so one that finishes late cannot bring removed scratch back."""

    def make_folders() -> None:
        for step in stage.steps:
            step.target.folder.make()

    if not tasks:
        return []
    backend.lead(make_folders)
    return backend.run(stage.name, stage.run, tasks, stage.size)


def _found(stage: Stage, needed: set[int]) -> tuple[list[int], list[int]]:
    """The tasks whose shards are needed, and those of them whose shards have a file."""
    tasks, written = list[int](), list[int]()
    for step, first in zip(stage.steps, stage.firsts, strict=False):
        if step.target.durable or id(step.target) in needed:
            tasks += range(first, first + step.target.count)
            written += sorted(first + shard for shard in step.target.written())
    return tasks, written


def _remove(folders: list[Folder]) -> None:
    for folder in folders:
        folder.remove()
