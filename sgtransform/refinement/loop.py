"""Refining with a model, until a tolerance is met or a budget is spent."""

import warnings

import numpy as np

from sgtransform import checks
from sgtransform.axes.bases import require_positive
from sgtransform.errors import InputError, ModelError, SGTransformWarning
from sgtransform.refinement import checkpoints
from sgtransform.refinement.search import Search
from sgtransform.refinement.trials import SPOTS, SpotCheck, Trials
from sgtransform.runs import calls
from sgtransform.store.locations import Location
from sgtransform.surrogate.surrogate import Expansion


def run(
    search: Search,
    model: calls.Model,
    tolerance: float | None,
    budget: int | None,
    checkpoint: Location | None,
) -> Expansion:
    if tolerance is None and budget is None:
        raise InputError("Give a tolerance, a budget or both, so that refinement can end.")
    if tolerance is not None:
        require_positive("tolerance", checks.real("tolerance", tolerance))
        if any(axis.in_orthonormal is None for axis in search.frontier.prepared):
            raise InputError(
                "A tolerance needs a probability distribution on every axis. Give a budget."
            )
    limit = np.inf if budget is None else checks.integer("budget", budget, least=1)
    if checkpoint is not None:
        checkpoints.save(search, checkpoint)
    trials = Trials(model)
    check = SpotCheck(trials)
    while (room := limit - search.evaluations - check.count) > 0:
        met, search.frontier.exploring = _estimate_within(search, tolerance), False
        if met and tolerance is not None:
            if room < SPOTS - check.count or check.passes(search.surrogate(), tolerance):
                break
            search.frontier.exploring, room = True, limit - search.evaluations - check.count
        count = int(min(room, max(search.evaluations // 20, len(search.frontier.seed), 1)))
        points = search.pending[:count] if len(search.pending) or not count else search.ask(count)
        if not len(points):
            break
        try:
            _evaluate(search, trials, points)
        finally:
            if checkpoint is not None:
                checkpoints.save(search, checkpoint)
    surrogate, problems = search.surrogate(), []
    cause = f" It raised {calls.reason(trials.error)}." if trials.error else ""
    if search.frontier.failures:
        count = len(search.frontier.failures)
        problems.append(f"The model failed at {count:,} points, listed in .failed.{cause}")
    if check.failed:
        problems.append(
            f"The model failed at {check.failed} of the {SPOTS} random points that check the "
            f"tolerance, so the result may be far off.{cause} Repair it, or narrow the axes."
        )
    if tolerance is not None and not (
        check.count and _estimate_within(search, tolerance) and check.passes(surrogate, tolerance)
    ):
        problems.append(
            "Refinement ended before the tolerance was shown to be met. Raise the budget."
        )
    for problem in problems:
        warnings.warn(problem, SGTransformWarning, stacklevel=3)
    return surrogate


def _evaluate(search: Search, trials: Trials, points: np.ndarray) -> None:
    for some, values in trials(points):
        if trials.error and not search.frontier.values:
            raise ModelError(
                f"The model raised {calls.reason(trials.error)} at its first point. {calls.HOW}"
            ) from trials.error
        search.tell(some, [np.nan] if values is None else values)


def _estimate_within(search: Search, tolerance: float | None) -> bool:
    started = search.frontier.settled and not (search.frontier.seed or len(search.pending))
    if tolerance is None or not started:
        return False
    surrogate = search.surrogate()
    attainable = np.maximum(tolerance, surrogate.noise())
    return bool((surrogate.error <= attainable).all())
