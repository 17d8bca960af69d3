"""One-dimensional bases. Each is plain data, so that a store can record it without code."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sgtransform.axes import rules
from sgtransform.errors import InputError


@dataclass(frozen=True)
class Basis(ABC):
    kind: ClassVar[str]
    # Whether the functions are orthonormal for a probability measure, starting with the constant 1.
    orthonormal: ClassVar[bool] = False

    @abstractmethod
    def table(self, x: np.ndarray, count: int) -> np.ndarray:
        """The first `count` functions at the points `x`, with shape `(len(x), count)`."""

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def rules(self) -> Mapping[str, rules.Rule]:
        """The named rules that suit this basis."""
        return {}

    def to_units(self, z: np.ndarray) -> np.ndarray:
        """From the standardised variable of the rules to the user's units."""
        return z

    def parameters(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


@dataclass(frozen=True)
class OnInterval(Basis):
    """A basis on [low, high], which is [-1, 1] when standardised."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError(
                f"low={self.low:g} is not below high={self.high:g}. Give a range of positive "
                "width, or fix this input inside the model."
            )

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def rules(self) -> Mapping[str, rules.Rule]:
        return rules.BOUNDED

    def to_units(self, z: np.ndarray) -> np.ndarray:
        inside = (self.low / 2 + self.high / 2) + (self.high / 2 - self.low / 2) * z
        return np.select([z <= -1, z >= 1], [self.low, self.high], inside)

    def standardised(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((x - (self.low / 2 + self.high / 2)) / (self.high / 2 - self.low / 2))


@dataclass(frozen=True)
class Legendre(OnInterval):
    kind = "uniform"
    orthonormal = True

    def table(self, x: np.ndarray, count: int) -> np.ndarray:
        n = np.arange(1.0, count)
        return three_term(self.standardised(x), 0 * n, n / np.sqrt(4 * n**2 - 1))


@dataclass(frozen=True)
class Chebyshev(OnInterval):
    kind = "chebyshev"

    def table(self, x: np.ndarray, count: int) -> np.ndarray:
        return np.asarray(np.polynomial.chebyshev.chebvander(self.standardised(x), count - 1))


@dataclass(frozen=True)
class Hermite(Basis):
    kind = "normal"
    orthonormal = True

    mean: float
    std: float

    def __post_init__(self) -> None:
        if not self.std > 0:
            raise InputError(
                f"std={self.std:g} is not positive. Give a positive standard deviation, or fix "
                "this input inside the model."
            )

    @property
    def rules(self) -> Mapping[str, rules.Rule]:
        return rules.NORMAL

    def to_units(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self.mean + self.std * z)

    def table(self, x: np.ndarray, count: int) -> np.ndarray:
        n = np.arange(1.0, count)
        return three_term((x - self.mean) / self.std, 0 * n, np.sqrt(n))


@dataclass(frozen=True, eq=False)
class Custom(Basis):
    """The user's functions. A store keeps their values at the nodes, and reopens as `Tabulated`."""

    kind = "custom"

    function: Callable[[np.ndarray, int], Any]

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def table(self, x: np.ndarray, count: int) -> np.ndarray:
        table = np.asarray(self.function(x.copy(), count))
        if table.shape != (len(x), count) or table.dtype.kind not in "biuf":
            raise InputError(
                f"basis(x, {count}) returned {table.dtype} of shape {table.shape} for {len(x)} "
                f"points. It must return real numbers of shape {(len(x), count)}."
            )
        return table.astype(float)

    def parameters(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A custom basis that is known only at its nodes."""

    nodes: np.ndarray
    table: np.ndarray

    def __call__(self, x: np.ndarray, count: int) -> np.ndarray:
        if not np.array_equal(x, self.nodes[: len(x)]):
            raise InputError(
                "A stored custom basis is known only at its nodes. Build the grid with "
                "Axis.custom and your function to evaluate it elsewhere."
            )
        return self.table[: len(x), :count]


def three_term(z: np.ndarray, diagonal: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """Orthonormal polynomials p_0 = 1, p_1, ... from their Jacobi matrix.

    `z p_n = beside[n] p_(n+1) + diagonal[n] p_n + beside[n-1] p_(n-1)`
    """
    table = np.ones((len(beside) + 1, len(z)))
    for n in range(len(beside)):
        earlier = beside[n - 1] * table[n - 1] if n else 0
        table[n + 1] = ((z - diagonal[n]) * table[n] - earlier) / beside[n]
    return table.T


KINDS: dict[str, type[Basis]] = {basis.kind: basis for basis in (Legendre, Chebyshev, Hermite)}
