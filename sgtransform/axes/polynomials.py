"""The classical polynomials, by three-term recurrences in the standardised variable."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sgtransform.axes import rules
from sgtransform.axes.bases import Basis, OnInterval, require_positive


def three_term(
    z: np.ndarray, diagonal: np.ndarray, beside: np.ndarray, derivative: int
) -> np.ndarray:
    """Polynomials p_0 = 1, p_1, ... or a derivative of them, from their Jacobi matrix.

    `z p_n = beside[n] p_(n+1) + diagonal[n] p_n + beside[n-1] p_(n-1)`
    """
    tables = np.zeros((derivative + 1, len(beside) + 1, len(z)))
    tables[0, 0] = 1
    for order, table in enumerate(tables):
        for n in range(len(beside)):
            following = (z - diagonal[n]) * table[n]
            if n:
                following -= beside[n - 1] * table[n - 1]
            if order:
                following += order * tables[order - 1, n]
            table[n + 1] = following / beside[n]
    return np.asarray(tables[-1].T)


def steps_of(diagonal: np.ndarray, beside: np.ndarray, spread: float) -> np.ndarray:
    """The same recurrence as `Basis.steps` gives it, where z is `(x - centre) / spread`."""
    columns = np.full(len(beside), 1 / spread), diagonal[: len(beside)], np.r_[0, beside][:-1]
    return np.asarray(np.stack(columns, axis=1) / beside[:, None])


def hermite(z: np.ndarray, count: int, derivative: int) -> np.ndarray:
    return three_term(z, np.zeros(count), np.sqrt(np.arange(1, count)), derivative)


@dataclass(frozen=True)
class Legendre(OnInterval):
    kind = "uniform"

    def standard_table(self, z: np.ndarray, count: int, derivative: int) -> np.ndarray:
        return three_term(z, *self._recurrence(count), derivative)

    def steps(self, count: int) -> tuple[float, np.ndarray]:
        radius = self.high / 2 - self.low / 2
        return self.low / 2 + self.high / 2, steps_of(*self._recurrence(count), radius)

    @staticmethod
    def _recurrence(count: int) -> tuple[np.ndarray, np.ndarray]:
        n = np.arange(1, count)
        return np.zeros(count), n / np.sqrt(4 * n**2 - 1)


@dataclass(frozen=True)
class Chebyshev(OnInterval):
    """Its measure is the arcsine distribution, for which T_n is orthogonal with norm 1/sqrt(2)."""

    kind = "chebyshev"

    def standard_table(self, z: np.ndarray, count: int, derivative: int) -> np.ndarray:
        norms = self._norms(count)
        return np.asarray(
            three_term(z, np.zeros(count), 0.5 * norms[:-1] / norms[1:], derivative) * norms
        )

    def steps(self, count: int) -> tuple[float, np.ndarray]:
        beside = np.where(np.arange(1, count) > 1, 0.5, 1)
        rows = steps_of(np.zeros(count), beside, self.high / 2 - self.low / 2)
        rows[1:, 2] = 1
        return self.low / 2 + self.high / 2, rows

    def in_orthonormal(self, count: int) -> np.ndarray:
        return np.diag(self._norms(count))

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return self.to_units(-np.cos(np.pi * p))

    @staticmethod
    def _norms(count: int) -> np.ndarray:
        return np.where(np.arange(count) > 0, 0.5**0.5, 1.0)


@dataclass(frozen=True)
class Hermite(Basis):
    kind = "normal"

    mean: float
    std: float

    def __post_init__(self) -> None:
        require_positive("std", self.std)

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        return rules.NORMAL

    def to_units(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self.mean + self.std * z)

    def table(self, x: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
        return np.asarray(
            hermite((x - self.mean) / self.std, count, derivative) / self.std**derivative
        )

    def steps(self, count: int) -> tuple[float, np.ndarray]:
        return self.mean, steps_of(np.zeros(count), np.sqrt(np.arange(1, count)), self.std)

    def in_orthonormal(self, count: int) -> np.ndarray:
        return np.eye(count)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        return self.to_units(ndtri(p))
