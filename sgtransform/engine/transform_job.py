"""Transforming one store into another."""

import numpy as np

from sgtransform import checks
from sgtransform.backends.base import Resources
from sgtransform.backends.local import Local
from sgtransform.backends.mpi import Mpi
from sgtransform.engine import costs, in_ranks, new_store
from sgtransform.engine.destination import Destination
from sgtransform.engine.planner import Planner
from sgtransform.engine.shard_sizes import Tiling
from sgtransform.engine.stages import PanelStep, Stage
from sgtransform.errors import InputError
from sgtransform.grid.forms import BASES, DESCRIPTIONS
from sgtransform.grid.grid import Grid
from sgtransform.store.folders import Folder
from sgtransform.store.layout import ENTRIES, Layout
from sgtransform.store.locations import folder_at
from sgtransform.store.manifest import Manifest, digest
from sgtransform.store.plan import Plan
from sgtransform.store.stored import Stored
from sgtransform.sweeps.matrices import Sweeps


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
    if folder.overlaps(output.folder):
        raise InputError(
            f"The result {output.folder} would overlap its input. Choose another path."
        )
    job = {
        "operation": "transform",
        "input": source.id,
        "basis": wanted,
        "per_dimension": bool(per_dimension),
    }
    layout, arrays = store.layout, store.arrays
    resources = output.backend.resources
    with output.claim(job):
        tiling, name = Tiling.choose(layout.bytes, resources), digest([source.id, wanted])
        manifest = output.earlier or new_store.describe(
            grid,
            layout,
            tiling,
            ENTRIES,
            name,
            wanted,
            source.outputs is not None,
            job,
            source.names,
        )
        target = Stored(output.folder, manifest, grid)
        result = target.arrays
        spread = in_ranks.spread_if_it_fits(output.backend, layout, result)
        if spread and isinstance(output.backend, Mpi):
            last = Stage("write", [PanelStep(array, array, ()) for array in result.values()])
            [tasks] = output.prepare(target, [last])
            cost_of = {id(array): cost for cost, array in result.items()}
            shards = [
                (cost_of[id(step.target)], step.target, n) for step, n in map(last.locate, tasks)
            ]
            if shards:
                in_ranks.transform(
                    output.backend, spread, _steps(grid, source.holds, manifest), arrays, shards
                )
        else:
            stages = _plan(store, target, output.scratch)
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
        resources = Resources(resources.memory, 1, workers)
    tiling = Tiling.choose(grid.size * outputs * dtype.itemsize, resources)
    layout = Layout.choose(grid.index_set, outputs, dtype, tiling.limit)
    job, nowhere = {"per_dimension": per_dimension}, folder_at("unwritten")
    source, target = (
        Stored(
            nowhere, new_store.describe(grid, layout, tiling, ENTRIES, "", form, True, job), grid
        )
        for form in ("values", wanted)
    )
    return costs.figures(_plan(source, target, nowhere), resources)


def _plan(source: Stored, target: Stored, scratch: Folder) -> list[Stage]:
    manifest = target.manifest
    owner = digest([manifest.id, manifest.job, manifest.tiling])
    planner = Planner(target.layout, Tiling(**manifest.tiling), scratch, owner)
    return planner.transform(
        _steps(source.grid, source.holds, manifest), source.arrays, target.arrays
    )


def _steps(grid: Grid, held: str, manifest: Manifest) -> list[Sweeps]:
    sweeps = grid.sweeps(held, manifest.holds, np.dtype(manifest.dtype))
    return sweeps.by_dimension() if manifest.job["per_dimension"] else [sweeps]
