"""The commands that give statistics: as text, as JSON, and as a page."""

import io
from pathlib import Path

import numpy as np

from sgtransform.cli.export_commands import require_inputs
from sgtransform.cli.session import Session
from sgtransform.errors import InputError
from sgtransform.report import summaries
from sgtransform.store.stored import Stored
from sgtransform.surrogate.doubts import warn_once
from sgtransform.surrogate.fitting import filled_surrogate
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.surrogate.validation import validate
from sgtransform.tables.columns import RunTable
from sgtransform.tables.writing import new_file


def stats(session: Session, store: str, as_json: bool, test: Path | None, fill: bool) -> None:
    surrogate = _surrogate(session, _open(store, fill), test)
    print(summaries.as_json(surrogate) if as_json else summaries.as_text(surrogate))
    warn_once(surrogate)


def report(session: Session, store: str, page: Path, test: Path | None, fill: bool) -> None:
    from sgtransform.report.page import page_of

    opened = _open(store, fill)
    with new_file(page, session.options.overwrite) if session.leads else io.BytesIO() as file:
        surrogate = _surrogate(session, opened, test)
        title = "/".join(Path(str(opened.folder)).parts[-2:]).lstrip("/")
        file.write(page_of(surrogate, title).encode())
    warn_once(surrogate)
    print(page)


def _open(store: str, fill: bool) -> Stored:
    opened = Stored.open(store, unfinished=fill)
    opened.grid.in_orthonormal()
    return opened


def _surrogate(session: Session, store: Stored, test: Path | None) -> Expansion:
    runs = _test_runs(store, test) if test else None
    if store.manifest.complete:
        surrogate = session.surrogate(store)
    else:
        surrogate = filled_surrogate(store, session.options.memory)
    if runs:
        validate(surrogate, *runs)
    return surrogate


def _test_runs(store: Stored, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Outputs go by name if the store has names, and else by their order."""
    table = RunTable(path, store.grid.names, store.manifest.names)
    if table.outputs != store.layout.outputs:
        raise InputError(
            f"{path} has {table.outputs} outputs, and {store.folder} has {store.layout.outputs}. "
            "Give a column for each input and each output."
        )
    if not (blocks := list(table)):
        raise InputError(f"{path} has no runs. Give a row for each test run.")
    lines, points, values = map(np.concatenate, zip(*blocks, strict=True))
    require_inputs(table, lines, points)
    return points, values
