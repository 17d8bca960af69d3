"""Index lists: any downward-closed set, in the order given, by its non-zero entries alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sgtransform.errors import TooLargeError
from sgtransform.index_sets import hashing, list_walk
from sgtransform.index_sets.fibres import Listing
from sgtransform.index_sets.hashing import MASK, SHIFT

MOST_INDICES = 20_000_000
_BLOCK = 2**22


@dataclass(frozen=True, eq=False)
class IndexList:
    """See `hashing` for the arrays. Only `repeats`, `holes` and `closed` take an unchecked list."""

    dim: int
    offsets: np.ndarray
    codes: np.ndarray

    @classmethod
    def from_entries(
        cls, dim: int, size: int, rows: np.ndarray, dims: np.ndarray, entries: np.ndarray
    ) -> "IndexList":
        """From the non-zero entries, sorted by row and then by dimension."""
        require_listable(size)
        offsets = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=size))])
        return cls(dim, offsets, dims.astype(np.int32) << SHIFT | entries.astype(np.int32))

    @classmethod
    def from_dense(cls, indices: np.ndarray) -> "IndexList":
        size, dim = indices.shape
        step, parts = max(_BLOCK // dim, 1), []
        for first in range(0, max(size, 1), step):
            block = indices[first : first + step]
            rows, dims = np.divmod(np.flatnonzero(block != 0), dim)
            parts.append(cls.from_entries(dim, len(block), rows, dims, block[rows, dims]))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: list["IndexList"]) -> "IndexList":
        lengths = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
        require_listable(len(lengths) - 1)
        return cls(parts[0].dim, np.cumsum(lengths), np.concatenate([part.codes for part in parts]))

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def extents(self) -> tuple[int, ...]:
        highest = np.zeros(self.dim, np.int32)
        np.maximum.at(highest, self.codes >> SHIFT, self.codes & MASK)
        return tuple((highest + 1).tolist())

    def require_addressable(self) -> None:
        """A list is in memory, so it is."""

    def entries(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row from `start`, dimension and value of each non-zero entry in a range of rows."""
        codes = self.codes[self.offsets[start] : self.offsets[stop]]
        rows = np.repeat(
            np.arange(stop - start, dtype=np.int32), np.diff(self.offsets[start : stop + 1])
        )
        return rows, codes >> SHIFT, codes & MASK

    def look_up(self, table: np.ndarray, start: int, stop: int) -> np.ndarray:
        out = np.tile(table[:, 0], (stop - start, 1))
        rows, dims, entries = self.entries(start, stop)
        out[rows, dims] = table[dims, entries]
        return out

    def position(self, indices: np.ndarray) -> np.ndarray:
        valid = ((indices >= 0) & (indices <= MASK)).all(axis=1)
        return np.where(valid, self.find(IndexList.from_dense(indices * valid[:, None])), -1)

    def find(self, keys: "IndexList") -> np.ndarray:
        """The row of each index of another list, or -1."""
        out = np.empty(keys.size, np.int64)
        hashing.find(self._hashed[0], self.offsets, self.codes, keys.offsets, keys.codes, out)
        return out

    def terms(self, start: int, stop: int) -> "IndexList":
        offsets = self.offsets[start : stop + 1]
        return IndexList(self.dim, offsets - offsets[0], self.codes[offsets[0] : offsets[-1]])

    def fibre_lengths(self, start: int, terms: "IndexList") -> np.ndarray:
        return self._lengths[self.offsets[start] : self.offsets[start + terms.size]]

    def lexical_order(self) -> np.ndarray:
        """The rows sorted by their last non-zero entry, then by the one before, and so on."""
        order, counts = np.arange(self.size), np.diff(self.offsets)
        for back in range(counts.max(), 0, -1):
            keys = np.where(counts >= back, self.codes[np.maximum(self.offsets[1:] - back, 0)], -1)
            order = order[np.argsort(keys[order], kind="stable")]
        return order

    def take(self, rows: np.ndarray) -> "IndexList":
        lengths = np.diff(self.offsets)[rows]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        sources = np.repeat(self.offsets[rows] - offsets[:-1], lengths) + np.arange(offsets[-1])
        return IndexList(self.dim, offsets, self.codes[sources])

    def repeats(self) -> tuple[int, int] | None:
        """The first two rows that are equal."""
        first = self._hashed[1]
        again = np.flatnonzero(first != np.arange(self.size))
        return (int(first[again[0]]), int(again[0])) if len(again) else None

    def distinct(self) -> "IndexList":
        return self.take(np.unique(self._hashed[1]))

    def holes(self) -> tuple[np.ndarray, "IndexList"]:
        """Rows that lack an index one step below them, and that index for each."""
        missing = np.flatnonzero(self._below(1) == hashing.EMPTY)
        return self.replaced(missing, (self.codes[missing] & MASK) - 1)

    def replaced(self, places: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, "IndexList"]:
        """For each of some places in `codes`: its row, and that index with a new entry there."""
        rows = np.searchsorted(self.offsets, places, "right") - 1
        taken = self.take(rows)
        owners, dims, entries = taken.entries(0, taken.size)
        entries[taken.offsets[:-1] + places - self.offsets[rows]] = new
        kept = entries > 0
        return rows, IndexList.from_entries(
            self.dim, len(rows), owners[kept], dims[kept], entries[kept]
        )

    def closed(self) -> "IndexList":
        """The list followed by whatever it lacks to be downward closed, nearest first."""
        rows, _, entries = self.entries(0, self.size)
        # Each index needs the whole box below it.
        largest = np.bincount(rows, np.log2(entries + 1.0)).max(initial=0)
        require_listable(round(2 ** min(largest, 62)))
        result = self
        while (lacking := result.holes()[1]).size:
            result = IndexList.joined([result, lacking.distinct()])
        return result

    @cached_property
    def fibres(self) -> Listing:
        """Entries that share a dimension and a root, where that entry is zero, make one fibre."""
        return self.fibres_from(self.size)

    def fibres_from(self, reach: int) -> Listing:
        """Those that sweeps in ascending order reach from the first `reach` indices."""
        [higher] = np.nonzero(self.codes & MASK > 1)
        starts = self.offsets[np.searchsorted(self.offsets, higher, "right") - 1]
        above = np.full(len(self.codes), -1, np.int32)
        above[self.offsets[self._below(1)[higher]] + higher - starts] = higher
        places = np.argsort(self.fan_order)
        return list_walk.listed(self.offsets, self.codes, self._below(MASK), above, places, reach)

    @cached_property
    def fan_order(self) -> np.ndarray:
        """The dimensions, in the order in which their first steps come in the list."""
        [rows] = np.nonzero(np.diff(self.offsets) == 1)
        codes, first = self.codes[self.offsets[rows]], np.full(self.dim, self.size)
        first[codes[codes & MASK == 1] >> SHIFT] = rows[codes & MASK == 1]
        return np.argsort(first, kind="stable")

    @cached_property
    def _lengths(self) -> np.ndarray:
        keys = (self.codes >> SHIFT).astype(np.int64) * self.size + self._below(MASK)
        _, fibre, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return np.asarray(counts[fibre] + 1)

    def _below(self, step: int) -> np.ndarray:
        out, key = np.empty(len(self.codes), np.int32), np.empty(self.dim, np.int32)
        hashing.find_below(self._hashed[0], self.offsets, self.codes, step, key, out)
        return out

    @cached_property
    def _hashed(self) -> tuple[np.ndarray, np.ndarray]:
        table = np.full(2 << self.size.bit_length(), hashing.EMPTY, np.int32)
        first = np.empty(self.size, np.int32)
        hashing.insert(table, self.offsets, self.codes, first)
        return table, first

    def __reduce__(self) -> tuple[Any, ...]:
        """Arrays may arrive read-only or unaligned, and what is cached is cheaper to make again."""
        return _copied, (self.dim, self.offsets, self.codes)


def require_listable(size: int) -> None:
    if size > MOST_INDICES:
        raise TooLargeError(
            f"The index set has over {MOST_INDICES:,} points, the limit for one that must be "
            "listed. Lower the level or the indices, or use whole numbers as weights and costs, "
            "which need no list."
        )


def _copied(dim: int, offsets: np.ndarray, codes: np.ndarray) -> IndexList:
    return IndexList(dim, offsets.copy(), codes.copy())
