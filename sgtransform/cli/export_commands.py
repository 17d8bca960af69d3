"""The commands that write tables."""

import collections
import contextlib
import itertools
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from sgtransform import progress, text
from sgtransform.cli import refine_commands
from sgtransform.cli.job_file import Job
from sgtransform.cli.session import Session
from sgtransform.errors import InputError, SGTransformWarning, TooLargeError
from sgtransform.runs import table_job
from sgtransform.store.grid_records import same_grid
from sgtransform.store.locations import folder_at
from sgtransform.store.stored import Stored, complete_manifest
from sgtransform.surrogate.doubts import warn_once
from sgtransform.tables import writing
from sgtransform.tables.columns import RunTable
from sgtransform.tables.writing import Content, real_columns, real_names

_BLOCK_CELLS = 2**18


def points(
    session: Session,
    job: Path,
    table: str,
    format: str | None,
    missing: str | None,
    count: int | None,
) -> None:
    form, spec = writing.format_of(table, format), Job.read(job)
    if spec.refines:
        rows = refine_commands.next_points(session, spec, spec.folder(missing), count)
        content = Content(spec.names, len(rows), [rows])
    elif count:
        raise InputError(f"--count is for a job that refines, and {job} has a fixed grid.")
    elif missing is None:
        grid = spec.grid().addressable()
        content = Content(grid.names, grid.size, _blocks(grid.points, grid.size, grid.dim))
    else:
        store = Stored.open(missing, unfinished=True)
        folder, manifest, grid = store.folder, store.manifest, store.grid
        if not table_job.has_runs(store):
            raise InputError(
                f"{folder} is not being filled with runs. Name the store that import writes."
            )
        if spec.has_grid and not same_grid(spec.grid(), manifest, folder):
            raise InputError(
                f"{folder} is on another grid than {job}. To grow a grid, import the earlier "
                "tables into a new store, and name that one."
            )
        count = sum(map(len, table_job.missing_points(store)))
        content = Content(grid.names, count, table_job.missing_points(store))
    _write(session, table, form, content)


def export(session: Session, store: str, table: str, format: str | None) -> None:
    form, opened = writing.format_of(table, format), Stored.open(store, unfinished=True)
    grid, names = opened.grid, real_names(opened.outputs.labels, opened.dtype)
    if not opened.manifest.complete and table_job.has_runs(opened):
        _write(session, table, form, _runs_so_far(opened, form, names))
        return
    complete_manifest(opened.folder)
    where, labels, whole = grid.points, grid.names, range(0)
    if opened.holds != "values":
        where = grid.indices
        labels = [f"index of {name}" for name in labels]
        whole = range(grid.dim)
    classical = _classical(opened) if form == "dakota" and opened.holds != "values" else None
    # Dakota puts normal variables before uniform ones, whatever the order in its input file.
    order = np.argsort([axis.basis.kind != "normal" for axis in grid.prepared], kind="stable")

    def rows(start: int, stop: int) -> np.ndarray:
        data = real_columns(opened.read(start, stop))
        if form.startswith("tasgrid"):
            return data
        places = where(start, stop)
        if classical is not None:
            factors = classical[np.arange(grid.dim), places].prod(axis=1)
            return np.hstack([data * factors[:, None], places[:, order]])
        return np.hstack([places, data])

    blocks = _blocks(rows, grid.size, grid.dim + len(names))
    if form.startswith("tasgrid"):
        content = Content(names, grid.size, blocks)
        _advise(
            "These rows are in the order of sgtransform's points. A grid that tasgrid makes "
            "has another order, and would load them wrongly. For such a grid, take the job's grid "
            'from its points: points = "FILE", in place of level.'
        )
    elif classical is not None:
        whole = range(len(names), len(names) + grid.dim)
        content = Content([*names, *labels], grid.size, blocks, whole, header=False)
        _advise(
            f"The indices are in Dakota's order: {text.listed([grid.names[k] for k in order], 50)}."
        )
    else:
        content = Content([*labels, *names], grid.size, blocks, whole)
    _write(session, table, form, content)


def evaluate(session: Session, store: str, table: Path, output: str, format: str | None) -> None:
    form, opened = writing.format_of(output, format), Stored.open(store)
    if Path(output).exists() and table.samefile(output):
        raise InputError(f"Writing to {table} would lose its other columns. Choose another name.")
    runs, count = RunTable(table, opened.grid.names, ()), 0
    for lines, x, _ in runs:
        require_inputs(runs, lines, x)
        count += len(lines)
    surrogate = session.surrogate(opened)
    if opened.grid.has_measure and surrogate.is_cheap("doubts"):
        warn_once(surrogate)
    names = [*opened.grid.names, *real_names(opened.outputs.labels, opened.dtype)]
    step = max(_BLOCK_CELLS // len(names), 256)
    labels = {n: name for n, name in runs.labels.items() if name not in names}
    if labels and form not in writing.WITH_LABELS:
        lost = text.listed([*map(repr, labels.values())])
        message = f"The format {form} cannot hold the labels {lost}. To keep them, write CSV."
        warnings.warn(message, SGTransformWarning, stacklevel=1)
        labels = {}
    pieces = (
        (block.numbers[n : n + step], [column[n : n + step] for column in block.words])
        for block in runs.labelled(list(labels))
        for n in range(0, len(block.lines), step)
    )
    words: Iterable[list[list[str]]] = ()
    if labels and session.leads:
        pieces, again = itertools.tee(pieces)  # type: ignore[assignment]
        words = (piece[1] for piece in again)
    blocks = (np.hstack([x, real_columns(surrogate.derivative(x, 0))]) for x, _ in pieces)
    content = Content(names, count, blocks, labels=list(labels.values()), words=words)
    _write(session, output, form, content)


def require_inputs(runs: RunTable, lines: np.ndarray, points: np.ndarray) -> None:
    if not np.isfinite(points).all():
        line = int(lines[np.isfinite(points).all(axis=1).argmin()])
        raise InputError(
            f"{runs.path} line {line} lacks a number for an input: {runs.reasons[line]}. Correct "
            "or remove it."
        )


def _runs_so_far(store: Stored, form: str, names: list[str]) -> Content:
    if form.startswith("tasgrid"):
        raise InputError(
            f"{store.folder} lacks some runs, and the format {form} has no coordinates to say "
            "which. Export to CSV."
        )
    count = sum(len(points) for points, _ in table_job.runs_so_far(store))
    _advise(f"{store.folder} is unfinished: it has {count:,} of its {store.grid.size:,} runs.")
    blocks = (np.hstack([x, real_columns(values)]) for x, values in table_job.runs_so_far(store))
    return Content([*store.grid.names, *names], count, blocks)


def _advise(message: str) -> None:
    """On standard error, since the table may go to standard output."""
    print(message, file=sys.stderr)


def _write(session: Session, table: str, form: str, content: Content) -> None:
    if not session.leads:
        collections.deque(content.blocks, maxlen=0)  # Under MPI, all ranks take part in each block.
        return
    if table != "-":
        free = folder_at(Path(table).resolve().parent).space()[1]
        if 2 * content.rows * len(content.names) > free:
            raise TooLargeError(
                f"{table} would have {content.rows:,} rows, too many for the disk. Lower the level."
            )
    writing.write(table, form, content, session.options.overwrite)
    if table != "-":
        print(f"{table}: {content.rows:,} rows of {len(content.names):,} columns")


def _blocks(rows: Callable[[int, int], np.ndarray], size: int, width: int) -> Iterator[np.ndarray]:
    starts = range(0, size, max(_BLOCK_CELLS // width, 1))
    listener = progress.listener()
    stage = listener.stage("write", len(starts)) if len(starts) > 4 else contextlib.nullcontext(int)
    with stage as advance:
        for start in starts:
            yield rows(start, start + starts.step)
            advance(1)


def _classical(store: Stored) -> np.ndarray:
    """`[k, j]` turns our coefficient into Dakota's, whose polynomials are not normalised."""
    kinds = [axis.basis.kind for axis in store.grid.prepared]
    if store.holds != "original" or not set(kinds) <= {"uniform", "normal"}:
        raise InputError(
            "Dakota's coefficients are for uniform and normal inputs in the original basis. "
            "Transform with --basis original, or export to another format."
        )
    j = store.grid.node_numbers[0]
    factors = {"uniform": np.sqrt(2 * j + 1), "normal": np.cumprod(np.maximum(j, 1) ** -0.5)}
    return np.array([factors[kind] for kind in kinds])
