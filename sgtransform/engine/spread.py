"""A staircase spread over ranks, and its sweeps.

Each rank owns a range of the rows of each cost, and likewise of the columns. It holds them as
panels `[entries, lanes, outputs]`. Between sweeps the data turns from rows to columns and back.
"""

import bisect
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sgtransform import progress
from sgtransform.engine.rounds import exchange
from sgtransform.index_sets.staircase import Staircase
from sgtransform.sweeps.driver import sweep_panel
from sgtransform.sweeps.matrices import Sweeps, stage_name

if TYPE_CHECKING:
    from sgtransform.backends.mpi import Mpi

Panels = dict[int, np.ndarray]


class Spread:
    """`grains` gives, for each cost, the number of rows that must stay together."""

    def __init__(
        self, staircase: Staircase, ranks: int, grains: Mapping[int, int] | None = None
    ) -> None:
        self.staircase, self._ranks = staircase, ranks
        self._edges = {
            rows: _divide(staircase.shapes(rows), ranks, (rows and grains) or {})
            for rows in (True, False)
        }

    def lanes(self, rank: int, rows: bool = True) -> dict[int, range]:
        """The rows (or columns) of each cost that a rank owns."""
        spans = {cost: range(*edges[rank : rank + 2]) for cost, edges in self._edges[rows].items()}
        return {cost: span for cost, span in spans.items() if span}

    def sizes(self, rows: bool = True) -> np.ndarray:
        """How many points each rank holds."""
        length = self.staircase.shapes(rows)
        held = [np.diff(edges) * length[cost][0] for cost, edges in self._edges[rows].items()]
        return np.asarray(np.sum(held, axis=0))

    def panels(self, data: np.ndarray, rank: int, rows: bool = True) -> Panels:
        """Views of a rank's `[points, outputs]`."""
        panels, start = {}, 0
        for cost, lanes in self.lanes(rank, rows).items():
            shape = self.staircase.shape(rows, cost)[0], len(lanes), data.shape[1]
            panels[cost] = data[start : start + shape[0] * shape[1]].reshape(shape)
            start += shape[0] * shape[1]
        return panels

    def sweep(
        self, mpi: "Mpi", steps: Sequence[Sweeps], source: np.ndarray, target: np.ndarray
    ) -> None:
        """From this rank's rows in `source` to those in `target`, which may be the same."""
        rank, staircase = mpi.comm.rank, self.staircase
        columns = np.empty((self.sizes(False)[rank], source.shape[1]), source.dtype)
        targets = {True: self.panels(target, rank), False: self.panels(columns, rank, False)}
        held, facing = self.panels(source, rank), True
        for rows, sweeps in (half for step in steps for half in step.by_halves(staircase.split)):
            name = stage_name([(0 if rows else staircase.split, sweeps)])
            with progress.listener().stage(name, 1) as advance:
                if rows != facing:
                    self._turn(mpi, facing, held, targets[rows], source)
                    held, facing = targets[rows], rows
                for cost, panel in held.items():
                    sweep_panel(staircase.lane(rows, cost), sweeps, panel, targets[rows][cost])
                held = targets[rows]
                advance(1)
        if not facing:
            self._turn(mpi, False, held, targets[True], source)

    def _turn(self, mpi: "Mpi", rows: bool, held: Panels, wanted: Panels, like: np.ndarray) -> None:
        ranks = range(self._ranks)
        going = [
            [b.swapaxes(0, 1) for b in self._blocks(held, rows, peer).values()] for peer in ranks
        ]
        # Both sides list a pair's blocks by the sender's cost, and then by the receiver's.
        places = [self._blocks(wanted, not rows, peer) for peer in ranks]
        coming = [
            [place[key] for key in sorted(place, key=lambda costs: costs[::-1])] for place in places
        ]
        exchange(mpi, going, coming, like.dtype)

    def _blocks(self, panels: Panels, rows: bool, peer: int) -> dict[tuple[int, int], np.ndarray]:
        """The parts of these panels whose entries are the peer's lanes on the other side."""
        bounds, theirs = self.staircase.halves(rows)[0].bounds, self.lanes(peer, not rows)
        return {
            (cost, other): panel[bounds[other] + span.start : bounds[other] + span.stop]
            for cost, panel in panels.items()
            for other, span in theirs.items()
            if bounds[other] < len(panel)
        }


def _divide(
    shapes: Mapping[int, tuple[int, int]], ranks: int, grains: Mapping[int, int]
) -> dict[int, list[int]]:
    """For each cost, where each rank's lanes start. Short lanes level out what long ones left."""
    loads, edges = np.zeros(ranks, np.int64), {}
    for cost, (length, lanes) in shapes.items():
        grain = min(grains.get(cost, 1), lanes)
        counts = _fill(loads, grain * length, -(-lanes // grain))
        edges[cost] = np.minimum(np.r_[0, np.cumsum(counts)] * grain, lanes).tolist()
        loads += np.diff(edges[cost]) * length
    return edges


def _fill(loads: np.ndarray, weight: int, count: int) -> np.ndarray:
    """How many of `count` equal weights each rank takes, so that the highest load is least."""

    def below(level: int) -> np.ndarray:
        return np.asarray(np.maximum((level - loads) // weight, 0))

    levels = range(int(loads.max()) + weight * (math.ceil(count / len(loads)) + 1))
    counts = below(bisect.bisect(levels, count, key=lambda level: int(below(level).sum())) - 1)
    counts[np.argsort(loads + counts * weight, kind="stable")[: count - counts.sum()]] += 1
    return counts
