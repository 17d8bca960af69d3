"""Writing an array in grid order into a store."""

import contextlib
import math
import mmap
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgtransform import array_checks, labels
from sgtransform.engine import new_store
from sgtransform.engine.destination import Destination, run_stage
from sgtransform.engine.planner import Planner
from sgtransform.engine.shard_sizes import Tiling
from sgtransform.grid.grid import Grid
from sgtransform.outputs import Outputs
from sgtransform.store.boxes import Box, Shape, local
from sgtransform.store.layout import OUTPUTS, Layout
from sgtransform.store.manifest import METADATA
from sgtransform.store.stored import Stored


def from_array(
    grid: Grid,
    array: Any,
    holds: str,
    output: Destination,
    outputs: Outputs,
    notes: dict[str, Any] | None = None,
) -> Stored:
    """Nothing shows that an array is still the same, so an unfinished import starts again.

    `notes` go into the record of the job.
    """
    labels.check_rows("values", array)
    if not (hasattr(array, "dtype") and hasattr(array, "shape")) or hasattr(array, "iloc"):
        array = array_checks.as_array("values", array)
    array_checks.check_shape("values", tuple(array.shape), grid.size, grid.summary)
    outputs = outputs.with_shape(array.shape[1:])
    flat = _Given(grid, array, array_checks.working_type("values", np.dtype(array.dtype)))
    resources, job = output.backend.resources, {"operation": "from_array"}
    tiling = Tiling.choose(grid.size * flat.shape[1] * flat.dtype.itemsize, resources)
    layout = Layout.choose(grid.index_set, flat.shape[1], flat.dtype, tiling.limit)
    name = output.backend.lead(lambda: uuid.uuid4().hex)
    manifest = new_store.describe(
        grid,
        layout,
        tiling,
        OUTPUTS,
        name,
        holds,
        outputs,
        job | (notes or {}),
    )
    store = Stored(output.folder, manifest, grid)
    planner = Planner(
        tiling, flat.dtype.itemsize, new_store.shards_in(output.scratch, name, flat.dtype)
    )
    with output.claim(job, resumable=False):
        # A store that is being replaced stays until all of the array is read and found finite.
        replacing = output.backend.lead(lambda: METADATA in output.folder.names())
        stages = planner.arrange(layout, flat, store.arrays, via_scratch=replacing)
        output.check_fit(stages)
        try:
            for stage in stages:
                if stage is stages[-1]:
                    output.begin(store)
                backend = output.backend.here() if stage is stages[0] else output.backend
                run_stage(backend, stage, range(stage.tasks))
        except BaseException:
            output.discard()
            raise
        return output.finish(store)


@dataclass(frozen=True, eq=False)
class _Given:
    """The user's array as `[points, outputs]`, checked as it is read."""

    grid: Grid
    array: Any
    dtype: np.dtype

    @property
    def shape(self) -> Shape:
        return self.grid.size, math.prod(self.array.shape[1:])

    def needs(self, box: Box) -> Iterator[tuple[Any, Box]]:
        return iter(())

    def read(self, box: Box, out: np.ndarray) -> None:
        (rows, outputs), each = box, math.prod(self.array.shape[2:])
        first = outputs.start // each
        spans = local(rows, 0), slice(first, -(-outputs.stop // each))
        part = array_checks.as_array("values", self.array[spans[: len(self.array.shape)]])
        out[...] = part.reshape(len(rows), -1)[:, local(outputs, first * each)]
        _release_pages(self.array)
        array_checks.require_finite("values", out, self.grid.point, box[0].start)


def _release_pages(array: Any) -> None:
    """Pages read through a memory map count as this process's memory until they are let go."""
    if isinstance(array, np.memmap) and array.mode != "c" and hasattr(mmap, "MADV_DONTNEED"):
        while isinstance(array, np.ndarray):
            array = array.base
        if isinstance(array, mmap.mmap):
            with contextlib.suppress(OSError):
                array.madvise(mmap.MADV_DONTNEED)
