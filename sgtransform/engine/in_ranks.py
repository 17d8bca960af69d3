"""Transforming a store within the memory of MPI ranks, where it fits: one read and one write."""

from collections.abc import Mapping, Sequence

import numpy as np

from sgtransform import progress
from sgtransform.backends.base import Backend
from sgtransform.backends.mpi import Mpi
from sgtransform.engine.spread import Spread
from sgtransform.store.boxes import local
from sgtransform.store.layout import Layout
from sgtransform.store.shards import ShardedArray
from sgtransform.sweeps.matrices import Sweeps

# The rows, the columns, and room to split the longest of them again and for the buffers.
_FACTOR = 3


def spread_if_it_fits(
    backend: Backend, layout: Layout, result: Mapping[int, ShardedArray]
) -> Spread | None:
    """Each rank owns whole shards of the result."""
    if not isinstance(backend, Mpi) or layout.staircase is None:
        return None
    spread = Spread(
        layout.staircase, backend.comm.size, {c: array.shard[1] for c, array in result.items()}
    )
    largest = int(max(spread.sizes(True).max(), spread.sizes(False).max()))
    fits = _FACTOR * largest * layout.outputs * layout.dtype.itemsize <= backend.resources.memory
    return spread if fits else None


def transform(
    mpi: Mpi,
    spread: Spread,
    steps: Sequence[Sweeps],
    source: Mapping[int, ShardedArray],
    shards: Sequence[tuple[int, ShardedArray, int]],
) -> None:
    """Write these shards of the result, each given with its cost and array."""
    rank, (*_, outputs) = mpi.comm.rank, source[0].shape
    data = np.empty((spread.sizes()[rank], outputs), source[0].dtype)
    panels, owned = spread.panels(data, rank), spread.lanes(rank)
    with progress.listener().stage("read", 1) as advance:
        for cost, panel in panels.items():
            source[cost].read((range(len(panel)), owned[cost], range(outputs)), panel)
        advance(1)
    spread.sweep(mpi, steps, data, data)
    with progress.listener().stage("write", 1) as advance:
        for cost, array, shard in shards:
            entries, lanes, some = array.box(shard)
            if lanes.start in owned.get(cost, ()):
                array.write(
                    shard,
                    panels[cost][
                        local(entries, 0), local(lanes, owned[cost].start), local(some, 0)
                    ],
                )
        mpi.meet()
        advance(1)
