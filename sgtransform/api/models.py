"""From the user's model, workers and backend to a runner."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import ArrayLike

from sgtransform import checks
from sgtransform.api.cover import record_of
from sgtransform.api.program import Program
from sgtransform.axes.axis import AxisRecord
from sgtransform.backends.base import Backend
from sgtransform.backends.choice import using
from sgtransform.grid.grid import Grid, input_names
from sgtransform.outputs import Outputs
from sgtransform.runs import in_memory, program
from sgtransform.runs.callers import Function
from sgtransform.runs.in_memory import Runs
from sgtransform.runs.runner import Runner

_MOST_WORKERS = 100_000


def runner_of(
    model: Any,
    axes: Sequence[AxisRecord],
    workers: int | None,
    outputs: Outputs,
    whole: int = 0,
) -> Runner:
    """See `Function` for `whole`."""
    if workers is not None:
        workers = checks.integer("workers", workers, least=1, most=_MOST_WORKERS)
    if isinstance(model, Program):
        recipe = record_of("model", model, Program)
        return Runner(program.Program(recipe, axes, input_names(axes), outputs), workers)
    return Runner(Function(model, input_names(axes), outputs, whole), workers)


@contextlib.contextmanager
def running(
    model: Any,
    axes: Sequence[AxisRecord],
    outputs: Outputs,
    workers: int | None,
    backend: Any,
    whole: int = 0,
) -> Iterator[tuple[Runner, Backend]]:
    """For results in memory. Unless told otherwise, a function runs on the caller's thread."""
    if workers is None and backend is None and not isinstance(model, Program):
        workers = 1
    with using(backend, None) as chosen:
        yield runner_of(model, axes, workers, outputs, whole), chosen


def runs_on(
    grid: Grid,
    model: Any,
    outputs: Outputs,
    reuse: Runs | ArrayLike | None,
    fill: bool,
    workers: int | None,
    backend: Any,
) -> Runs:
    """`reuse` is an earlier fit's runs, or values on this grid with NaN for the points to run."""
    grid.addressable()
    if not (reuse is None or isinstance(reuse, Runs)):
        reuse = grid.checked("reuse", reuse).copy()
    with running(model, grid.axes, outputs, workers, backend, grid.size) as (runner, chosen):
        return in_memory.sample(grid, runner, chosen, reuse, fill)
