"""The commands that run a job's model."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from sgtransform.cli.job_file import Job
from sgtransform.cli.session import Session
from sgtransform.cli.store_commands import describe, print_store
from sgtransform.engine import transform_job
from sgtransform.engine.destination import Destination
from sgtransform.errors import InputError, MissingError
from sgtransform.report import summaries
from sgtransform.report.answers import Answers
from sgtransform.runs import sample_job
from sgtransform.store.grid_records import same_grid
from sgtransform.store.manifest import Manifest
from sgtransform.store.stored import Stored
from sgtransform.surrogate.doubts import warn_once
from sgtransform.surrogate.fitting import of_stored_runs
from sgtransform.text import fields, table


def run(
    session: Session,
    job: Path,
    output: str | None,
    reuse: str | None,
    per_dimension: bool,
    fill: bool,
    smooth: bool,
) -> None:
    times = list[list[str]]()

    @contextlib.contextmanager
    def timed(step: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        times.append([step, f"{time.perf_counter() - began:.2f}"])

    with timed("prepare"):
        spec = Job.read(job)
        folder = spec.folder(output)
        if spec.refines:
            _refine(session, spec, folder, "reuse" if reuse else "smooth" * smooth)
            return
        grid, request = spec.grid(), _request(session, spec, reuse, f"{folder}/runs")
        if smooth:
            grid.require_closed("Smoothing")
        first = session.output(f"{folder}/values.zarr")
    with timed("sample"):
        values = sample_job.sample(grid.addressable(), request._replace(fill=fill), first)
    with timed("transform"):
        result = _coefficients(
            session, values, f"{folder}/coefficients.zarr", per_dimension, smooth
        )
    statistics = "No statistics: not every input has a probability distribution."
    if grid.has_measure:
        with timed("statistics"):
            statistics = summaries.as_text(Answers(warn_once(session.surrogate(result))))
    print(fields(grid=describe(grid), values=str(values.folder), coefficients=str(result.folder)))
    print("", table(["step", "seconds"], times), "", statistics, sep="\n")


def sample(session: Session, job: Path, store: str, reuse: str | None) -> None:
    spec = Job.read(job)
    grid = spec.grid().addressable()
    request = _request(session, spec, reuse, f"{store.rstrip('/').removesuffix('.zarr')}-runs")
    print_store(sample_job.sample(grid, request, session.output(store)))


def _refine(session: Session, job: Job, folder: str, unsuited: str) -> None:
    from sgtransform.cli import refine_commands

    if unsuited:
        raise InputError(f"--{unsuited} is for a fixed grid, and {job.path} refines. Leave it out.")
    refine_commands.run(session, job, folder)


def _coefficients(
    session: Session, values: Stored, path: str, per_dimension: bool, smooth: bool
) -> Stored:
    """Plain, filled and smoothed results replace each other, since the values are all kept."""
    output, plain = session.output(path), values.manifest.complete and not smooth

    def gives_way() -> bool:
        with contextlib.suppress(MissingError):
            earlier = Manifest.load(output.folder)
            fitted = bool({"filled", "noise"} & set(earlier.job))
            return (fitted or smooth) and same_grid(values.grid, earlier, output.folder)
        return False

    if output.backend.lead(gives_way):
        output = Destination(path, output.backend, session.options.scratch, overwrite=True)
    if plain:
        return transform_job.transform(values, "original", output, per_dimension)
    of_stored_runs(values, session.options.memory, smooth).save(output)
    return Stored.open(path)


def _request(session: Session, job: Job, reuse: str | None, runs: str) -> sample_job.Request:
    folder = Path(f"{job.path.stem}-runs" if "://" in runs else runs)
    runner = job.runner(session.options.workers, folder)
    return sample_job.Request(runner, Stored.open(reuse) if reuse else None)
