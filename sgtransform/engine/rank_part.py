"""One rank's part of a grid whose data stays in the memory of MPI ranks."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks
from sgtransform.backends import mpi
from sgtransform.engine.spread import Spread
from sgtransform.errors import InputError, InputTypeError
from sgtransform.grid import buffers
from sgtransform.grid.forms import BASES
from sgtransform.grid.grid import Grid
from sgtransform.index_sets import CostSet
from sgtransform.index_sets.staircase import Staircase, Tile, rectangles
from sgtransform.units import require_memory


class RankPart:
    def __init__(self, grid: Grid, comm: Any) -> None:
        indices = grid.index_set
        if not isinstance(comm, mpi.library().Intracomm):
            raise InputTypeError(
                f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {comm!r}."
            )
        if not isinstance(indices, CostSet):
            raise InputError(
                "A listed index set is not spread by points. Give each rank some of the outputs "
                "and use grid.transform, or use a grid with whole numbers as weights."
            )
        self.grid, self.comm = grid, comm
        self._identity = indices, [axis.basis.label() for axis in grid.prepared]
        self._spread = Spread(Staircase(indices, indices.balanced_split()), comm.size)

    @property
    def size(self) -> int:
        return int(self._spread.sizes()[self.comm.rank])

    def positions(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Where this rank's rows `[start:stop]` are in the whole grid."""
        staircase, parts = self._spread.staircase, [np.zeros(0, np.int64)]
        for cost, entries, lanes in self._rectangles(start, stop, 1):
            for inner_cost, span in staircase.inner.shells_meeting(entries):
                starts = staircase.starts(Tile(inner_cost, cost, span, lanes))
                parts.append(np.add.outer(np.arange(len(span)), starts).ravel())
        return np.concatenate(parts)

    def convert(self, name: str, data: ArrayLike, basis: str, out: np.ndarray | None) -> np.ndarray:
        with mpi.together(self.comm, None) as ranks:
            forms = "values", checks.choice("basis", basis, BASES)
            held, wanted = forms if name == "values" else forms[::-1]
            if ranks.lead(lambda: self._identity) != self._identity:
                raise InputError(
                    f"Rank {self.comm.rank} has another grid than rank 0. Build the same on all."
                )
            source, name = array_checks.as_array(name, data), f"{name} on rank {self.comm.rank}"
            if source.ndim not in (1, 2) or len(source) != self.size:
                raise InputError(
                    f"{name} has shape {source.shape}, but that rank owns {self.size:,} points. "
                    "Pass one row per point of its points()."
                )
            source = array_checks.contiguous(name, source)
            array_checks.require_finite(
                name, source, lambda row: self.look_up(self.grid.nodes, row, row + 1)[0]
            )
            target = buffers.target_for(source, out)
            source = buffers.apart(source, target)
            kind = source.dtype, source.shape[1:], held, wanted
            if (first := ranks.lead(lambda: kind)) != kind:
                raise InputError(
                    f"{name} is {kind}, but on rank 0 it is {first}. All ranks must agree."
                )
            shape = len(source), math.prod(source.shape[1:])
            sweeps = self.grid.sweeps(held, wanted, source.dtype)
            self._spread.sweep(ranks, [sweeps], source.reshape(shape), target.reshape(shape))
        return buffers.delivered(target, out)

    def look_up(self, table: np.ndarray, start: int, stop: int | None) -> np.ndarray:
        parts = [np.empty((0, len(table)), table.dtype)]
        for cost, entries, lanes in self._rectangles(start, stop, len(table)):
            parts.append(self._spread.staircase.look_up(table, cost, entries, lanes))
        return np.concatenate(parts)

    def _rectangles(
        self, start: int, stop: int | None, width: int
    ) -> Iterator[tuple[int, range, range]]:
        """A range of this rank's rows, as entries by lanes of each cost."""
        start, stop = checks.rows(start, stop, self.size)
        require_memory(
            f"{stop - start:,} rows",
            16 * width * (stop - start),
            "Ask for a range with start and stop.",
        )
        for cost, lanes in self._spread.lanes(self.comm.rank).items():
            size = self._spread.staircase.shape(True, cost)[0] * len(lanes)
            for entries, some in rectangles(max(start, 0), min(stop, size), lanes):
                yield cost, entries, some
            start, stop = start - size, stop - size
