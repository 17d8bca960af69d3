"""A refinement's state as an `.npz` file. See docs/format.md."""

import io
import itertools
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sgtransform import checks
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import ExistsError, InputError, MissingError, StoreError
from sgtransform.grid.matching import nearest_nodes
from sgtransform.refinement.search import Key, Search, sparse
from sgtransform.store.local_folder import LocalFolder
from sgtransform.store.locations import Location

_FORMAT = 2


def save(search: Search, path: Location, *, overwrite: bool = False) -> None:
    file, asked = _file(path), list(search.frontier.asked)
    if file.exists() and not overwrite and not _continues(search, file):
        raise ExistsError(
            f"{file} exists, and is no earlier state of this refinement. Resume from it with "
            "Refinement.load, choose another path, or pass overwrite=True."
        )
    content, failed = io.BytesIO(), set(search.failed_keys)
    np.savez_compressed(
        content,
        sgtransform_refinement=_FORMAT,
        indices=search.dense(asked),
        points=search.points(asked),
        check_points=search.checks.points[search.checks.open],
        failed=np.array([key in failed for key in search.keys], bool),
        told=np.array([search.value(key) is not None for key in search.keys], bool),
        values=np.array([search.value(key) for key in search.told_keys]),
    )
    (folder := LocalFolder(file.parent)).make()
    folder.write(file.name, [content.getvalue()])


def load(path: Location, axes: Callable[[int], Sequence[AxisRecord]]) -> Search:
    """`axes` gives the axes for a number of dimensions."""
    state = _read(_file(path))
    search = Search(axes(state["indices"].shape[1]))
    frontier, indices = search.frontier, list(map(sparse, state["indices"]))
    lattice, last = frontier.lattice, state["indices"].max(axis=0, initial=0).tolist()
    reached = all(itertools.starmap(lattice.reach, enumerate(last)))
    for index in indices:
        frontier.ask(index)
    if not reached or (lattice.indices(state["points"], nearest_nodes) != state["indices"]).any():
        raise InputError(f"{path} was made on other nodes. Give the axes that it was made with.")
    frontier.seed = [index for index in frontier.seed if index not in frontier.asked]
    search.checks.points, keys = state["check_points"], _keys(state)
    search.waiting = dict.fromkeys(keys)
    for key in itertools.compress(keys, state["failed"]):
        search.record(key, None)
    for key, value in _told(state):
        search.record(key, value)
    return search


def _continues(search: Search, file: Path) -> bool:
    try:
        state = _read(file)
    except StoreError:
        return False
    # A file lacks the covered check points, so it numbers the others in its own way.
    for key, value in _told(state):
        own = search.checks.at(state["check_points"][key]) if isinstance(key, int) else key
        if own is None or (known := search.value(own)) is None or not np.array_equal(known, value):
            return False
    return True


def _keys(state: dict[str, np.ndarray]) -> list[Key]:
    return [*map(sparse, state["indices"]), *range(len(state["check_points"]))]


def _told(state: dict[str, np.ndarray]) -> Iterator[tuple[Key, np.ndarray]]:
    return zip(itertools.compress(_keys(state), state["told"]), state["values"], strict=True)


def _file(path: Location) -> Path:
    return Path(checks.path(path)).expanduser().resolve()


def _read(file: Path) -> dict[str, np.ndarray]:
    try:
        with np.load(file, allow_pickle=False) as archive:
            state = dict(archive)
        version = state["sgtransform_refinement"]
        if version == 1:
            state["check_points"] = np.zeros((0, state["indices"].shape[1]))
    except FileNotFoundError:
        raise MissingError(f"{file} does not exist. Check the path.") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise StoreError(f"{file} is not a saved refinement, or it is damaged.") from None
    if version > _FORMAT:
        raise StoreError(f"{file} has format version {version}. Upgrade sgtransform to open it.")
    return state
