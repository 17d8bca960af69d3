"""The commands that give statistics: as text, as JSON, and as a page."""

import io
from pathlib import Path

from sgtransform.cli.session import Session
from sgtransform.report import summaries
from sgtransform.store.stored import Stored
from sgtransform.surrogate.doubts import warn_once
from sgtransform.tables.writing import new_file


def stats(session: Session, store: str, as_json: bool) -> None:
    opened = Stored.open(store)
    opened.grid.in_orthonormal()
    surrogate = session.surrogate(opened)
    print(summaries.as_json(surrogate) if as_json else summaries.as_text(surrogate))
    warn_once(surrogate)


def report(session: Session, store: str, page: Path) -> None:
    from sgtransform.report.page import page_of

    opened = Stored.open(store)
    opened.grid.in_orthonormal()
    with new_file(page, session.options.overwrite) if session.leads else io.BytesIO() as file:
        surrogate = session.surrogate(opened)
        title = "/".join(Path(str(opened.folder)).parts[-2:]).lstrip("/")
        file.write(page_of(surrogate, title).encode())
    warn_once(surrogate)
    print(page)
