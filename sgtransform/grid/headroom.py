"""How far each term could rise, for error estimates, where inputs may run out of values.

The end of such an input is no edge of the grid, as nothing lies beyond it. But terms in several of
them may still be missing. So a whole fibre goes on as far as its term could rise along another.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgtransform.index_sets import CostSet, IndexList, IndexSet


@dataclass(frozen=True, eq=False)
class Headroom:
    """`most` has each input's number of values."""

    indices: IndexSet
    most: np.ndarray

    @property
    def is_nil(self) -> bool:
        """Whether the grid has every point that the inputs can take."""
        return bool(self._used_up.all()) and self.indices.size == math.prod(self.indices.extents)

    @property
    def matters(self) -> bool:
        return bool(self._used_up.any())

    def fibre_lengths(self, start: int, terms: IndexList) -> np.ndarray:
        """As the index set's own."""
        lengths = self.indices.fibre_lengths(start, terms)
        if not self.matters:
            return lengths
        rows, dims, entries = terms.entries(0, terms.size)
        further = entries + 1 + self._spare_steps(terms)[rows]
        return np.where(lengths == self.most[dims], np.maximum(lengths, further), lengths)

    @cached_property
    def _used_up(self) -> np.ndarray:
        return np.asarray(self.most == self.indices.extents)

    def _spare_steps(self, terms: IndexList) -> np.ndarray:
        indices, corner = self.indices, np.where(self._used_up, self.most - 1, 0)
        if indices.position(corner[None])[0] >= 0:  # Every combination of their values is there.
            return np.full(terms.size, 2**30)
        rows, dims, entries = terms.entries(0, terms.size)
        if isinstance(indices, CostSet):
            costs = indices.tables[1]
            spare = indices.level - np.bincount(rows, costs[dims, entries], terms.size)
            return np.asarray(spare // max(costs[self._used_up, 1].max(), 1), int)
        return np.asarray(self._highest - self._degrees(terms), int)

    @cached_property
    def _highest(self) -> int:
        return int(self._degrees(self.indices.terms(0, self.indices.size)).max())

    def _degrees(self, terms: IndexList) -> np.ndarray:
        rows, dims, entries = terms.entries(0, terms.size)
        return np.bincount(rows, entries * self._used_up[dims], terms.size)
