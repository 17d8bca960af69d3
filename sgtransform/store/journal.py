"""Values that are known while their shard is not full.

Each entry is a small file of records, and then a checksum. A record has a position within the
shard, a number for where it came from, and the values.
"""

import math
import uuid
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import google_crc32c
import numpy as np

from sgtransform.store import boxes
from sgtransform.store.folders import PARTIAL, Folder
from sgtransform.store.layout import Layout
from sgtransform.store.shards import ShardedArray

NAME = "journal"


@dataclass(frozen=True)
class Journal:
    array: ShardedArray
    shard: int
    name: str = NAME

    @property
    def folder(self) -> Folder:
        return self.array.parent / self.name

    def append(self, positions: np.ndarray, values: np.ndarray, origins: Any = 0) -> str:
        """Write an entry, and give its name."""
        entry = np.empty(len(positions), self._record)
        entry["position"], entry["origin"], entry["values"] = positions, origins, values
        raw = entry.view(np.uint8)
        checksum = int(google_crc32c.value(raw)).to_bytes(4, "little")
        name = self._prefix + uuid.uuid4().hex[:12]
        self.folder.write(name, [raw.data, checksum], durable=self.name == NAME)
        return name

    def entries(self) -> Iterator[np.ndarray]:
        return (entry for _, entry in self.named_entries())

    def named_entries(self) -> Iterator[tuple[str, np.ndarray]]:
        """A damaged entry is skipped, so its points count as still to do."""
        points = math.prod(map(len, self.array.box(self.shard)[:-1]))
        for name in self._names():
            try:
                raw = np.frombuffer(self.folder.read(name), np.uint8)
            except FileNotFoundError:
                continue
            whole = len(raw) > 4 and (len(raw) - 4) % self._record.itemsize == 0
            if whole and google_crc32c.value(raw[:-4]) == int.from_bytes(raw[-4:], "little"):
                entry = raw[:-4].view(self._record)
                if 0 <= entry["position"].min() <= entry["position"].max() < points:
                    yield name, entry

    def replay(self, values: np.ndarray) -> None:
        for entry in self.entries():
            values[entry["position"]] = entry["values"]

    def clear(self, names: Collection[str] | None = None) -> None:
        """Once the shard is written. Its name must be on disk before the journal is gone."""
        names = self._names() if names is None else names
        if names:
            self.array.folder.sync()
        for name in names:
            self.folder.remove(name)

    def _names(self) -> list[str]:
        names = self.folder.names()
        return [
            name for name in names if name.startswith(self._prefix) and not name.endswith(PARTIAL)
        ]

    @property
    def _prefix(self) -> str:
        return f"{self.array.owner[:12]}.{self.array.name}.{self.shard}."

    @property
    def _record(self) -> np.dtype:
        values = self.array.dtype.newbyteorder("<"), self.array.shape[-1:]
        return np.dtype([("position", "<i8"), ("origin", "<i8"), ("values", *values)])


def values_so_far(array: ShardedArray, shard: int) -> np.ndarray:
    """A shard's values as `[position, output]`, with NaN for those that are still to come."""
    box = array.box(shard)
    if array.fault(shard) is None:
        return boxes.fetch(array, box).reshape(-1, len(box[-1]))
    values = np.full(boxes.extent(box), np.nan, array.dtype).reshape(-1, len(box[-1]))
    Journal(array, shard).replay(values)
    return values


class Keeper:
    """Keeps a shard's `values`, which are NaN where still unknown, in a few entries of its journal.

    A new entry takes in those that are less than four times its size, up to `most` points. So their
    number grows with the logarithm of the points, and each value is written only a few times.
    """

    def __init__(self, journal: Journal, values: np.ndarray, most: int) -> None:
        self._journal, self._values, self._most = journal, values, most
        self._entries: dict[str, np.ndarray] = {}
        self.saved = np.zeros(len(values), bool)
        for name, entry in journal.named_entries():
            values[entry["position"]], self.saved[entry["position"]] = entry["values"], True
            self._entries[name] = self._compact(entry["position"])

    def save(self, last: bool = False) -> None:
        """The `last` time, entries of any size are taken in."""
        for first in range(0, len(self._values), self._most):
            part = slice(first, first + self._most)
            fresh = first + np.flatnonzero(~(np.isnan(self._values[part, 0]) | self.saved[part]))
            if len(fresh):
                self._add(fresh, last)

    def clear(self) -> None:
        self._journal.clear(self._entries)

    def _add(self, positions: np.ndarray, last: bool) -> None:
        spent: list[str] = []
        for name, held in sorted(self._entries.items(), key=lambda item: len(item[1])):
            if (last or len(held) < 4 * len(positions)) and len(held) + len(
                positions
            ) <= self._most:
                positions, spent = np.concatenate([positions, held]), [*spent, name]
        name = self._journal.append(positions, self._values[positions])
        self._entries[name], self.saved[positions] = self._compact(positions), True
        if spent:
            self._journal.folder.sync()
        for name in spent:
            del self._entries[name]
            self._journal.folder.remove(name)

    def _compact(self, positions: np.ndarray) -> np.ndarray:
        return positions.astype(np.min_scalar_type(len(self._values)))


class Sorter:
    """Sorts values at any indices into their shards' journals, half a shard at a time."""

    def __init__(
        self, layout: Layout, arrays: Mapping[int, ShardedArray], name: str = NAME
    ) -> None:
        self._layout, self._arrays, self._name = layout, arrays, name
        self.room = max(array.shard_bytes for array in arrays.values()) // 2
        self._waiting: list[tuple[np.ndarray, ...]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        if kind is None:
            self._flush()

    def add(self, indices: np.ndarray, values: np.ndarray, origins: Any = 0) -> None:
        places = self._layout.place(indices, self._arrays)
        values = values.reshape(len(indices), self._layout.outputs)
        self._waiting.append((*places, values, np.broadcast_to(origins, len(indices))))
        if sum(part.nbytes for parts in self._waiting for part in parts) > self.room:
            self._flush()

    def _flush(self) -> None:
        if self._waiting:
            costs, shards, positions, values, origins = map(
                np.concatenate, zip(*self._waiting, strict=True)
            )
            self._waiting, order = [], np.lexsort((shards, costs))
            edges = 1 + np.flatnonzero(np.diff(costs[order]) | np.diff(shards[order]))
            for same in filter(len, np.split(order, edges)):
                kept = Journal(self._arrays[int(costs[same[0]])], int(shards[same[0]]), self._name)
                kept.append(positions[same], values[same], origins[same])
