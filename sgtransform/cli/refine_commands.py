"""What `run`, `points` and `import` do for a job that refines."""

import itertools
import sys
import warnings
from collections.abc import Iterable

import numpy as np

from sgtransform import text
from sgtransform.cli.job_file import Job
from sgtransform.cli.session import Session
from sgtransform.cli.study import COEFFICIENTS, RUNS, Study
from sgtransform.engine.destination import FAILED
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.refinement import loop
from sgtransform.refinement.steering import Steering
from sgtransform.report import summaries
from sgtransform.report.answers import Answers
from sgtransform.runs import table_job
from sgtransform.surrogate.doubts import warn_once


def run(session: Session, job: Job, folder: str) -> None:
    study = Study(job, folder)
    runner, backend = job.runner(session.options.workers, study.path / "runs"), session.backend
    with study.claimed(backend, session.options.overwrite):
        again = study.check_model(runner, backend)
        steering = loop.run(study.search, study.goal, runner, backend, study.keep, again)
        print(backend.lead(lambda: _conclude(study, steering)))


def next_points(session: Session, job: Job, folder: str, count: int | None) -> np.ndarray:
    """Those that were listed before, and have no result yet, come first."""
    with Study(job, folder).claimed(session.backend) as study:
        steering, waiting = Steering(study.search, study.goal), study.search.waiting
        steering.next((count or steering.batch()) - len(waiting))
        study.keep({})
        return study.search.points(itertools.islice(waiting, count))


def collect(
    study: Study, batches: Iterable[table_job.Batch], tolerance: float
) -> table_job.Outcome:
    """As `table_job.collect` does for a store. No point counts as missing."""
    search, before = study.search, len(study.search.told_keys)
    unasked, failed, conflicting = (table_job.Tally() for _ in range(3))
    by_point: dict[tuple[float, ...], dict[int, np.ndarray]] = {}
    for origins, points, values in batches:
        rows = zip(origins.tolist(), points, search.restored(points), values, strict=True)
        for origin, point, asked, value in rows:
            if asked is None:
                unasked.add([origin], [point], 1)
                continue
            by_point.setdefault(tuple(asked), {})[origin] = value
            if not np.isfinite(value).all():
                failed.add([origin], [point], 1)
    for place, told in by_point.items():  # Of two new values that differ, neither is taken.
        points, values = np.array([place] * len(told)), np.array(list(told.values()))
        is_flat = values.shape[1] == 1 and not search.outputs.shape
        try:
            search.tell(points, values[:, 0] if is_flat else values, tolerance)
        except InputError:
            conflicting.add(told, points, len(told))
    study.keep({})
    taken = len(search.told_keys) - before
    return table_job.Outcome(taken, unasked, failed, conflicting, table_job.Tally())


def after_import(study: Study, listing: str) -> None:
    """The status says whether more runs are needed."""
    steering = Steering(study.search, study.goal)
    if not (study.search.waiting and not steering.met) and not steering.next(1):
        print(_conclude(study, steering))
        return
    if study.search.has_surrogate:
        study.publish(study.search.surrogate())
    print(steering.summary(), f"To list the next points: {listing}", sep="\n")
    sys.exit(1)


def _conclude(study: Study, steering: Steering) -> str:
    surrogate = steering.conclude(listing=FAILED)
    study.publish(surrogate)
    if study.reasons:
        warnings.warn(study.failures(), SGTransformWarning, stacklevel=1)
    places = text.fields(runs=str(study.path / RUNS), coefficients=str(study.path / COEFFICIENTS))
    measured = surrogate.grid.has_measure
    statistics = summaries.as_text(Answers(warn_once(surrogate))) if measured else ""
    return "\n\n".join(filter(None, [places, statistics, steering.summary()]))
