"""Orthonormal polynomials and weighted Leja nodes for a continuous SciPy distribution."""

import functools
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sgtransform import checks
from sgtransform.axes import leja, recurrences, rules
from sgtransform.axes.bases import Basis, ends_from_record, ends_to_record, onto
from sgtransform.axes.polynomials import Hermite, Legendre, steps_of, three_term
from sgtransform.errors import InputError, InputTypeError

# The probabilities at which a store records the quantiles, which is enough to draw samples for
# plots.
LEVELS = (np.arange(256) + 0.5) / 256


class Described(NamedTuple):
    """`numbers` are the parameters by name, with `loc` and `scale` whether given or not."""

    frozen: Any
    name: str | None
    numbers: dict[str, Any]
    label: str
    low: float
    high: float
    quartiles: np.ndarray


def described(frozen: Any) -> Described:
    """`frozen` is like `scipy.stats.gamma(2)`, or like `scipy.stats.Normal()`."""
    family = getattr(frozen, "dist", frozen)
    if hasattr(frozen, "__len__") and not isinstance(frozen, str):
        raise InputTypeError(
            "A distribution is needed, and these look like samples. Use Axis.from_samples(samples)."
        )
    if family is not frozen and getattr(family, "name", None) == "vonmises":
        from scipy.stats import vonmises_line

        # SciPy repeats this density along the whole line. One turn about its centre is meant.
        frozen, family = vonmises_line(*frozen.args, **frozen.kwds), vonmises_line
    try:
        low, high = np.asarray(frozen.support(), float)
        quartiles = quietly(
            getattr(frozen, "ppf", None) or frozen.icdf, np.array([0.25, 0.5, 0.75])
        )
        frozen.logpdf(quartiles)
    except (AttributeError, TypeError, ValueError):
        raise not_one(frozen) from None
    if np.ndim(low) or not (np.diff(quartiles) > 0).all():
        raise not_valid()
    numbers, label = parameters(frozen)
    name, numbers = getattr(family, "name", None), {"loc": 0, "scale": 1} | numbers
    return Described(frozen, name, numbers, label, float(low), float(high), quartiles)


def parameters(frozen: Any) -> tuple[dict[str, Any], str]:
    """Those that were given, and the distribution's label."""
    family, numbers = getattr(frozen, "dist", frozen), {}
    if family is not frozen:
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        numbers = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    shown = (
        f"{key}={checks.brief(x) if np.ndim(x) else format(float(x), '.10g')}"
        for key, x in numbers.items()
    )
    name = getattr(family, "name", None)
    return numbers, f"{name}({', '.join(shown)})" if name else str(frozen)


def not_one(frozen: Any) -> InputTypeError:
    return InputTypeError(
        f"{checks.brief(frozen)} is not a distribution of one variable with its parameters "
        "set. Pass one such as scipy.stats.gamma(2, scale=3)."
    )


def not_valid() -> InputError:
    return InputError(
        "The distribution's parameters are not valid. Check them against SciPy's documentation."
    )


def basis_of(frozen: Any) -> Basis:
    frozen, name, place, label, low, high, quartiles = described(frozen)
    if name == "uniform":
        return Legendre(low, high)
    if name == "norm":
        return Hermite(float(place["loc"]), float(place["scale"]))
    closed = None
    if name in ("gamma", "erlang", "expon"):
        closed = functools.partial(recurrences.laguerre, place.get("a", 1))
    elif name == "beta":
        closed = functools.partial(recurrences.jacobi, place["a"], place["b"])
    center, spread = (
        (place["loc"], place["scale"]) if closed else (quartiles[1], quartiles[2] - quartiles[0])
    )
    basis = _Live(label, low, high, float(center), float(spread), frozen, closed)
    basis.recurrence(1)
    return basis


@dataclass(frozen=True, eq=False)
class Distribution(Basis):
    """Polynomials in `(x - center) / spread`. A store keeps their recurrence."""

    kind = "distribution"

    description: str
    low: float
    high: float
    center: float
    spread: float

    @abstractmethod
    def recurrence(self, degree: int) -> recurrences.Recurrence: ...

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def span(self) -> float:
        return min(self.high - self.low, 4 * self.spread)

    def table(self, x: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
        z = (x - self.center) / self.spread
        return np.asarray(
            three_term(z, *self.recurrence(count - 1), derivative) / self.spread**derivative
        )

    def steps(self, count: int) -> tuple[float, np.ndarray]:
        return self.center, steps_of(*self.recurrence(count - 1), self.spread)

    def in_orthonormal(self, count: int) -> np.ndarray:
        return np.eye(count)

    def label(self) -> str:
        return self.description

    def record(self, count: int) -> dict[str, Any]:
        diagonal, beside = self.recurrence(count - 1)
        return {
            "description": self.description,
            **ends_to_record(self),
            "center": self.center,
            "spread": self.spread,
            "diagonal": diagonal.tolist(),
            "beside": beside.tolist(),
            "quantiles": self.quantile(LEVELS).tolist(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Distribution":
        fields = dict(record)
        fields["low"], fields["high"] = ends_from_record(record)
        return _Recorded(**fields)


@dataclass(frozen=True, eq=False)
class _Recorded(Distribution):
    diagonal: list[float]
    beside: list[float]
    quantiles: list[float]

    def __post_init__(self) -> None:
        if np.shape(self.quantiles) != LEVELS.shape or not self.spread > 0:
            raise ValueError("This is no record of a distribution.")

    def recurrence(self, degree: int) -> recurrences.Recurrence:
        return np.array(self.diagonal[:degree]), np.array(self.beside[:degree])

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(p, LEVELS, self.quantiles))


@dataclass(frozen=True, eq=False)
class _Live(Distribution):
    frozen: Any
    closed_form: Callable[[int], recurrences.Recurrence] | None

    def recurrence(self, degree: int) -> recurrences.Recurrence:
        if degree not in self._known:
            compute = self.closed_form or functools.partial(recurrences.numerical, self._density())
            self._known[degree] = quietly(compute, degree)
        return self._known[degree]

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(quietly(getattr(self.frozen, "ppf", None) or self.frozen.icdf, p))

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        """These give nodes in the user's units."""
        bounded = rules.BOUNDED if np.isfinite(self.high - self.low) else {}
        mapped = {
            name: rules.Rule(functools.partial(self._mapped, rule), rule.sizes)
            for name, rule in bounded.items()
        }
        return mapped | {"leja": rules.Rule(self._leja, rules.ONE_PER_LEVEL)}

    def _mapped(self, rule: rules.Rule, count: int) -> np.ndarray:
        return onto(self.low, self.high, rule.nodes(count))

    def _leja(self, count: int) -> np.ndarray:
        """From the median, weighted by the root of the density, among fixed fine candidates.

        The weight is capped at its largest value in the bulk, since a density may have poles.
        """
        bulk = self.quantile(np.arange(1, 20) / 20)
        median, spread = bulk[9], bulk[14] - bulk[4]
        steps = np.sinh(np.r_[np.arange(0, 8, 2**-10), np.arange(8, 200, 2**-6)])
        parts = [median + spread * steps, median - spread * steps]
        crowded = np.linspace(0, 1, 4097) ** 2
        parts += [end + (median - end) * crowded for end in self.support if np.isfinite(end)]
        x = np.concatenate(parts)
        x = x[(self.low <= x) & (x <= self.high)]
        log_density = self._log_density(x)
        usable = np.isfinite(log_density)
        capped = np.minimum(log_density[usable], self._log_density(bulk).max())
        return leja.order(x[usable], capped / 2, bulk[9:10], count)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        logs = quietly(self.frozen.logpdf, x)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _density(self) -> recurrences.Density:
        above = getattr(self.frozen, "sf", None) or self.frozen.ccdf

        def standard(x: Any) -> Any:
            return (x - self.center) / self.spread

        return recurrences.Density(
            lambda z: self._log_density(self.center + self.spread * z) + np.log(self.spread),
            lambda z: float((above if z > 0 else self.frozen.cdf)(self.center + self.spread * z)),
            standard(self.low),
            standard(self.high),
            standard(self.quantile(np.linspace(0.01, 0.99, 25))),
        )

    @functools.cached_property
    def _known(self) -> dict[int, recurrences.Recurrence]:
        return {}


def quietly(function: Callable[[Any], Any], argument: Any) -> Any:
    """Densities overflow and underflow far out in their tails, which is expected here."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return function(argument)
