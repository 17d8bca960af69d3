"""The commands that convert and describe stores."""

from pathlib import Path

import numpy as np

from sgtransform.cli.job_file import Job
from sgtransform.cli.session import Session
from sgtransform.engine import transform_job
from sgtransform.engine.verify import verify as verify_store
from sgtransform.grid.forms import DESCRIPTIONS
from sgtransform.grid.grid import Grid
from sgtransform.store.locations import folder_at
from sgtransform.store.stored import Stored
from sgtransform.text import fields, table
from sgtransform.units import format_bytes


def plan(
    session: Session,
    job: Path,
    basis: str,
    outputs: int | None,
    per_dimension: bool,
) -> None:
    spec = Job.read(job)
    grid, outputs = spec.grid(), outputs or spec.outputs.count
    print(fields(grid=describe(grid), values=f"{format_bytes(8 * outputs * grid.size)} as float64"))
    print("", table(*grid.inputs(1000), left=2), sep="\n")
    memory, workers, dtype = session.options.memory, session.options.workers, np.dtype(float)
    planned = transform_job.forecast(
        grid.addressable(), basis, outputs, dtype, memory, workers, per_dimension
    )
    print("", planned, sep="\n")


def transform(session: Session, store: str, out: str, basis: str, per_dimension: bool) -> None:
    print_store(
        transform_job.transform(Stored.open(store), basis, session.output(out), per_dimension)
    )


def inverse(session: Session, store: str, out: str, basis: str | None, per_dimension: bool) -> None:
    print_store(
        transform_job.inverse(Stored.open(store), basis, session.output(out), per_dimension)
    )


def info(session: Session, store: str) -> None:
    opened = Stored.open(store, unfinished=True)
    manifest, layout, arrays = opened.manifest, opened.layout, opened.arrays
    grid, shards = opened.grid, sum(array.count for array in arrays.values())
    written = sum(len(array.written()) for array in arrays.values())
    split = "" if layout.split is None else f", split after dimension {layout.split - 1}"
    about = fields(
        store=str(opened.folder),
        holds=DESCRIPTIONS[opened.holds]
        + ("" if manifest.complete else f" (incomplete: {written:,} shards are written)"),
        grid=describe(grid),
        data=f"{opened.dtype} of shape {opened.shape}, {format_bytes(layout.bytes)}",
        format=f"version {manifest.format}, {shards:,} shards{split}",
    )
    print(about, "", table(*grid.inputs(), left=2), sep="\n")


def verify(session: Session, store: str) -> None:
    folder = folder_at(store)
    shards = verify_store(folder, session.backend)
    print(f"{folder}: all {shards:,} shards are intact")


def describe(grid: Grid) -> str:
    return f"{grid.size:,} points ({grid.summary})"


def print_store(store: Stored) -> None:
    print(f"{store.folder}: {DESCRIPTIONS[store.holds]} at {describe(store.grid)}")
