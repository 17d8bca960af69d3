"""A cost set whose dimensions are split into groups, and the arrays in which each group is swept.

A *block* is the points with a given cost in each group: a dense array with an axis for each. The
blocks that differ only in the cost of group g, end to end, make a *panel* of g. Its first axis is a
cost set in g's dimensions, so a sweep along them stays within each *lane* of it. With two groups,
these are the rows and the columns of a staircase.

A panel's axes are those of g, of the other groups that have more than one index at their cost, and
then trailing axes that pass through: the outputs, and the lanes of any set of which this is a part.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgtransform.index_sets import CostSet
from sgtransform.store.boxes import Box, Shape, View, extent, local, shift

Costs = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Home:
    """The panel that holds a block, the group of each of its axes, and the scratch behind it."""

    view: View
    axes: tuple[int, ...]
    reads: Sequence[Any]


Homes = Mapping[Costs, Home]


@dataclass(frozen=True)
class Groups:
    """Group g is the dimensions from `edges[g]` up to `edges[g + 1]`.

    A panel of g is named by the costs of its first block.
    """

    whole: CostSet
    edges: tuple[int, ...]

    @classmethod
    def halves(cls, whole: CostSet, split: int) -> "Groups":
        return cls(whole, (0, split, whole.dim))

    @cached_property
    def sets(self) -> list[CostSet]:
        return [self.whole.part(*ends, self.whole.level) for ends in itertools.pairwise(self.edges)]

    def panels(self, g: int) -> list[Costs]:
        return [costs for costs in self._blocks if costs[g] == 0]

    def axes(self, g: int, panel: Costs) -> tuple[int, ...]:
        others = (
            h for h, cost in enumerate(panel) if len(panel) == 2 or self.sets[h].shell(cost) > 1
        )
        return g, *(h for h in others if h != g)

    def shape(self, g: int, panel: Costs) -> Shape:
        lanes = (self.sets[h].shell(panel[h]) for h in self.axes(g, panel)[1:])
        return self.sets[g].within(self.whole.level - sum(panel)), *lanes

    def lane(self, g: int, panel: Costs) -> CostSet:
        return self.sets[g].part(0, self.sets[g].dim, self.whole.level - sum(panel))

    def reach(self, g: int, panel: Costs, reach: int) -> int:
        """`Sweeps.reach` for the lanes of a panel, given that for the whole. It may be 0."""
        left = self.whole.cost_at(reach - 1) - sum(panel[g + 1 :])
        return self.sets[g].within(max(min(left, self.whole.level - sum(panel)), -1))

    def blocks(self, g: int, panel: Costs) -> Iterator[Costs]:
        costs = filter(self.sets[g].shell, range(self.whole.level - sum(panel) + 1))
        return ((*panel[:g], cost, *panel[g + 1 :]) for cost in costs)

    def homes(
        self, g: int, views: Mapping[Costs, View], reads: Sequence[Any] | None
    ) -> dict[Costs, Home]:
        """Where the blocks of these panels are. With no `reads`, each view is scratch itself."""
        homes: dict[Costs, Home] = {}
        for panel, view in views.items():
            home = Home(view, self.axes(g, panel), [view] if reads is None else reads)
            homes |= dict.fromkeys(self.blocks(g, panel), home)
        return homes

    def gathered(self, g: int, panel: Costs, homes: Homes) -> "Gathered":
        return Gathered(self, g, panel, {block[g]: homes[block] for block in self.blocks(g, panel)})

    @cached_property
    def _blocks(self) -> list[Costs]:
        found: list[tuple[Costs, int]] = [((), self.whole.level)]
        for group in self.sets:
            used = list(filter(group.shell, range(group.level + 1)))
            found = [((*costs, c), left - c) for costs, left in found for c in used if c <= left]
        return [costs for costs, _ in found]


class Piece(NamedTuple):
    """A box of a home that fills these `entries` of a panel, whose axes it has in this `order`."""

    view: View
    box: Box
    entries: slice
    order: list[int]

    def within(self, out: np.ndarray) -> np.ndarray:
        """The part of `out` that the piece fills, as a view in the shape of its box."""
        return (
            out[self.entries].transpose(self.order).reshape(*extent(self.box[:-1]), out.shape[-1])
        )


@dataclass(frozen=True)
class Gathered:
    """A panel of group g, read from the home of the block of each cost."""

    groups: Groups
    g: int
    panel: Costs
    homes: Mapping[int, Home]

    @cached_property
    def shape(self) -> Shape:
        home = self.homes[0]
        return *self.groups.shape(self.g, self.panel), *home.view.shape[len(home.axes) :]

    @property
    def dtype(self) -> np.dtype:
        return self.homes[0].view.dtype

    @property
    def reads(self) -> list[Any]:
        return list(
            {id(array): array for home in self.homes.values() for array in home.reads}.values()
        )

    def pieces(self, box: Box) -> Iterator[Piece]:
        sets, g, axes = self.groups.sets, self.g, self.groups.axes(self.g, self.panel)
        trailing = range(len(axes), len(box))
        for home, spans in itertools.groupby(
            sets[g].shells_meeting(box[0]), lambda s: self.homes[s[0]]
        ):
            for cost, span in _joined(spans) if home.axes[0] == g else spans:
                ranks = dict(zip(axes, box, strict=False)) | {g: shift(span, -sets[g].bounds[cost])}
                there = [ranks.get(h, range(1)) for h in home.axes]
                along = home.axes[0]
                there[0] = shift(
                    there[0], sets[along].bounds[cost if along == g else self.panel[along]]
                )
                order = [axes.index(h) for h in dict.fromkeys([*home.axes, *axes]) if h in axes]
                yield Piece(
                    home.view,
                    (*there, *box[len(axes) :]),
                    local(span, box[0].start),
                    [*order, *trailing],
                )

    def needs(self, box: Box) -> Iterator[tuple[Any, Box]]:
        return (need for piece in self.pieces(box) for need in piece.view.needs(piece.box))

    def read(self, box: Box, out: np.ndarray) -> None:
        for piece in self.pieces(box):
            piece.view.read(piece.box, piece.within(out))


def _joined(spans: Iterator[tuple[int, range]]) -> list[tuple[int, range]]:
    """Blocks that lie end to end in their home are one piece."""
    listed = list(spans)
    return [(listed[0][0], range(listed[0][1].start, listed[-1][1].stop))]
