"""Sharded Zarr v3 arrays, read and written directly.

Zarr's own reader turns a missing chunk into zeros, and cannot tell a valid shard in the wrong place
from the right one. Here each shard carries a stamp that names its store, array and place, in bytes
that the format leaves free. Every read checks the stamp and the checksums. Offsets are computed, so
only `fault` reads the index. Going to the files directly is also several times as fast, and bounds
the memory that a read or write takes.

A shard is its chunks in C order, each followed by its CRC-32C; then the stamp; then Zarr's index.
"""

import contextlib
import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import google_crc32c
import numpy as np

from sgtransform.errors import MissingError, StoreError, UnreachableError
from sgtransform.store import boxes
from sgtransform.store.batches import Batch, batches
from sgtransform.store.boxes import Box, Shape, View
from sgtransform.store.folders import File, Folder, patiently
from sgtransform.units import MIB

_STAMP, _CRC = 16, 4
_REMEDY = "Restore it from a copy, or run the command that made the store again."


@dataclass(frozen=True)
class ShardedArray(boxes.Sharded):
    """The array `name` in `parent`. `owner` identifies the store, and so the right data."""

    parent: Folder
    name: str
    owner: str
    dtype: np.dtype
    shape: Shape
    shard: Shape
    chunk: Shape
    durable: bool = True

    @cached_property
    def folder(self) -> Folder:
        return self.parent / self.name

    @property
    def shard_bytes(self) -> int:
        return math.prod(map(min, self.shard, self.shape)) * self.dtype.itemsize

    @property
    def disk_bytes(self) -> int:
        chunks = math.prod(self._all_chunks)
        return chunks * self._record.itemsize + self.count * self._footer_bytes

    def key(self, number: int) -> str:
        return _key(self.index(number))

    def metadata(self) -> dict[str, Any]:
        codecs = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]
        sharding = {"chunk_shape": list(self.chunk), "codecs": codecs, "index_codecs": codecs}
        missing = {"f": "NaN", "c": ["NaN", "NaN"]}.get(self.dtype.kind, 0)
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.shard)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": missing,
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
        }

    def write(self, number: int, data: np.ndarray) -> None:
        index = self.index(number)
        assert data.shape == boxes.extent(self.box(number))
        self.folder.write(_key(index), self._encode(index, data), durable=self.durable)

    def read(self, box: Box, out: np.ndarray) -> None:
        def copy(index: Shape, in_shard: tuple[slice, ...], part: np.ndarray) -> None:
            for batch, chunks in self._chunks(index, in_shard):
                for stored, wanted in batch.pairs(chunks, part):
                    wanted[...] = stored

        for index, in_shard, in_box in boxes.cells(box, self.shard):
            patiently(partial(copy, index, in_shard, out[in_box]))

    def cost(self, box: Box) -> tuple[int, int]:
        """The files that `read` opens, and the bytes that it reads."""
        opens = boxes.cells_met(box, self.shard)
        return opens, boxes.cells_met(box, self.chunk) * self._record.itemsize + opens * _STAMP

    def ranges(self, box: Box) -> Iterator[tuple[str, range]]:
        """Those bytes, each range with its file."""
        size = self._record.itemsize
        for index, in_shard, _ in boxes.cells(box, self.shard):
            end = math.prod(self._chunk_counts(index)) * size
            yield _key(index), range(end, end + _STAMP)
            for batch in self._batches(index, in_shard):
                for number in batch.numbers:
                    yield _key(index), range(number * size, (number + 1) * size)

    def written(self) -> set[int]:
        """The shards that have a file. A listing, unlike a look-up, leaves no memory of absence."""
        names = set(self.folder.names())
        return {n for n in range(self.count) if self.key(n) in names} if names else set()

    def fault(self, number: int) -> str | None:
        """What is wrong with a shard, if anything, after reading all of it."""
        everything = tuple(slice(0, len(span)) for span in self.box(number))
        try:
            patiently(lambda: sum(1 for _ in self._chunks(self.index(number), everything, True)))
        except UnreachableError:
            raise
        except StoreError as error:
            return str(error).removesuffix(_REMEDY).strip()
        return None

    def _encode(self, index: Shape, data: np.ndarray) -> Iterator[Any]:
        records = np.empty(self._at_once, self._record)
        for batch in self._batches(index, tuple(slice(0, side) for side in data.shape)):
            used = records[: len(batch.numbers)]
            raw = used.view(np.uint8).reshape(len(used), -1)
            if data[batch.in_part].size < used["chunk"].size:
                raw[...] = 0
            for stored, given in batch.pairs(used["chunk"], data):
                stored[...] = given
            used["crc"] = _checksums(raw)
            yield raw.data
        yield self._stamp(_key(index)) + self._listing(self._chunk_counts(index))

    def _batches(self, index: Shape, part: tuple[slice, ...]) -> Iterator[Batch]:
        return batches(part, self.chunk, self._chunk_counts(index), self._at_once)

    def _chunks(
        self, index: Shape, part: tuple[slice, ...], with_index: bool = False
    ) -> Iterator[tuple[Batch, np.ndarray]]:
        """The chunks that a part of a shard meets, read and checked."""
        size = self._record.itemsize
        with self._open(index, with_index) as file:
            for batch in self._batches(index, part):
                numbers = batch.numbers
                raw = file.read(numbers.start * size, len(numbers) * size).reshape(-1, size)
                records = raw.view(self._record)[:, 0]
                sums = zip(numbers, _checksums(raw), records["crc"].tolist(), strict=True)
                for number, found, recorded in sums:
                    if found != recorded:
                        raise self._damaged(index, f"has a wrong checksum in chunk {number}")
                yield batch, records["chunk"]

    @contextlib.contextmanager
    def _open(self, index: Shape, with_index: bool) -> Iterator[File]:
        counts = self._chunk_counts(index)
        key, length = _key(index), math.prod(counts) * self._record.itemsize
        try:
            with self.folder.open(key) as file:
                if file.size not in (None, length + self._footer_bytes):
                    expected = f"{length + self._footer_bytes:,}"
                    cause = "truncated or misplaced"
                    raise self._damaged(index, f"is {cause}: {file.size:,} bytes, not {expected}")
                footer = file.read(
                    length, self._footer_bytes + 1 if with_index else _STAMP
                ).tobytes()
                if len(footer) != (self._footer_bytes if with_index else _STAMP):
                    raise self._damaged(index, "is truncated or misplaced: it has another length")
                if with_index and footer[_STAMP:] != self._listing(counts):
                    raise self._damaged(index, "has a damaged index")
                if footer[:_STAMP] != self._stamp(key):
                    raise self._damaged(
                        index, "is misplaced: it belongs elsewhere, or to another store"
                    )
                yield file
        except FileNotFoundError:
            raise MissingError(f"Shard {self.folder}/{key} is missing. {_REMEDY}") from None

    def _stamp(self, key: str) -> bytes:
        place = f"{self.owner} {self.name} {key} {self.shape} {self.shard} {self.chunk}"
        return hashlib.sha256(place.encode()).digest()[:_STAMP]

    def _listing(self, counts: Shape) -> bytes:
        return _zarr_index(self._slots, counts, self._record.itemsize)

    def _damaged(self, index: Shape, problem: str) -> StoreError:
        return StoreError(f"Shard {self.folder}/{_key(index)} {problem}. {_REMEDY}")

    def _chunk_counts(self, index: Shape) -> Shape:
        """Chunks wholly outside the array are not stored."""
        sides = zip(index, self._slots, self._all_chunks, strict=True)
        return tuple(min(slots, total - n * slots) for n, slots, total in sides)

    @cached_property
    def _at_once(self) -> int:
        return max(min(self.folder.batch_bytes, self.shard_bytes // 4) // self._record.itemsize, 1)

    @cached_property
    def _slots(self) -> Shape:
        return boxes.cell_counts(self.shard, self.chunk)

    @cached_property
    def _all_chunks(self) -> Shape:
        return boxes.cell_counts(self.shape, self.chunk)

    @cached_property
    def _record(self) -> np.dtype:
        return np.dtype([("chunk", self.dtype.newbyteorder("<"), self.chunk), ("crc", "<u4")])

    @cached_property
    def _footer_bytes(self) -> int:
        return _STAMP + 16 * math.prod(self._slots) + _CRC


def load(view: View, box: Box) -> np.ndarray:
    """`boxes.fetch`. What it needs from far away is asked for at once, up to twice its size."""
    ranges: dict[tuple[Folder, str], dict[range, None]] = {}
    room = 2 * math.prod(boxes.extent(box)) * view.dtype.itemsize + MIB
    for array, part in view.needs(box):
        if not array.folder.distant:
            break
        for key, span in array.ranges(part):
            if room > 0 and span not in (known := ranges.setdefault((array.folder, key), {})):
                known[span], room = None, room - len(span)
    if not ranges:
        return boxes.fetch(view, box)
    with next(iter(ranges))[0].reading_ahead(ranges):
        return boxes.fetch(view, box)


def _checksums(records: np.ndarray) -> list[int]:
    return [google_crc32c.value(chunk) for chunk in records[:, :-_CRC]]


@lru_cache(maxsize=4)
def _zarr_index(slots: Shape, counts: Shape, size: int) -> bytes:
    """The offset and size of each chunk. All but the last shards of an array have the same."""
    table = np.full((*slots, 2), 2**64 - 1, "<u8")
    present = table[tuple(map(slice, counts))]
    present[..., 0], present[..., 1] = np.arange(math.prod(counts)).reshape(counts) * size, size
    listed = table.tobytes()
    return listed + int(google_crc32c.value(listed)).to_bytes(_CRC, "little")


def _key(index: Shape) -> str:
    return ".".join(["c", *map(str, index)])
