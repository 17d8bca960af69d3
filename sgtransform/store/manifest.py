"""What a store says about itself, in the attributes of its Zarr group. See docs/format.md."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgtransform.errors import MissingError, StoreError
from sgtransform.outputs import Outputs
from sgtransform.store import boxes, schema
from sgtransform.store.folders import Folder
from sgtransform.store.shards import ShardedArray

# The usual version, the latest, and the kinds of axis that need that.
FORMAT, LATEST_FORMAT = 1, 2
_SINCE_2 = ("discrete", "samples", "mapped", "chosen-hats")
METADATA = "zarr.json"


@dataclass(frozen=True)
class Manifest:
    """`job` is what made the data, and `tiling` how it was cut: what resuming needs to know."""

    id: str
    holds: str
    dtype: str
    outputs: int | None
    split: int | None
    grid: dict[str, Any]
    arrays: dict[str, dict[str, Any]]
    job: dict[str, Any]
    tiling: dict[str, int]
    names: list[str] | None = None
    complete: bool = False
    # Only with coordinates: the shape of one point's outputs, and each axis's name and values.
    shape: list[int] | None = None
    coordinates: list[dict[str, Any]] | None = None

    @property
    def format(self) -> int:
        """The earliest version that can hold this store, so that older readers can open it."""
        new = self.coordinates or any(axis["kind"] in _SINCE_2 for axis in self.grid["axes"])
        return 2 if new or self.grid.get("local") else FORMAT

    def described(self) -> Outputs:
        axes = {axis["name"]: _coordinate(axis) for axis in self.coordinates or ()}
        shape = self.shape or (() if self.outputs is None else (self.outputs,))
        return Outputs(tuple(shape), self.names, Outputs.given(None, axes).coordinates).with_shape(
            shape
        )

    def describing(self, outputs: Outputs) -> "Manifest":
        axes = [
            {"name": name, "values": values.tolist()}
            if values.dtype.kind not in "Mm"
            else {
                "name": name,
                "values": values.astype(np.int64).tolist(),
                "unit": values.dtype.name,
            }
            for name, values in outputs.coordinates.items()
        ]
        return dataclasses.replace(
            self,
            outputs=outputs.count if outputs.shape else None,
            names=outputs.names,
            shape=list(outputs.shape) if axes else None,
            coordinates=axes or None,
        )

    def array(self, folder: Folder, name: str) -> ShardedArray:
        record = self.arrays[name]
        shape, shard, chunk = (tuple(record[key]) for key in ("shape", "shard", "chunk"))
        return ShardedArray(folder, name, self.id, np.dtype(record["dtype"]), shape, shard, chunk)

    def grid_record(self, folder: Folder) -> dict[str, Any]:
        """The description of the grid, with its tables read in."""

        def load(record: dict[str, Any]) -> Any:
            if record.keys() != {"array"}:
                return record
            array = self.array(folder, record["array"])
            if array.count > 1:  # The end must be there before room is made for the whole.
                boxes.fetch(array, array.box(array.count - 1))
            return boxes.fetch(array, boxes.whole(array.shape))

        return dict(json.loads(json.dumps(self.grid), object_hook=load))

    def save(self, folder: Folder) -> None:
        record = {"format": self.format} | {
            f.name: getattr(self, f.name) for f in dataclasses.fields(self)
        }
        if not self.coordinates:
            del record["shape"], record["coordinates"]
        attributes = {"sgtransform": record | {"checksum": digest(record)}}
        write_json(folder, {"zarr_format": 3, "node_type": "group", "attributes": attributes})

    @classmethod
    def load(cls, folder: Folder) -> "Manifest":
        """Raises `MissingError` if what is there is not a store of ours."""
        try:
            text = folder.read(METADATA)
        except (FileNotFoundError, NotADirectoryError):
            raise _no_store(folder) from None
        if b'"sgtransform"' not in text:
            raise _no_store(folder)
        try:
            record = json.loads(text)["attributes"]["sgtransform"]
            if record["format"] > LATEST_FORMAT:
                raise StoreError(
                    f"{folder} has format version {record['format']}, and this sgtransform reads "
                    f"up to version {LATEST_FORMAT}. Upgrade sgtransform to open it."
                )
            if record.pop("checksum") != digest(record) or not schema.MANIFEST(record):
                raise damaged(folder)
            del record["format"]
            return cls(**record)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise damaged(folder) from None


def _coordinate(record: dict[str, Any]) -> np.ndarray:
    return np.array(record["values"], record.get("unit"))


def damaged(folder: Folder) -> StoreError:
    return StoreError(f"{folder}/{METADATA} is damaged. Restore it from a copy.")


def _no_store(folder: Folder) -> MissingError:
    try:
        inside = sorted(name for name in folder.names() if name.endswith(".zarr"))
        remedy = "Check the path. To use an ordinary array, bring it in with Store.from_array."
        remedy = f"Did you mean {folder / inside[0]}?" if inside else remedy
    except NotADirectoryError:
        remedy = "That is a file. To use a table of runs, bring it in with sgtransform import."
    return MissingError(f"There is no sgtransform store at {folder}. {remedy}")


def set_tables_aside(record: dict[str, Any]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A grid's description in JSON's types, with each array in it replaced by a name."""
    names: dict[int, str] = {}
    tables: dict[str, np.ndarray] = {}

    def refer(table: np.ndarray) -> Any:
        if not table.size:
            return []
        name = names.setdefault(id(table), f"table{len(names)}")
        tables[name] = table
        return {"array": name}

    return json.loads(json.dumps(record, default=refer)), tables


def digest(record: Any) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:32]


def write_json(folder: Folder, document: dict[str, Any]) -> None:
    folder.write(METADATA, [json.dumps(document, allow_nan=False).encode()])
