"""The command that adds tables of runs to a store, and says what became of each row."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sgtransform import array_checks
from sgtransform.cli.job_file import Job
from sgtransform.cli.session import Session
from sgtransform.errors import InputError, MissingError, SGTransformWarning
from sgtransform.runs import table_job
from sgtransform.store.grid_records import load_grid
from sgtransform.store.manifest import Manifest
from sgtransform.surrogate import doubts
from sgtransform.tables.columns import RunTable

# Where a run came from is one number: its table's place in the command, and its line.
_LINES = 2**40


def import_(
    session: Session,
    job: Path,
    tables: Sequence[Path],
    store: str,
    values: Path | None,
    failed: Sequence[str],
    repeat_tolerance: float,
) -> None:
    spec, output = Job.read(job), session.output(store)
    if values and len(tables) > 1:
        raise InputError(
            "--values goes with one table of points. Import the pairs one after another."
        )
    earlier = None
    with contextlib.suppress(MissingError):
        earlier = None if session.options.overwrite else Manifest.load(output.folder)
    names, opened = spec.outputs or (earlier.names if earlier else None), list[RunTable]()
    for path in tables:
        opened.append(RunTable(path, spec.names, names, values, failed))
        print(opened[-1].account())
        names = names or opened[-1].names
        if not spec.outputs and (unused := opened[-1].unused):
            message = (
                f"{path}: The outputs are {names}, as in the runs before, so {unused} are left "
                "out. To take others, list them as outputs in the job, and import all runs again."
            )
            warnings.warn(message, SGTransformWarning, stacklevel=1)
        if opened[-1].outputs != opened[0].outputs:
            raise InputError(
                f"{path} and {tables[0]} have different numbers of outputs. Give the same ones."
            )
    if spec.has_grid:
        grid = spec.grid().addressable()
    elif earlier:
        grid = load_grid(earlier, output.folder)
    else:
        grid = spec.grid_of(opened)
    batches = ((n * _LINES + lines, x, y) for n, runs in enumerate(opened) for lines, x, y in runs)
    outcome = table_job.collect(grid, batches, opened[0].outputs, names, output, repeat_tolerance)
    for message in [*doubts.of_grid(grid), *(d for table in opened for d in table.doubts())]:
        warnings.warn(message, SGTransformWarning, stacklevel=1)
    filled = f"{grid.size - outcome.missing.count:,} of {grid.size:,} points have values"
    lost = f"{outcome.failed.count:,} run{'s' * (outcome.failed.count != 1)} failed"
    summary = f"{output.folder}: {outcome.taken:,} rows taken, {filled}, {lost}"
    _report_import(outcome, opened, f"sgtransform points {job} TABLE --missing {store}", summary)


def _report_import(
    outcome: table_job.Outcome, tables: Sequence[RunTable], listing: str, summary: str
) -> None:
    def line(origin: int, point: str) -> str:
        table, number = tables[origin // _LINES], origin % _LINES
        reason = f", where {table.reasons[number]}" if number in table.reasons else ""
        return f"{table.path} line {number}: {point}{reason}"

    ignored = _listed(outcome.off_grid, "Not at a point of the grid, and left out", line)
    if any(np.isfinite(point).all() for _, point in outcome.off_grid.first):
        ignored += (
            "\n  Coordinates need the job's distributions and units, and enough digits to tell the "
            "nodes apart: six digits always do."
        )
    failed = _listed(outcome.failed, "Failed, with no result to take", line)
    conflicting = _listed(
        outcome.conflicting, "In conflict with another value for the same point, and left out", line
    )
    if conflicting:
        conflicting += (
            "\n  If such differences are noise, allow them, as with --repeat-tolerance 1e-5."
        )
    missing = _listed(outcome.missing, "Points still missing", "grid row {}: {}".format)
    print(summary)
    if not outcome.stored:
        heading = "No row has a result at a point of the grid, so nothing was written."
        raise InputError("\n".join(filter(None, [heading, ignored, failed])))
    if missing:
        remedy = f"The other results are kept. To list what is left to run: {listing}"
        parts = "The store is not complete yet.", ignored, failed, conflicting, missing, remedy
        raise InputError("\n".join(filter(None, parts)))
    for message in filter(None, [ignored, failed and f"{failed}\n  Other runs gave their values."]):
        warnings.warn(message, SGTransformWarning, stacklevel=1)
    if conflicting:
        raise InputError(
            f"{conflicting}\nThe stored values stay. To replace them, import everything again with "
            "--overwrite."
        )


def _listed(tally: table_job.Tally, heading: str, place: Callable[[int, str], str]) -> str:
    lines = [
        f"  {place(number, array_checks.format_point(point))}" for number, point in tally.first
    ]
    more = [f"  and {tally.count - len(lines):,} more"] * (tally.count > len(lines))
    return "\n".join([f"{heading} ({tally.count:,}):", *lines, *more]) if tally.count else ""
