"""Transforming one store into another."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.backends.base import Resources
from sgtransform.backends.local import Local
from sgtransform.backends.mpi import Mpi
from sgtransform.engine import costs, new_store
from sgtransform.engine.destination import Destination
from sgtransform.engine.groups import Groups
from sgtransform.engine.in_ranks import Holdings, InRanks
from sgtransform.engine.planner import Planner, Scratch, rows
from sgtransform.engine.shard_sizes import GOOD_READ, Tiling
from sgtransform.engine.stages import Stage
from sgtransform.errors import InputError, TooLargeError
from sgtransform.grid.forms import BASES, DESCRIPTIONS
from sgtransform.grid.grid import Grid
from sgtransform.outputs import Outputs
from sgtransform.store.folders import Folder
from sgtransform.store.layout import ENTRIES, OUTPUTS, Layout
from sgtransform.store.local_folder import LocalFolder
from sgtransform.store.manifest import digest
from sgtransform.store.plan import Plan
from sgtransform.store.stored import Stored
from sgtransform.units import MIB

# In object storage, a store up to this size is one task, unless it has few arrays. A turn takes a
# request for each pair of them.
_ONE_TASK, _FEW = 32 * MIB, 8
_EXPECTED_WORKERS = 32
# What a rank needs over its panels: the shard that it reads or writes, and the buffers.
_IN_RANKS = 1.5
# Raise this whenever the same manifest would give scratch arrays another meaning.
_PLANNER = 2


def inverse(store: Stored, basis: str | None, output: Destination, per_dimension: bool) -> Stored:
    if basis is not None and store.holds not in ("values", checks.choice("basis", basis, BASES)):
        raise InputError(
            f"{store.folder} holds {DESCRIPTIONS[store.holds]}, not {basis!r}. Leave basis out."
        )
    return transform(store, "values", output, per_dimension)


def transform(store: Stored, wanted: str, output: Destination, per_dimension: bool) -> Stored:
    grid, source, folder = store.grid, store.manifest, store.folder
    if wanted == store.holds:
        other = "transform for coefficients" if wanted == "values" else "inverse for values"
        raise InputError(f"{folder} already holds {DESCRIPTIONS[wanted]}. Use {other}.")
    job = {
        "operation": "transform",
        "input": source.id,
        "basis": wanted,
        "per_dimension": bool(per_dimension),
    }
    backend = output.backend
    with output.claim(job, sources=[store]):
        manifest = output.earlier or backend.lead(
            lambda: _best(store, wanted, job, output.folder, backend.resources).manifest
        )
        target = Stored(output.folder, manifest, grid)
        if not (isinstance(backend, Mpi) and _in_ranks(backend, store, target, output)):
            stages = _stages(store, target, _shards(target, output.scratch))
            output.run(stages, output.prepare(target, stages))
        return output.finish(target)


def forecast(
    grid: Grid,
    wanted: str,
    outputs: int,
    dtype: np.dtype,
    memory: int | str | None,
    workers: int | None,
    per_dimension: bool,
) -> Plan:
    """The plan for values that have not been sampled yet."""
    resources = Local(memory).resources
    if workers is not None:
        resources = Resources(resources.memory, 1, workers, cluster=True)
    tiling = Tiling.choose(grid.size * outputs * dtype.itemsize, resources)
    layout = Layout.choose(grid.index_set, outputs, dtype, tiling.limit)
    job, nowhere = {"per_dimension": per_dimension}, LocalFolder(Path())
    source = Stored(
        nowhere,
        new_store.describe(grid, layout, tiling, OUTPUTS, "", "values", Outputs((outputs,)), job),
        grid,
    )
    return _figures(source, _best(source, wanted, job, nowhere, resources), resources)


def _best(
    source: Stored, wanted: str, job: dict[str, Any], folder: Folder, resources: Resources
) -> Stored:
    """The result to come, with the tiling whose plan is the fastest in the model.

    Lanes far longer than a shard may be split although they fit, and turns may take two steps.
    """
    layout, old = source.layout, source.manifest
    tiling, name = Tiling.choose(layout.bytes, resources), digest([old.id, wanted])
    if (
        folder.distant
        and layout.bytes <= min(tiling.limit, _ONE_TASK)
        and len(source.arrays) > _FEW
    ):
        layout, tiling = replace(layout, split=None), replace(tiling, shard=layout.bytes)

    def result(tiling: Tiling) -> Stored:
        described = tiling, ENTRIES, name, wanted, source.outputs, job
        return Stored(folder, new_store.describe(source.grid, layout, *described), source.grid)

    lanes = layout.staircase.halves(True) if layout.staircase else [layout.indices]
    longest = min(max(lane.size for lane in lanes) * layout.dtype.itemsize, tiling.limit)
    limits = [tiling.limit, *(n * tiling.shard for n in (8, 2) if n * tiling.shard < longest)]
    shards = sum(array.count for array in source.arrays.values())
    small_strips = (
        layout.bytes > _ONE_TASK and layout.staircase and shards * GOOD_READ > 2 * tiling.shard
    )
    options = itertools.product(limits, [False, True] if small_strips else [False])
    results = [result(replace(tiling, limit=limit, relay=relay)) for limit, relay in options]
    # Long lanes would hold up any workers that join later, so that choice counts on them.
    expected = max(resources.workers, _EXPECTED_WORKERS if resources.cluster else 1)
    limit = _fastest(source, results, resources._replace(workers=expected)).manifest.tiling["limit"]
    return _fastest(source, [r for r in results if r.manifest.tiling["limit"] == limit], resources)


def _fastest(source: Stored, results: Sequence[Stored], resources: Resources) -> Stored:
    def seconds(target: Stored) -> float:
        try:
            return _figures(source, target, resources).seconds
        except TooLargeError:
            return math.inf

    return min(results, key=seconds) if len(results) > 1 else results[0]


def _figures(source: Stored, target: Stored, resources: Resources) -> Plan:
    return costs.figures(_stages(source, target, _shards(target, target.folder)), resources)


def _in_ranks(mpi: Mpi, source: Stored, target: Stored, output: Destination) -> bool:
    """Carry out the plan with no scratch on disk, if that fits. Says whether it did."""
    stages = _stages(source, target, Holdings(), relay=False) if target.layout.split else []
    plan, size = InRanks(stages, mpi.comm.size), target.dtype.itemsize
    if not (
        stages and plan.is_possible() and _IN_RANKS * plan.peak() * size <= mpi.resources.memory
    ):
        return False
    [pending] = output.prepare(target, stages[-1:])
    if pending:
        plan.run(mpi, np.empty((0, 1), target.dtype), {}, {}, set(pending))
    return True


def _shards(target: Stored, scratch: Folder) -> Scratch:
    """Scratch that any other plan left is not trusted."""
    manifest = target.manifest
    owner = digest([manifest.id, manifest.job, manifest.tiling, _PLANNER])
    return new_store.shards_in(scratch, owner, target.dtype)


def _stages(source: Stored, target: Stored, scratch: Scratch, relay: bool = True) -> list[Stage]:
    manifest, layout = target.manifest, target.layout
    recorded: dict[str, Any] = manifest.tiling
    tiling, sweeps = (
        Tiling(**recorded),
        source.grid.sweeps(source.holds, target.holds, target.dtype),
    )
    planner = Planner(
        tiling if relay else replace(tiling, relay=False), target.dtype.itemsize, scratch
    )
    steps = sweeps.by_dimension() if manifest.job["per_dimension"] else [sweeps]
    if layout.staircase is None:
        return planner.whole(
            layout.indices, steps, source.layout.in_grid_order(source.arrays), target.arrays[0]
        )
    groups = Groups.halves(layout.staircase.whole, layout.staircase.split)
    return planner.across(
        groups, steps, groups.homes(0, rows(source.arrays), ()), rows(target.arrays)
    )
