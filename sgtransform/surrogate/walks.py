"""Sums of squares over a large block of a cost set, where listing its terms would be slow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgtransform.index_sets import CostSet, IndexList, margins
from sgtransform.index_sets.margins import Margins
from sgtransform.surrogate.sources import Block

# Each shell costs as much time as listing this many terms.
_PER_SHELL, _MOST_INNER, _INNER_NUMBERS = 2000, 8192, 2**18


class Walk(NamedTuple):
    """`terms` are those of the `inner` dimensions."""

    indices: CostSet
    inner: CostSet
    terms: IndexList

    @classmethod
    def of(cls, block: Block) -> "Walk | None":
        indices, (count, outputs) = block.indices, block.coefficients.shape
        if not isinstance(indices, CostSet):
            return None
        shells = indices.cost_at(block.start + count - 1) - indices.cost_at(block.start) + 1
        if count < _PER_SHELL * shells:
            return None
        most = min(_MOST_INNER, count // (32 * shells), _INNER_NUMBERS // outputs)
        inner = margins.inner_part(indices, most)
        return cls(indices, inner, inner.terms(0, inner.size))

    def shells(self, block: Block) -> Iterator[tuple[int, Block]]:
        start, data = block.start, block.coefficients
        for cost, span in self.indices.shells_meeting(range(start, start + len(data))):
            yield (
                cost,
                Block(self.indices, span.start, data[span.start - start : span.stop - start]),
            )

    def margins(self, block: Block, weights: np.ndarray, kinds: np.ndarray, count: int) -> Margins:
        """With a column for each output, and `count` kinds. See `margins.add`."""
        real, outputs = np.finfo(block.coefficients.dtype).dtype, block.coefficients.shape[1]
        parts = block.coefficients.itemsize // real.itemsize
        found = Margins.zeros(self.indices, self.inner, count, parts * outputs)
        for _, part in self.shells(block):
            data = np.ascontiguousarray(part.coefficients).view(real)
            margins.add(found, self.indices, self.inner, part.start, data, weights, kinds)
        return Margins(*(sums.reshape(*sums.shape[:-1], outputs, parts).sum(-1) for sums in found))
