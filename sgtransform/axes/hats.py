"""Hierarchical hat functions on [-1, 1], in closed form.

The nodes form a tree. The centre is its root, the two ends are on level 1, and each later node
halves a cell of the level before. A hat is non-zero only at its own node and that node's
descendants. So a row of a triangular factor has one entry for each level, and the factors can be
kept as `[node, level]` tables.
"""

import functools
from typing import NamedTuple

import numpy as np

from sgtransform.axes import dyadic

# The row, the column and the value of each entry of a sparse table.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class Hats(NamedTuple):
    """For each node: its place, its level, and its ancestor on each level, or else -1.

    A node is its own last ancestor.
    """

    z: np.ndarray
    levels: np.ndarray
    ancestors: np.ndarray

    @classmethod
    def at(cls, z: np.ndarray) -> "Hats":
        """The places must come level by level, and each needs its parent."""
        levels = np.array([dyadic.level_at(place) for place in z.tolist()])
        ancestors = np.c_[np.zeros(len(z), int), _covering(z, z, levels[-1])[0]]
        ancestors[np.arange(levels[-1] + 1) > levels[:, None]] = -1
        whole = (ancestors >= 0).sum(axis=1) == levels + 1
        if z[0] or not whole.all() or len(set(z)) < len(z) or (np.diff(levels) < 0).any():
            raise ValueError("These nodes form no tree.")
        return cls(z, levels, ancestors)

    @property
    def parents(self) -> np.ndarray:
        return np.asarray(self.ancestors[np.arange(len(self.z)), self.levels - 1].clip(0))

    @property
    def halves(self) -> np.ndarray:
        """How many children each node can have."""
        return np.where(self.levels == 1, 1, 2)

    @property
    def means(self) -> np.ndarray:
        return np.where(self.levels == 1, 0.25, 0.5**self.levels)

    @property
    def norms(self) -> np.ndarray:
        return np.where(self.levels == 0, 1, np.sqrt(2 / 3 * self.means))

    def own(self) -> np.ndarray:
        """The identity."""
        return np.asarray(np.equal.outer(self.levels, np.arange(self.levels[-1] + 1)), float)

    def at_nodes(self) -> np.ndarray:
        """Each node's ancestors' hats, at that node."""
        slopes = np.r_[0, 2.0 ** np.arange(self.levels[-1])]
        heights = 1 - slopes * np.abs(self.z[:, None] - self.z[self.ancestors])
        return np.where(self.ancestors < 0, 0, heights)

    def surpluses(self) -> np.ndarray:
        """The inverse of that: a value, less the mean of those at the ends of its hat."""
        distances = np.abs(self.z[:, None] - self.z[self.ancestors])
        ends = (self.ancestors >= 0) & (distances == 2 * 0.5 ** self.levels[:, None])
        return np.asarray(self.own() - ends / np.maximum(ends.sum(axis=1, keepdims=True), 1))

    def dense(self, by_level: np.ndarray) -> np.ndarray:
        """A `[node, level]` table as the lower triangular matrix that it stands for."""
        matrix, used = np.zeros((len(self.z), len(self.z))), self.ancestors >= 0
        matrix[used.nonzero()[0], self.ancestors[used]] = by_level[used]
        return matrix

    def first(self, count: int) -> "Hats":
        levels = self.levels[:count]
        return Hats(self.z[:count], levels, self.ancestors[:count, : levels[-1] + 1])

    def non_zero(self, z: np.ndarray, derivative: int) -> Entries:
        """At a kink the slope is that to the right. Beyond the ends, the last cells go on."""
        numbers, heights, slopes = _covering(z, self.z, self.levels[-1])
        numbers = np.c_[np.zeros(len(z), int), numbers]
        values = np.c_[np.full(len(z), derivative == 0), slopes if derivative else heights]
        used = (numbers >= 0) & (derivative < 2)
        return used.nonzero()[0], numbers[used], values[used]


@functools.lru_cache(maxsize=16)
def of_places(z: tuple[float, ...]) -> Hats:
    return Hats.at(np.array(z))


@functools.cache
def up_to(level: int) -> Hats:
    return Hats.at(dyadic.places_up_to(level))


def _covering(
    z: np.ndarray, nodes: np.ndarray, depth: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`[point, level - 1]` has the number (or -1), height and slope of the one hat that counts."""
    halves, order = 2 ** np.arange(depth), np.argsort(nodes)
    scaled = z[:, None] * halves
    left = np.clip(np.floor(scaled), -halves, halves - 1).astype(int)
    peaks = left | 1
    slopes = np.where(peaks > left, 1, -1)
    numbers = order[np.searchsorted(nodes[order[:-1]], places := peaks / halves)]
    numbers[nodes[numbers] != places] = -1
    return numbers, 1 + slopes * (scaled - peaks), slopes * halves
