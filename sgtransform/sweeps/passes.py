"""Planning a pass over the rows or the columns of a staircase in memory.

A pass is cut into batches of panels that fit the cache. The few rows too long for that are cost
sets themselves: they are copied out, and the driver splits them again.
"""

import bisect
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgtransform.index_sets.cost_set import CostSet
from sgtransform.index_sets.fibres import Fibres
from sgtransform.index_sets.staircase import Staircase
from sgtransform.sweeps.panels import Tables

# Numbers per batch: enough to hide a call from Python, few enough to balance threads.
_BATCH = 2**17
# Panels that are gathered together. Strips of a few kilobytes come from memory much faster than
# single cache lines.
_GROUP = 16
# The most entries in a group. Single outputs of rows are long runs already, unless they are short.
_GROUPED, _SHORT = 2**15, 2**7


class Batch(NamedTuple):
    """Lanes whose panels all have `length` entries. The last is padded from `shortest` on."""

    lanes: range
    length: int
    shortest: int
    group: int
    fibres: Fibres


class LongLanes(NamedTuple):
    lanes: range
    indices: CostSet


@dataclass(frozen=True)
class Pass:
    long: list[LongLanes]
    batches: list[Batch]

    @functools.cached_property
    def space(self) -> int:
        return max((batch.length * batch.group for batch in self.batches), default=0)


class Layout:
    """How the data of one cost set is swept, for panels of `width` lanes and `longest` entries."""

    def __init__(self, indices: CostSet, outputs: int, width: int, longest: int) -> None:
        self._outputs, self._width, self._longest = outputs, width, longest
        one_pass = indices.size <= longest and (2 * outputs >= width or indices.size <= 4 * width)
        self.staircase = Staircase(indices, indices.dim if one_pass else indices.balanced_split())
        self.tables = _tables(self.staircase)
        self._fibres: dict[tuple[CostSet, int], Fibres] = {}
        self._passes: dict[bool, Pass] = {}

    def over(self, rows: bool) -> Pass:
        if rows not in self._passes:
            self._passes[rows] = self._plan(rows)
        return self._passes[rows]

    def _listed(self, along: CostSet, budget: int) -> Fibres:
        if (along, budget) not in self._fibres:
            self._fibres[along, budget] = along.fibres(budget)
        return self._fibres[along, budget]

    def _plan(self, rows: bool) -> Pass:
        along, across = self.staircase.halves(rows)
        level, width = along.level, self._width
        edges = [bound * self._outputs for bound in across.bounds]
        plan, lane = Pass([], []), 0
        while lane < edges[-1]:
            cost = bisect.bisect(edges, lane) - 1
            length, left = along.within(level - cost), edges[cost + 1] - lane
            if length > self._longest and along.dim > 1:
                # A whole vector of lanes, unless that would copy a large part of the data.
                spare = self.staircase.whole.size * self._outputs // (8 * length)
                lanes = range(lane, lane + (width if min(left, spare) >= width else 1))
                plan.long.append(LongLanes(lanes, self.staircase.lane(rows, cost)))
            else:
                room = _SHORT if rows and self._outputs == 1 else min(self._longest, _GROUPED)
                group = max(min(room // length, _GROUP), 1)
                panels = min(-(-left // width), group * max(_BATCH // (group * length * width), 1))
                lanes = range(lane, min(lane + panels * width, edges[-1]))
                shortest = along.within(level + 1 - bisect.bisect(edges, lanes[-1]))
                shortest *= len(lanes) % width == 0
                plan.batches.append(
                    Batch(
                        lanes,
                        length,
                        shortest,
                        min(group, panels),
                        self._listed(along, level - cost),
                    )
                )
            lane = lanes.stop
        return plan


def _tables(staircase: Staircase) -> Tables:
    inner, outer, level = staircase.inner, staircase.outer, staircase.whole.level
    reach = [outer.within(level - u) if inner.shell(u) else 0 for u in range(level + 1)]
    first = np.cumsum([0, *reach])
    starts = np.empty(first[-1], np.int32 if staircase.whole.size < 2**31 else np.int64)
    for u in np.flatnonzero(reach).tolist():
        staircase.run_starts(u, 0, starts[first[u] : first[u + 1]])
    return inner.tables[2], first, starts
