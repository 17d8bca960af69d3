"""The commands that run a job's model."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from sgtransform.cli.job_file import Job
from sgtransform.cli.session import Session
from sgtransform.cli.store_commands import describe, print_fields, print_store
from sgtransform.engine import transform_job
from sgtransform.report import summaries
from sgtransform.runs import sample_job
from sgtransform.store.stored import Stored
from sgtransform.surrogate.doubts import warn_once
from sgtransform.text import table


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
        grid, request = spec.grid(), _request(session, spec, reuse, f"{folder}/runs")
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
    print_fields(grid=describe(grid), values=str(values.folder), coefficients=str(result.folder))
    print("", table(["step", "seconds"], times), "", statistics, sep="\n")


def sample(session: Session, job: Path, store: str, reuse: str | None) -> None:
    spec = Job.read(job)
    grid = spec.grid().addressable()
    request = _request(session, spec, reuse, f"{store.rstrip('/').removesuffix('.zarr')}-runs")
    print_store(sample_job.sample(grid, request, session.output(store)))


def _request(session: Session, job: Job, reuse: str | None, runs: str) -> sample_job.Request:
    runner = job.runner(
        session.options.workers, Path(f"{job.path.stem}-runs" if "://" in runs else runs)
    )
    return sample_job.Request(runner, Stored.open(reuse) if reuse else None)
