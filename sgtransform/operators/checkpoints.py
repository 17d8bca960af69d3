"""An eigensolver's vectors in a folder, for any number of ranks to resume. See docs/format.md."""

import io
import json
import re
import time
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.errors import ExistsError, StoreError
from sgtransform.operators.rows import Rows
from sgtransform.operators.starts import Guess
from sgtransform.store.folders import PARTIAL
from sgtransform.store.local_folder import LocalFolder

_FORMAT, _KEY, _STATE = 1, "sgtransform_eigenpairs", "eigenpairs.json"
_PART = re.compile(r"(?:vectors|positions)\.(\d+)\.\d+\.npy")
# Saving takes no more than about one part in this many of the time.
_THRIFT = 10


class Checkpoint:
    def __init__(self, path: Any, basis: Rows) -> None:
        self._folder = LocalFolder(Path(checks.path(path)).expanduser().resolve())
        self._basis, self._team, self._due = basis, basis.team, 0.0
        self._state = self._team.lead(self._open)

    def load(self) -> Guess | None:
        """Each process takes an equal run of the columns of all files, end to end."""
        if not (state := self._state):
            return None
        size, team = self._basis.grid.size, self._team
        if sum(state["sizes"]) != size:
            raise self._foreign(f"a basis of {sum(state['sizes']):,} functions, not {size:,}")
        first, last = (size * rank // team.size for rank in (team.rank, team.rank + 1))
        parts = [(np.zeros((len(state["values"]), 0)), np.zeros(0, np.int64))]
        for part, count in enumerate(state["sizes"]):
            if len(span := range(max(first, 0), min(last, count))):
                vectors, positions = (self._read(kind, part) for kind in ("vectors", "positions"))
                shapes = vectors.shape, positions.shape, positions.dtype
                if shapes != ((len(state["values"]), count), (count,), np.dtype(np.int64)):
                    raise self._damaged()
                parts.append(
                    (vectors[:, span.start : span.stop], positions[span.start : span.stop])
                )
            first, last = first - count, last - count
        vectors, positions = (np.concatenate(some, axis=-1) for some in zip(*parts, strict=True))
        if not np.isfinite(vectors).all() or ((positions < 0) | (positions >= size)).any():
            raise self._damaged()
        return Guess(vectors, positions)

    def confirm(self, matrix: np.ndarray, count: int) -> None:
        """The operator, projected on the first `count` vectors, must have their saved values."""
        saved = np.array(self._state["values"][:count])
        found = np.linalg.eigvals(matrix).real
        # Half of a complex pair may have come last, and then has another value.
        slack, n = 1e-6 * np.abs(saved).max(), max(len(saved) - 1, 1)
        if not len(found) or np.abs(saved[:n, None] - found).min(axis=1).max() > slack:
            raise self._foreign("another operator")

    def is_due(self) -> bool:
        return self._team.lead(lambda: time.monotonic() >= self._due)

    def save(self, vectors: np.ndarray, values: np.ndarray) -> None:
        """The state names a generation only once all its files are there."""
        began, generation = time.monotonic(), self._state.get("generation", 0) + 1
        for kind, array in (("vectors", vectors), ("positions", self._basis.positions())):
            header = io.BytesIO()
            np.lib.format.write_array_header_1_0(
                header, np.lib.format.header_data_from_array_1_0(array)
            )
            blocks = [header.getvalue(), array.reshape(-1).view(np.uint8).data]
            self._folder.write(f"{kind}.{generation}.{self._team.rank}.npy", blocks)
        sizes = self._team.gather(self._basis.size)
        self._state = {_KEY: _FORMAT, "generation": generation, "sizes": sizes}
        self._state["values"] = values.real.tolist()
        self._team.lead(self._commit)
        self._due = time.monotonic() + _THRIFT * (time.monotonic() - began)

    def _commit(self) -> None:
        self._folder.write(_STATE, [json.dumps(self._state).encode()])
        self._folder.sync()
        for name in self._folder.names():
            part = _PART.match(name)
            if part and (int(part[1]) != self._state["generation"] or name.endswith(PARTIAL)):
                self._folder.remove(name)

    def _open(self) -> dict[str, Any]:
        names = [""] if self._folder.path.is_file() else self._folder.names()
        if _STATE not in names:
            if not all(_PART.match(name) or name.startswith(_STATE) for name in names):
                raise ExistsError(
                    f"{self._folder} exists, and is no checkpoint of eigenpairs. Name a new folder."
                )
            self._folder.make()
            return {}
        try:
            state = json.loads(self._folder.read(_STATE))
            if (version := state[_KEY]) <= _FORMAT:
                sizes, values = list(map(int, state["sizes"])), list(map(float, state["values"]))
                return {"generation": int(state["generation"]), "sizes": sizes, "values": values}
        except (ValueError, KeyError, TypeError):
            raise self._damaged() from None
        raise StoreError(f"{self._folder} has format version {version}. Upgrade sgtransform.")

    def _read(self, kind: str, part: int) -> np.ndarray:
        name = f"{kind}.{self._state['generation']}.{part}.npy"
        try:
            return np.asarray(np.load(self._folder.path / name, mmap_mode="r"))
        except (OSError, ValueError, EOFError):
            raise self._damaged() from None

    def _damaged(self) -> StoreError:
        return StoreError(f"The checkpoint {self._folder} is damaged. Remove it to start afresh.")

    def _foreign(self, what: str) -> ExistsError:
        return ExistsError(
            f"The checkpoint {self._folder} is of {what}. Name a new folder. To start from another "
            "problem's eigenpairs, pass them as start."
        )
