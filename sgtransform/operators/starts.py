"""The vectors that the eigensolver starts from."""

from typing import NamedTuple

import numpy as np

from sgtransform.operators.rows import Rows

# Each unit vector gets this much of those that come within this many times the block.
_ADMIXED, _CANDIDATES = 0.02, 4


class Guess(NamedTuple):
    """Vectors as rows, whose columns belong to `positions` in the basis. -1 is outside it."""

    vectors: np.ndarray
    positions: np.ndarray

    def fill(self, basis: Rows, scratch: np.ndarray) -> int:
        """Put as many as fit into `scratch`, and give their number."""
        inside = self.positions >= 0
        route = basis.route(self.positions[inside])
        scratch.fill(0)
        for vector, row in zip(self.vectors, scratch, strict=False):
            route.put(vector[inside], row)
        return min(len(self.vectors), len(scratch))


def units(basis: Rows, diagonal: np.ndarray, count: int) -> tuple[Guess, np.ndarray]:
    """The functions with the least `diagonal`, and its least entries in order.

    A symmetry that no start has would never be found. So each gets a little of the next functions.
    """
    most, positions, team = _CANDIDATES * count, basis.positions(), basis.team
    rows = np.lexsort((positions, diagonal))[:most]
    entries, places = map(
        np.concatenate, zip(*team.gather((diagonal[rows], positions[rows])), strict=True)
    )
    order = np.lexsort((places, entries))[:most]
    noise = np.random.default_rng(0).normal(size=(count, len(order)))
    vectors = np.eye(*noise.shape) + _ADMIXED / len(order) ** 0.5 * noise
    mine = slice(team.rank, None, team.size)
    return Guess(vectors[:, mine], places[order][mine]), entries[order]
