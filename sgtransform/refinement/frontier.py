"""Which index to try next in dimension-adaptive refinement.

An index is a candidate once all those below it have values. The size of its ZAPPL term is predicted
from theirs, and the largest prediction goes first. That is Gerstner and Griebel's scheme, except
that a candidate waits its turn instead of being evaluated at once, which spares the many products
of weak inputs. Such a search is blind to what vanishes at the first nodes, so it starts from a
small regular grid, and every tenth choice goes to the candidate of lowest degree.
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
        self._greedy: list[tuple[float, float, Index]] = []
        self._lowest: list[tuple[float, float, Index]] = []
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

    def add(self, index: Index, value: np.ndarray) -> None:
        self.values[index], waiting = value, [index]
        while waiting:
            index = waiting.pop()
            if index in self.settled or not all(below in self.settled for below in _parents(index)):
                continue
            self.settled[index] = self._importance(index)
            for child in self._children(index):
                if child in self.values:
                    waiting.append(child)
                else:
                    self._offer(child)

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

    def _offer(self, index: Index) -> None:
        priority = -sum(self._predicted(index, k, j) for k, j in index) / len(index)
        degree = sum(j for _, j in index)
        heapq.heappush(self._greedy, (priority, degree, index))
        heapq.heappush(self._lowest, (degree, priority, index))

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

    def _importance(self, index: Index) -> float:
        """The ZAPPL coefficient, by sequential sums over the box below it, times its norm."""
        dims = [k for k, _ in index]
        box = itertools.product(*(range(j + 1) for _, j in index))
        sums = np.array(
            [self.values[tuple((k, a) for k, a in zip(dims, at, strict=True) if a)] for at in box]
        )
        for k, j in index:
            axis = self.prepared[k]
            row = axis.factors.lower_inverse[j, : j + 1] * axis.zappl_norms[j]
            sums = row @ sums.reshape(j + 1, -1)
        return math.log(np.linalg.norm(sums) + 1e-300)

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
