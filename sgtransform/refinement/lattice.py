"""The indices that a refinement can reach, and which of them each one needs.

Along most axes a node needs the one before it. A hat needs only its parent, the wider hat that it
lies under, and that makes refinement local. Hats go by their `dyadic` numbers.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from sgtransform.axes import dyadic, hats, local, prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.axes.rules import MOST_NODES
from sgtransform.errors import InputError

# The non-zero entries (k, j) of an index, in order of k.
Index = tuple[tuple[int, int], ...]


class Lattice:
    """`prepared` has each axis as far as it was reached, and of hats the first alone."""

    def __init__(self, axes: Sequence[AxisRecord]) -> None:
        self._axes, self.dim, self.is_local = axes, len(axes), list(map(local.is_local, axes))
        self.prepared = [prepared.prepare(axis, 1) for axis in axes]
        self._exhausted = [False] * self.dim
        self._stencils: dict[tuple[int, int], tuple[list[int], np.ndarray]] = {}
        # For each hat axis: how many nodes it has, and those that are in use.
        self._counts = {k: _count(axis) for k, axis in enumerate(axes) if self.is_local[k]}
        self._used = {k: set(range(min(count, 3))) for k, count in self._counts.items()}

    def parent(self, k: int, j: int) -> int:
        return dyadic.parent(j) if self.is_local[k] else j - 1

    def level(self, k: int, j: int) -> int:
        return dyadic.level(j) if self.is_local[k] else j

    def use(self, index: Index) -> None:
        for k, j in index:
            if self.is_local[k]:
                self._used[k].add(j)

    def nodes(self, k: int, numbers: np.ndarray) -> np.ndarray:
        if not self.is_local[k]:
            return np.asarray(self.prepared[k].nodes[numbers])
        return self._axes[k].basis.to_units(np.array(list(map(dyadic.place, numbers.tolist()))))

    def indices(self, points: np.ndarray, match: Callable[..., np.ndarray]) -> np.ndarray:
        """By a function of `grid.matching`, whose negative entries stay."""
        known = list(map(self.known, range(self.dim)))
        found = match([self.nodes(k, numbers) for k, numbers in enumerate(known)], points)
        columns = zip(known, found.T, strict=True)
        return np.stack([np.where(at < 0, at, n[at.clip(0)]) for n, at in columns], axis=1)

    def known(self, k: int) -> np.ndarray:
        """The numbers of the nodes so far. Of a hat axis only those in use count."""
        return np.array(list(self._used.get(k, range(len(self.prepared[k].nodes)))))

    def reach(self, k: int, j: int) -> bool:
        """Whether axis k has a usable node j."""
        if self.is_local[k]:
            return j in self._used[k] or (j < self._counts[k] and len(self._used[k]) < MOST_NODES)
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

    def has(self, index: Index) -> bool:
        return all(self.reach(k, j) for k, j in index)

    def degree(self, index: Index) -> int:
        return sum(self.level(k, j) for k, j in index)

    def parents(self, index: Index) -> list[Index]:
        """One for each non-zero entry."""
        return [replaced(index, m, self.parent(k, j)) for m, (k, j) in enumerate(index)]

    def children(self, index: Index) -> Iterator[tuple[int, Index]]:
        """Each with the dimension in which it rose. Its node there may be out of reach."""
        m = 0
        for k in range(self.dim):
            j = index[m][1] if m < len(index) and index[m][0] == k else 0
            before, after = index[:m], index[m + (j > 0) :]
            for child in dyadic.children(j) if self.is_local[k] else (j + 1,):
                yield k, (*before, (k, child), *after)
            m += j > 0

    def up_to(self, degree: int, most: int, dims: Iterable[int]) -> list[Index]:
        """Whole levels of a regular grid: the first, and further ones while there is room."""
        found: list[Index] = [()]
        shell, dims = found.copy(), set(dims)
        for level in range(1, degree + 1):
            above = (child for index in shell for k, child in self.children(index) if k in dims)
            usable = filter(self.has, _distinct(above))
            shell = list(itertools.islice(usable, None if level == 1 else most))
            if level > 1 and len(found) + len(shell) > most:
                break
            found += shell
        return found

    def stencil(self, k: int, j: int) -> tuple[list[int], np.ndarray]:
        """The nodes and weights that give a ZAPPL coefficient times its norm. Node j is last."""
        if (k, j) not in self._stencils:
            if self.is_local[k]:
                nodes = np.array(dyadic.ancestors(j))
                branch = hats.Hats.at(np.array(list(map(dyadic.place, nodes.tolist()))))
                row = branch.surpluses()[-1] * branch.norms[-1]
            else:
                axis, nodes = self.prepared[k], np.arange(j + 1)
                row = axis.factors.lower_inverse[j] * axis.zappl_norms[j]
            [used] = np.nonzero(row[: len(nodes)])
            self._stencils[k, j] = nodes[used].tolist(), row[used]
        return self._stencils[k, j]


class Terms:
    """ZAPPL coefficients times their norms, one at a time, by sequential sums that are kept."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._sums: dict[Index, list[np.ndarray]] = {}

    def of(self, index: Index, value: Callable[[Index], np.ndarray]) -> np.ndarray:
        return self._partial(index, value)[-1]

    def forget(self, index: Index | None = None) -> None:
        """After a change to the value of an index with none above it, or else of any."""
        if index is None:
            self._sums.clear()
        else:
            self._sums.pop(index, None)

    def _partial(self, index: Index, value: Callable[[Index], np.ndarray]) -> list[np.ndarray]:
        """Entry m is swept along the first m of the index's dimensions."""
        if (sums := self._sums.get(index)) is None:
            sums = [value(index).ravel()]
            for m, (k, j) in enumerate(index):
                nodes, weights = self._lattice.stencil(k, j)
                below = [self._partial(replaced(index, m, a), value)[m] for a in nodes[:-1]]
                sums.append(weights @ np.array([*below, sums[m]]))
            self._sums[index] = sums
        return sums


def replaced(index: Index, m: int, j: int) -> Index:
    """With j in place of its m-th non-zero entry."""
    return (*index[:m], (index[m][0], j), *index[m + 1 :]) if j else index[:m] + index[m + 1 :]


def _count(axis: AxisRecord) -> int:
    return (1 << local.depth(axis)) + 1 if isinstance(axis.nodes, str) else len(axis.nodes)


def _distinct(indices: Iterator[Index]) -> Iterator[Index]:
    seen = set()
    for index in indices:
        if index not in seen:
            seen.add(index)
            yield index
