"""How large a term's children along hat axes are likely to be.

A kink that crosses a cell at a slant shows in proportion to the cell's shorter side, so halving a
longer side loses least. And a term spreads to a further input only as far as other terms have shown
those inputs to act together.
"""

import itertools
import math

from sgtransform.refinement.lattice import Index, Lattice

# As logarithms: the usual decay, what each level of difference changes, and the benefit of doubt.
DECAY, _PER_LEVEL, _MOST_LEVELS, _DOUBT = -1.0, 0.3, 3, math.log(2)


class Locality:
    def __init__(self, lattice: Lattice) -> None:
        self._level = lattice.level
        # For each group of inputs, the logarithm of the largest term in just those.
        self._largest: dict[tuple[int, ...], float] = {}

    def note(self, index: Index, size: float) -> None:
        inputs = _inputs(index)
        self._largest[inputs] = max(size, self._largest.get(inputs, size))

    def decay(self, index: Index, k: int, child: Index) -> float:
        """The logarithm of the child's size over that of its parent along k, which was noted."""
        levels = {m: self._level(m, j) for m, j in index}
        coarser = -levels.pop(k, 0) + max(levels.values(), default=0)
        decay = DECAY + _PER_LEVEL * min(max(coarser, -_MOST_LEVELS), _MOST_LEVELS)
        if len(child) == len(index) or not index:
            return decay
        largest, inputs = self._largest, _inputs(child)
        if (seen := largest.get(inputs)) is None:
            fewer = itertools.combinations(inputs, len(index))
            seen = min(largest.get(group, -math.inf) for group in fewer)
        return decay + min(seen - largest[_inputs(index)] + _DOUBT, 0)


def _inputs(index: Index) -> tuple[int, ...]:
    return tuple(k for k, _ in index)
