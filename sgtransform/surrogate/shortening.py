"""A surrogate without the terms that are too small to show in any sample of it.

A smooth model on a million points has a few thousand that matter.
"""

import dataclasses
from functools import cached_property, partial

import numpy as np

from sgtransform.grid.prediction import Predictor
from sgtransform.index_sets import IndexList
from sgtransform.surrogate import statistics
from sgtransform.surrogate.sources import Block, predictor_of
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.units import cores

# What is left out has at most this share of each output's variance.
_SHARE = 1e-12
_FEW, _MOST_KEPT, _OCTAVES = 500, 2**25, 100


@dataclasses.dataclass(frozen=True, eq=False)
class Short:
    """`kept` has terms and their coefficients, or is None for all of the `whole`."""

    whole: Expansion
    kept: tuple[IndexList, np.ndarray] | None = None

    @property
    def terms(self) -> int:
        return self.kept[0].size if self.kept else self.whole.grid.size

    def some(self, chosen: slice) -> "Short":
        return Short(self.whole.some(chosen), self.kept and (self.kept[0], self.kept[1][:, chosen]))

    def predict(self, points: np.ndarray) -> np.ndarray:
        """`[point, output]`."""
        if not self.kept:
            return self.whole.source.evaluate(points, 0)[:, 0]
        return self._predictor(points, 0, cores())[:, 0]

    @cached_property
    def _predictor(self) -> Predictor:
        assert self.kept
        return predictor_of(self.whole.grid.evaluator, *self.kept)


def shortened(surrogate: Expansion) -> Short:
    grid, count = surrogate.grid, surrogate.outputs.count
    norms = grid.by_node([np.linalg.norm(matrix, axis=0) for matrix in grid.in_orthonormal()])
    if grid.size <= _FEW:
        return Short(surrogate)
    scale = np.maximum(np.maximum(surrogate.variance**0.5, surrogate.rounding()), 1e-300)
    shares = partial(_shares, norms, scale)
    counts, sums = surrogate.source.total("sizes", "original", partial(_by_octave, shares))
    last = int(np.flatnonzero(np.r_[np.inf, sums[::-1].cumsum()[::-1]] > _SHARE)[-1])
    if counts[:last].sum() * count > _MOST_KEPT:
        return Short(surrogate)
    [parts] = surrogate.source.total("terms", "original", partial(_kept, shares, last))
    terms, coefficients = zip(*parts, strict=True)
    return Short(surrogate, (IndexList.joined(list(terms)), np.concatenate(coefficients)))


def _shares(norms: np.ndarray, scale: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Each term's largest share of an output's variance, and by how many octaves it is below 1."""
    largest = (np.abs(block.coefficients) / scale).max(axis=1)
    shares = (largest * statistics.term_products(norms, block.terms)) ** 2
    return shares, (-np.log2(np.clip(shares, 2.0 ** (1 - _OCTAVES), 1))).astype(int)


def _by_octave(shares: partial[tuple[np.ndarray, np.ndarray]], block: Block) -> np.ndarray:
    sizes, octaves = shares(block)
    return np.stack([np.bincount(octaves, weights, _OCTAVES) for weights in (None, sizes)])


def _kept(shares: partial[tuple[np.ndarray, np.ndarray]], last: int, block: Block) -> np.ndarray:
    """A list within an array, so that the sum over the blocks joins the lists."""
    kept, box = shares(block)[1] < last, np.empty(1, object)
    rows = np.flatnonzero(kept | (np.diff(block.terms.offsets) == 0))
    box[0] = [(block.terms.take(rows), block.coefficients[rows])]
    return box
