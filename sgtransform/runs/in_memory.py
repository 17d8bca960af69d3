"""Running a model on a whole grid, with the values kept in memory."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sgtransform import array_checks
from sgtransform.backends.base import Backend
from sgtransform.errors import InputError, InterferenceError, ModelError
from sgtransform.grid.grid import Grid
from sgtransform.grid.matching import require_same_nodes
from sgtransform.outputs import Outputs
from sgtransform.runs import calls, fingerprints
from sgtransform.runs.callers import BATCH, Task, WholeGridOnly
from sgtransform.runs.runner import Batch, Runner, Source, run_at
from sgtransform.units import MIB, require_memory

_BLOCK_BYTES, _NAMED = 8 * MIB, 5
_KEPT = (
    "The other runs are kept in this error's attribute values. To make only those that it lacks, "
    "call grid.fit(model, reuse=error.values)."
)


@dataclass(frozen=True)
class Runs:
    """The values on a grid, the model that gave them if that is known, and their labels."""

    grid: Grid
    values: np.ndarray
    model: Any
    outputs: Outputs = field(default_factory=Outputs)

    def __reduce__(self) -> tuple[Any, ...]:
        """A model need not be picklable."""
        return Runs, (self.grid, self.values, None, self.outputs)


def sample(
    grid: Grid, runner: Runner, backend: Backend, reuse: Runs | np.ndarray | None, fill: bool
) -> Runs:
    """`reuse` may be values on this grid, with NaN to run. With `fill`, failed runs stay NaN."""
    require_memory("The values", 24 * grid.size, "Use Store.sample.")
    known = _carried_over(grid, runner, backend, reuse) if isinstance(reuse, Runs) else reuse
    source = _Grid(grid, known)
    try:
        values, failed, listed = runner.run(source, backend, source.result)
    except WholeGridOnly:
        outcome = runner.caller(Task(BATCH, grid.points()), bool)
        if outcome.values is None:
            raise
        values, failed, listed = outcome.values.copy(), 0, []
    except BaseException as error:
        if source.values is not None and not isinstance(error, InterferenceError | InputError):
            vars(error)["values"] = source.values
            error.add_note(_KEPT)
        raise
    if failed and not fill:
        failure = ModelError(
            f"The model failed at {failed:,} of {grid.size:,} points:\n"
            f"{array_checks.list_points(sorted(listed), failed, grid.point)}\n{_KEPT} To do "
            "without them, call grid.fit(error.values, fill=True)."
        )
        failure.values = values
        raise failure from runner.error
    return Runs(grid, values, runner.caller.model, runner.caller.outputs)


@contextlib.contextmanager
def keeping(runs: Runs) -> Iterator[None]:
    """Runs that were just made outlive an error in fitting them."""
    try:
        yield
    except BaseException as error:
        vars(error)["values"] = runs.values
        error.add_note(
            "The runs are kept in this error's attribute values. Pass that to grid.fit, in place "
            "of the model or as reuse."
        )
        raise


def _carried_over(grid: Grid, runner: Runner, backend: Backend, reuse: Runs) -> np.ndarray:
    old, known = reuse.grid, reuse.values
    require_same_nodes(old, grid)
    if reuse.model is not runner.caller.model:
        row = fingerprints.first_change_since(
            old, lambda n: known[n : n + 1], lambda rows: run_at(runner, backend, old.point, rows)
        )
        if row is not None:
            point = array_checks.format_point(old.point(row))
            raise InputError(
                f"The model gives another value than reuse has at {point}. Leave out reuse."
            )
    values = np.full((grid.size, *known.shape[1:]), np.nan, known.dtype)
    for start in range(0, old.size, step := _block(grid)):
        rows = grid.index_set.position(old.indices(start, start + step))
        values[rows[rows >= 0]] = known[start : start + step][rows >= 0]
    return values


def _block(grid: Grid) -> int:
    return max(_BLOCK_BYTES // (8 * grid.dim), 1)


class _Grid(Source):
    def __init__(self, grid: Grid, values: np.ndarray | None) -> None:
        self._grid, self.values, self._failed = grid, values, 0
        self._listed: list[tuple[int, str]] = []
        wanted = np.ones(grid.size, bool)
        if values is not None:
            wanted = ~np.isfinite(values.reshape(grid.size, -1)).all(axis=1)
        self.left, self.proven = int(wanted.sum()), not wanted.all()
        self._blocks, self._rows, self._points = self._wanted(wanted), np.empty(0), np.empty(0)

    def take(self, count: int) -> Batch | None:
        if not self.left:
            return None
        while not len(self._rows):
            self._rows, self._points = next(self._blocks)
        batch = Batch.of(self, self._rows[:count], self._points[:count])
        self._rows, self._points = self._rows[count:], self._points[count:]
        self.left -= len(batch.rows)
        return batch

    def put(self, rows: np.ndarray, values: np.ndarray) -> None:
        if self.values is None:
            self.values = np.full((self._grid.size, *values.shape[1:]), np.nan, values.dtype)
        # A model may turn complex, or leave single precision, after its first points.
        self.values = self.values.astype(np.result_type(self.values, values), copy=False)
        calls.require_alike(values, self.values.shape[1:], self.values.dtype)
        self.values[rows] = values

    def fail(self, rows: np.ndarray, reasons: Sequence[str]) -> None:
        self._failed += len(rows)
        self._listed += zip(rows[: _NAMED - len(self._listed)].tolist(), reasons, strict=False)

    def result(self) -> tuple[np.ndarray | None, int, list[tuple[int, str]]]:
        return self.values, self._failed, self._listed

    def _wanted(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start in range(0, len(wanted), step := _block(self._grid)):
            if (some := wanted[start : start + step]).any():
                points = self._grid.points(start, start + step)
                yield start + np.flatnonzero(some), points if some.all() else points[some]
