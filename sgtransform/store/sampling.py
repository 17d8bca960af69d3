"""Sampling a model into a store: the first calls, the check on resuming, and the list of failures.

A few points are run first, one at a time. They show the model's outputs, type and speed, and their
values are kept as *witnesses*. A resumed job runs them again: a model that was repaired where it
failed still agrees with them, and a model that was changed does not.
"""

import csv
import dataclasses
import io
import math
import time
import uuid
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sgtransform import samples
from sgtransform.backends.base import Stopping
from sgtransform.errors import (
    InputError,
    InputTypeError,
    ModelError,
    SGTransformWarning,
    TooLargeError,
)
from sgtransform.grid.matching import require_same_nodes
from sgtransform.grid.sparse_grid import SparseGrid
from sgtransform.store import jobs, journal
from sgtransform.store.layout import OUTPUTS, Layout
from sgtransform.store.manifest import Manifest, digest
from sgtransform.store.output import Output
from sgtransform.store.plan import Plan
from sgtransform.store.sampler import MOST_LISTED, Failures, SampleStep
from sgtransform.store.stages import Stage
from sgtransform.store.tiling import Tiling
from sgtransform.text import inert

if TYPE_CHECKING:
    from sgtransform.store.store import Store

FAILED = "failed.csv"
_REUSED = "reused"
_EDITED = (
    "The model was edited. It still gives the same values at the points that were checked, so the "
    "earlier values are kept. If they no longer hold, start again with --overwrite."
)
_WITNESSES, _TRIES, _PROBE_SECONDS = 3, 8, 1.0
# A slow model gets more and smaller tasks, so that workers which join later find something to do.
_TASK_SECONDS, _MOST_TASKS = 60, 1024


class Request(NamedTuple):
    """`version` identifies the model's source code, and `names` its outputs, if known."""

    model: samples.Model
    reuse: "Store | None" = None
    version: str | None = None
    names: list[str] | None = None


def sample(grid: SparseGrid, request: Request, output: Output) -> Manifest:
    _check(grid, request, output)
    job = {"operation": "sample", "grid": digest(grid._describe())}
    with output.claim(job):
        probed = _Probed({}, 0)
        if output.earlier is None:
            probed = _probe(grid, request.model, output, _spread(grid.size, request.reuse))
            manifest = _new_manifest(grid, request, output, job, probed)
        else:
            manifest = _resumed(grid, request, output, output.earlier)
        layout, arrays = jobs.contents(grid, manifest, output.folder)
        if any(array.shard[OUTPUTS] < layout.outputs for array in arrays.values()):
            raise TooLargeError(
                f"memory is too small for one point's {layout.outputs:,} outputs. Raise it."
            )
        trailing = () if manifest.outputs is None else (manifest.outputs,)
        shared = grid._nodes, request.model, trailing, manifest.tiling["limit"]
        steps = [SampleStep(layout, cost, array, *shared) for cost, array in arrays.items()]
        plan = Plan([Stage("sample", steps)], output.backend.resources)
        pending = jobs.prepare(grid, manifest, output, plan)

        def record_what_is_known() -> None:
            (output.folder / journal.NAME).make()
            with journal.Sorter(layout, arrays) as sorter:
                for row, values in probed.values.items():
                    sorter.add(grid.indices(row, row + 1), values)
                if (
                    request.reuse
                    and any(pending)
                    and _REUSED not in (output.folder / journal.NAME).names()
                ):
                    _copy(request.reuse, grid, sorter)
            if request.reuse:
                (output.folder / journal.NAME).write(_REUSED, [])

        output.backend.lead(record_what_is_known)
        failures = output.run(plan, pending)
        if any(part.count for part in failures):
            output.backend.lead(lambda: _report(grid, output, failures))
        return output.finish(manifest)


def _check(grid: SparseGrid, request: Request, output: Output) -> None:
    if not callable(request.model):
        raise InputTypeError(
            f"model must be a function of points, not {type(request.model).__name__}. For values "
            "that you already have, use Store.from_array."
        )
    if request.reuse:
        if request.reuse.holds != "values" or request.reuse._folder.overlaps(output.folder):
            raise InputError(
                "reuse must be a store of values, in another place than the new store."
            )
        require_same_nodes(request.reuse.grid, grid)


def _resumed(grid: SparseGrid, request: Request, output: Output, earlier: Manifest) -> Manifest:
    edited = earlier.job["model"] != request.version
    if edited and earlier.complete:
        raise output.cannot_resume("the model was edited since")
    if changed := _first_change(grid, request.model, output, earlier.job["witnesses"]):
        raise output.cannot_resume(changed)
    if edited:
        warnings.warn(_EDITED, SGTransformWarning, stacklevel=5)
    names = _checked_names(request, earlier.outputs or 1) or earlier.names
    return dataclasses.replace(earlier, job=earlier.job | {"model": request.version}, names=names)


def _copy(old: "Store", grid: SparseGrid, sorter: journal.Sorter) -> None:
    step = max(2**18 // (grid.dim + math.prod(old.shape[1:])), 1)
    for start in range(0, old.grid.size, step):
        indices = old.grid.indices(start, start + step)
        inside = grid._indices.position(indices) >= 0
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


def _spread(size: int, reuse: "Store | None") -> list[int]:
    """Rows at golden-ratio steps, where many inputs are off centre; new ones if possible."""
    first = reuse.grid.size if reuse and reuse.grid.size < size else 0
    steps = [*range(1, _TRIES), 0]
    return list(
        dict.fromkeys(first + (size - first) * (n * 618_034 % 10**6) // 10**6 for n in steps)
    )


def _probe(grid: SparseGrid, model: samples.Model, output: Output, rows: list[int]) -> _Probed:
    probe = _Probe(model, {row: grid._point(row) for row in rows})
    return output.backend.run("first_points", probe, [0])[0]


def _new_manifest(
    grid: SparseGrid, request: Request, output: Output, job: dict[str, Any], probed: _Probed
) -> Manifest:
    first = next(iter(probed.values.values()))
    dtype, resources = np.result_type(*probed.values.values()), output.backend.resources
    if request.reuse:
        samples.require_alike(first, request.reuse.shape[1:], request.reuse.dtype)
        dtype = request.reuse.dtype
    tasks = min(int(probed.seconds * grid.size / _TASK_SECONDS), _MOST_TASKS)
    tiling = Tiling.choose(grid.size * first.size * dtype.itemsize, resources, tasks)
    layout = Layout.choose(grid._indices, first.size, dtype, tiling.limit)
    witnesses = {str(row): _witness(values) for row, values in probed.values.items()}
    job, names = (
        job | {"model": request.version, "witnesses": witnesses},
        _checked_names(request, first.size),
    )
    name = output.backend.lead(lambda: uuid.uuid4().hex)
    return jobs.describe(grid, layout, tiling, OUTPUTS, name, "values", first.ndim == 2, job, names)


def _witness(values: np.ndarray) -> list[float]:
    """The number of outputs, and sums over up to 16 groups of them."""
    numbers = values.ravel().view(np.finfo(values.dtype).dtype).astype(float)
    groups = np.array_split(numbers, min(len(numbers), 16))
    return [values.size, *(float((group / len(group)).sum()) for group in groups)]


def _first_change(
    grid: SparseGrid, model: samples.Model, output: Output, witnesses: dict[str, list[float]]
) -> str | None:
    def same(values: np.ndarray, kept: list[float]) -> bool:
        now, tolerance = _witness(values), float(np.finfo(values.dtype).eps) ** 0.75
        return len(now) == len(kept) and np.allclose(now, kept, rtol=tolerance, atol=0)

    for row, values in _probe(grid, model, output, list(map(int, witnesses))).values.items():
        if not same(values, witnesses[str(row)]):
            if same(_probe(grid, model, output, [row]).values[row], _witness(values)):
                point = samples.format_point(grid._point(row))
                return f"the model now gives another value at {point}"
            message = "The model is not repeatable, so it cannot be compared with the earlier run."
            warnings.warn(message, SGTransformWarning, stacklevel=6)
            break
    return None


def _report(grid: SparseGrid, output: Output, failures: list[Failures]) -> None:
    count = sum(part.count for part in failures)
    listed = sorted(entry for part in failures for entry in part.listed)[:MOST_LISTED]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["row", *map(inert, grid._names), "reason"])
    writer.writerows([row, *grid._point(row).tolist(), reason] for row, reason in listed)
    output.folder.write(FAILED, [text.getvalue().encode()])
    which = "them" if len(listed) == count else f"{len(listed):,} of them"
    raise ModelError(
        f"The model failed at {count:,} of {grid.size:,} points:\n"
        f"{samples.list_points(listed, count, grid._point)}\n"
        f"{output.folder}/{FAILED} lists {which}. All other values are kept: repair the model and "
        "run the same job again to fill in the rest."
    )
