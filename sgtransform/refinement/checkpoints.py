"""A refinement's state as an `.npz` file. See docs/format.md."""

import io
import itertools
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sgtransform import checks
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import ExistsError, InputError, MissingError, StoreError
from sgtransform.grid.matching import nearest_nodes
from sgtransform.refinement.search import Search, sparse
from sgtransform.store.local_folder import LocalFolder
from sgtransform.store.locations import Location

_FORMAT = 1


def save(search: Search, path: Location, *, overwrite: bool = False) -> None:
    file, asked, known = _file(path), list(search.frontier.asked), search.frontier.values
    if file.exists() and not overwrite and not _continues(search, file):
        raise ExistsError(
            f"{file} exists, and is no earlier state of this refinement. Resume from it with "
            "Refinement.load, choose another path, or pass overwrite=True."
        )
    content = io.BytesIO()
    np.savez_compressed(
        content,
        sgtransform_refinement=_FORMAT,
        indices=search.dense(asked),
        points=search.points(asked),
        failed=np.array([index in search.failures for index in asked], bool),
        told=np.array([index in known for index in asked], bool),
        values=np.array([known[index] for index in asked if index in known]),
    )
    LocalFolder(file.parent).write(file.name, [content.getvalue()])


def load(path: Location, axes: Callable[[int], Sequence[AxisRecord]]) -> Search:
    """`axes` gives the axes for a number of dimensions."""
    state = _read(_file(path))
    search = Search(axes(state["indices"].shape[1]))
    frontier, indices = search.frontier, list(map(sparse, state["indices"]))
    reached = all(
        frontier.reach(k, j) for k, j in enumerate(state["indices"].max(axis=0, initial=0))
    )
    nodes = [axis.nodes for axis in frontier.prepared]
    if not reached or (nearest_nodes(nodes, state["points"]) != state["indices"]).any():
        raise InputError(f"{path} was made on other nodes. Give the axes that it was made with.")
    frontier.asked = dict.fromkeys(indices)
    frontier.seed = [index for index in frontier.seed if index not in frontier.asked]
    search.failures = set(itertools.compress(indices, state["failed"]))
    for index, value in zip(
        itertools.compress(indices, state["told"]), state["values"], strict=True
    ):
        frontier.add(index, value)
    return search


def _continues(search: Search, file: Path) -> bool:
    try:
        state = _read(file)
    except StoreError:
        return False
    told = itertools.compress(map(sparse, state["indices"]), state["told"])
    known = search.frontier.values
    return all(
        np.array_equal(known.get(index, np.nan), value)
        for index, value in zip(told, state["values"], strict=True)
    )


def _file(path: Location) -> Path:
    return Path(checks.path(path)).expanduser().resolve()


def _read(file: Path) -> dict[str, np.ndarray]:
    try:
        with np.load(file, allow_pickle=False) as archive:
            state = dict(archive)
        version = state["sgtransform_refinement"]
    except FileNotFoundError:
        raise MissingError(f"{file} does not exist. Check the path.") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise StoreError(f"{file} is not a saved refinement, or it is damaged.") from None
    if version > _FORMAT:
        raise StoreError(f"{file} has format version {version}. Upgrade sgtransform to open it.")
    return state
