"""One-dimensional bases. Each can be recorded as plain data, so that a store holds no code."""

import dataclasses
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from sgtransform.axes import rules
from sgtransform.errors import InputError


class Basis(ABC):
    kind: ClassVar[str]
    starts_with_one: ClassVar[bool] = True
    through: str | None = None  # The change of variable, if any: "log" or "normal".

    @abstractmethod
    def table(self, x: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
        """The first `count` functions, or a derivative of them, with shape `(len(x), count)`."""

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def span(self) -> float:
        """The width of the part of the support that matters."""
        return self.support[1] - self.support[0]

    def covers(self, x: float) -> bool:
        """An end may come rounded to six digits, as long as that is a small part of the width."""
        low, high = self.support
        slack = min(5e-6 * abs(x), 1e-3 * self.span) + 1e-15 * min(self.span, 1)
        return low - slack <= x <= high + slack

    def steps(self, count: int) -> tuple[float, np.ndarray] | None:
        """For polynomials, x0 and rows (a, b, c) with `p_next = (a (x - x0) - b) p - c p_last`."""
        return None

    def check_node(self, x: float) -> None:  # noqa: B027
        """Refuses a node that is within the support, and that the input cannot take."""

    def caveat(self, x: np.ndarray, count: int) -> str | None:
        """A reason to distrust `count` functions at one of these points within the support."""
        return None

    @property
    def most_nodes(self) -> int:
        """The number of values that the input takes, or for a continuous one, more than any."""
        return sys.maxsize

    @property
    def is_lopsided(self) -> bool:
        """Whether the input mostly takes one value, so that random points miss the others."""
        return False

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        """The named rules that suit this basis."""
        return {}

    def to_units(self, z: np.ndarray) -> np.ndarray:
        """From the variable of the rules to the user's units."""
        return z

    def in_orthonormal(self, count: int) -> np.ndarray | None:
        """The upper triangular R with `phi_i = sum of psi_j R[j, i]`, or None without a measure.

        The psi_j are orthonormal for the input's probability distribution, and psi_0 = 1.
        """
        return None

    def look_ahead(self, j: np.ndarray) -> np.ndarray:
        """The function two shells beyond function j. Even or odd models skip every other shell."""
        return np.asarray(j + 2)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        """The inverse of the input's distribution function, where there is a measure."""
        raise NotImplementedError

    def label(self) -> str:
        words = [f"{key}={value:.10g}" for key, value in self.record(0).items()]
        return f"{self.kind}({', '.join(words)})"

    def record(self, count: int) -> dict[str, Any]:
        """What `from_record` needs for the first `count` functions."""
        assert dataclasses.is_dataclass(self)
        return dataclasses.asdict(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        return cls(**record)


@dataclass(frozen=True)
class OnInterval(Basis):
    """A basis on [low, high], standardised to [-1, 1]. By default its measure is uniform."""

    low: float
    high: float

    def __post_init__(self) -> None:
        require_range(self.low, self.high)

    @abstractmethod
    def standard_table(self, z: np.ndarray, count: int, derivative: int) -> np.ndarray: ...

    def table(self, x: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
        centre, radius = self.low / 2 + self.high / 2, self.high / 2 - self.low / 2
        return np.asarray(
            self.standard_table((x - centre) / radius, count, derivative) / radius**derivative
        )

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        return rules.BOUNDED

    def to_units(self, z: np.ndarray) -> np.ndarray:
        return onto(self.low, self.high, z)

    def in_orthonormal(self, count: int) -> np.ndarray | None:
        return np.eye(count)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return self.to_units(2 * p - 1)


def onto(low: float, high: float, z: np.ndarray) -> np.ndarray:
    """From [-1, 1], hitting the ends exactly."""
    inside = (low / 2 + high / 2) + (high / 2 - low / 2) * z
    return np.select([z <= -1, z >= 1], [low, high], inside)


def ends_to_record(basis: Basis) -> dict[str, Any]:
    """JSON has no infinity."""
    low, high = (end if np.isfinite(end) else None for end in basis.support)
    return {"low": low, "high": high}


def ends_from_record(record: dict[str, Any]) -> tuple[float, float]:
    low, high = record["low"], record["high"]
    return -np.inf if low is None else low, np.inf if high is None else high


def require_range(low: float, high: float) -> None:
    if not low < high:
        raise InputError(
            f"low={low:g} is not below high={high:g}. Give a range of positive width, or fix this "
            "input inside the model."
        )


def require_positive(name: str, value: float) -> None:
    if not value > 0:
        raise InputError(
            f"{name}={value:g} is not positive. Give a positive {name}, or fix this input inside "
            "the model."
        )
