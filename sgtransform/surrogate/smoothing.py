"""A least-squares fit of noisy values, on fewer terms than there are points.

Each level below the grid's is fitted in turn, and generalised cross-validation picks one for each
output. Fits of pure noise then show how well each of its terms is known, and those that are lost in
the noise are left out too. A fit is conjugate gradients on the normal equations, with one inverse
transform and its adjoint for each step, and takes a few hundred steps.
"""

from typing import NamedTuple

import numpy as np

from sgtransform.errors import InputError
from sgtransform.grid.grid import Grid
from sgtransform.index_sets import CostSet
from sgtransform.surrogate.filling import Steps
from sgtransform.surrogate.statistics import next_shells
from sgtransform.units import require_memory

_PROBES, _MOST_STEPS, _TOLERANCE = 16, 5000, 1e-5
# A term stays if it is this many times its own noise, or if one above it stays.
_SIGNIFICANT = 2.2
# The search ends after this many levels that bring no gain. Even and odd models skip every other.
_PATIENCE = 3


class Smoothed(NamedTuple):
    """In the original basis. The others have an entry for each output; `error` needs a measure."""

    coefficients: np.ndarray
    noise: np.ndarray
    error: np.ndarray | None


def smooth(grid: Grid, values: np.ndarray, missing: np.ndarray) -> Smoothed:
    """The `missing` rows are left out."""
    count = values.size // grid.size
    require_memory("Smoothing", 160 * grid.size * (count + _PROBES), "Fit fewer outputs at once.")
    fit, levels = _Fit(grid, missing), _levels(grid)
    table = values.reshape(grid.size, count).astype(np.result_type(values, float))
    table[missing] = centre = np.delete(table, missing, axis=0).mean(axis=0)
    scale = np.maximum(np.abs(table - centre).max(axis=0), 1e-300)
    table = (table - centre) / scale
    chosen, best, noise, falling = _best_levels(fit, levels, table)
    kept, error, steps = np.zeros(table.shape, bool), np.zeros(count), Steps.of(grid)
    for level in np.unique(chosen):
        some, within = chosen == level, (levels <= level)[:, None]
        echoes = fit.original(fit.solve(fit.probes, within)[0])
        spread = np.sqrt((echoes**2).mean(axis=1, keepdims=True))
        seen = np.abs(fit.original(best[:, some])) > _SIGNIFICANT * spread * noise[some]
        kept[:, some] = steps.spread_down(seen & within, True, sum(grid.index_set.extents))
        if grid.has_measure:
            sizes = grid.convert("noise", echoes, "original", "orthonormal")
            error[some] = noise[some] * np.linalg.norm(sizes) / _PROBES**0.5
    # The mean was taken off, and goes back into the terms that make up a constant.
    constant = grid.convert("values", np.ones(grid.size), "values", "original")[:, None]
    found = fit.original(fit.solve(table, kept | (levels == 0)[:, None], best)[0])
    if grid.has_measure and falling.any():
        squares = np.zeros((levels.max() + 5, count))
        np.add.at(
            squares,
            levels + 4,
            np.abs(grid.convert("terms", found, "original", "orthonormal")) ** 2,
        )
        last = np.take_along_axis(squares, chosen + 4 - np.arange(4)[:, None], axis=0) ** 0.5
        error = np.hypot(error, np.where(falling, np.hypot(noise, next_shells(last)), 0))
    return Smoothed(
        (found * scale + constant * centre).astype(values.dtype).reshape(values.shape),
        noise * scale,
        error * scale if grid.has_measure else None,
    )


def _levels(grid: Grid) -> np.ndarray:
    """Each term's cost, or the sum of its indices in a listed set and in a tensor grid."""
    if isinstance(indices := grid.index_set, CostSet) and indices.level:
        return np.repeat(np.arange(len(indices.bounds) - 1), np.diff(indices.bounds))
    rows, _, entries = grid.entries()
    return np.bincount(rows, entries, grid.size).astype(int)


def _best_levels(fit: "_Fit", levels: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each output: its level, its fit there, and the standard deviation of what is left.

    Last comes whether one of the two highest levels won. Then what is left may be no noise at all.
    """
    sizes, outputs = np.bincount(levels).cumsum(), table.shape[1]
    candidates: list[int] = []
    for level, size in enumerate(sizes.tolist()):
        if size <= 0.9 * fit.runs - 2 and (not candidates or size > 1.1 * sizes[candidates[-1]]):
            candidates.append(level)
    if len(candidates) < 2:
        raise InputError(
            f"{fit.runs:,} runs are too few to tell noise from a slope. Use a higher level."
        )
    chosen, scores, noise = np.zeros(outputs, int), np.full(outputs, np.inf), np.zeros(outputs)
    best, found, idle = np.zeros_like(table), np.zeros_like(table), np.zeros(outputs, int)
    for level in candidates:
        live, free = np.flatnonzero(idle < _PATIENCE), fit.runs - sizes[level]
        if not len(live):
            break
        within = (levels <= level)[:, None]
        found[:, live], squares = fit.solve(table[:, live], within, found[:, live])
        gain = np.maximum(squares, 1e-26 * fit.runs) / free**2 < scores[live]
        better, squares = live[gain], np.maximum(squares[gain], 1e-26 * fit.runs)
        idle[live] += 1
        idle[better], chosen[better], best[:, better] = 0, level, found[:, better]
        scores[better], noise[better] = squares / free**2, (squares / free) ** 0.5
    return chosen, best, noise, idle < 2


class _Fit:
    """Unknowns are ZAPPL coefficients, scaled so that the matrix's columns have norms near 1."""

    def __init__(self, grid: Grid, missing: np.ndarray) -> None:
        self._grid, self._missing, self.runs = grid, missing, grid.size - len(missing)
        self.probes = np.random.default_rng(0).normal(size=(grid.size, _PROBES))
        echoes = grid.convert("noise", self.probes, "zappl", "values", adjoint=True)
        self._scale = 1 / np.sqrt((echoes**2).mean(axis=1, keepdims=True))

    def original(self, unknowns: np.ndarray) -> np.ndarray:
        return self._grid.convert("coefficients", unknowns * self._scale, "zappl", "original")

    def solve(
        self, values: np.ndarray, within: np.ndarray, start: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each column's fit on the terms `within`, and the sum of its squared residuals."""
        convert, scale = self._grid.convert, self._scale * within
        x = np.zeros_like(values) if start is None else start * within
        residual = values - convert("values", x * scale, "zappl", "values")
        residual[self._missing] = 0
        step, before = np.zeros_like(x), np.ones(values.shape[1])
        for _ in range(_MOST_STEPS):
            slope = convert("values", residual, "zappl", "values", adjoint=True) * scale
            now = _squares(slope)
            if not (live := now > _TOLERANCE**2 * _squares(residual) + 1e-28).any():
                break
            step, before = (slope + now / before * step) * live, np.where(live, now, 1)
            change = convert("values", step * scale, "zappl", "values")
            change[self._missing] = 0
            length = now / np.where(live, _squares(change), 1)
            x += length * step
            residual -= length * change
        return x, _squares(residual)


def _squares(columns: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ij,ij->j", columns.conj(), columns).real)
