"""Which index to try next in dimension-adaptive refinement.

An index is a candidate once all those below it have values. The size of its ZAPPL term is predicted
from theirs, and the largest prediction goes first. That is Gerstner and Griebel's scheme, except
that a candidate waits its turn instead of being evaluated at once, which spares the many products
of weak inputs. Such a search is blind to what vanishes at the first nodes, so it starts from a
small regular grid, and every tenth choice goes to the candidate of lowest degree. And a term that
is far larger than predicted shows that those below it mislead: the indices just above it become
targets, and bring in whatever they need below them.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sgtransform.axes import prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import InputError

# The non-zero entries (k, j) of an index, in order of k.
Index = tuple[tuple[int, int], ...]
_SEED_POINTS, _SEED_LEVEL, _EXPLORE = 100, 4, 10
_SURPRISE, _GAIN = 30, 10


class Frontier:
    def __init__(self, axes: Sequence[AxisRecord]) -> None:
        self._axes = axes
        self.prepared = [prepared.prepare(axis, 1) for axis in axes]
        self._exhausted = [False] * len(axes)
        self.exploring = False
        self.asked: dict[Index, None] = {}
        self.values: dict[Index, np.ndarray] = {}
        # For each index that has a value, as have all below it: the logarithm of its term's size.
        self.settled: dict[Index, float] = {}
        # For each failed index, the value that stands in for it, once there is one.
        self.failures: dict[Index, np.ndarray | None] = {}
        # What each output is multiplied by in a term's size.
        self.scale = np.ones(1)
        self._greedy: list[tuple[float, float, Index]] = []
        self._lowest: list[tuple[float, float, Index]] = []
        self._wanted: dict[Index, float] = {}
        self._ahead: list[tuple[int, Index]] = []
        self._offered_ahead = 0
        levels = range(1, _SEED_LEVEL + 1)
        level = max(b for b in levels if b == 1 or math.comb(len(axes) + b, b) <= _SEED_POINTS)
        self.seed = [index for degree in range(level + 1) for index in self._of_degree(degree)]

    def next(self) -> Index | None:
        while self.seed:
            if (index := self.seed.pop(0)) not in self.asked:
                return index
        queue = self._lowest if self.exploring or not len(self.asked) % _EXPLORE else self._greedy
        while queue:
            index = heapq.heappop(queue)[-1]
            if index not in self.asked:
                return index
        return None

    def next_ahead(self) -> Index | None:
        """The lowest index whose parents have been asked for, though not all are answered."""
        for index in itertools.islice(reversed(self.asked), len(self.asked) - self._offered_ahead):
            for k in range(len(self._axes)):
                child = _moved(index, k, 1)
                if child not in self.asked and all(i in self.asked for i in _parents(child)):
                    heapq.heappush(self._ahead, (sum(j for _, j in child), child))
        self._offered_ahead = len(self.asked)
        while self._ahead:
            index = heapq.heappop(self._ahead)[-1]
            if index not in self.asked and all(self.reach(k, j) for k, j in index):
                return index
        return None

    def add(self, index: Index, value: np.ndarray | None) -> None:
        """None is a failure. Until `resize`, its stand-in is what the terms below it predict."""
        if value is None:
            self.failures.setdefault(index)
        else:
            self.failures.pop(index, None)
            self.values[index] = value
        waiting = [index, ()] if self.values else []
        while waiting:
            index = waiting.pop()
            if index in self.settled or not all(below in self.settled for below in _parents(index)):
                continue
            if index in self.failures:
                self.failures[index] = self._stand_in(index)
            elif index not in self.values:
                continue
            self._settle(index, float(np.linalg.norm(self.scale * self._term(index))))
            waiting += self._follow(index)

    def resize(self, sizes: dict[Index, float]) -> None:
        """Choose afresh, with these sizes for the settled terms."""
        self._greedy, self._lowest, self._wanted = [], [], {}
        for index in self.settled:
            self._settle(index, sizes[index])
        for index in self.settled:
            self._follow(index)

    def reach(self, k: int, j: int) -> bool:
        """Whether axis k has a usable node j."""
        while j >= len(self.prepared[k].nodes) and not self._exhausted[k]:
            try:
                longer = prepared.prepare(self._axes[k], len(self.prepared[k].nodes) + 1)
            except InputError:
                longer = None
            if longer and longer.factors.growth < 1e7:
                self.prepared[k] = longer
            else:
                self._exhausted[k] = True
        return j < len(self.prepared[k].nodes)

    def _settle(self, index: Index, size: float) -> None:
        """A stand-in makes its own term, or one just above it, seem smaller than it is."""
        size = math.log(size + 1e-300)
        if index and self.failures and any(i in self.failures for i in (index, *_parents(index))):
            size = max(size, self._expected(index))
        self.settled[index] = size

    def _follow(self, index: Index) -> list[Index]:
        """Offer what a settled index leads to. Those that are told already are returned."""
        size, told = self.settled[index], []
        if len(index) > 1 and size > self._expected(index) + math.log(_SURPRISE):
            for k, j in index:
                if self.reach(k, j + 1):
                    self._pull(_moved(index, k, 1), size - math.log(_GAIN))
        for child in self._children(index):
            if child in self.values or child in self.failures:
                told.append(child)
            else:
                self._offer(child)
        return told

    def _pull(self, target: Index, size: float) -> None:
        """The indices that a target needs share its size."""
        needed, waiting = set(), [target]
        while waiting:
            if (index := waiting.pop()) not in self.settled and index not in needed:
                needed.add(index)
                waiting += _parents(index)
        for index in needed:
            share = size - math.log(len(needed)) / 2
            self._wanted[index] = max(share, self._wanted.get(index, share))
            if all(below in self.settled for below in _parents(index)):
                self._offer(index)

    def _offer(self, index: Index) -> None:
        priority = -max(self._expected(index), self._wanted.get(index, -math.inf))
        degree = sum(j for _, j in index)
        heapq.heappush(self._greedy, (priority, degree, index))
        heapq.heappush(self._lowest, (degree, priority, index))

    def _expected(self, index: Index) -> float:
        return sum(self._predicted(index, k, j) for k, j in index) / len(index)

    def _predicted(self, index: Index, k: int, j: int) -> float:
        """The size of the index below along k, times most of the decay that axis k has shown."""
        size, below = self.settled, _moved(index, k, -1)
        start = size[below]
        if j > 2:  # Even and odd functions have every other term zero.
            start = max(start, size[_moved(below, k, -1)] - math.log(10))
        if len(index) > 1:
            decay = max(size[((k, j),)] - size[_moved(((k, j),), k, -1)], -12)
        else:
            decay = max(size[below] - size[_moved(below, k, -1)], -3) if below else 0
        return start + 0.75 * min(decay, 0)

    def _children(self, index: Index) -> Iterator[Index]:
        for k in range(len(self._axes)):
            child = _moved(index, k, 1)
            if all(below in self.settled for below in _parents(child)) and self.reach(
                k, dict(child)[k]
            ):
                yield child

    def _stand_in(self, index: Index) -> np.ndarray:
        """The value that makes the index's term zero."""
        other = next(iter(self.values.values()))
        self.failures[index] = other
        own = math.prod(
            self.prepared[k].factors.lower_inverse[j, j] * self.prepared[k].zappl_norms[j]
            for k, j in index
        )
        return np.asarray(other - self._term(index).reshape(other.shape) / own) if index else other

    def _term(self, index: Index) -> np.ndarray:
        """The ZAPPL coefficient, by sequential sums over the box below it, times its norm."""
        dims, known = [k for k, _ in index], self.values
        box = itertools.product(*(range(j + 1) for _, j in index))
        below = (tuple((k, a) for k, a in zip(dims, at, strict=True) if a) for at in box)
        sums = np.array([known[i] if i in known else self.failures[i] for i in below])
        for k, j in index:
            axis = self.prepared[k]
            row = axis.factors.lower_inverse[j, : j + 1] * axis.zappl_norms[j]
            sums = row @ sums.reshape(j + 1, -1)
        return sums.ravel()

    def _of_degree(self, degree: int) -> Iterator[Index]:
        for dims in itertools.combinations_with_replacement(range(len(self._axes)), degree):
            index = tuple((k, dims.count(k)) for k in dict.fromkeys(dims))
            if all(self.reach(k, j) for k, j in index):
                yield index


def _parents(index: Index) -> Iterator[Index]:
    return (_moved(index, k, -1) for k, _ in index)


def _moved(index: Index, k: int, by: int) -> Index:
    entries = dict(index)
    entries[k] = entries.get(k, 0) + by
    return tuple(sorted(entry for entry in entries.items() if entry[1]))
