"""The record of a store: where it is, what it says about itself, and its arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgtransform import checks
from sgtransform.errors import StoreError
from sgtransform.grid.grid import Grid
from sgtransform.outputs import Outputs
from sgtransform.store.folders import Folder
from sgtransform.store.grid_records import load_grid
from sgtransform.store.layout import Layout
from sgtransform.store.locations import Location, folder_at
from sgtransform.store.manifest import Manifest
from sgtransform.store.shards import ShardedArray, load
from sgtransform.units import require_memory


@dataclass(frozen=True, eq=False)
class Stored:
    folder: Folder
    manifest: Manifest
    grid: Grid

    @classmethod
    def open(cls, path: Location, *, unfinished: bool = False) -> "Stored":
        folder = folder_at(path)
        manifest = Manifest.load(folder) if unfinished else complete_manifest(folder)
        return cls(folder, manifest, load_grid(manifest, folder))

    @property
    def holds(self) -> str:
        return self.manifest.holds

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.manifest.dtype)

    @cached_property
    def outputs(self) -> Outputs:
        return self.manifest.described()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.size, *self.outputs.shape

    @cached_property
    def layout(self) -> Layout:
        outputs = self.manifest.outputs or 1
        return Layout(self.grid.index_set, self.manifest.split, outputs, self.dtype)

    @cached_property
    def arrays(self) -> dict[int, ShardedArray]:
        """The arrays of data, by their cost."""
        names = {cost: self.layout.name(cost) for cost in self.layout.shapes()}
        return {cost: self.manifest.array(self.folder, name) for cost, name in names.items()}

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Rows in grid order."""
        rows, outputs = range(*checks.rows(start, stop, self.grid.size)), self.layout.outputs
        size = len(rows) * outputs * self.dtype.itemsize
        require_memory(f"{len(rows):,} rows", size, "Read a range, or use to_dask().")
        data = load(self.layout.in_grid_order(self.arrays), (rows, range(outputs)))
        return data.reshape(len(rows), *self.shape[1:])


def complete_manifest(folder: Folder) -> Manifest:
    manifest = Manifest.load(folder)
    if not manifest.complete:
        remedy = "If the job that writes it was interrupted, run it again to resume."
        if manifest.job["operation"] == "import":
            remedy = "Import the other runs; sgtransform points --missing lists their points."
        if manifest.job["operation"] in ("import", "sample"):
            remedy += " For statistics without the missing runs, use --fill or fill=True."
        raise StoreError(f"{folder} is incomplete. {remedy}")
    return manifest
