"""The command that adds tables of runs to a store, and says what became of each row."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sgtransform import array_checks
from sgtransform.cli import refine_commands
from sgtransform.cli.job_file import Job
from sgtransform.cli.session import Session
from sgtransform.cli.study import Study
from sgtransform.errors import InputError, MissingError, SGTransformWarning
from sgtransform.outputs import Outputs
from sgtransform.runs import table_job
from sgtransform.store.grid_records import load_grid
from sgtransform.store.manifest import Manifest
from sgtransform.surrogate import doubts
from sgtransform.tables.columns import RunTable

# Where a run came from is one number: its table's place in the command, and its line.
_LINES = 2**40
Opener = Callable[[Outputs], tuple[list[RunTable], Outputs]]


def import_(
    session: Session,
    job: Path,
    tables: Sequence[Path],
    store: str,
    values: Path | None,
    failed: Sequence[str],
    repeat_tolerance: float,
) -> None:
    spec, listing = Job.read(job), f"sgtransform points {job} TABLE --missing {store}"
    if values and len(tables) > 1:
        raise InputError(
            "--values goes with one table of points. Import the pairs one after another."
        )
    open_tables = functools.partial(_open, spec, tables, values, failed)
    if spec.refines:
        _refine(session, Study(spec, store), open_tables, repeat_tolerance, listing)
        return
    output, earlier = session.output(store), None
    with contextlib.suppress(MissingError):
        earlier = None if session.options.overwrite else Manifest.load(output.folder)
    opened, outputs = open_tables(earlier.described() if earlier else Outputs())
    if spec.has_grid:
        grid = spec.grid().addressable()
    elif earlier:
        grid = load_grid(earlier, output.folder)
    else:
        grid = spec.grid_of(opened)
    outcome = table_job.collect(grid, _batches(opened), outputs, output, repeat_tolerance)
    _warn(*doubts.of_grid(grid), *(d for table in opened for d in table.doubts()))
    filled = f"{grid.size - outcome.missing.count:,} of {grid.size:,} points have values"
    lost = f"{outcome.failed.count:,} run{'s' * (outcome.failed.count != 1)} failed"
    print(f"{output.folder}: {outcome.taken:,} rows taken, {filled}, {lost}")
    _report_import(outcome, opened, listing)


def _refine(
    session: Session, study: Study, open_tables: Opener, tolerance: float, listing: str
) -> None:
    if session.options.overwrite:
        raise InputError(
            f"--overwrite would lose the points that {study.path} asked for. To start afresh, "
            "name another folder."
        )
    with study.claimed(session.backend):
        if not study.search.started:
            raise InputError(f"{study.path} has asked for no points yet. Start with: {listing}")
        opened, study.search.outputs = open_tables(study.search.outputs)
        outcome = refine_commands.collect(study, _batches(opened), tolerance)
        _warn(*(doubt for table in opened for doubt in table.doubts()))
        print(f"{study.path}: {outcome.taken:,} rows taken")
        line = functools.partial(_line, opened)
        _warn(
            _listed(outcome.off_grid, "At no point that was asked for, and left out", line),
            _listed(outcome.failed, "Failed, and filled in until a value comes", line),
            "Some points that still wait lie so close to others that six digits do not tell them "
            "apart. Keep all the digits of their coordinates." * study.search.needs_all_digits,
        )
        if conflicting := _conflicts(outcome, line):
            raise InputError(
                f"{conflicting}\nThe earlier values stay, and the other rows are kept."
            )
        refine_commands.after_import(study, listing)


def _open(
    job: Job,
    tables: Sequence[Path],
    values: Path | None,
    failed: Sequence[str],
    earlier: Outputs,
) -> tuple[list[RunTable], Outputs]:
    """The tables, and their outputs. `earlier` are those of the runs before."""
    known = Outputs.given(
        job.outputs.names or earlier.names, job.outputs.coordinates or earlier.coordinates
    )
    names, opened = known.columns, list[RunTable]()
    for path in tables:
        opened.append(RunTable(path, job.names, names, values, failed))
        print(opened[-1].account())
        names = names or opened[-1].names
        if not job.outputs.names and (unused := opened[-1].unused):
            _warn(
                f"{path}: The outputs are {names}, as in the runs before, so {unused} are left "
                "out. To take others, list them as outputs in the job, and import all runs again."
            )
        if opened[-1].outputs != opened[0].outputs:
            raise InputError(
                f"{path} and {tables[0]} have different numbers of outputs. Give the same ones."
            )
    count = opened[0].outputs
    outputs = known if known.coordinates else Outputs(names=names)
    return opened, outputs.with_shape((count,) * (count > 1))


def _batches(tables: Sequence[RunTable]) -> Iterator[table_job.Batch]:
    return ((n * _LINES + lines, x, y) for n, runs in enumerate(tables) for lines, x, y in runs)


def _warn(*messages: str) -> None:
    for message in filter(None, messages):
        warnings.warn(message, SGTransformWarning, stacklevel=1)


def _line(tables: Sequence[RunTable], origin: int, point: str) -> str:
    table, number = tables[origin // _LINES], origin % _LINES
    reason = f", where {table.reasons[number]}" if number in table.reasons else ""
    return f"{table.path} line {number}: {point}{reason}"


def _conflicts(outcome: table_job.Outcome, line: Callable[[int, str], str]) -> str:
    heading = "In conflict with another value for the same point, and left out"
    remedy = "\n  If such differences are noise, allow them, as with --repeat-tolerance 1e-5."
    return _listed(outcome.conflicting, heading, line) + remedy * bool(outcome.conflicting.count)


def _report_import(outcome: table_job.Outcome, tables: Sequence[RunTable], listing: str) -> None:
    line = functools.partial(_line, tables)
    ignored = _listed(outcome.off_grid, "Not at a point of the grid, and left out", line)
    if any(np.isfinite(point).all() for _, point in outcome.off_grid.first):
        ignored += (
            "\n  Coordinates need the job's distributions and units, and enough digits to tell the "
            "nodes apart: six digits do, unless the nodes agree in those."
        )
    failed = _listed(outcome.failed, "Failed, with no result to take", line)
    conflicting = _conflicts(outcome, line)
    missing = _listed(outcome.missing, "Points still missing", "grid row {}: {}".format)
    if not outcome.stored:
        heading = "No row has a result at a point of the grid, so nothing was written."
        raise InputError("\n".join(filter(None, [heading, ignored, failed])))
    if missing:
        remedy = (
            f"The other results are kept. To list what is left to run: {listing}\n"
            "To do without those runs, give stats or report the option --fill."
        )
        parts = "The store is not complete yet.", ignored, failed, conflicting, missing, remedy
        raise InputError("\n".join(filter(None, parts)))
    kept = "The store has their values from other runs. --overwrite discards those imported before."
    _warn(ignored, failed and f"{failed}\n  {kept}")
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
