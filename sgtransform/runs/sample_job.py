"""Sampling a model into a store: the first calls, the check on resuming, and the list of failures.

A function is first run at a few points, one at a time. They show its outputs, type and speed, and
their values are kept as fingerprints for a resumed job. A quick one then runs in a task for each
shard. Slow ones and programs are dealt out by the process that leads, which keeps the journals.
"""

import csv
import dataclasses
import io
import math
import time
import uuid
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from sgtransform import array_checks, progress
from sgtransform.engine import new_store
from sgtransform.engine.destination import FAILED, Destination
from sgtransform.engine.shard_sizes import Tiling
from sgtransform.engine.stages import Stage
from sgtransform.errors import InputError, InterferenceError, ModelError, SGTransformWarning
from sgtransform.grid.grid import Grid
from sgtransform.grid.matching import require_same_nodes
from sgtransform.runs import calls, fingerprints, sample_task
from sgtransform.runs.interference import require_noise
from sgtransform.runs.runner import QUICK, Runner, run_at
from sgtransform.runs.sample_task import MOST_LISTED, Failures, SampleStep, Shards
from sgtransform.store import journal
from sgtransform.store.layout import OUTPUTS, Layout, require_whole_outputs
from sgtransform.store.manifest import Manifest
from sgtransform.store.stored import Stored
from sgtransform.text import inert

_SPOILT = "its runs spoilt each other"
_TRIES, _PROBE_SECONDS = 8, 1.0


class Request(NamedTuple):
    """With `fill`, failed runs are no error."""

    runner: Runner
    reuse: Stored | None = None
    fill: bool = False


def sample(grid: Grid, request: Request, output: Destination) -> Stored:
    """The store is complete, unless `fill` let runs fail."""
    runner, job = request.runner, {"operation": "sample"}
    _check_reuse(grid, request, output)
    with output.claim(job, grid, sources=[request.reuse] if request.reuse else []):
        first = {} if output.earlier else _first_runs(grid, request, output)
        if output.earlier:
            manifest = _resumed(grid, request, output, output.earlier)
        else:
            manifest = _new_manifest(grid, request, output, job, first)
        store = Stored(output.folder, manifest, grid)
        layout, arrays = store.layout, store.arrays
        require_whole_outputs(arrays)
        trailing = store.outputs.shape
        if request.reuse and (
            request.reuse.outputs.count != layout.outputs
            or not np.can_cast(request.reuse.dtype, layout.dtype)
        ):
            raise InputError(
                f"{request.reuse.folder} has another type or other outputs. Leave out reuse."
            )
        shared = grid.nodes, trailing, manifest.tiling["limit"], runner.caller, runner.habits
        crowd = output.backend.resources.workers > 1
        steps = [SampleStep(layout, cost, array, *shared, crowd) for cost, array in arrays.items()]
        stage = Stage("sample", steps)
        [pending] = output.prepare(store, [stage])

        def record_what_is_known() -> None:
            known = output.folder / journal.NAME
            known.make()
            marker = f"reused.{request.reuse and request.reuse.manifest.id}"
            with journal.Sorter(layout, arrays) as sorter:
                for row, values in first.items():
                    sorter.add(grid.indices(row, row + 1), values)
                if request.reuse and pending and marker not in known.names():
                    _copy(request.reuse, grid, sorter)
            if request.reuse:
                known.write(marker, [])

        output.backend.lead(record_what_is_known)
        try:
            failures = _run(store, request, output, stage, pending)
        except InterferenceError:
            output.backend.lead(lambda: _condemn(output, manifest))
            raise
        if any(part.count for part in failures):
            output.backend.lead(lambda: _report(grid, output, failures, request.fill))
            return store
        return output.finish(store)


def _run(
    store: Stored, request: Request, output: Destination, stage: Stage, pending: Sequence[int]
) -> list[Failures]:
    runner, habits = request.runner, request.runner.habits
    if runner.workers or runner.caller.isolated or habits.fastest >= QUICK:
        source = Shards(cast(tuple[SampleStep, int], stage.locate(task)) for task in pending)
        if output.backend.leads:
            source.count()
            source.proven = (source.left or 0) < store.grid.size
        return [runner.run(source, output.backend, lambda: source.failures)]
    failures: list[Failures] = output.run([stage], [pending])
    doubted = next((part.doubted for part in failures if part.doubted is not None), None)
    if doubted is not None and (sample := habits.sample):
        for again in run_at(runner, output.backend, lambda _: sample[0], [0]).values():
            require_noise(sample, doubted, again)
    return failures


def _condemn(output: Destination, manifest: Manifest) -> None:
    """No value can be trusted. Those of an earlier call are the user's to discard."""
    if output.earlier:
        dataclasses.replace(manifest, job=manifest.job | {"spoilt": True}).save(output.folder)
    else:
        output.discard()


def _check_reuse(grid: Grid, request: Request, output: Destination) -> None:
    if not (old := request.reuse):
        return
    if old.holds != "values" or old.folder.overlaps(output.folder):
        raise InputError("reuse must be a store of values, in another place than the new store.")
    require_same_nodes(old.grid, grid)
    if (
        request.runner.caller.isolated
        and old.manifest.job.get("model") == request.runner.caller.version
    ):
        return
    run = partial(run_at, request.runner, output.backend, old.grid.point)
    row = fingerprints.first_change_since(old.grid, lambda n: old.read(n, n + 1), run)
    if row is not None:
        reason = _changed(old.grid, row)
        raise InputError(f"{old.folder} cannot be reused: {reason}. Leave out reuse.")


def _first_runs(grid: Grid, request: Request, output: Destination) -> dict[int, np.ndarray]:
    """None for a program, whose outputs are known, and whose workers need not wait."""
    if request.runner.caller.isolated:
        return {}
    old, began = request.reuse.grid.size if request.reuse else 0, time.monotonic()
    rows = fingerprints.spread(range(old if old < grid.size else 0, grid.size), _TRIES)

    def enough(count: int) -> bool:
        late = time.monotonic() - began > _PROBE_SECONDS
        return count >= (1 if late or (request.runner.workers or 0) > 1 else fingerprints.COUNT)

    return run_at(request.runner, output.backend, grid.point, rows, enough)


def _resumed(grid: Grid, request: Request, output: Destination, earlier: Manifest) -> Manifest:
    """A program's version covers all its files, so it is run again only if it was edited."""
    if earlier.job.get("spoilt"):
        raise output.cannot_resume(_SPOILT)
    edited = earlier.job["model"] != request.runner.caller.version
    if edited and earlier.complete:
        raise output.cannot_resume("the model was edited since")
    kept = {int(row): sums for row, sums in earlier.job["witnesses"].items()}
    if edited and not kept:
        kept = output.backend.lead(lambda: _some_values(Stored(output.folder, earlier, grid)))
    if kept and (edited or not request.runner.caller.isolated):
        run = partial(run_at, request.runner, output.backend, grid.point)
        if (row := fingerprints.first_change(kept, run, 1e-11)) is not None:
            raise output.cannot_resume(_changed(grid, row))
    if edited and kept:
        warnings.warn(fingerprints.EDITED, SGTransformWarning, stacklevel=5)
    before = earlier.described()
    outputs = request.runner.caller.outputs.or_else(before)
    if outputs.quantities != before.quantities and sorted(outputs.quantities) == sorted(
        before.quantities
    ):
        raise output.cannot_resume("its outputs are in another order")
    job = earlier.job | {"model": request.runner.caller.version}
    manifest = dataclasses.replace(earlier.describing(outputs), job=job)
    if edited:
        output.backend.lead(lambda: manifest.save(output.folder))
    return manifest


def _some_values(store: Stored) -> dict[int, fingerprints.Fingerprint]:
    """At a few points of an unfinished store, one from each of its arrays."""
    found = {}
    for cost, array in store.arrays.items():
        for shard in range(array.count):
            values = journal.values_so_far(array, shard)
            if len(known := np.flatnonzero(~np.isnan(values[:, 0]))):
                row = store.layout.row(cost, array.box(shard), int(known[-1]))
                found[row] = fingerprints.fingerprint(values[known[-1]])
                break
    return dict(list(found.items())[: fingerprints.COUNT + 1])


def _changed(grid: Grid, row: int) -> str:
    return f"the model now gives another value at {array_checks.format_point(grid.point(row))}"


def _copy(old: Stored, grid: Grid, sorter: journal.Sorter) -> None:
    step = max(sorter.room // (32 * (grid.dim + math.prod(old.shape[1:]))), 1)
    for start in range(0, old.grid.size, step):
        indices = old.grid.indices(start, start + step)
        inside = grid.index_set.position(indices) >= 0
        sorter.add(indices[inside], old.read(start, start + step)[inside])


def _new_manifest(
    grid: Grid,
    request: Request,
    output: Destination,
    job: dict[str, Any],
    runs: dict[int, np.ndarray],
) -> Manifest:
    outputs, resources = request.runner.caller.outputs, output.backend.resources
    like = list(runs.values()) or [np.zeros((1, *outputs.shape))]
    first, dtype = like[0], np.result_type(*like)
    if request.reuse:
        calls.require_alike(first, request.reuse.shape[1:], request.reuse.dtype)
        dtype = request.reuse.dtype
    tasks = sample_task.task_count(request.runner.habits.fastest, grid.size, resources.workers)
    tiling = Tiling.choose(grid.size * first.size * dtype.itemsize, resources, tasks)
    layout = Layout.choose(grid.index_set, first.size, dtype, tiling.limit)
    kept = {str(row): fingerprints.fingerprint(values) for row, values in runs.items()}
    job = job | {"model": request.runner.caller.version, "witnesses": kept}
    outputs = outputs.with_shape(first.shape[1:])
    name = output.backend.lead(lambda: uuid.uuid4().hex)
    return new_store.describe(grid, layout, tiling, OUTPUTS, name, "values", outputs, job)


def failure_table(header: list[str], rows: Iterable[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([list(map(inert, header)), *rows])
    return text.getvalue().encode(errors="replace")


def _report(grid: Grid, output: Destination, failures: list[Failures], fill: bool) -> None:
    count = sum(part.count for part in failures)
    listed = sorted(entry for part in failures for entry in part.listed)[:MOST_LISTED]
    rows = ([row, *grid.point(row).tolist(), reason] for row, reason in listed)
    output.folder.write(FAILED, [failure_table(["row", *grid.names, "reason"], rows)])
    which = "them" if len(listed) == count else f"{len(listed):,} of them"
    account = (
        f"The model failed at {count:,} of {grid.size:,} points:\n"
        f"{array_checks.list_points(listed, count, grid.point)}\n"
        f"{output.folder}/{FAILED} lists {which}."
    )
    if not fill:
        raise ModelError(
            f"{account} All other values are kept: repair the model and run the same job again to "
            "make the rest. To do without them, use --fill (Surrogate.load with fill=True)."
        )
    progress.listener().say(account)
