"""Into how many groups to split a grid's dimensions, so that ranks get equal shares.

One lane goes whole to one rank. With m groups at level b, the longest has about N / m^b points. A
group's stage moves only the points that its sweeps touch, which in many dimensions is b / m of
them. So more groups mean more stages, and hardly more data moved.
"""

import functools
import itertools
from collections.abc import Iterable

import numpy as np

from sgtransform.engine.groups import Groups
from sgtransform.index_sets import CostSet

# How far the longest lanes may hold up the stages. Lanes this short are not worth another group,
# and nor is having this many blocks.
_TOLERATED, _SHORT, _MOST_BLOCKS = 1.05, 32, 50_000


def choose(whole: CostSet, ranks: int) -> tuple[Groups, int]:
    """The groups, and the mean number of points that a stage moves."""
    if ranks == 1 or whole.dim == 1:
        return Groups(whole, (0, whole.dim)), whole.size
    groups = Groups.halves(whole, whole.balanced_split())
    longest = float(max(half.size for half in groups.sets))
    while True:
        touched, lanes = _touched(groups), [group.size for group in groups.sets]
        even = np.maximum(touched / ranks, lanes).sum() <= _TOLERATED * touched.sum() / ranks
        longest = min(longest, whole.size / ranks) / 1.3
        if even or longest < _SHORT:
            break
        finer = Groups(whole, _edges(whole, longest))
        if _product(np.sign(_shells(group)) for group in finer.sets).sum() > _MOST_BLOCKS:
            break
        groups = finer
    return groups, int(touched.mean())


def _edges(whole: CostSet, longest: float) -> tuple[int, ...]:
    """Each group takes as many dimensions as it can with no more points than this, or one."""
    edges, shells = [0], np.ones(1)
    for k, table in enumerate(whole.costs):
        own = np.bincount(table, minlength=whole.level + 1).astype(float)
        if (shells := _product([own, shells])).sum() > longest and k > edges[-1]:
            edges, shells = [*edges, k], own
    return *edges, whole.dim


def _touched(groups: Groups) -> np.ndarray:
    """For each group, the points in its lanes that have more than one."""
    shells = list(map(_shells, groups.sets))
    if len(shells) == 2:
        return np.full(2, float(groups.whole.size))
    one = np.eye(1, len(shells[0]))[0]
    before, after = (
        list(itertools.accumulate(some, lambda *pair: _product(pair), initial=one))
        for some in (shells, shells[::-1])
    )
    lengths = [np.cumsum(own)[::-1] for own in shells]
    others = (_product([before[g], after[-2 - g]]) for g in range(len(shells)))
    return np.array([lanes @ (n * (n > 1)) for lanes, n in zip(others, lengths, strict=True)])


def _shells(group: CostSet) -> np.ndarray:
    return np.diff(group.bounds).astype(float)


def _product(shells: Iterable[np.ndarray]) -> np.ndarray:
    """The shells of several sets together, as far as those of the first go."""
    return functools.reduce(lambda one, other: np.convolve(one, other)[: len(one)], shells)
