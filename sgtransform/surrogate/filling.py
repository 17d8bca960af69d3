"""Values for failed runs, chosen so that the terms that should be small are small.

A wrong value at one point shows in every ZAPPL term above it, and does not decay. So the missing
values are those that make the terms least, each measured against the size that it should have.
Those sizes start as a guess from the index set, and are then read from the terms themselves.

The price is one transform for each missing value, and a few sparse solves.
"""

from typing import Any, NamedTuple

import numpy as np

from sgtransform.errors import InputError, TooLargeError
from sgtransform.grid.grid import Grid
from sgtransform.index_sets import IndexTree
from sgtransform.surrogate import statistics
from sgtransform.units import MIB

_ROUNDS, _MOST_WORK = 4, 2 * 10**10
# More outputs than this share their sizes.
_APART = 8


class Steps(NamedTuple):
    """Each pair of a term and one that is a step below it."""

    above: np.ndarray
    below: np.ndarray

    @classmethod
    def of(cls, grid: Grid) -> "Steps":
        """An index is known by a random linear key, so a step down is a subtraction."""
        rows, dims, entries = grid.entries()
        if isinstance(grid.index_set, IndexTree):
            return cls(rows, grid.index_set.parent_rows)
        steps = np.random.default_rng(0).integers(2**64, size=grid.dim, dtype=np.uint64)[dims]
        keys = np.zeros(grid.size, np.uint64)
        np.add.at(keys, rows, steps * entries.astype(np.uint64))
        order = np.argsort(keys)
        return cls(rows, order[np.searchsorted(keys[order], keys[rows] - steps)])

    def spread_down(self, sizes: np.ndarray, factor: float, steps: int) -> np.ndarray:
        """Each size, raised to `factor` times those a step above it, again and again."""
        sizes = sizes.copy()
        for _ in range(steps):
            np.maximum.at(sizes, self.below, factor * sizes[self.above])
        return sizes

    def least_below(self, sizes: np.ndarray) -> np.ndarray:
        least = np.full_like(sizes, sizes.max(axis=0))
        np.minimum.at(least, self.above, sizes[self.below])
        return least


def failed_rows(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isfinite(values.reshape(len(values), -1)).all(axis=1))


def require_fillable(size: int, missing: int) -> None:
    if 3 * missing > size:
        raise InputError(
            f"{missing:,} of the {size:,} runs failed or are missing, and at most a third can be "
            "filled. Make more of them, narrow the inputs' ranges, or use a lower level."
        )
    if size * missing > _MOST_WORK:
        raise TooLargeError(
            f"Filling takes a transform for each of the {missing:,} missing runs, and this grid "
            f"allows {_MOST_WORK // size:,}. Make more of them, or use a lower level."
        )


def fill(grid: Grid, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A copy of `values` with these rows chosen from the others."""
    terms, norms = Steps.of(grid), statistics.term_norms(grid)
    effects = _effects(grid, rows, norms)
    table = values.reshape(grid.size, -1).astype(np.result_type(values, float), order="C")
    real = table.view(float)
    real[rows] = np.median(np.delete(real, rows, axis=0), axis=0)
    scale = np.maximum(np.ptp(real, axis=0), 1e-300)
    zappl = grid.convert("values", (real - real[rows[0]]) / scale, "values", "zappl")
    zappl *= norms[:, None]
    outputs, guess = np.arange(real.shape[1]), terms.spread_down(np.ones(grid.size), 3, 12)
    for some in outputs[:, None] if len(outputs) <= _APART else outputs[None]:
        sizes = guess
        for _ in range(_ROUNDS):
            change = _least(effects, zappl[:, some], 1 / sizes)
            zappl[:, some] += effects @ change
            real[np.ix_(rows, some)] += change * scale[some]
            # A term that was just made zero must not be taken for one that should be.
            sizes = terms.spread_down(np.linalg.norm(zappl[:, some], axis=1) + 1e-16, 1, 4)
            for _ in range(2):
                sizes = np.maximum(sizes, 0.3 * terms.least_below(sizes))
    return table.astype(values.dtype).reshape(values.shape)


def unseen(grid: Grid, sizes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A guess at the filled terms with no run above them, which come out as zero.

    `sizes[term, output]` has the standard deviation in place of the constant term.
    """
    terms, seen = Steps.of(grid), np.ones(grid.size)
    seen[rows] = 0
    blind, sizes = terms.spread_down(seen, 1, 4) == 0, sizes.copy()
    for _ in range(3):
        sizes[blind] = 0.2 * terms.least_below(sizes)[blind]
    return np.asarray(np.linalg.norm(sizes[blind], axis=0))


def _effects(grid: Grid, rows: np.ndarray, norms: np.ndarray) -> Any:
    """How each of these values moves the terms. Most lie near the top, so the matrix is sparse."""
    from scipy import sparse

    step, parts = max(2 * MIB // grid.size, 1), []
    for start in range(0, len(rows), step):
        some = rows[start : start + step]
        units = np.zeros((grid.size, len(some)))
        units[some, np.arange(len(some))] = 1
        parts.append(sparse.csc_array(grid.convert("values", units, "values", "zappl", units)))
    return sparse.diags_array(norms) @ sparse.hstack(parts, format="csc")


def _least(matrix: Any, start: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The x that makes `weights * (start + matrix @ x)` least, by refined normal equations."""
    from scipy import sparse
    from scipy.sparse import linalg

    weighted = sparse.diags_array(weights) @ matrix
    scale = 1 / linalg.norm(weighted, axis=0)
    weighted = weighted @ sparse.diags_array(scale)
    normal = weighted.T @ weighted + 1e-14 * sparse.eye_array(len(scale))
    solve, x = linalg.splu(normal.tocsc()).solve, np.zeros((len(scale), start.shape[1]))
    for _ in range(3):
        x -= solve(weighted.T @ (weights[:, None] * start + weighted @ x))
    return np.asarray(scale[:, None] * x)
