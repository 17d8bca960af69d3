"""Polynomials in the logarithm or the normal score of a continuous input.

Polynomials in x cannot follow a long tail. These can, at the price that x itself is no longer one
of them. Nodes, points and derivatives stay in the input's own units.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgtransform.axes import distributions, maps, rules
from sgtransform.axes.bases import Basis, ends_from_record, ends_to_record
from sgtransform.axes.distributions import Distribution, quietly
from sgtransform.axes.polynomials import Hermite, Legendre
from sgtransform.errors import InputError


def basis_of(frozen: Any, through: str) -> Basis:
    frozen, name, numbers, label, low, high, quartiles = distributions.described(frozen)
    if through == "log" and low < 0:
        raise InputError(
            f"{label} reaches down to {low:g}, and only positive numbers have a logarithm. Use "
            'through="normal", or a distribution that stays above 0.'
        )
    if name == "norm":
        return distributions.basis_of(frozen)
    if name == "lognorm" and low == 0:
        normal = Hermite(math.log(numbers["scale"]), float(numbers["s"]))
        return Mapped(label, low, high, normal)
    if name in ("loguniform", "reciprocal") and through == "log" and not numbers["loc"]:
        return Mapped(label, low, high, Legendre(math.log(low), math.log(high)))
    stretch = maps.Stretch(low, high, float(quartiles[1]), float(quartiles[2] - quartiles[0]))
    score = quietly(lambda frozen: maps.NormalScore.of(frozen, stretch, quartiles), frozen)
    inner = distributions.basis_of(_Logarithm(frozen)) if through == "log" else Hermite(0.0, 1.0)
    return Mapped(label, low, high, inner, score, through)


@dataclass(frozen=True, eq=False)
class Mapped(Basis):
    """`inner` is the basis in the new variable. `score` also gives the quantiles, if need be."""

    kind = "mapped"

    description: str
    low: float
    high: float
    inner: Basis
    score: maps.NormalScore | None = None
    through: str = "log"

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        return self.inner.named_rules

    def to_units(self, z: np.ndarray) -> np.ndarray:
        x = self._back(self.inner.to_units(z))
        ends = self.support if self.through == "normal" else (0, np.inf)
        if np.isin(x, ends).any() or len(np.unique(x)) < len(x):
            raise InputError(
                f"Through {self.through!r}, {len(x)} nodes go farther into its tail than float64 "
                "can follow. Lower the level, limit this axis with caps=, or leave through out."
            )
        return x

    def table(self, x: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
        mapped = self.score(x) if self.score and self.through == "normal" else maps.logarithm(x)
        return maps.chained(lambda t, order: self.inner.table(t, count, order), mapped, derivative)

    def in_orthonormal(self, count: int) -> np.ndarray:
        return np.eye(count)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        """Never quite at an end, where the basis may have no value."""
        from scipy.special import ndtri

        x = self.score.back(ndtri(p)) if self.score else self._back(self.inner.quantile(p))
        return np.asarray(np.clip(x, *np.nextafter(self.support, [np.inf, -np.inf])))

    def label(self) -> str:
        return f"{self.description} through {self.through}"

    def record(self, count: int) -> dict[str, Any]:
        record = {"description": self.description, **ends_to_record(self), "through": self.through}
        record["inner"] = {"kind": self.inner.kind, **self.inner.record(count)}
        if self.score:
            stretch = self.score.stretch
            record |= {"center": stretch.center, "spread": stretch.spread}
            record["knots"] = self.score.knots
        return record

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Mapped":
        fields, ends, score = dict(record["inner"]), ends_from_record(record), None
        kinds: dict[str, Any] = {kind.kind: kind for kind in (Hermite, Legendre, Distribution)}
        inner = kinds[fields.pop("kind")].from_record(fields)
        if record["through"] != "log" or "knots" in record:
            stretch = maps.Stretch(*ends, record["center"], record["spread"])
            score = maps.NormalScore(stretch, np.asarray(record["knots"]))
        return cls(record["description"], *ends, inner, score, record["through"])

    def _back(self, t: np.ndarray) -> np.ndarray:
        if self.score and self.through == "normal":
            return self.score.back(t)
        first, last = self.inner.support
        return np.select([t <= first, t >= last], self.support, quietly(np.exp, t))


@dataclass(frozen=True)
class _Logarithm:
    """The distribution of log x, with the methods of SciPy's that are used."""

    of: Any

    def support(self) -> np.ndarray:
        return np.asarray(quietly(np.log, np.asarray(self.of.support(), float)))

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        x = quietly(np.exp, t)
        return np.where((x > 1e-300) & (x < 1e300), quietly(self.of.logpdf, x) + t, -np.inf)

    def cdf(self, t: float) -> Any:
        return self.of.cdf(np.exp(t))

    def sf(self, t: float) -> Any:
        return (getattr(self.of, "sf", None) or self.of.ccdf)(np.exp(t))

    def ppf(self, p: np.ndarray) -> Any:
        return np.log((getattr(self.of, "ppf", None) or self.of.icdf)(p))

    def __str__(self) -> str:
        return "the logarithm"
