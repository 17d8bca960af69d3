"""Which index to try next in dimension-adaptive refinement.

An index is a candidate once all those below it have values. The size of its ZAPPL term is predicted
from theirs, and the largest prediction goes first. That is Gerstner and Griebel's scheme, except
that a candidate waits its turn instead of being evaluated at once, which spares the many products
of weak inputs. Such a search is blind to what vanishes at the first nodes. So every other choice
goes to a small regular grid, the seed, and after that every tenth to the candidate of lowest
degree. And a term that is far larger than predicted shows that those below it mislead: the indices
just above it become targets, and bring in whatever they need below them. Along a hat axis every
term makes targets of its children, since a kink shows in some of the terms below it and not in all.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sgtransform.axes.axis import AxisRecord
from sgtransform.refinement.lattice import Index, Lattice, Terms, replaced
from sgtransform.refinement.locality import DECAY, Locality

_SEED_POINTS, _SEED_LEVEL, _EXPLORE = 100, 4, 10
_SURPRISE, _GAIN = 30, 10


class Frontier:
    def __init__(self, axes: Sequence[AxisRecord]) -> None:
        self.lattice = Lattice(axes)
        self._terms, self._parents = Terms(self.lattice), self.lattice.parents
        self._locality = Locality(self.lattice)
        self.exploring = False  # Whether every other choice goes to the lowest degree.
        self.asked: dict[Index, None] = {}
        self.values: dict[Index, np.ndarray] = {}
        # For each index that has a value, as have all below it: the logarithm of its term's size.
        self.settled: dict[Index, float] = {}
        # For each failed index, the value that stands in for it, once there is one.
        self.failures: dict[Index, np.ndarray | None] = {}
        # The failed indices with too few runs above them to show their terms.
        self._guessed: set[Index] = set()
        # What each output is multiplied by in a term's size.
        self.scale = np.ones(1)
        self._greedy: list[tuple[float, float, Index]] = []
        self._lowest: list[tuple[float, float, Index]] = []
        self._wanted: dict[Index, float] = {}
        self._ahead: list[tuple[int, Index]] = []
        self._offered_ahead = 0
        lopsided = [k for k, axis in enumerate(axes) if axis.basis.is_lopsided]
        regular = self.lattice.up_to(_SEED_LEVEL, _SEED_POINTS, range(len(axes)))
        # Rare values that come together, as when two pumps fail. No check point would show those.
        self.rare = self.lattice.up_to(_SEED_LEVEL, _SEED_POINTS, lopsided)
        self.seed = list(dict.fromkeys([*regular[: len(axes) + 1], *self.rare, *regular]))

    def ask(self, index: Index) -> None:
        self.asked[index] = None
        self.lattice.use(index)

    def next(self) -> Index | None:
        """The seed takes turns with the largest predictions, once there are any."""
        every = 2 if self.exploring or self.seed else _EXPLORE
        if len(self.asked) > self.lattice.dim and len(self.asked) % every:
            return self._first(self._greedy) or self._first_of_seed()
        seeded = self._first_of_seed()
        return self._first(self._lowest) if seeded is None else seeded

    def _first_of_seed(self) -> Index | None:
        while self.seed:
            if (index := self.seed.pop(0)) not in self.asked:
                return index
        return None

    def _first(self, queue: list[tuple[float, float, Index]]) -> Index | None:
        while queue:
            index = heapq.heappop(queue)[-1]
            if index not in self.asked and self.lattice.has(index):
                return index
        return None

    def next_ahead(self) -> Index | None:
        """The lowest index whose parents have been asked for, though not all are answered."""
        for index in itertools.islice(reversed(self.asked), len(self.asked) - self._offered_ahead):
            for _, child in self.lattice.children(index):
                if child not in self.asked and all(i in self.asked for i in self._parents(child)):
                    heapq.heappush(self._ahead, (self.lattice.degree(child), child))
        self._offered_ahead = len(self.asked)
        while self._ahead:
            index = heapq.heappop(self._ahead)[-1]
            if index not in self.asked and self.lattice.has(index):
                return index
        return None

    def add(self, index: Index, value: np.ndarray | None) -> None:
        """None is a failure. Until `resize`, its stand-in is what the terms below it predict."""
        if value is None:
            self.failures.setdefault(index)
        else:
            if self.failures.pop(index, None) is not None:
                self._terms.forget()
            self._guessed.discard(index)
            self.values[index] = value
        waiting = [index, ()] if self.values else []
        while waiting:
            index = waiting.pop()
            if index in self.settled or not all(
                below in self.settled for below in self._parents(index)
            ):
                continue
            if index in self.failures:
                self.failures[index] = self._stand_in(index)
                self._guessed.add(index)
            elif index not in self.values:
                continue
            self._settle(index, float(np.linalg.norm(self.scale * self._term(index))))
            waiting += self._follow(index)

    def resize(self, sizes: dict[Index, float]) -> None:
        """Choose afresh, with these sizes for the settled terms."""
        self._greedy, self._lowest, self._wanted = [], [], {}
        self._locality = Locality(self.lattice)
        self._terms.forget()
        self._guessed = {
            index
            for index in self._guessed
            if sum(child in self.values for child in self._children(index)) < 2
        }
        for index in self.settled:
            self._settle(index, sizes[index])
        for index in self.settled:
            self._follow(index)

    def _settle(self, index: Index, size: float) -> None:
        """A stand-in makes its own term, or one just above it, seem smaller than it is."""
        size = math.log(size + 1e-300)
        if index and self._guessed and not self._guessed.isdisjoint((index, *self._parents(index))):
            size = max(size, self._expected(index))
        self.settled[index] = size
        self._locality.note(index, size)

    def _follow(self, index: Index) -> list[Index]:
        """Offer what a settled index leads to. Those that are told already are returned."""
        size, told = self.settled[index], []
        surprise = len(index) > 1 and size > self._expected(index) + math.log(_SURPRISE)
        if surprise or any(self.lattice.is_local):
            varying = dict(index)
            for k, child in self.lattice.children(index):
                if self.lattice.is_local[k]:
                    self._pull(child, size + self._locality.decay(index, k, child))
                elif surprise and k in varying and self.lattice.has(child):
                    self._pull(child, size - math.log(_GAIN))
        for child in self._children(index):
            if child in self.values or child in self.failures:
                told.append(child)
            else:
                self._offer(child)
        return told

    def _pull(self, target: Index, size: float) -> None:
        """The indices that a target needs share its size."""
        if size == -math.inf:
            return
        needed, waiting = set(), [target]
        while waiting:
            if (index := waiting.pop()) not in self.settled and index not in needed:
                needed.add(index)
                waiting += self._parents(index)
        for index in needed:
            share = size - math.log(len(needed)) / 2
            self._wanted[index] = max(share, self._wanted.get(index, share))
            if all(below in self.settled for below in self._parents(index)):
                self._offer(index)

    def _offer(self, index: Index) -> None:
        priority = -max(self._expected(index), self._wanted.get(index, -math.inf))
        degree = self.lattice.degree(index)
        heapq.heappush(self._greedy, (priority, degree, index))
        heapq.heappush(self._lowest, (degree, priority, index))

    def _expected(self, index: Index) -> float:
        return sum(self._predicted(index, m) for m in range(len(index))) / len(index)

    def _predicted(self, index: Index, m: int) -> float:
        """The size of its m-th parent, times most of the decay that this axis has shown."""
        k, j = index[m]
        size = self.settled
        start = size[replaced(index, m, self.lattice.parent(k, j))]
        if self.lattice.is_local[k]:
            return start + 2 * DECAY
        if j > 2:  # Even and odd functions have every other term zero.
            start = max(start, size[replaced(index, m, j - 2)] - math.log(10))
        if len(index) > 1:
            decay = max(size[((k, j),)] - size[replaced(((k, j),), 0, j - 1)], -12)
        elif j > 1:
            decay = max(size[((k, j - 1),)] - size[replaced(index, 0, j - 2)], -3)
        else:
            decay = 0
        return start + 0.75 * min(decay, 0)

    def _children(self, index: Index) -> Iterator[Index]:
        """Those whose parents are all settled."""
        for _, child in self.lattice.children(index):
            if all(map(self.settled.__contains__, self._parents(child))) and self.lattice.has(
                child
            ):
                yield child

    def _stand_in(self, index: Index) -> np.ndarray:
        """The value that makes the index's term zero."""
        other = self.failures[index] = next(iter(self.values.values()))
        own = math.prod(self.lattice.stencil(k, j)[1][-1] for k, j in index)
        change = self._term(index).reshape(other.shape) / own if index else 0
        self._terms.forget(index)
        return np.asarray(other - change)

    def _term(self, index: Index) -> np.ndarray:
        return self._terms.of(index, self._value)

    def _value(self, index: Index) -> Any:
        return self.values[index] if index in self.values else self.failures[index]
