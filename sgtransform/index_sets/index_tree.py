"""Index trees: lists in which an index needs only its parent in each dimension.

The entries of a dimension form a tree with the root 0, numbered level by level. Where that tree is
a chain, an index needs all those below it, as in any other set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgtransform.index_sets.hashing import MASK, SHIFT
from sgtransform.index_sets.index_list import IndexList


@dataclass(frozen=True, eq=False)
class IndexTree(IndexList):
    """`parents[k, j]` is the parent of entry j in dimension k. A link is a place in `codes`."""

    parents: np.ndarray

    @classmethod
    def of(cls, listed: IndexList, parents: Sequence[np.ndarray]) -> "IndexTree":
        table = np.zeros((listed.dim, max(listed.extents)), np.int32)
        for padded, row in zip(table, parents, strict=True):
            padded[: len(row)] = row
        return cls(listed.dim, listed.offsets.copy(), listed.codes.copy(), table)

    def holes(self) -> tuple[np.ndarray, IndexList]:
        """Rows that lack a parent, and that parent for each."""
        missing = np.flatnonzero(self.parent_rows < 0)
        return self.replaced(missing, self._parent_entries[missing])

    @cached_property
    def parent_rows(self) -> np.ndarray:
        """For each link, the row of the index that has the entry's parent in its place."""
        return self.find(self.replaced(np.arange(len(self.codes)), self._parent_entries)[1])

    @cached_property
    def parent_links(self) -> np.ndarray:
        """Where in that row the parent is, or -1 if it is the root."""
        rows = self.entries(0, self.size)[0]
        links = np.arange(len(rows)) - self.offsets[rows] + self.offsets[self.parent_rows]
        return np.where(self._parent_entries > 0, links, -1)

    @cached_property
    def levels(self) -> np.ndarray:
        """`[k, j]` counts the steps from entry j to the root."""
        levels, above = np.zeros_like(self.parents), np.indices(self.parents.shape)[1]
        while above.any():
            levels += above > 0
            above = np.take_along_axis(self.parents, above, axis=1)
        return levels

    def fibre_lengths(self, start: int, terms: IndexList) -> np.ndarray:
        """As if each fibre had every entry down to the level of the term's deepest descendant."""
        return self._level_ends[self.offsets[start] : self.offsets[start + terms.size]]

    @cached_property
    def _level_ends(self) -> np.ndarray:
        pairs = zip(self.levels, self.extents, strict=True)
        ends = np.zeros_like(self.levels)
        for row, (levels, count) in zip(ends, pairs, strict=True):
            row[:count] = np.searchsorted(levels[:count], levels[:count], "right")
        lengths = ends[self.codes >> SHIFT, self.codes & MASK]
        [links] = np.nonzero(self.parent_links >= 0)
        for _ in range(self.levels.max()):
            np.maximum.at(lengths, self.parent_links[links], lengths[links])
        return np.asarray(lengths)

    @cached_property
    def _parent_entries(self) -> np.ndarray:
        return np.asarray(self.parents[self.codes >> SHIFT, self.codes & MASK])

    def __reduce__(self) -> tuple[Any, ...]:
        return IndexTree.of, (self.terms(0, self.size), list(self.parents))
