"""The plan of a transform: a stage for each group of dimensions in turn, from counts alone.

Each stage gathers its group's panels from wherever the stages before left their blocks, sweeps
them, and leaves them in scratch arrays. Those may be shards, or the memory of ranks.

A lane that is too long for one task is a cost set in grid order. It is split into groups of its
own, and gets the same treatment in extra stages.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from sgtransform.engine.groups import Costs, Groups, Homes
from sgtransform.engine.shard_sizes import GOOD_READ, Tiling
from sgtransform.engine.stages import PanelStep, Stage
from sgtransform.engine.tiles import FromTiles, Tiled
from sgtransform.errors import TooLargeError
from sgtransform.index_sets import CostSet, IndexSet
from sgtransform.index_sets.staircase import Staircase
from sgtransform.store.boxes import Shape, View
from sgtransform.store.grid_order import InGridOrder
from sgtransform.store.layout import ENTRIES, OUTPUTS, Layout
from sgtransform.sweeps.matrices import Sweeps, stage_name
from sgtransform.units import format_bytes

Steps = list[list[PanelStep]]
# Makes a scratch array with this shape, shard and chunk.
Scratch = Callable[[Shape, Shape, Shape], Any]


class Planner:
    def __init__(self, tiling: Tiling, itemsize: int, scratch: Scratch) -> None:
        self._tiling, self._itemsize, self._make = tiling, itemsize, scratch

    def across(
        self, groups: Groups, sweeps: Sequence[Sweeps], homes: Homes, result: Mapping[Costs, Any]
    ) -> list[Stage]:
        """Apply each of `sweeps` in turn, into the panels of group 0. No stage serves two."""
        steps = [step for each in sweeps for step in each.by_groups(groups.edges)]
        stages, homes = self._in_turn(groups, steps, 0, homes, result)
        if steps[-1][0] != 0:
            stages.append(_copies(groups, homes, result))
        return _named(stages)

    def whole(
        self, indices: IndexSet, sweeps: Sequence[Sweeps], source: View, result: Any
    ) -> list[Stage]:
        """The same for `[points, outputs]` in grid order."""
        stages, reads = Steps(), list[Any]()
        for n, step in enumerate(sweeps, 1):
            target = result if n == len(sweeps) else self.scratch(result.shape)
            stages += self._sweep(PanelStep(source, target, reads, indices, step))
            source, reads = target, [target]
        return _named(stages)

    def arrange(
        self, layout: Layout, flat: View, result: Mapping[int, Any], via_scratch: bool
    ) -> list[Stage]:
        """From an array in grid order to a store's arrays. Only the first stage reads the array."""
        if layout.staircase is not None:
            first, groups, homes = self._tile(layout.staircase, flat, (), True, OUTPUTS)
            second = _copies(groups, homes, rows(result))
        elif via_scratch:
            first = PanelStep(flat, self.scratch(flat.shape, OUTPUTS), ())
            second = [PanelStep(first.target, result[0], [first.target])]
        else:
            return [Stage("read", [PanelStep(flat, result[0], ())])]
        return [Stage("read", [first]), Stage("arrange", second)]

    def scratch(self, shape: Shape, whole: int = ENTRIES, parts: int = 1) -> Any:
        """Shards keep the axis `whole` in one piece if they can, or the entries in `parts`."""
        return self._make(shape, *self._tiling.cut(shape, self._itemsize, whole, parts))

    def _in_turn(
        self,
        groups: Groups,
        steps: Sequence[tuple[int, Sweeps]],
        first_dim: int,
        homes: Homes,
        result: Mapping[Costs, Any] | None,
    ) -> tuple[Steps, Homes]:
        stages = Steps()
        for n, (g, sweeps) in enumerate(steps, 1):
            if result and self._tiling.relay and (relayed := self._relay(groups, g, homes)):
                stages, homes = [*stages, relayed[0]], relayed[1]
            panels = groups.panels(g)
            if len(groups.sets) > 2 and n < len(steps) and sweeps.scale == 1:
                # With many groups, most lanes have one point. Those stay where they are.
                panels = [panel for panel in panels if groups.shape(g, panel)[0] > 1] or panels[:1]
            targets, plans = {}, []
            for panel in panels:
                reach = sweeps.reach and groups.reach(g, panel, sweeps.reach)
                if reach == 0:
                    continue
                own = dataclasses.replace(sweeps, reach=reach) if reach else sweeps
                view, last = groups.gathered(g, panel, homes), result and g == 0 and n == len(steps)
                targets[panel] = result[panel] if result and last else self.scratch(view.shape)
                along = groups.lane(g, panel), own, first_dim + groups.edges[g]
                plans.append(self._sweep(PanelStep(view, targets[panel], view.reads, *along)))
            stages += _side_by_side(plans)
            homes = {**homes, **groups.homes(g, targets, None)}
        return stages, homes

    def _relay(self, groups: Groups, g: int, homes: Homes) -> tuple[list[PanelStep], Homes] | None:
        """Turn rows into columns in two steps, where in one the strips would be too small.

        With S shards before and T after, one step has S T strips. Going through shards that have
        a k-th of the entries, and more lanes instead, it is S k + T T / k.
        """
        held = 1 - g
        views = {panel: groups.gathered(held, panel, homes) for panel in groups.panels(held)}
        arrays: list[Any] = [homes[panel].view for panel in views]
        total = self._itemsize * sum(math.prod(view.shape) for view in views.values())
        before, after = sum(array.count for array in arrays), total / self._tiling.shard
        if homes[0, 0].axes[0] == g or before * after * GOOD_READ < 2 * total:
            return None
        parts = max(round(after / before**0.5), 1)
        targets = {panel: self.scratch(view.shape, ENTRIES, parts) for panel, view in views.items()}
        steps = [PanelStep(view, targets[panel], view.reads) for panel, view in views.items()]
        return steps, groups.homes(held, targets, None)

    def _sweep(self, step: PanelStep) -> Steps:
        """The step itself, if a shard of its target holds whole lanes."""
        indices, sweeps, target = step.indices, step.sweeps, step.target
        if indices is None or sweeps is None or target.shard[ENTRIES] >= indices.size:
            return [[step]]
        if indices.dim == 1 or not isinstance(indices, CostSet):
            raise TooLargeError(
                f"memory is too small: it leaves {format_bytes(self._tiling.limit)} for a panel, "
                f"and a panel needs {format_bytes(indices.size * self._itemsize)}. Raise it."
            )
        staircase = Staircase(indices, indices.balanced_split())
        halves = sweeps.by_groups((0, staircase.split, indices.dim))
        first, groups, homes = self._tile(
            staircase, step.source, step.reads, halves[0][0] == 0, ENTRIES
        )
        stages, homes = self._in_turn(groups, halves, step.first_dim, homes, None)
        parts = {panel[1]: groups.gathered(0, panel, homes) for panel in groups.panels(0)}
        reads = list({id(array): array for part in parts.values() for array in part.reads}.values())
        return [[first], *stages, [PanelStep(InGridOrder(staircase, parts), target, reads)]]

    def _tile(
        self, staircase: Staircase, source: View, reads: Sequence[Any], by_rows: bool, whole: int
    ) -> tuple[PanelStep, Groups, Homes]:
        tiled, groups = (
            self.scratch(source.shape, whole),
            Groups.halves(staircase.whole, staircase.split),
        )
        parts = {
            panel: FromTiles(staircase, tiled, by_rows, panel[1]) for panel in groups.panels(0)
        }
        return (
            PanelStep(Tiled(staircase, source, by_rows), tiled, reads),
            groups,
            groups.homes(0, parts, [tiled]),
        )


def rows(arrays: Mapping[int, Any]) -> dict[Costs, Any]:
    """A store's arrays, as the panels of the first of two groups."""
    return {(0, cost): array for cost, array in arrays.items()}


def _copies(groups: Groups, homes: Homes, result: Mapping[Costs, Any]) -> list[PanelStep]:
    views = {panel: groups.gathered(0, panel, homes) for panel in result}
    return [PanelStep(view, result[panel], view.reads) for panel, view in views.items()]


def _side_by_side(plans: Iterable[Steps]) -> Steps:
    """Independent plans share their first stages, their second stages, and so on."""
    levels = itertools.zip_longest(*plans, fillvalue=())
    return [[step for steps in level for step in steps] for level in levels]


def _named(stages: Steps) -> list[Stage]:
    def name(steps: Sequence[PanelStep]) -> str:
        distinct = {id(step.sweeps): (step.first_dim, step.sweeps) for step in steps if step.sweeps}
        return stage_name(list(distinct.values()))

    return [Stage(name(steps), steps) for steps in stages]
