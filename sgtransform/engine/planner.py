"""Planning the stages of a transform, from counts alone.

Sweeps alternate between the rows and the columns of a store's staircase, through scratch arrays.
A row too long for memory is a cost set in grid order. It gets a staircase of its own, and the same
treatment, in extra stages.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from sgtransform.engine.shard_sizes import Tiling
from sgtransform.engine.stages import PanelStep, Stage
from sgtransform.errors import TooLargeError
from sgtransform.index_sets import CostSet, IndexSet
from sgtransform.index_sets.staircase import Staircase
from sgtransform.store import views
from sgtransform.store.boxes import Shape, View
from sgtransform.store.folders import Folder
from sgtransform.store.layout import ENTRIES, OUTPUTS, Layout
from sgtransform.store.shards import ShardedArray
from sgtransform.sweeps.matrices import Sweeps, stage_name
from sgtransform.units import format_bytes

Steps = list[list[PanelStep]]


class _Source(NamedTuple):
    """A view, and the scratch arrays behind it."""

    view: View
    reads: Sequence[ShardedArray]


class _Parts(NamedTuple):
    """The rows (or columns) of a staircase by cost, and the scratch arrays behind them."""

    rows: bool
    views: Mapping[int, View]
    reads: Sequence[ShardedArray]


class Planner:
    def __init__(self, layout: Layout, tiling: Tiling, scratch: Folder, owner: str) -> None:
        self._layout, self._tiling, self._folder, self._owner = layout, tiling, scratch, owner
        self._numbers = itertools.count()

    def transform(
        self,
        sweeps: Sequence[Sweeps],
        source: Mapping[int, View],
        result: Mapping[int, ShardedArray],
    ) -> list[Stage]:
        """Apply each of `sweeps` in turn. No stage serves two of them."""
        staircase, stages = self._layout.staircase, Steps()
        if staircase is None:
            held = _Source(source[0], ())
            for n, step in enumerate(sweeps, 1):
                target = result[0] if n == len(sweeps) else self._scratch(result[0].shape)
                stages += self._sweep(self._layout.indices, step, 0, held, target)
                held = _Source(target, [target])
        else:
            halves = [half for step in sweeps for half in step.by_halves(staircase.split)]
            stages, parts = self._alternate(staircase, halves, 0, _Parts(True, source, ()), result)
            if parts.views is not result:
                stages.append(_copies(_facing(staircase, parts, True), result))
        return [Stage(_name(steps), steps) for steps in stages]

    def arrange(
        self, flat: View, result: Mapping[int, ShardedArray], via_scratch: bool
    ) -> list[Stage]:
        """From an array in grid order, which only the first stage reads."""
        if self._layout.staircase is not None:
            step, parts = self._tile(self._layout.staircase, _Source(flat, ()), True, OUTPUTS)
        elif via_scratch:
            step = PanelStep(flat, self._scratch(flat.shape, OUTPUTS), ())
            parts = _Parts(True, {0: step.target}, [step.target])
        else:
            return [Stage("read", [PanelStep(flat, result[0], ())])]
        return [Stage("read", [step]), Stage("arrange", _copies(parts, result))]

    def _alternate(
        self,
        staircase: Staircase,
        halves: Sequence[tuple[bool, Sweeps]],
        first_dim: int,
        parts: _Parts,
        result: Mapping[int, ShardedArray] | None,
    ) -> tuple[Steps, _Parts]:
        stages = Steps()
        for n, (rows, sweeps) in enumerate(halves, 1):
            parts = _facing(staircase, parts, rows)
            if result and rows and n == len(halves):
                targets = result
            else:
                targets = {cost: self._scratch(view.shape) for cost, view in parts.views.items()}
            start = first_dim + (0 if rows else staircase.split)
            stages += _side_by_side(
                self._sweep(
                    staircase.lane(rows, cost),
                    sweeps,
                    start,
                    _Source(view, parts.reads),
                    targets[cost],
                )
                for cost, view in parts.views.items()
            )
            parts = _Parts(rows, targets, list(targets.values()))
        return stages, parts

    def _sweep(
        self,
        indices: IndexSet,
        sweeps: Sweeps,
        first_dim: int,
        source: _Source,
        target: ShardedArray,
    ) -> Steps:
        if target.shard[ENTRIES] >= indices.size:
            return [[PanelStep(source.view, target, source.reads, indices, sweeps, first_dim)]]
        if indices.dim == 1 or not isinstance(indices, CostSet):
            raise TooLargeError(
                f"memory is too small: it leaves {format_bytes(self._tiling.limit)} for a panel, "
                f"and a panel needs {format_bytes(indices.size * target.dtype.itemsize)}. Raise it."
            )
        staircase = Staircase(indices, indices.balanced_split())
        halves = sweeps.by_halves(staircase.split)
        first, parts = self._tile(staircase, source, halves[0][0], ENTRIES)
        stages, parts = self._alternate(staircase, halves, first_dim, parts, None)
        flat = views.InGridOrder(staircase, _facing(staircase, parts, True).views)
        return [[first], *stages, [PanelStep(flat, target, parts.reads)]]

    def _tile(
        self, staircase: Staircase, source: _Source, rows: bool, whole: int
    ) -> tuple[PanelStep, _Parts]:
        tiled = self._scratch(source.view.shape, whole)
        step = PanelStep(views.Tiled(staircase, source.view, rows), tiled, source.reads)
        parts = {
            cost: views.FromTiles(staircase, tiled, rows, cost) for cost in staircase.shapes(True)
        }
        return step, _Parts(True, parts, [tiled])

    def _scratch(self, shape: Shape, whole: int = ENTRIES) -> ShardedArray:
        """Scratch is not forced to disk: after a crash it is checked, and made again if need be."""
        dtype, name = self._layout.dtype, str(next(self._numbers))
        cut = self._tiling.cut(shape, dtype.itemsize, whole)
        return ShardedArray(self._folder, name, self._owner, dtype, shape, *cut, durable=False)


def _facing(staircase: Staircase, parts: _Parts, rows: bool) -> _Parts:
    if parts.rows == rows:
        return parts
    return _Parts(rows, views.turned(staircase, parts.views, rows), parts.reads)


def _copies(parts: _Parts, targets: Mapping[int, ShardedArray]) -> list[PanelStep]:
    return [PanelStep(parts.views[cost], target, parts.reads) for cost, target in targets.items()]


def _side_by_side(plans: Iterable[Steps]) -> Steps:
    """Independent plans share their first stages, their second stages, and so on."""
    levels = itertools.zip_longest(*plans, fillvalue=())
    return [[step for steps in level for step in steps] for level in levels]


def _name(steps: Sequence[PanelStep]) -> str:
    distinct = {id(step.sweeps): (step.first_dim, step.sweeps) for step in steps if step.sweeps}
    return stage_name(list(distinct.values()))
