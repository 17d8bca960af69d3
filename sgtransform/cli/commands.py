"""The commands that make and describe stores."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from sgtransform.cli import results
from sgtransform.cli.job import Job
from sgtransform.cli.session import Session
from sgtransform.grid.sparse_grid import BasisName, SparseGrid
from sgtransform.store.grid_records import load_grid
from sgtransform.store.locations import folder_at
from sgtransform.store.manifest import FORMAT, Manifest
from sgtransform.store.store import DESCRIPTIONS, Store, complete_manifest
from sgtransform.store.verify import verify as verify_store
from sgtransform.text import table
from sgtransform.units import format_bytes


def run(
    session: Session, job: Path, output: str | None, reuse: str | None, per_dimension: bool
) -> None:
    folder, times = folder_at(output or f"{job.stem}-results"), list[list[str]]()

    @contextlib.contextmanager
    def timed(step: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        times.append([step, f"{time.perf_counter() - began:.2f}"])

    with timed("prepare"):
        spec = Job.read(job)
        grid, request = spec.grid(), spec.request(reuse)
        first, second = (
            session.output(str(folder / f"{name}.zarr")) for name in ("values", "coefficients")
        )
    with timed("sample"):
        values = Store._sample(grid, request, first)
    with timed("transform"):
        result = values._convert("original", second, per_dimension)
    statistics = "No statistics: not every input has a probability distribution."
    if grid._has_measure:
        with timed("statistics"):
            statistics = results.tables(session.surrogate(result))
    _print_fields(grid=_describe(grid), values=values.path, coefficients=result.path)
    print("", table(["step", "seconds"], times), "", statistics, sep="\n")


def plan(
    session: Session,
    job: Path,
    basis: BasisName,
    outputs: int | None,
    workers: int | None,
    per_dimension: bool,
) -> None:
    spec = Job.read(job)
    grid, outputs = spec.grid(), outputs or len(spec.outputs or [None])
    _print_fields(
        grid=_describe(grid), values=f"{format_bytes(8 * outputs * grid.size)} as float64"
    )
    memory = session.options.memory
    planned = Store.plan(
        grid, basis, outputs=outputs, memory=memory, workers=workers, per_dimension=per_dimension
    )
    print("", planned, sep="\n")


def sample(session: Session, job: Path, store: str, reuse: str | None) -> None:
    spec = Job.read(job)
    _print_store(Store._sample(spec.grid(), spec.request(reuse), session.output(store)))


def transform(session: Session, store: str, out: str, basis: str, per_dimension: bool) -> None:
    _print_store(Store.open(store)._convert(basis, session.output(out), per_dimension))


def inverse(session: Session, store: str, out: str, basis: str | None, per_dimension: bool) -> None:
    _print_store(Store.open(store)._inverse(basis, session.output(out), per_dimension))


def info(session: Session, store: str) -> None:
    folder = folder_at(store)
    manifest = Manifest.load(folder)
    opened = Store._at(folder, manifest, load_grid(manifest, folder))
    layout, arrays = opened._contents
    grid, shards = opened.grid, sum(array.count for array in arrays.values())
    written = sum(len({*map(a.key, range(a.count))} & {*a.folder.names()}) for a in arrays.values())
    split = "" if layout.split is None else f", split after dimension {layout.split - 1}"
    _print_fields(
        store=opened.path,
        holds=DESCRIPTIONS[opened.holds]
        + ("" if manifest.complete else f" (incomplete: {written:,} shards are written)"),
        grid=_describe(grid),
        data=f"{opened.dtype} of shape {opened.shape}, {format_bytes(layout.bytes)}",
        format=f"version {FORMAT}, {shards:,} shards{split}",
    )
    print("", table(*grid._inputs(), left=2), sep="\n")


def verify(session: Session, store: str) -> None:
    folder = folder_at(store)
    shards = verify_store(folder, complete_manifest(folder), session.backend)
    print(f"{folder}: all {shards:,} shards are intact")


def _describe(grid: SparseGrid) -> str:
    return f"{grid.size:,} points ({grid._summary})"


def _print_store(store: Store) -> None:
    print(f"{store.path}: {DESCRIPTIONS[store.holds]} at {_describe(store.grid)}")


def _print_fields(**fields: str) -> None:
    width = max(map(len, fields)) + 1
    for name, value in fields.items():
        print(f"{name.capitalize() + ':':<{width}} {value}")
