"""Planning a pass over the rows or the columns of a staircase in memory.

A pass is cut into batches of panels that fit the cache. The few rows too long for that, or
for their neighbours, are cost sets themselves: they are copied out and swept as such.
"""

import bisect
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgtransform.index_sets.cost_set import CostSet
from sgtransform.index_sets.fibres import Fibres
from sgtransform.index_sets.staircase import Staircase
from sgtransform.sweeps.panels import Tables

Span = tuple[int, int, int]
# Numbers per batch: enough to keep the plan short, few enough to balance threads.
_BATCH = 2**17
# Panels that are gathered together. Strips of a few kilobytes come from memory much faster than
# single cache lines.
_GROUP = 16
# The most entries in a group. Single outputs of rows are long runs already, unless they are short.
_GROUPED, _SHORT = 2**15, 2**7
# From this length on, a lane goes alone if its panel would be nearly all padding.
_LONELY = 2**10


class Batch(NamedTuple):
    """Lanes whose panels all have `length` entries, and are gathered `group` at a time.

    The last panel is padded from entry `shortest` on.
    """

    first_lane: int
    last_lane: int
    length: int
    shortest: int
    group: int


class LongLanes(NamedTuple):
    lanes: range
    indices: CostSet


class Pass(NamedTuple):
    """A row of `batches` is a `Batch`, its range of bundles in `fibres`, and its first member."""

    long: list[LongLanes]
    batches: np.ndarray
    fibres: Fibres
    space: int


class Layout:
    """How the data of one cost set is swept, for panels of `width` lanes and `longest` entries."""

    def __init__(self, indices: CostSet, outputs: int, width: int, longest: int) -> None:
        self._outputs, self._width, self._longest = outputs, width, longest
        one_pass = indices.size <= longest and (2 * outputs >= width or indices.size <= 4 * width)
        self.staircase = Staircase(indices, indices.dim if one_pass else indices.balanced_split())
        self.tables = _tables(self.staircase)
        self._fibres: dict[tuple[CostSet, frozenset[int]], tuple[Fibres, dict[int, Span]]] = {}
        self._passes: dict[bool, Pass] = {}

    def over(self, rows: bool) -> Pass:
        if rows not in self._passes:
            long, batches = self._plan(rows)
            key = self.staircase.halves(rows)[0], frozenset(budget for _, budget in batches)
            if key not in self._fibres:
                self._fibres[key] = _joined(*key)
            fibres, spans = self._fibres[key]
            table = np.array([(*batch, *spans[budget]) for batch, budget in batches], np.int64)
            space = max((batch.length * batch.group for batch, _ in batches), default=0)
            self._passes[rows] = Pass(long, table.reshape(-1, 8), fibres, space * self._width)
        return self._passes[rows]

    def _plan(self, rows: bool) -> tuple[list[LongLanes], list[tuple[Batch, int]]]:
        """Each batch comes with the budget of its longest lane."""
        along, across = self.staircase.halves(rows)
        level, width = along.level, self._width
        edges = [bound * self._outputs for bound in across.bounds]

        def length_of(lane: int) -> int:
            return along.within(max(level + 1 - bisect.bisect(edges, lane), -1))

        long, batches, lane = [], [], 0
        while lane < edges[-1]:
            cost = bisect.bisect(edges, lane) - 1
            length, left = length_of(lane), edges[cost + 1] - lane
            lonely = length > _LONELY and 4 * length_of(lane + 2) < length
            if along.dim > 1 and (length > self._longest or lonely):
                # A whole vector of lanes, unless that would copy a large part of the data.
                spare = self.staircase.whole.size * self._outputs // (8 * length)
                last = lane + (width if min(left, spare) >= width else 1)
                long.append(LongLanes(range(lane, last), self.staircase.lane(rows, cost)))
            else:
                room = _SHORT if rows and self._outputs == 1 else min(self._longest, _GROUPED)
                group = max(min(room // length, _GROUP), 1)
                panels = min(-(-left // width), group * max(_BATCH // (group * length * width), 1))
                last = min(lane + panels * width, edges[-1])
                shortest = 0 if (last - lane) % width else length_of(last - 1)
                batch = Batch(lane, last, length, shortest, min(group, panels))
                batches.append((batch, level - cost))
            lane = last
        return long, batches


def _joined(indices: CostSet, budgets: Iterable[int]) -> tuple[Fibres, dict[int, Span]]:
    """The fibres for several budgets in one pair of arrays, and where each budget's are."""
    parts, spans, bundle, member = [indices.fibres(0)], {}, 0, 0
    for budget in budgets:
        bundle, member = bundle + len(parts[-1].bundles), member + len(parts[-1].members)
        parts.append(indices.fibres(budget))
        spans[budget] = bundle, bundle + len(parts[-1].bundles), member
    return Fibres(*map(np.concatenate, zip(*parts, strict=True))), spans


def _tables(staircase: Staircase) -> Tables:
    inner, outer, level = staircase.inner, staircase.outer, staircase.whole.level
    reach = [outer.within(level - u) if inner.shell(u) else 0 for u in range(level + 1)]
    first = np.cumsum([0, *reach])
    starts = np.empty(first[-1], np.int32 if staircase.whole.size < 2**31 else np.int64)
    for u in np.flatnonzero(reach).tolist():
        staircase.run_starts(u, 0, starts[first[u] : first[u + 1]])
    return inner.tables[2], first, starts
