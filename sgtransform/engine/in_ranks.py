"""Carrying out a plan with its scratch in the memory of MPI ranks.

Tasks are dealt out beforehand, so every rank knows who holds each shard. The first time, a rank
tells each holder which boxes it needs. After that only data moves.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sgtransform import progress
from sgtransform.backends.base import deal
from sgtransform.backends.mpi import Mpi
from sgtransform.engine import costs
from sgtransform.engine.groups import Gathered, Piece
from sgtransform.engine.rounds import exchange
from sgtransform.engine.stages import PanelStep, Stage
from sgtransform.store import boxes
from sgtransform.store.boxes import Shape
from sgtransform.store.shards import load
from sgtransform.sweeps.driver import Sweeper

# A shard that this rank holds is found by the number of its array, and its index there.
Key = tuple[int, Shape]
Slices = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Held(boxes.Sharded):
    """An array in the memory of ranks. One with a single output serves any number of them."""

    number: int
    shape: Shape
    shard: Shape


class Holdings:
    """Makes scratch for a `Planner`."""

    def __init__(self, first: int = 0) -> None:
        self._numbers = itertools.count(first)

    def __call__(self, shape: Shape, shard: Shape, chunk: Shape) -> Held:
        return Held(next(self._numbers), shape, shard)


class _Route(NamedTuple):
    """This rank's tasks in a stage; what it sends to each peer; and where it puts what comes."""

    tasks: list[tuple[PanelStep, int]]
    going: dict[int, list[tuple[Key, Slices]]]
    coming: dict[int, list[tuple[int, Piece, Slices]]]


class InRanks:
    """`given` are the arrays of a source in memory."""

    def __init__(self, stages: Sequence[Stage], ranks: int, given: Sequence[Held] = ()) -> None:
        self._stages, self._ranks = stages, ranks
        self._sweepers = functools.cache(Sweeper)
        self._routes: list[_Route] = []
        self._owners: dict[int, np.ndarray] = {}
        for targets in [*([step.target for step in stage.steps] for stage in stages), given]:
            self._owners |= dict(zip(map(id, targets), owners_of(targets, ranks), strict=True))

    def is_possible(self) -> bool:
        """Not if lanes are split again: those stages read through views that compute."""
        steps = (step for stage in self._stages for step in stage.steps)
        return all(isinstance(s, PanelStep) and isinstance(s.source, Gathered) for s in steps)

    def peak(self) -> int:
        """The most numbers that one rank holds at a time."""
        stages = (
            [np.bincount(self._owners[id(array)], array.sizes(), self._ranks) for array in arrays]
            for arrays in costs.alive(self._stages)
        )
        return int(max(np.sum(loads, axis=0).max() for loads in stages))

    def run(
        self,
        mpi: Mpi,
        like: np.ndarray,
        held: dict[Key, np.ndarray],
        result: dict[Key, np.ndarray],
        wanted: Container[int] | None = None,
    ) -> None:
        """`held` has this rank's shards of the source, and `result` room for its results.

        Each number of the plan is a row of `like`. Of the last stage, only `wanted` tasks run.
        """
        given = set(held)
        for n, (stage, alive) in enumerate(
            zip(self._stages, costs.alive(self._stages), strict=True)
        ):
            with progress.listener().stage(stage.name, 1) as advance:
                if n == len(self._routes):
                    self._routes.append(
                        self._route(mpi, stage, wanted if stage is self._stages[-1] else None)
                    )
                numbers = {array.number for array in alive if isinstance(array, Held)}
                held = {
                    key: shard for key, shard in held.items() if key[0] in numbers or key in given
                }
                held |= self._run(mpi, self._routes[n], like, held, result)
                advance(1)
        mpi.meet()

    def _run(
        self,
        mpi: Mpi,
        route: _Route,
        like: np.ndarray,
        held: dict[Key, np.ndarray],
        result: dict[Key, np.ndarray],
    ) -> dict[Key, np.ndarray]:
        keys = [_key(step.target, shard) for step, shard in route.tasks]
        planned = (boxes.extent(step.target.box(shard)) for step, shard in route.tasks)
        shapes = [(*shape[:-1], shape[-1] * like.shape[-1]) for shape in planned]
        # One allocation, since the system gives large ones in large pages.
        sizes = [
            0 if key in result else math.prod(shape)
            for key, shape in zip(keys, shapes, strict=True)
        ]
        spaces = np.split(np.empty(sum(sizes), like.dtype), np.cumsum(sizes)[:-1])
        panels = [
            result[key] if key in result else space.reshape(shape)
            for key, space, shape in zip(keys, spaces, shapes, strict=False)
        ]
        going = {
            peer: [held[key][part] for key, part in parts] for peer, parts in route.going.items()
        }
        coming = {
            peer: [piece.within(panels[n])[part] for n, piece, part in parts]
            for peer, parts in route.coming.items()
        }
        exchange(mpi, going, coming, like.dtype)
        for (step, shard), panel in zip(route.tasks, panels, strict=True):
            if _is_on_disk(step):
                panel[...] = load(step.source, step.target.box(shard))
            step.sweep(panel, self._sweepers)
            if not isinstance(step.target, Held):
                step.target.write(shard, panel)
        return dict(zip(keys, panels, strict=True))

    def _route(self, mpi: Mpi, stage: Stage, wanted: Container[int] | None) -> _Route:
        tasks: list[tuple[PanelStep, int]] = []
        for step, first in zip(stage.steps, stage.firsts, strict=False):
            assert isinstance(step, PanelStep)
            mine = np.flatnonzero(self._owners[id(step.target)] == mpi.comm.rank).tolist()
            tasks += [(step, n) for n in mine if wanted is None or first + n in wanted]
        asked: dict[int, list[tuple[Key, Slices]]] = defaultdict(list)
        coming: dict[int, list[tuple[int, Piece, Slices]]] = defaultdict(list)
        for n, (step, shard) in enumerate(tasks):
            for piece in _pieces(step, shard):
                if isinstance(array := piece.view, Held):
                    owners = self._owners[id(array)].reshape(array.grid)
                    end = -1 if array.shape[-1] == 1 else None
                    for index, in_shard, in_box in boxes.cells(piece.box, array.shard):
                        asked[int(owners[index])].append(((array.number, index), in_shard[:end]))
                        coming[int(owners[index])].append((n, piece, in_box[:end]))
        going = mpi.deliver([asked.get(peer) for peer in range(self._ranks)])
        return _Route(
            tasks, {peer: parts for peer, parts in enumerate(going) if parts}, dict(coming)
        )


def owners_of(arrays: Sequence[boxes.Sharded], ranks: int) -> list[np.ndarray]:
    """For the arrays that one stage writes, the rank of each shard."""
    sizes = [array.sizes() for array in arrays]
    dealt, ends = (
        deal([n for some in sizes for n in some.tolist()], ranks),
        np.cumsum([0, *map(len, sizes)]),
    )
    return [np.array(dealt[first:last]) for first, last in itertools.pairwise(ends)]


def _key(array: Any, shard: int) -> Key:
    return (array.number if isinstance(array, Held) else -1), array.index(shard)


def _is_on_disk(step: PanelStep) -> bool:
    assert isinstance(step.source, Gathered)
    return not isinstance(step.source.homes[0].view, Held)


def _pieces(step: PanelStep, shard: int) -> Iterator[Piece]:
    assert isinstance(step.source, Gathered)
    return step.source.pieces(step.target.box(shard))
