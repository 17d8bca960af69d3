"""Seeded quasi-random samples of the inputs' distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgtransform.axes.axis import AxisRecord

_MOST_DIMS, _BITS = 21_201, 30


class Stream:
    """A scrambled Sobol sequence, which leaves smaller gaps than independent points do."""

    def __init__(self, axes: Sequence[AxisRecord], seed: Any) -> None:
        from scipy.stats import qmc

        self._bases, self._rng = [axis.basis for axis in axes], np.random.default_rng(seed)
        self._engine = qmc.Sobol(min(len(axes), _MOST_DIMS), bits=_BITS, seed=self._rng)

    def take(self, count: int) -> np.ndarray:
        """The next points. A power of two of them in all is the most even."""
        first = min(count, 1) * (not self._engine.num_generated)  # Else SciPy warns of that.
        shares = np.concatenate([self._engine.random(n) for n in (first, count - first)])
        beyond = self._rng.integers(2**_BITS, size=(count, len(self._bases) - self._engine.d))
        rows = np.r_[shares.T, beyond.T / 2**_BITS] + 2.0 ** -(_BITS + 1)
        return np.stack([basis.quantile(p) for basis, p in zip(self._bases, rows, strict=True)]).T
