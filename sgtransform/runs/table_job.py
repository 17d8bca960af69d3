"""Collecting runs that were made elsewhere into a store, over any number of calls.

Runs arrive in any order, so they are first sorted into a journal of incoming values for each shard.
Then a task for each shard merges them with what it had, and writes the shard once it is full.
"""

import itertools
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sgtransform.backends.base import Stopping
from sgtransform.engine import new_store
from sgtransform.engine.destination import Destination, run_stage
from sgtransform.engine.shard_sizes import Tiling
from sgtransform.engine.stages import Stage
from sgtransform.errors import InputError
from sgtransform.grid.grid import Grid
from sgtransform.grid.matching import rounded_nodes
from sgtransform.outputs import Outputs
from sgtransform.runs import calls
from sgtransform.store import boxes, journal
from sgtransform.store.journal import Journal
from sgtransform.store.layout import OUTPUTS, Layout, require_whole_outputs
from sgtransform.store.manifest import Manifest
from sgtransform.store.shards import ShardedArray
from sgtransform.store.stored import Stored

_INCOMING = "sgtransform.incoming"
_NAMED = 5
# Numbers that say where each run came from, its point, and its values.
Batch = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass
class Tally:
    """How many there are of one kind, and the first few: a number and a point each."""

    count: int = 0
    first: list[tuple[int, np.ndarray]] = field(default_factory=list)

    def add(self, numbers: Iterable[int], points: Iterable[np.ndarray], count: int) -> None:
        self.count += count
        self.first += itertools.islice(zip(numbers, points, strict=True), _NAMED - len(self.first))


class Outcome(NamedTuple):
    """`missing` lists rows of the grid, and the others the numbers that came with the runs."""

    taken: int
    off_grid: Tally
    failed: Tally
    conflicting: Tally
    missing: Tally
    stored: bool = True


def collect(
    grid: Grid,
    batches: Iterable[Batch],
    outputs: Outputs,
    output: Destination,
    tolerance: float,
) -> Outcome:
    """The store may also be one that a model was sampled into, and left with failed points.

    No store is made, or replaced, if no run can be taken. Repeated runs must agree to the relative
    `tolerance`.
    """
    with output.claim({}, grid):
        if output.earlier and output.earlier.job["operation"] not in ("import", "sample"):
            raise output.cannot_resume("it is not a store of runs")
        manifest = output.earlier or _new_manifest(grid, outputs, output, {"operation": "import"})
        folder = output.folder
        if (manifest.outputs or 1) != outputs.count:
            raise InputError(
                f"The table has {outputs.count} outputs, and {folder} has {manifest.outputs or 1}. "
                "Give the same ones."
            )
        store = Stored(folder, manifest, grid)
        layout, arrays, names = store.layout, store.arrays, outputs.names
        if (
            names
            and manifest.names
            and [n.casefold() for n in names] != [n.casefold() for n in manifest.names]
        ):
            raise InputError(
                f"The outputs are {names}, and in {folder} {manifest.names}. Give the same ones."
            )
        require_whole_outputs(arrays)
        stage = Stage(
            "merge", [_Merge(layout, cost, array, tolerance) for cost, array in arrays.items()]
        )
        output.check_fit([stage])
        folder.remove(_INCOMING)
        try:  # The whole table is read before anything changes, so a faulty one changes nothing.
            (folder / _INCOMING).make()
            taken, off_grid, failed = _sort(grid, layout, arrays, batches)
            if not taken and not output.earlier:
                return Outcome(0, off_grid, failed, Tally(), Tally(), stored=False)
            output.begin(store)
            (folder / journal.NAME).make()
            merged = run_stage(output.backend, stage, range(stage.tasks))
        finally:
            folder.remove(_INCOMING)
        conflicting, missing = Tally(), Tally()
        for part in merged:
            conflicting.add(part.origins, map(grid.point, part.conflicts), part.conflicting)
            missing.add(part.rows, map(grid.point, part.rows), part.missing)
        if not missing.count:
            output.finish(store)
        return Outcome(taken, off_grid, failed, conflicting, missing)


def missing_points(store: Stored) -> Iterator[np.ndarray]:
    """The points that a store of values still lacks, or has lost."""
    grid, layout, arrays = store.grid, store.layout, store.arrays
    for cost, array in arrays.items():
        for shard in range(array.count):
            lacking = np.isnan(journal.values_so_far(array, shard)[:, 0])
            for positions, points in (
                layout.points(grid.nodes, cost, array.box(shard), 2**18 // grid.dim + 1)
                if lacking.any()
                else ()
            ):
                yield points()[lacking[positions]]


def runs_so_far(store: Stored) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The points and values `[point, output]` that a store of values has, shard by shard."""
    grid, most = store.grid, 2**18 // store.grid.dim + 1
    require_whole_outputs(store.arrays)
    for cost, array in store.arrays.items():
        for shard in range(array.count):
            values = journal.values_so_far(array, shard)
            for positions, points in store.layout.points(grid.nodes, cost, array.box(shard), most):
                if (there := ~np.isnan(values[positions, 0])).any():
                    yield points()[there], values[positions[there]]


def has_runs(store: Stored) -> bool:
    """Whether the store is one that runs are put into, by a model or from tables."""
    return store.manifest.job["operation"] in ("import", "sample")


def _new_manifest(
    grid: Grid, outputs: Outputs, output: Destination, job: dict[str, Any]
) -> Manifest:
    tiling = Tiling.choose(8 * grid.size * outputs.count, output.backend.resources)
    layout = Layout.choose(grid.index_set, outputs.count, np.dtype(float), tiling.limit)
    return new_store.describe(
        grid, layout, tiling, OUTPUTS, uuid.uuid4().hex, "values", outputs, job
    )


def _sort(
    grid: Grid, layout: Layout, arrays: Mapping[int, ShardedArray], batches: Iterable[Batch]
) -> tuple[int, Tally, Tally]:
    taken, off_grid, failed = 0, Tally(), Tally()
    nodes = [axis.nodes for axis in grid.prepared]
    with journal.Sorter(layout, arrays, _INCOMING) as sorter:
        for origins, points, values in batches:
            indices = rounded_nodes(nodes, points)
            inside = grid.index_set.position(indices) >= 0
            good = inside & np.isfinite(values).all(axis=1)
            off_grid.add(origins[~inside], points[~inside], int((~inside).sum()))
            failed.add(origins[inside & ~good], points[inside & ~good], int((inside & ~good).sum()))
            sorter.add(indices[good], values[good], origins[good])
            taken += int(good.sum())
    return taken, off_grid, failed


class _Merged(NamedTuple):
    """Counts, the first few rows of the grid of each kind, and the conflicts' origins."""

    conflicting: int
    conflicts: list[int]
    origins: np.ndarray
    missing: int
    rows: list[int]


@dataclass(frozen=True)
class _Merge:
    """A stored value stays, whatever comes. Of two new ones that differ, neither is taken."""

    layout: Layout
    cost: int
    target: ShardedArray
    tolerance: float
    reads = ()

    def run(self, shard: int, stopping: Stopping) -> _Merged:
        values, box = journal.values_so_far(self.target, shard), self.target.box(shard)
        stored, blamed = ~np.isnan(values[:, 0]), np.zeros(len(values), np.int64)
        for entry in Journal(self.target, shard, _INCOMING).entries():
            at, new = entry["position"], entry["values"]
            fresh = np.isnan(values[at, 0])
            values[at[fresh][::-1]] = new[fresh][::-1]
            differing = ~calls.agree(values[at], new, self.tolerance).all(axis=1)
            blamed[at[differing]] = entry["origin"][differing]
        values[(blamed > 0) & ~stored] = np.nan
        [lacking], [conflicts] = np.isnan(values[:, 0]).nonzero(), blamed.nonzero()
        [added], kept = (~stored & ~np.isnan(values[:, 0])).nonzero(), Journal(self.target, shard)
        if not len(lacking) and (len(added) or self.target.fault(shard)):
            self.target.write(shard, values.reshape(boxes.extent(box)))
            kept.clear()
        elif len(added):
            kept.append(added, values[added])
        first = [
            [self.layout.row(self.cost, box, int(n)) for n in some[:_NAMED]]
            for some in (conflicts, lacking)
        ]
        return _Merged(len(conflicts), first[0], blamed[conflicts[:_NAMED]], len(lacking), first[1])
