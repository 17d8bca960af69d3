"""Transforming one store into another."""

from collections.abc import Mapping

import numpy as np

from sgtransform.backends.base import Resources
from sgtransform.backends.mpi import Mpi
from sgtransform.errors import InputError
from sgtransform.grid.sparse_grid import SparseGrid
from sgtransform.store import in_ranks, jobs
from sgtransform.store.folders import Folder
from sgtransform.store.layout import ENTRIES, Layout
from sgtransform.store.locations import folder_at
from sgtransform.store.manifest import Manifest, digest
from sgtransform.store.output import Output
from sgtransform.store.plan import Plan
from sgtransform.store.planner import Planner
from sgtransform.store.shards import ShardedArray
from sgtransform.store.stages import PanelStep, Stage
from sgtransform.store.tiling import Tiling
from sgtransform.sweeps.matrices import Sweeps


def transform(
    grid: SparseGrid,
    source: Manifest,
    folder: Folder,
    wanted: str,
    output: Output,
    per_dimension: bool,
) -> Manifest:
    if folder.overlaps(output.folder):
        raise InputError(
            f"The result {output.folder} would overlap its input. Choose another path."
        )
    job = {
        "operation": "transform",
        "input": source.id,
        "basis": wanted,
        "per_dimension": per_dimension,
    }
    layout, arrays = jobs.contents(grid, source, folder)
    resources = output.backend.resources
    with output.claim(job):
        tiling, name = Tiling.choose(layout.bytes, resources), digest([source.id, wanted])
        manifest = output.earlier or jobs.describe(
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
        result = jobs.contents(grid, manifest, output.folder)[1]
        spread = in_ranks.spread_if_it_fits(output.backend, layout, result)
        if spread and isinstance(output.backend, Mpi):
            last = Stage("write", [PanelStep(array, array, ()) for array in result.values()])
            [tasks] = jobs.prepare(grid, manifest, output, Plan([last], resources))
            costs = {id(array): cost for cost, array in result.items()}
            shards = [
                (costs[id(step.target)], step.target, n) for step, n in map(last.locate, tasks)
            ]
            if shards:
                in_ranks.transform(
                    output.backend, spread, _steps(grid, source.holds, manifest), arrays, shards
                )
        else:
            plan = _plan(
                grid, source.holds, arrays, manifest, output.folder, output.scratch, resources
            )
            output.run(plan, jobs.prepare(grid, manifest, output, plan))
        return output.finish(manifest)


def forecast(
    grid: SparseGrid,
    wanted: str,
    outputs: int,
    dtype: np.dtype,
    resources: Resources,
    per_dimension: bool,
) -> Plan:
    """The plan for values that have not been sampled yet."""
    tiling = Tiling.choose(grid.size * outputs * dtype.itemsize, resources)
    layout = Layout.choose(grid._indices, outputs, dtype, tiling.limit)
    job, nowhere = {"per_dimension": per_dimension}, folder_at("unwritten")
    manifest = jobs.describe(grid, layout, tiling, ENTRIES, "", wanted, True, job)
    arrays = jobs.contents(grid, manifest, nowhere)[1]
    return _plan(grid, "values", arrays, manifest, nowhere, nowhere, resources)


def _plan(
    grid: SparseGrid,
    held: str,
    source: Mapping[int, ShardedArray],
    manifest: Manifest,
    folder: Folder,
    scratch: Folder,
    resources: Resources,
) -> Plan:
    layout, result = jobs.contents(grid, manifest, folder)
    planner = Planner(
        layout,
        Tiling(**manifest.tiling),
        scratch,
        digest([manifest.id, manifest.job, manifest.tiling]),
    )
    return Plan(planner.transform(_steps(grid, held, manifest), source, result), resources)


def _steps(grid: SparseGrid, held: str, manifest: Manifest) -> list[Sweeps]:
    sweeps = grid._sweeps(held, manifest.holds, np.dtype(manifest.dtype))
    return sweeps.by_dimension() if manifest.job["per_dimension"] else [sweeps]
