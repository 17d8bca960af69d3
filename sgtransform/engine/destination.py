"""A store that is being written: claimed, filled stage by stage, and marked complete."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sgtransform import progress
from sgtransform.backends.base import Backend
from sgtransform.backends.choice import using
from sgtransform.engine import costs
from sgtransform.engine.disk_space import require_space
from sgtransform.engine.resuming import tasks_left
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
        self._lock: lock.Lock | None = None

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
                self._lock = stack.enter_context(lock.held(self.folder))
                found = None if self._overwrite else self._existing()
                if found is None:
                    self.scratch.remove()
                    return None
                changed = [key for key in job if found.job.get(key) != job[key]]
                if grid and not changed and not same_grid(grid, found, self.folder):
                    changed = ["grid"]
                self._reuse |= self._lock.left_behind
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
        self.backend.lead(lambda: require_space(stages, self.folder, self.scratch))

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
        self._change(lambda: self._begin(store))

    def _pending(self, stages: Sequence[Stage]) -> list[Sequence[int]]:
        """The tasks of each stage that are still to do. In a complete store, those are repairs."""
        if self.earlier is None:
            return [range(stage.tasks) for stage in stages]
        pending = tasks_left(self.backend, stages)
        if (left := sum(map(len, pending))) or not self.earlier.complete:
            total = sum(stage.tasks for stage in stages)
            message = f"Resuming {self.folder}: {left:,} of {total:,} tasks are left."
        elif not self.backend.lead(lambda: self._reuse):
            raise self._taken("")
        else:
            message = f"{self.folder} is already complete. Use --overwrite to make it again."
        progress.listener().say(message)
        return pending

    def run(self, stages: Sequence[Stage], pending: list[Sequence[int]]) -> list[Any]:
        """Returns the results of the last stage's tasks."""
        results: list[Any] = []
        before: dict[int, Folder] = {}
        for stage, tasks, alive in zip(stages, pending, costs.alive(stages), strict=True):
            now = {id(array): array.folder for array in alive}
            spent = [folder for key, folder in before.items() if key not in now]
            self._change(functools.partial(_remove, spent))
            results, before = run_stage(self.backend, stage, tasks), now
        return results

    def finish(self, store: Stored) -> Stored:
        complete = dataclasses.replace(store.manifest, complete=True)
        self._change(lambda: self._finish(complete))
        return dataclasses.replace(store, manifest=complete)

    def discard(self) -> None:
        """Remove work that cannot be resumed."""
        if not (self._lock and self._lock.is_held()):
            return
        self.scratch.remove()
        if self._begun:
            self._clear(_CONTENT)
            self.folder.remove(METADATA)

    def _change(self, action: Callable[[], None]) -> None:
        """Remove or replace files, unless another job has taken the place over."""

        def guarded() -> None:
            assert self._lock
            self._lock.confirm()
            action()

        self.backend.lead(guarded)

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


def _remove(folders: list[Folder]) -> None:
    for folder in folders:
        folder.remove()
