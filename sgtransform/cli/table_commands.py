"""The commands that read and write tables."""

import collections
import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sgtransform import progress, samples
from sgtransform.cli.job import Job
from sgtransform.cli.session import Session
from sgtransform.errors import InputError, MissingError, SGTransformWarning, TooLargeError
from sgtransform.grid.sparse_grid import workable
from sgtransform.store import collecting
from sgtransform.store.grid_records import load_grid, same_grid
from sgtransform.store.locations import folder_at
from sgtransform.store.manifest import Manifest
from sgtransform.store.store import Store
from sgtransform.tables import writing
from sgtransform.tables.runs import RunTable
from sgtransform.tables.writing import Content

_BLOCK_CELLS = 2**18
# Where a run came from is one number: its table's place in the command, and its line.
_LINES = 2**40


def points(
    session: Session, job: Path, table: str, format: str | None, missing: str | None
) -> None:
    form = writing.format_of(table, format)
    if missing is None:
        grid = workable(Job.read(job).grid())
        content = Content(grid._names, grid.size, _blocks(grid.points, grid.size, grid.dim))
    else:
        folder = folder_at(missing)
        manifest = Manifest.load(folder)
        if manifest.job["operation"] not in ("import", "sample"):
            raise InputError(
                f"{folder} is not being filled with runs. Name the store that import writes."
            )
        grid = load_grid(manifest, folder)
        spec = Job.read(job)
        if spec.has_grid and not same_grid(spec.grid(), manifest, folder):
            raise InputError(
                f"{folder} is on another grid than {job}. To grow a grid, import the earlier "
                "tables into a new store, and name that one."
            )
        count = sum(map(len, collecting.missing_points(grid, manifest, folder)))
        content = Content(grid._names, count, collecting.missing_points(grid, manifest, folder))
    _write(session, table, form, content)


def import_(
    session: Session, job: Path, tables: Sequence[Path], store: str, values: Path | None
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
        opened.append(RunTable(path, spec.names, names, values))
        names = names or opened[-1].names
        if opened[-1].outputs != opened[0].outputs:
            raise InputError(
                f"{path} and {tables[0]} have different numbers of outputs. Give the same ones."
            )
    if spec.has_grid:
        grid = workable(spec.grid())
    elif earlier:
        grid = load_grid(earlier, output.folder)
    else:
        grid = spec.grid_of(opened)
    batches = ((n * _LINES + lines, x, y) for n, runs in enumerate(opened) for lines, x, y in runs)
    outcome = collecting.collect(grid, batches, opened[0].outputs, names, output)

    def line(origin: int) -> str:
        return f"{tables[origin // _LINES]} line {origin % _LINES}"

    print(
        f"{output.folder}: {outcome.taken:,} rows taken, {grid.size - outcome.missing.count:,} of "
        f"{grid.size:,} points have values"
    )
    ignored = _listed(outcome.off_grid, "Not at a point of the grid, and left out", line)
    failed = _listed(outcome.failed, "Failed, with no finite result", line)
    conflicting = _listed(
        outcome.conflicting, "In conflict with another value for the same point, and left out", line
    )
    missing = _listed(outcome.missing, "Points still missing", lambda row: f"grid row {row}")
    if missing:
        remedy = (
            "The other results are kept. To list what is left to run: "
            f"sgtransform points {job} TABLE --missing {store}"
        )
        parts = "The store is not complete yet.", ignored, failed, conflicting, missing, remedy
        raise InputError("\n".join(filter(None, parts)))
    for message in filter(None, [ignored, failed]):
        warnings.warn(message, SGTransformWarning, stacklevel=1)
    if conflicting:
        raise InputError(
            f"{conflicting}\nThe stored values stay. To replace them, import everything again with "
            "--overwrite."
        )


def export(session: Session, store: str, table: str, format: str | None) -> None:
    form, opened = writing.format_of(table, format), Store.open(store)
    grid, names = opened.grid, _columns(opened._manifest.names, opened.shape, opened.dtype)
    where, labels, whole = grid.points, grid._names, range(0)
    if opened.holds != "values":
        where = grid.indices
        labels = [f"index of {name}" for name in labels]
        whole = range(grid.dim)
    classical = _classical(opened) if form == "dakota" and opened.holds != "values" else None

    def rows(start: int, stop: int) -> np.ndarray:
        data = _real(opened.read(start, stop))
        if form.startswith("tasgrid"):
            return data
        places = where(start, stop)
        if classical is not None:
            factors = classical[np.arange(grid.dim), places].prod(axis=1)
            return np.hstack([data * factors[:, None], places])
        return np.hstack([places, data])

    blocks = _blocks(rows, grid.size, grid.dim + len(names))
    if form.startswith("tasgrid"):
        content = Content(names, grid.size, blocks)
    elif classical is not None:
        whole = range(len(names), len(names) + grid.dim)
        content = Content([*names, *labels], grid.size, blocks, whole, header=False)
    else:
        content = Content([*labels, *names], grid.size, blocks, whole)
    _write(session, table, form, content)


def evaluate(session: Session, store: str, table: Path, output: str, format: str | None) -> None:
    form, opened = writing.format_of(output, format), Store.open(store)
    if Path(output).resolve() == table.resolve():
        raise InputError(f"Writing to {table} would lose its other columns. Choose another name.")
    runs, count = RunTable(table, opened.grid._names, ()), 0
    for lines, x, _ in runs:
        if not np.isfinite(x).all():
            raise InputError(
                f"{table} line {lines[np.isfinite(x).all(axis=1).argmin()]} lacks a number for an "
                "input. Correct or remove it."
            )
        count += len(lines)
    surrogate = session.surrogate(opened)
    names = [*opened.grid._names, *_columns(opened._manifest.names, opened.shape, opened.dtype)]
    step = max(_BLOCK_CELLS // len(names), 256)
    pieces = (x[n : n + step] for _, x, _ in runs for n in range(0, len(x), step))
    blocks = (np.hstack([x, _real(surrogate(x))]) for x in pieces)
    _write(session, output, form, Content(names, count, blocks))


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


def _columns(names: list[str] | None, shape: tuple[int, ...], dtype: np.dtype) -> list[str]:
    names = names or samples.output_names(math.prod(shape[1:]))
    if dtype.kind == "c":
        return [f"{name} {part}" for name in names for part in ("real", "imaginary")]
    return names


def _real(data: np.ndarray) -> np.ndarray:
    return data.reshape(len(data), -1).view(np.finfo(data.dtype).dtype)


def _classical(store: Store) -> np.ndarray:
    """`[k, j]` turns our coefficient into Dakota's, whose polynomials are not normalised."""
    kinds = [axis.basis.kind for axis in store.grid._prepared]
    if store.holds != "original" or not set(kinds) <= {"uniform", "normal"}:
        raise InputError(
            "Dakota's coefficients are for uniform and normal inputs in the original basis. "
            "Transform with --basis original, or export to another format."
        )
    j = store.grid._node_numbers[0]
    factors = {"uniform": np.sqrt(2 * j + 1), "normal": np.cumprod(np.maximum(j, 1) ** -0.5)}
    return np.array([factors[kind] for kind in kinds])


def _listed(tally: collecting.Tally, heading: str, place: Callable[[int], str]) -> str:
    lines = [f"  {place(number)}: {samples.format_point(point)}" for number, point in tally.first]
    more = [f"  and {tally.count - len(lines):,} more"] * (tally.count > len(lines))
    return "\n".join([f"{heading} ({tally.count:,}):", *lines, *more]) if tally.count else ""
