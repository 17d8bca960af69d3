"""The folder of a job that refines. See docs/format.md."""

import contextlib
import dataclasses
import json
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform import array_checks, checks, progress, text
from sgtransform.backends.base import Backend
from sgtransform.cli import keys
from sgtransform.cli.job_file import Job
from sgtransform.engine.destination import FAILED, writing
from sgtransform.errors import ExistsError, InputError, SGTransformWarning, StoreError
from sgtransform.refinement import checkpoints
from sgtransform.refinement.search import Key, Search
from sgtransform.refinement.steering import Goal
from sgtransform.runs import fingerprints
from sgtransform.runs.runner import Runner, run_at
from sgtransform.runs.sample_job import failure_table
from sgtransform.store import lock, schema
from sgtransform.store.local_folder import LocalFolder
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.tables import writing as tables

STATE, NOTES = "refinement.npz", "refinement.json"
RUNS, COEFFICIENTS = "runs.csv", "coefficients.zarr"
_NAMED = 3
_NAMES = schema.list_of(schema.text)
_SOUND = schema.record(
    inputs=_NAMES,
    outputs=schema.optional(_NAMES),
    model=schema.optional(schema.text),
    reasons=schema.record(schema.text),
)


class Study:
    """Only the process that leads reads and writes the folder. `reasons` are by a point's text."""

    def __init__(self, job: Job, folder: str) -> None:
        if "://" in folder:
            raise InputError(f"Refinement keeps its state in a local folder, and {folder} is none.")
        self.job, self.path = job, Path(folder).expanduser()
        self._folder = LocalFolder(self.path.resolve())
        with checks.context(str(job.path)):
            self.goal = Goal(*(job.settings.get(key) for key in keys.GOAL))
            self.search = Search(job.records, job.outputs)
        self.model: str | None = None
        self.reasons: dict[str, str] = {}

    @contextlib.contextmanager
    def claimed(self, backend: Backend, overwrite: bool = False) -> Iterator["Study"]:
        """With the lock held, and the earlier state loaded unless it is to be overwritten."""
        with contextlib.ExitStack() as stack:

            def take() -> None:
                self._folder.make()
                stack.callback(self._folder.remove_if_empty)
                stack.enter_context(lock.held(self._folder))
                present = self._folder.names()
                if STATE in present and not overwrite:
                    self._load()
                elif {COEFFICIENTS, RUNS, FAILED} & set(present) and not overwrite:
                    raise self._taken("it was not refined")

            backend.lead(take)
            yield self

    def check_model(self, runner: Runner, backend: Backend) -> list[Key]:
        """Refuse another model. Gives the failed runs that a repair may have made worth a try."""
        search, version, told = self.search, runner.caller.version, self.search.told_keys
        rows = fingerprints.spread(range(len(told)), fingerprints.COUNT) if told else []
        earlier = {row: fingerprints.fingerprint(np.array(search.value(told[row]))) for row in rows}
        earlier, before = backend.lead(lambda: (earlier, self.model))
        self.model = version
        edited = before != version
        if not earlier or not (edited or backend.lead(lambda: self._is_suspect(runner))):
            return []
        run = partial(run_at, runner, backend, lambda row: search.points([told[row]])[0])
        # Values from a table may have been printed with six digits.
        if (row := fingerprints.first_change(earlier, run, 1e-11 if before else 1e-5)) is not None:
            point = backend.lead(lambda: array_checks.format_point(search.points([told[row]])[0]))
            raise self._taken(f"the model now gives another value at {point}")
        if before and edited:
            warnings.warn(fingerprints.EDITED, SGTransformWarning, stacklevel=1)
        return search.failed_keys if edited else []

    def keep(self, reasons: dict[Key, str]) -> None:
        """The notes go first, since a state is of no use without them."""
        failed = self.search.failed_keys
        listed = [
            [*point, reasons.get(key) or self.reasons.get(str(point), "")]
            for key, point in zip(failed, self.search.points(failed).tolist(), strict=True)
        ]
        self.reasons = {str(row[:-1]): row[-1] for row in listed}
        notes = {
            "inputs": self.job.names,
            "outputs": self.search.outputs.names,
            "model": self.model,
        }
        self._folder.write(NOTES, [json.dumps(notes | {"reasons": self.reasons}).encode()])
        checkpoints.save(self.search, self.path / STATE, overwrite=True)
        if listed:
            self._folder.write(FAILED, [failure_table([*self.job.names, "reason"], listed)])
        else:
            self._folder.remove(FAILED)

    def publish(self, surrogate: Expansion) -> None:
        """Write the coefficients, and the runs as a table."""
        silence = progress.reporting_to(progress.Listener())
        with silence, writing(self.path / COEFFICIENTS, None, None, True) as output:
            surrogate.save(output)
        told = self.search.told_keys
        data = np.array([self.search.value(key) for key in told])
        names = tables.real_names(surrogate.outputs.labels, data.dtype)
        rows = np.hstack([self.search.points(told), tables.real_columns(data)])
        content = tables.Content([*self.job.names, *names], len(rows), [rows])
        tables.write(str(self.path / RUNS), "csv", content, overwrite=True)

    def failures(self) -> str:
        shown = zip(self.search.failed[:_NAMED], self.reasons.values(), strict=False)
        lines = [f"  point {array_checks.format_point(point)}: {why}" for point, why in shown]
        return "\n".join([f"{self.path / FAILED} lists the failed runs. The first are:", *lines])

    def _is_suspect(self, runner: Runner) -> bool:
        """A program's version covers all its files, and a function's only its own."""
        if runner.caller.isolated:
            return False
        saved = (self.path / STATE).stat().st_mtime
        return bool(self.job.model.changes(saved) - {self.job.path.resolve()})

    def _load(self) -> None:
        notes: Any = None
        with contextlib.suppress(FileNotFoundError, ValueError):
            notes = json.loads(self._folder.read(NOTES))
        if not _SOUND(notes):
            raise StoreError(
                f"{self.path / NOTES} is missing or damaged. Restore it, or open {STATE} with "
                "Refinement.load."
            )
        outputs = self.job.outputs
        for kind, now in ("inputs", self.job.names), ("outputs", outputs.names):
            then = notes[kind]
            if now and then and now != then and (len(now) != len(then) or _moved(now, then)):
                raise self._taken(f"its {kind} are {text.listed(then)}")
        try:
            self.search = checkpoints.load(self.path / STATE, lambda _: self.job.records)
        except InputError:
            raise self._taken("the inputs differ") from None
        self.search.outputs = dataclasses.replace(outputs, names=outputs.names or notes["outputs"])
        self.model, self.reasons = notes["model"], notes["reasons"]
        progress.listener().say(f"Resuming {self.path}, after {self.search.evaluations:,} runs.")

    def _taken(self, reason: str) -> ExistsError:
        return ExistsError(
            f"{self.path} holds the work of another job: {reason}. Go back to that job, choose "
            "another folder, or discard the work with run --overwrite."
        )


def _moved(now: list[str], then: list[str]) -> bool:
    """A new name is harmless, unlike an old one in another place."""
    return any(name in then and name != old for name, old in zip(now, then, strict=True))
