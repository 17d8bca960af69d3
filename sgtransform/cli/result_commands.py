"""The commands that give statistics: as text, as JSON, and as a page."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform.cli.export_commands import require_inputs
from sgtransform.cli.session import Session
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.report import summaries
from sgtransform.report.answers import QUANTILES, Answers, Limit
from sgtransform.report.as_json import json_of
from sgtransform.store.stored import Stored
from sgtransform.surrogate.doubts import warn_once
from sgtransform.surrogate.fitting import of_stored_runs
from sgtransform.surrogate.validation import validate
from sgtransform.tables.columns import RunTable
from sgtransform.tables.writing import new_file


@dataclass(frozen=True)
class _Asked:
    """The options that both commands have."""

    test: Path | None
    fill: bool
    smooth: bool
    quantile: Sequence[float]
    above: Sequence[str]
    below: Sequence[str]
    samples: int | None

    def opened(self, store: str) -> Stored:
        opened = Stored.open(store, unfinished=self.fill)
        opened.grid.in_orthonormal()
        return opened

    def answers(self, session: Session, store: Stored) -> Answers:
        sides = {"above": self.above, "below": self.below}
        limits = [Limit.parse(side, x, store.outputs) for side in sides for x in sides[side]]
        runs = _test_runs(store, self.test) if self.test else None
        if store.manifest.complete and not self.smooth:
            surrogate = session.surrogate(store)
        else:
            surrogate = of_stored_runs(store, session.options.memory, self.smooth)
        if runs:
            validate(surrogate, *runs)
        return Answers(surrogate, self.quantile or QUANTILES, limits, self.samples)


def stats(session: Session, store: str, as_json: bool, **options: Any) -> None:
    asked = _Asked(**options)
    answers = asked.answers(session, asked.opened(store))
    print(json_of(answers) if as_json else summaries.as_text(answers))
    _warn(answers)


def report(session: Session, store: str, page: Path, **options: Any) -> None:
    from sgtransform.report.page import page_of

    asked = _Asked(**options)
    opened = asked.opened(store)
    with new_file(page, session.options.overwrite) if session.leads else io.BytesIO() as file:
        answers = asked.answers(session, opened)
        title = "/".join(Path(str(opened.folder)).parts[-2:]).lstrip("/")
        file.write(page_of(answers, title).encode())
    _warn(answers)
    print(page)


def _warn(answers: Answers) -> None:
    warn_once(answers.surrogate)
    for doubt in answers.doubts:
        warnings.warn(doubt, SGTransformWarning, stacklevel=1)


def _test_runs(store: Stored, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Outputs go by name if the store has names, and else by their order."""
    table = RunTable(path, store.grid.names, store.outputs.columns)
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
