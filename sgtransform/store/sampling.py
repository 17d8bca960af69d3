"""Sampling a model into a store: the first calls, the check on resuming, and the list of failures.

A few points are run first, one at a time. They show the model's outputs, type and speed, and their
values are kept as *witnesses*. A resumed job runs them again: a model that was repaired where it
failed still agrees with them, and a model that was changed does not.
"""

import csv
import dataclasses
import io
import time
import uuid
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sgtransform import samples
from sgtransform.backends.base import Stopping
from sgtransform.errors import InputTypeError, ModelError, SGTransformWarning, TooLargeError
from sgtransform.grid.sparse_grid import SparseGrid
from sgtransform.store import jobs, journal
from sgtransform.store.layout import OUTPUTS, Layout
from sgtransform.store.manifest import Manifest, digest
from sgtransform.store.output import Output
from sgtransform.store.plan import Plan
from sgtransform.store.sampler import MOST_LISTED, Failures, SampleStep
from sgtransform.store.stages import Stage
from sgtransform.store.tiling import Tiling

FAILED = "failed.csv"
_EDITED = (
    "The model was edited. It still gives the same values at the points that were checked, so the "
    "earlier values are kept. If they no longer hold, start again with --overwrite."
)
_WITNESSES, _TRIES, _PROBE_SECONDS = 3, 8, 1.0
# A slow model gets more and smaller tasks, so that workers which join later find something to do.
_TASK_SECONDS, _MOST_TASKS = 60, 1024


def sample(grid: SparseGrid, model: samples.Model, output: Output, version: str | None) -> Manifest:
    """`version` identifies the model's source code, where that is known."""
    if not callable(model):
        raise InputTypeError(
            f"model must be a function of points, not {type(model).__name__}. For values that you "
            "already have, use Store.from_array."
        )
    job = {"operation": "sample", "grid": digest(grid._describe())}
    with output.claim(job):
        probed = None
        if output.earlier is None:
            probed = _probe(grid, model, output, _spread(grid.size))
            manifest = _new_manifest(grid, output, job | {"model": version}, probed)
        else:
            manifest = output.earlier
            edited = manifest.job["model"] != version
            if edited and manifest.complete:
                raise output.cannot_resume("the model was edited since")
            _check_witnesses(grid, model, output, manifest.job["witnesses"])
            if edited:
                warnings.warn(_EDITED, SGTransformWarning, stacklevel=4)
                manifest = dataclasses.replace(manifest, job=manifest.job | {"model": version})
        layout, arrays = jobs.contents(grid, manifest, output.folder)
        trailing = () if manifest.outputs is None else (manifest.outputs,)
        shared = grid._nodes, model, trailing, manifest.tiling["limit"]
        steps = [SampleStep(layout, cost, array, *shared) for cost, array in arrays.items()]
        if any(array.shard[OUTPUTS] < layout.outputs for array in arrays.values()):
            raise TooLargeError(
                f"memory is too small for one point's {layout.outputs:,} outputs. Raise it."
            )
        plan = Plan([Stage("sample", steps)], output.backend.resources)
        pending = jobs.prepare(grid, manifest, output, plan)

        def start_journal() -> None:
            (output.folder / journal.NAME).make()
            for row, values in probed.values.items() if probed else ():
                cost, shard, position = layout.place(row, arrays)
                journal.Journal(arrays[cost], shard).append(
                    np.array([position]), values.reshape(1, -1)
                )

        output.backend.lead(start_journal)
        failures = output.run(plan, pending)
        if any(part.count for part in failures):
            output.backend.lead(lambda: _report(grid, output, failures))
        return output.finish(manifest)


class _Probed(NamedTuple):
    values: dict[int, np.ndarray]
    seconds: float


@dataclass(frozen=True)
class _Probe:
    """Runs as a task, since the model may work only where the workers are."""

    model: samples.Model
    points: dict[int, np.ndarray]

    def __call__(self, task: int, stopping: Stopping) -> _Probed:
        found, fastest, began = dict[int, np.ndarray](), np.inf, time.monotonic()
        failures: list[tuple[int, BaseException | np.ndarray]] = []
        for row, point in self.points.items():
            if len(found) == _WITNESSES or (found and time.monotonic() - began > _PROBE_SECONDS):
                break
            called = time.monotonic()
            try:
                returned = self.model(point[None].copy())
            except (Exception, SystemExit) as error:
                failures.append((row, error))
                continue
            fastest = min(fastest, time.monotonic() - called)
            values = samples.checked_result(returned, point[None])
            if samples.all_finite(values):
                found[row] = values.copy()
            else:
                failures.append((row, values))
        if found:
            return _Probed(found, fastest)
        listed = [(row, samples.reason(why)) for row, why in failures]
        raise ModelError(
            "The model failed at every point that was tried first:\n"
            f"{samples.list_points(listed, len(listed), self.points.__getitem__)}\n"
            "It must map points of shape (n, dim) to finite values of shape (n,) or (n, outputs)."
        ) from next((why for _, why in failures if isinstance(why, Exception)), None)


def _spread(size: int) -> list[int]:
    """Rows at golden-ratio steps, where many inputs are off centre, and then the centre."""
    rows = [size * (n * 618_034 % 10**6) // 10**6 for n in range(1, _TRIES)]
    return list(dict.fromkeys([*rows, 0]))


def _probe(grid: SparseGrid, model: samples.Model, output: Output, rows: list[int]) -> _Probed:
    probe = _Probe(model, {row: grid._point(row) for row in rows})
    return output.backend.run("first_points", probe, [0])[0]


def _new_manifest(
    grid: SparseGrid, output: Output, job: dict[str, Any], probed: _Probed
) -> Manifest:
    first = next(iter(probed.values.values()))
    dtype, resources = np.result_type(*probed.values.values()), output.backend.resources
    tasks = min(int(probed.seconds * grid.size / _TASK_SECONDS), _MOST_TASKS)
    tiling = Tiling.choose(grid.size * first.size * dtype.itemsize, resources, tasks)
    layout = Layout.choose(grid._indices, first.size, dtype, tiling.limit)
    job = job | {"witnesses": {str(row): _witness(values) for row, values in probed.values.items()}}
    name = output.backend.lead(lambda: uuid.uuid4().hex)
    return jobs.describe(grid, layout, tiling, OUTPUTS, name, "values", first.ndim == 2, job)


def _witness(values: np.ndarray) -> list[float]:
    """The number of outputs, and sums over up to 16 groups of them."""
    numbers = values.ravel().view(np.finfo(values.dtype).dtype).astype(float)
    groups = np.array_split(numbers, min(len(numbers), 16))
    return [values.size, *(float((group / len(group)).sum()) for group in groups)]


def _check_witnesses(
    grid: SparseGrid, model: samples.Model, output: Output, witnesses: dict[str, list[float]]
) -> None:
    def same(values: np.ndarray, kept: list[float]) -> bool:
        now, tolerance = _witness(values), float(np.finfo(values.dtype).eps) ** 0.75
        return len(now) == len(kept) and np.allclose(now, kept, rtol=tolerance, atol=0)

    for row, values in _probe(grid, model, output, list(map(int, witnesses))).values.items():
        if not same(values, witnesses[str(row)]):
            if same(_probe(grid, model, output, [row]).values[row], _witness(values)):
                point = samples.format_point(grid._point(row))
                raise output.cannot_resume(f"the model now gives another value at {point}")
            message = "The model is not repeatable, so it cannot be compared with the earlier run."
            warnings.warn(message, SGTransformWarning, stacklevel=4)
            return


def _report(grid: SparseGrid, output: Output, failures: list[Failures]) -> None:
    count = sum(part.count for part in failures)
    listed = sorted(entry for part in failures for entry in part.listed)[:MOST_LISTED]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["row", *grid._names, "reason"])
    writer.writerows([row, *grid._point(row).tolist(), reason] for row, reason in listed)
    output.folder.write(FAILED, [text.getvalue().encode()])
    which = "them" if len(listed) == count else f"{len(listed):,} of them"
    raise ModelError(
        f"The model failed at {count:,} of {grid.size:,} points:\n"
        f"{samples.list_points(listed, count, grid._point)}\n"
        f"{output.folder}/{FAILED} lists {which}. All other values are kept: repair the model and "
        "run the same job again to fill in the rest."
    )
