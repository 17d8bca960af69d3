"""The commands that make and describe stores."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sgtransform.cli.job_file import Job
from sgtransform.cli.session import Session
from sgtransform.engine import transform_job
from sgtransform.engine.verify import verify as verify_store
from sgtransform.grid.forms import DESCRIPTIONS
from sgtransform.grid.grid import Grid
from sgtransform.report import summaries
from sgtransform.runs import sample_job
from sgtransform.store.locations import folder_at
from sgtransform.store.manifest import FORMAT
from sgtransform.store.stored import Stored
from sgtransform.surrogate.doubts import warn_once
from sgtransform.text import table
from sgtransform.units import format_bytes


def run(
    session: Session, job: Path, output: str | None, reuse: str | None, per_dimension: bool
) -> None:
    folder, times = (output or f"{job.stem}-results").rstrip("/"), list[list[str]]()

    @contextlib.contextmanager
    def timed(step: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        times.append([step, f"{time.perf_counter() - began:.2f}"])

    with timed("prepare"):
        spec = Job.read(job)
        grid, request = spec.grid(), spec.request(reuse)
        first, second = (
            session.output(f"{folder}/{name}.zarr") for name in ("values", "coefficients")
        )
    with timed("sample"):
        values = sample_job.sample(grid.addressable(), request, first)
    with timed("transform"):
        result = transform_job.transform(values, "original", second, per_dimension)
    statistics = "No statistics: not every input has a probability distribution."
    if grid.has_measure:
        with timed("statistics"):
            statistics = summaries.as_text(warn_once(session.surrogate(result)))
    _print_fields(grid=_describe(grid), values=str(values.folder), coefficients=str(result.folder))
    print("", table(["step", "seconds"], times), "", statistics, sep="\n")


def plan(
    session: Session,
    job: Path,
    basis: str,
    outputs: int | None,
    workers: int | None,
    per_dimension: bool,
) -> None:
    spec = Job.read(job)
    grid, outputs = spec.grid(), outputs or len(spec.outputs or [None])
    _print_fields(
        grid=_describe(grid), values=f"{format_bytes(8 * outputs * grid.size)} as float64"
    )
    print("", table(*grid.inputs(1000), left=2), sep="\n")
    memory, dtype = session.options.memory, np.dtype(float)
    planned = transform_job.forecast(
        grid.addressable(), basis, outputs, dtype, memory, workers, per_dimension
    )
    print("", planned, sep="\n")


def sample(session: Session, job: Path, store: str, reuse: str | None) -> None:
    spec = Job.read(job)
    _print_store(
        sample_job.sample(spec.grid().addressable(), spec.request(reuse), session.output(store))
    )


def transform(session: Session, store: str, out: str, basis: str, per_dimension: bool) -> None:
    _print_store(
        transform_job.transform(Stored.open(store), basis, session.output(out), per_dimension)
    )


def inverse(session: Session, store: str, out: str, basis: str | None, per_dimension: bool) -> None:
    _print_store(
        transform_job.inverse(Stored.open(store), basis, session.output(out), per_dimension)
    )


def info(session: Session, store: str) -> None:
    opened = Stored.open(store, unfinished=True)
    manifest, layout, arrays = opened.manifest, opened.layout, opened.arrays
    grid, shards = opened.grid, sum(array.count for array in arrays.values())
    written = sum(len(array.written()) for array in arrays.values())
    split = "" if layout.split is None else f", split after dimension {layout.split - 1}"
    _print_fields(
        store=str(opened.folder),
        holds=DESCRIPTIONS[opened.holds]
        + ("" if manifest.complete else f" (incomplete: {written:,} shards are written)"),
        grid=_describe(grid),
        data=f"{opened.dtype} of shape {opened.shape}, {format_bytes(layout.bytes)}",
        format=f"version {FORMAT}, {shards:,} shards{split}",
    )
    print("", table(*grid.inputs(), left=2), sep="\n")


def verify(session: Session, store: str) -> None:
    folder = folder_at(store)
    shards = verify_store(folder, session.backend)
    print(f"{folder}: all {shards:,} shards are intact")


def _describe(grid: Grid) -> str:
    return f"{grid.size:,} points ({grid.summary})"


def _print_store(store: Stored) -> None:
    print(f"{store.folder}: {DESCRIPTIONS[store.holds]} at {_describe(store.grid)}")


def _print_fields(**fields: str) -> None:
    width = max(map(len, fields)) + 1
    for name, value in fields.items():
        print(f"{name.capitalize() + ':':<{width}} {value}")
