"""Running a model on a whole grid, with the values kept in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgtransform import array_checks
from sgtransform.errors import InputError
from sgtransform.grid.grid import Grid
from sgtransform.grid.matching import require_same_nodes
from sgtransform.runs import calls, fingerprints
from sgtransform.runs.guard import Guarded
from sgtransform.units import MIB, require_memory

_BATCH_BYTES = 8 * MIB


@dataclass(frozen=True)
class Runs:
    """The values on a grid, and the model that gave them if that is known."""

    grid: Grid
    values: np.ndarray
    model: calls.Model | None

    def __reduce__(self) -> tuple[Any, ...]:
        """A model need not be picklable."""
        return Runs, (self.grid, self.values, None)


def _require_same_model(old: Grid, known: np.ndarray, model: calls.Model) -> None:
    def run(rows: list[int]) -> dict[int, np.ndarray]:
        return dict(zip(rows, calls.call(model, np.array([*map(old.point, rows)])), strict=True))

    row = fingerprints.first_change_since(old, lambda n: known[n : n + 1], run)
    if row is not None:
        point = array_checks.format_point(old.point(row))
        raise InputError(
            f"The model gives another value than reuse has at {point}. Leave out reuse."
        )


def sample(grid: Grid, model: calls.Model, reuse: Runs | None) -> Runs:
    require_memory("The values", 24 * grid.size, "Use Store.sample.")
    step, values = max(_BATCH_BYTES // (8 * grid.dim), 1), None
    todo, guarded = np.ones(grid.size, bool), Guarded(model)
    if reuse is not None:
        old, known = reuse.grid, reuse.values
        require_same_nodes(old, grid)
        if reuse.model is not model:
            _require_same_model(old, known, model)
        values = np.empty((grid.size, *known.shape[1:]), known.dtype)
        for start in range(0, old.size, step):
            rows = grid.index_set.position(old.indices(start, start + step))
            values[rows[rows >= 0]] = known[start : start + step][rows >= 0]
            todo[rows[rows >= 0]] = False
    for start in range(0, grid.size, step):
        if (wanted := todo[start : start + step]).any():
            points = grid.points(start, start + step)[wanted]
            result = calls.call(guarded, points)
            if values is None:
                values = np.empty((grid.size, *result.shape[1:]), result.dtype)
            calls.require_alike(result, values.shape[1:], values.dtype)
            values[start : start + step][wanted] = result
    assert values is not None
    return Runs(grid, values, model)
