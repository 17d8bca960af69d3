"""Model evaluations that are finished while their shard is not.

Each entry is a small file: positions within the shard, their values, and a checksum.
"""

import uuid
from dataclasses import dataclass

import google_crc32c
import numpy as np

from sgtransform.store.folders import PARTIAL, Folder
from sgtransform.store.shards import ShardedArray

NAME = "journal"


@dataclass(frozen=True)
class Journal:
    array: ShardedArray
    shard: int

    @property
    def folder(self) -> Folder:
        return self.array.parent / NAME

    def append(self, positions: np.ndarray, values: np.ndarray) -> None:
        entry = np.empty(len(positions), self._record)
        entry["position"], entry["values"] = positions, values
        raw = entry.view(np.uint8)
        checksum = int(google_crc32c.value(raw)).to_bytes(4, "little")
        self.folder.write(self._prefix + uuid.uuid4().hex[:12], [raw.data, checksum])

    def replay(self, values: np.ndarray) -> None:
        """Fill in `values[position]`. A damaged entry is skipped, and its points are run again."""
        for name in self._names():
            try:
                raw = np.frombuffer(self.folder.read(name), np.uint8)
            except FileNotFoundError:
                continue
            if len(raw) > 4 and google_crc32c.value(raw[:-4]) == int.from_bytes(raw[-4:], "little"):
                entry = raw[:-4].view(self._record)
                values[entry["position"]] = entry["values"]

    def clear(self) -> None:
        for name in self._names():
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
        return np.dtype([("position", "<i8"), ("values", *values)])
