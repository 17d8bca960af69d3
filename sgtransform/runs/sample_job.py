"""Sampling a model into a store: the first calls, the check on resuming, and the list of failures.

A few points are run first, one at a time. They show the model's outputs, type and speed, and their
values are kept as fingerprints for a resumed job.
"""

import csv
import dataclasses
import io
import math
import time
import uuid
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sgtransform import array_checks
from sgtransform.backends.base import Stopping
from sgtransform.engine import new_store
from sgtransform.engine.destination import FAILED, Destination
from sgtransform.engine.shard_sizes import Tiling
from sgtransform.engine.stages import Stage
from sgtransform.errors import InputError, InputTypeError, ModelError, SGTransformWarning
from sgtransform.grid.grid import Grid
from sgtransform.grid.matching import require_same_nodes
from sgtransform.runs import calls, fingerprints, sample_task
from sgtransform.runs.guard import Guarded
from sgtransform.runs.sample_task import MOST_LISTED, Failures, SampleStep
from sgtransform.store import journal
from sgtransform.store.layout import OUTPUTS, Layout, require_whole_outputs
from sgtransform.store.manifest import Manifest
from sgtransform.store.stored import Stored
from sgtransform.text import inert

_EDITED = (
    "The model was edited. It still gives the same values at the points that were checked, so the "
    "earlier values are kept. If they no longer hold, start again with --overwrite."
)
_TRIES, _PROBE_SECONDS = 8, 1.0


class Request(NamedTuple):
    """`version` identifies the model's source code, and `names` its outputs, if known."""

    model: calls.Model
    reuse: Stored | None = None
    version: str | None = None
    names: list[str] | None = None


def sample(grid: Grid, request: Request, output: Destination) -> Stored:
    request = _checked(grid, request, output)
    job = {"operation": "sample"}
    with output.claim(job, grid, sources=[request.reuse] if request.reuse else []):
        probed = _Probed({}, 0)
        if output.earlier is None:
            old = request.reuse.grid.size if request.reuse else 0
            rows = fingerprints.spread(range(old if old < grid.size else 0, grid.size), _TRIES)
            probed = _probe(grid, request.model, output, rows)
            manifest = _new_manifest(grid, request, output, job, probed)
        else:
            manifest = _resumed(grid, request, output, output.earlier)
        store = Stored(output.folder, manifest, grid)
        layout, arrays = store.layout, store.arrays
        require_whole_outputs(arrays)
        trailing = () if manifest.outputs is None else (manifest.outputs,)
        if request.reuse and (
            request.reuse.shape[1:] != trailing
            or not np.can_cast(request.reuse.dtype, layout.dtype)
        ):
            raise InputError(
                f"{request.reuse.folder} has another type or other outputs. Leave out reuse."
            )
        shared = grid.nodes, request.model, trailing, manifest.tiling["limit"]
        steps = [SampleStep(layout, cost, array, *shared) for cost, array in arrays.items()]
        stages = [Stage("sample", steps)]
        pending = output.prepare(store, stages)

        def record_what_is_known() -> None:
            known = output.folder / journal.NAME
            known.make()
            marker = f"reused.{request.reuse and request.reuse.manifest.id}"
            with journal.Sorter(layout, arrays) as sorter:
                for row, values in probed.values.items():
                    sorter.add(grid.indices(row, row + 1), values)
                if request.reuse and any(pending) and marker not in known.names():
                    _copy(request.reuse, grid, sorter)
            if request.reuse:
                known.write(marker, [])

        output.backend.lead(record_what_is_known)
        failures = output.run(stages, pending)
        if any(part.count for part in failures):
            output.backend.lead(lambda: _report(grid, output, failures))
        return output.finish(store)


def _checked(grid: Grid, request: Request, output: Destination) -> Request:
    if not callable(request.model):
        raise InputTypeError(
            f"model must be a function of points, not {type(request.model).__name__}. For values "
            "that you already have, use Store.from_array."
        )
    request = request._replace(model=Guarded(request.model))
    if request.reuse:
        if request.reuse.holds != "values" or request.reuse.folder.overlaps(output.folder):
            raise InputError(
                "reuse must be a store of values, in another place than the new store."
            )
        require_same_nodes(request.reuse.grid, grid)
        old = request.reuse
        run = _runner(old.grid, request.model, output)
        row = fingerprints.first_change_since(old.grid, lambda n: old.read(n, n + 1), run)
        if row is not None:
            reason = _changed(old.grid, row)
            raise InputError(f"{old.folder} cannot be reused: {reason}. Leave out reuse.")
    return request


def _resumed(grid: Grid, request: Request, output: Destination, earlier: Manifest) -> Manifest:
    edited = earlier.job["model"] != request.version
    if edited and earlier.complete:
        raise output.cannot_resume("the model was edited since")
    kept = {int(row): sums for row, sums in earlier.job["witnesses"].items()}
    row = fingerprints.first_change(kept, _runner(grid, request.model, output), 1e-11)
    if row is not None:
        raise output.cannot_resume(_changed(grid, row))
    if edited:
        warnings.warn(_EDITED, SGTransformWarning, stacklevel=5)
    names = _checked_names(request, earlier.outputs or 1) or earlier.names
    return dataclasses.replace(earlier, job=earlier.job | {"model": request.version}, names=names)


def _runner(
    grid: Grid, model: calls.Model, output: Destination
) -> Callable[[list[int]], dict[int, np.ndarray]]:
    return lambda rows: _probe(grid, model, output, rows, len(rows)).values


def _changed(grid: Grid, row: int) -> str:
    return f"the model now gives another value at {array_checks.format_point(grid.point(row))}"


def _copy(old: Stored, grid: Grid, sorter: journal.Sorter) -> None:
    step = max(sorter.room // (32 * (grid.dim + math.prod(old.shape[1:]))), 1)
    for start in range(0, old.grid.size, step):
        indices = old.grid.indices(start, start + step)
        inside = grid.index_set.position(indices) >= 0
        sorter.add(indices[inside], old.read(start, start + step)[inside])


def _checked_names(request: Request, outputs: int) -> list[str] | None:
    if request.names and len(request.names) != outputs:
        raise InputError(
            f"The model has {outputs} outputs, and the job names {len(request.names)}. Name each "
            "one."
        )
    return request.names


class _Probed(NamedTuple):
    values: dict[int, np.ndarray]
    seconds: float


@dataclass(frozen=True)
class _Probe:
    """Runs as a task, since the model may work only where the workers are."""

    model: calls.Model
    points: dict[int, np.ndarray]
    enough: int

    def __call__(self, task: int, stopping: Stopping) -> _Probed:
        found, fastest, began = dict[int, np.ndarray](), np.inf, time.monotonic()
        failures: list[tuple[int, BaseException | np.ndarray]] = []
        for row, point in self.points.items():
            if len(found) == self.enough or (found and time.monotonic() - began > _PROBE_SECONDS):
                break
            called = time.monotonic()
            try:
                returned = self.model(point[None].copy())
            except (Exception, SystemExit) as error:
                failures.append((row, error))
                continue
            fastest = min(fastest, time.monotonic() - called)
            values = calls.checked_result(returned, point[None])
            if array_checks.all_finite(values):
                found[row] = values.copy()
            else:
                failures.append((row, values))
        if found:
            return _Probed(found, fastest)
        listed = [(row, calls.reason(why)) for row, why in failures]
        raise ModelError(
            "The model failed at every point that was tried first:\n"
            f"{array_checks.list_points(listed, len(listed), self.points.__getitem__)}\n"
            f"It must return finite values of shape (n,) or (n, outputs). {calls.HOW}"
        ) from next((why for _, why in failures if isinstance(why, Exception)), None)


def _probe(
    grid: Grid,
    model: calls.Model,
    output: Destination,
    rows: list[int],
    enough: int = fingerprints.COUNT,
) -> _Probed:
    probe = _Probe(model, {row: grid.point(row) for row in rows}, enough)
    return output.backend.run("first_points", probe, [0])[0]


def _new_manifest(
    grid: Grid, request: Request, output: Destination, job: dict[str, Any], probed: _Probed
) -> Manifest:
    first = next(iter(probed.values.values()))
    dtype, resources = np.result_type(*probed.values.values()), output.backend.resources
    if request.reuse:
        calls.require_alike(first, request.reuse.shape[1:], request.reuse.dtype)
        dtype = request.reuse.dtype
    tasks = sample_task.task_count(probed.seconds, grid.size, resources.workers)
    tiling = Tiling.choose(grid.size * first.size * dtype.itemsize, resources, tasks)
    layout = Layout.choose(grid.index_set, first.size, dtype, tiling.limit)
    kept = {str(row): fingerprints.fingerprint(values) for row, values in probed.values.items()}
    job = job | {"model": request.version, "witnesses": kept}
    names = _checked_names(request, first.size)
    name = output.backend.lead(lambda: uuid.uuid4().hex)
    return new_store.describe(
        grid, layout, tiling, OUTPUTS, name, "values", first.ndim == 2, job, names
    )


def _report(grid: Grid, output: Destination, failures: list[Failures]) -> None:
    count = sum(part.count for part in failures)
    listed = sorted(entry for part in failures for entry in part.listed)[:MOST_LISTED]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["row", *map(inert, grid.names), "reason"])
    writer.writerows([row, *grid.point(row).tolist(), reason] for row, reason in listed)
    output.folder.write(FAILED, [text.getvalue().encode()])
    which = "them" if len(listed) == count else f"{len(listed):,} of them"
    raise ModelError(
        f"The model failed at {count:,} of {grid.size:,} points:\n"
        f"{array_checks.list_points(listed, count, grid.point)}\n"
        f"{output.folder}/{FAILED} lists {which}. All other values are kept: repair the model and "
        "run the same job again to fill in the rest."
    )
