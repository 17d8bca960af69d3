"""Orthonormal polynomials for an input that takes separate values, with nodes among them.

There are as many polynomials as values, so with all of them every model is exact.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sgtransform.axes import leja, maps, recurrences, rules
from sgtransform.axes.bases import Basis, ends_from_record, ends_to_record
from sgtransform.axes.polynomials import three_term
from sgtransform.errors import InputError
from sgtransform.units import require_memory


@dataclass(frozen=True, eq=False)
class Discrete(Basis):
    """`values` ascend. They lack the very unlikely ones, or if `cut`, a tail too long to list."""

    kind = "discrete"

    description: str
    low: float
    high: float
    values: np.ndarray
    probabilities: np.ndarray
    through: str | None = None
    cut: bool = False

    def __post_init__(self) -> None:
        values, shares = self.values, self.probabilities
        if not (
            values.shape == shares.shape == (max(len(values), 2),)
            and (np.diff(values) > 0).all()
            and (shares > 0).all()
            and abs(shares.sum() - 1) < 1e-9
            and self.through != "normal"
        ):
            raise ValueError("These are no values with their probabilities.")

    def mapped(self, through: str | None) -> Self:
        if through == "normal":
            raise InputError(
                'through="normal" needs a continuous distribution. Use through="log", or neither.'
            )
        if through and (least := min(self.low, self.values[0])) <= 0:
            raise InputError(
                f"It reaches down to {least:g}, and only positive numbers have a logarithm. Leave "
                "through out, or shift the input."
            )
        return replace(self, through=through)

    def __getstate__(self) -> dict[str, Any]:
        """What was computed from the values is many times their size."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def most_nodes(self) -> int:
        return len(self.values)

    @property
    def is_lopsided(self) -> bool:
        return bool(self.probabilities.max() > 0.75)

    def check_node(self, x: float) -> None:
        """It may come rounded to six digits."""
        nearest = self.values[np.abs(self.values - x).argmin()]
        if abs(x - nearest) > 5.1e-6 * abs(nearest) + 1e-15:
            raise InputError(
                f"{x:.10g} is not a value that it takes. The nearest is {nearest:.10g}."
            )

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        return {"leja": rules.Rule(self._leja, rules.ONE_PER_LEVEL)}

    def table(self, x: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
        """At the values, where the recurrence is unstable, the polynomials are looked up."""
        vectors, diagonal, beside = self._orthonormal(count)

        def recurred(z: np.ndarray, order: int) -> np.ndarray:
            return three_term(z, diagonal, beside[: count - 1], order)

        if derivative and self.through:
            return maps.chained(recurred, self._standard(x), derivative)
        if derivative:
            return np.asarray(
                recurred(self._standard(x)[0], derivative) / self._place[1] ** derivative
            )
        at = np.searchsorted(self.values[:-1], x)
        table, between = (vectors[:count, at] / vectors[0, at]).T, self.values[at] != x
        table[between] = recurred(self._standard(x[between])[0], 0)
        return np.asarray(table)

    def caveat(self, x: np.ndarray, count: int) -> str | None:
        """At a value, the squares of the polynomials add up to at most 1 / its probability."""
        at = np.searchsorted(self.values[:-1], x)
        [between] = np.nonzero(self.values[at] != x)
        for rows in np.array_split(between, len(between) // 4096 + 1):
            with np.errstate(over="ignore", invalid="ignore"):
                sizes = (self.table(x[rows], count) ** 2).sum(axis=1) * self.probabilities[at[rows]]
            if len(wild := rows[~(sizes < 1e6)]):
                return (
                    f"{x[wild[0]]:.10g} is none of its values, and polynomials of degree "
                    f"{count - 1} swing widely there, so the result may be far off. To predict "
                    "between its values, lower the level or use a continuous distribution."
                )
        return None

    def in_orthonormal(self, count: int) -> np.ndarray:
        return np.eye(count)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        """The least value with at least p at or below it, whichever way the sums were rounded."""
        below = np.cumsum(self.probabilities[:-1], dtype=np.longdouble).astype(float)
        return np.asarray(self.values[np.searchsorted(below, np.where(p < 1, p * (1 - 1e-14), 2))])

    def label(self) -> str:
        return self.description + (f" through {self.through}" if self.through else "")

    def record(self, count: int) -> dict[str, Any]:
        kept = ("description", "values", "probabilities", "through")
        return {key: getattr(self, key) for key in kept} | ends_to_record(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        values, shares = (np.asarray(record[key], float) for key in ("values", "probabilities"))
        low, high = ends_from_record(record)
        return cls(record["description"], low, high, values, shares, record["through"])

    def _leja(self, count: int) -> np.ndarray:
        """From the median."""
        t = self._variable(self.values)[0]
        median = t[np.searchsorted(self.values, self.quantile(np.array([0.5])))]
        chosen = leja.order(t, np.log(self._density()) / 2, median, count)
        return self.values[np.searchsorted(t, chosen)]

    def _density(self) -> np.ndarray:
        return self.probabilities

    def _variable(self, x: np.ndarray) -> np.ndarray:
        return maps.logarithm(x) if self.through else x[None]

    def _standard(self, x: np.ndarray) -> np.ndarray:
        rows, (center, spread) = self._variable(x), self._place
        return np.asarray(np.vstack([rows[0] - center, rows[1:]]) / spread)

    @functools.cached_property
    def _place(self) -> tuple[float, float]:
        t = self._variable(self.values)[0]
        center = (t * self.probabilities).sum()
        return center, np.abs((t - center) * self.probabilities).sum()

    def _orthonormal(self, count: int) -> recurrences.Lanczos:
        start = np.sqrt(self.probabilities)[None], np.zeros(0), np.zeros(0)
        known = vars(self).get("_known") or recurrences.Lanczos(*start)
        if len(known.vectors) < count:
            size = len(self.values)
            what = f"{count} polynomials on {size:,} values"
            require_memory(what, 16 * count * size, "Lower the level, or give fewer values.")
            known = recurrences.lanczos(self._standard(self.values)[0], known, count)
            if self.cut:
                self._require_light_tail(known.vectors[-1], count - 1)
            vars(self)["_known"] = known
        return known

    def _require_light_tail(self, vector: np.ndarray, degree: int) -> None:
        away = np.abs(self.values - self.quantile(np.array([0.5])))
        if (vector[away > 0.9 * away.max()] ** 2).sum() > 1e-10:
            raise InputError(
                f"Polynomials of degree {degree} need its moment of order {2 * degree}, and its "
                "tail is too long to sum that. Truncate it, or lower the level."
            )


class Samples(Discrete):
    """Measurements, each as likely as the others. The input may lie between them too."""

    kind = "samples"

    def check_node(self, x: float) -> None:
        pass

    def _density(self) -> np.ndarray:
        """The shares on either side stand in for it. Equal weights would go to outliers first."""
        return np.asarray(np.cumsum(self.probabilities) * np.cumsum(self.probabilities[::-1])[::-1])
