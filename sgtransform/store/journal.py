"""Values that are known while their shard is not full.

Each entry is a small file of records, and then a checksum. A record has a position within the
shard, a number for where it came from, and the values.
"""

import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import google_crc32c
import numpy as np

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

    def append(self, positions: np.ndarray, values: np.ndarray, origins: Any = 0) -> None:
        entry = np.empty(len(positions), self._record)
        entry["position"], entry["origin"], entry["values"] = positions, origins, values
        raw = entry.view(np.uint8)
        checksum = int(google_crc32c.value(raw)).to_bytes(4, "little")
        self.folder.write(
            self._prefix + uuid.uuid4().hex[:12], [raw.data, checksum], durable=self.name == NAME
        )

    def entries(self) -> Iterator[np.ndarray]:
        """A damaged entry is skipped, so its points count as still to do."""
        for name in self._names():
            try:
                raw = np.frombuffer(self.folder.read(name), np.uint8)
            except FileNotFoundError:
                continue
            if len(raw) > 4 and google_crc32c.value(raw[:-4]) == int.from_bytes(raw[-4:], "little"):
                yield raw[:-4].view(self._record)

    def replay(self, values: np.ndarray) -> None:
        for entry in self.entries():
            values[entry["position"]] = entry["values"]

    def clear(self) -> None:
        """Once the shard is written. Its name must be on disk before the journal is gone."""
        if names := self._names():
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
