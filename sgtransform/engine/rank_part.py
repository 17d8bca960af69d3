"""One rank's part of a grid whose data stays in the memory of MPI ranks."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks, labels
from sgtransform.backends import mpi
from sgtransform.engine import rank_groups
from sgtransform.engine.groups import Costs
from sgtransform.engine.in_ranks import Holdings, InRanks, Key, owners_of
from sgtransform.engine.planner import Planner
from sgtransform.engine.shard_sizes import Tiling
from sgtransform.engine.stages import Stage
from sgtransform.errors import InputError, InputTypeError
from sgtransform.grid import buffers
from sgtransform.grid.forms import BASES
from sgtransform.grid.grid import Grid
from sgtransform.index_sets import CostSet
from sgtransform.store import boxes
from sgtransform.sweeps.matrices import Sweeps
from sgtransform.units import require_memory

# Enough tasks in a stage for each rank that dealing them out comes close to even.
_TASKS_PER_RANK = 6
_BLOCK = 2**20


class Spread:
    """A cost set over some ranks. Between transforms, its data is in the panels of group 0."""

    def __init__(self, indices: CostSet, ranks: int) -> None:
        self.groups, moved = rank_groups.choose(indices, ranks)
        shard = max(moved // (_TASKS_PER_RANK * ranks), 1)
        self._planner = Planner(Tiling(indices.size, shard, shard), 1, Holdings())
        self.arrays: dict[Costs, Any] = {
            panel: self._planner.scratch((*self.groups.shape(0, panel), 1))
            for panel in self.groups.panels(0)
        }

    def stages(self, *sweeps: Sweeps) -> list[Stage]:
        """The result goes where the source was, once nothing reads that any more."""
        homes = self.groups.homes(0, self.arrays, ())
        return self._planner.across(self.groups, sweeps, homes, self.arrays)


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
        self._spread, self._plans = Spread(indices, comm.size), dict[tuple[Sweeps, ...], InRanks]()
        arrays = self._spread.arrays
        # This rank's rows are these shards, one after another.
        self._shards = [
            (panel, shard, arrays[panel].box(shard)[:-1])
            for panel, owners in zip(
                arrays, owners_of(list(arrays.values()), comm.size), strict=True
            )
            for shard in np.flatnonzero(owners == comm.rank).tolist()
        ]
        self.size = sum(math.prod(boxes.extent(box)) for *_, box in self._shards)

    def positions(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        start, stop = self._range(start, stop, 1)
        step, table = max(_BLOCK // self.grid.dim, 1), self.grid.node_numbers
        parts = (self.look_up(table, n, min(n + step, stop)) for n in range(start, stop, step))
        return np.concatenate([np.zeros(0, np.int64), *map(self.grid.index_set.position, parts)])

    def convert(self, name: str, data: ArrayLike, basis: str, out: np.ndarray | None) -> np.ndarray:
        with mpi.together(self.comm, None) as ranks:
            forms = "values", checks.choice("basis", basis, BASES)
            held, wanted = forms if name == "values" else forms[::-1]
            self.require_same_grid(ranks)
            labels.check_rows(name, data)
            source, name = array_checks.as_array(name, data), f"{name} on rank {self.comm.rank}"
            if not source.ndim or len(source) != self.size:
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
            self.sweep(ranks, [self.grid.sweeps(held, wanted, source.dtype)], source, target)
        return buffers.delivered(target, out)

    def require_same_grid(self, ranks: mpi.Mpi) -> None:
        if ranks.lead(lambda: self._identity) != self._identity:
            raise InputError(
                f"Rank {self.comm.rank} has another grid than rank 0. Build the same on all."
            )

    def sweep(
        self, ranks: mpi.Mpi, sweeps: Sequence[Sweeps], source: np.ndarray, target: np.ndarray
    ) -> None:
        """Apply each of `sweeps` in turn."""
        if (key := tuple(sweeps)) not in self._plans:
            arrays = list(self._spread.arrays.values())
            self._plans[key] = InRanks(self._spread.stages(*sweeps), self.comm.size, arrays)
        shape = len(source), math.prod(source.shape[1:])
        given, places = (self._by_shard(array.reshape(shape)) for array in (source, target))
        self._plans[key].run(ranks, source.reshape(shape), given, places)

    def look_up(self, table: np.ndarray, start: int, stop: int | None) -> np.ndarray:
        """`CostSet.look_up` for this rank's rows `[start:stop]`."""
        groups, (start, stop) = self._spread.groups, self._range(start, stop, len(table))
        out = np.empty((stop - start, len(table)), table.dtype)
        for rows, panel, _, box in self._placed():
            if some := boxes.meet(rows, range(start, stop)):
                places = np.unravel_index(
                    np.arange(some.start, some.stop) - rows.start, boxes.extent(box)
                )
                found = {
                    g: at + span.start
                    for g, at, span in zip(groups.axes(0, panel), places, box, strict=True)
                }
                for g, group in enumerate(groups.sets):
                    at, dims = (
                        found.get(g, np.zeros(1, int)) + group.bounds[panel[g]],
                        slice(*groups.edges[g : g + 2]),
                    )
                    looked_up = group.look_up(table[dims], int(at.min()), int(at.max()) + 1)
                    out[boxes.local(some, start), dims] = looked_up[at - at.min()]
        return out

    def _range(self, start: int, stop: int | None, width: int) -> tuple[int, int]:
        start, stop = checks.rows(start, stop, self.size)
        size, remedy = 16 * width * (stop - start), "Ask for a range with start and stop."
        require_memory(f"{stop - start:,} rows", size, remedy)
        return start, stop

    def _placed(self) -> Iterator[tuple[range, Costs, int, boxes.Box]]:
        rows = range(0)
        for panel, shard, box in self._shards:
            rows = range(rows.stop, rows.stop + math.prod(boxes.extent(box)))
            yield rows, panel, shard, box

    def _by_shard(self, data: np.ndarray) -> dict[Key, np.ndarray]:
        arrays = self._spread.arrays
        return {
            (arrays[panel].number, arrays[panel].index(shard)): data[boxes.local(rows, 0)].reshape(
                *boxes.extent(box), -1
            )
            for rows, panel, shard, box in self._placed()
        }
