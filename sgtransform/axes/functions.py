"""Bases other than polynomials: oscillator functions, Fourier series, splines, and the user's."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import cloudpickle
import numpy as np

from sgtransform.axes import dyadic, hats, rules
from sgtransform.axes.bases import Basis, OnInterval, require_positive
from sgtransform.axes.polynomials import hermite
from sgtransform.errors import InputError


@dataclass(frozen=True)
class Oscillator(Basis):
    """In z = sqrt(2) (x - center) / width, these are Hermite polynomials times exp(-z^2 / 4)."""

    kind = "harmonic-oscillator"
    starts_with_one = False

    center: float
    width: float

    def __post_init__(self) -> None:
        require_positive("width", self.width)

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        return rules.NORMAL

    def to_units(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self.center + self.width * 0.5**0.5 * z)

    def table(self, x: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
        slope = 2**0.5 / self.width
        z = slope * (x - self.center)
        envelope = np.exp(-(z**2) / 4) / (np.pi**0.5 * self.width) ** 0.5
        table = hermite(z, count + derivative, 0) * envelope[:, None]
        for _ in range(derivative):  # d/dz is half of the lowering minus the raising operator.
            roots = slope / 2 * np.sqrt(np.arange(1, table.shape[1]))
            table, before = -roots * table[:, 1:], table
            table[:, 1:] += roots[:-1] * before[:, :-2]
        return np.asarray(table)


@dataclass(frozen=True)
class Fourier(OnInterval):
    """1, sqrt(2) cos t, sqrt(2) sin t, sqrt(2) cos 2t, ..., with t from 0 to 2 pi."""

    kind = "fourier"

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        return rules.PERIODIC

    def look_ahead(self, j: np.ndarray) -> np.ndarray:
        return np.asarray(j + 4)

    def standard_table(self, z: np.ndarray, count: int, derivative: int) -> np.ndarray:
        n = np.arange(count)
        frequency, is_sine = np.pi * ((n + 1) // 2), (n % 2 == 0) & (n > 0)
        waves = np.cos(np.outer(z + 1, frequency) + np.pi / 2 * (derivative - is_sine))
        return np.asarray(waves * frequency**derivative * np.where(n > 0, 2**0.5, 1.0))


@dataclass(frozen=True)
class Splines(OnInterval):
    """Hierarchical B-splines of odd degree on dyadic nodes. Degree 1 gives the hat functions.

    Function 0 is the constant. Any other is the B-spline of its node, among those that interpolate
    on all the nodes of that node's level with not-a-knot ends. So the levels up to l span that
    level's whole spline space. A level with too few nodes for the degree uses a lower one.
    """

    kind = "bspline"

    degree: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.degree not in (1, 3, 5):
            raise InputError(f"degree={self.degree} is not available. Use 1, 3 or 5.")

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        return rules.DYADIC

    def look_ahead(self, j: np.ndarray) -> np.ndarray:
        return np.asarray(2 * j + 1)

    def label(self) -> str:
        if self.degree > 1:
            return super().label()
        return f"hat(low={self.low:.10g}, high={self.high:.10g})"

    def tree(self, count: int) -> hats.Hats:
        """Of the first nodes."""
        return hats.up_to(dyadic.level(count - 1)).first(count)

    def knots(self, count: int) -> np.ndarray:
        """The first functions are polynomials between these."""
        return np.linspace(-1, 1, 2 ** dyadic.level(count - 1) + 1)

    def hat_entries(self, x: np.ndarray, count: int, derivative: int) -> hats.Entries:
        """Those of `table` that are not zero, for degree 1."""
        centre, radius = self.low / 2 + self.high / 2, self.high / 2 - self.low / 2
        rows, columns, values = self.tree(count).non_zero((x - centre) / radius, derivative)
        return rows, columns, values / radius**derivative

    def standard_table(self, z: np.ndarray, count: int, derivative: int) -> np.ndarray:
        if self.degree == 1:
            table = np.zeros((len(z), count))
            rows, columns, values = self.tree(count).non_zero(z, derivative)
            table[rows, columns] = values
            return table
        from scipy.interpolate import BSpline

        nodes, table = rules.DYADIC["dyadic"].nodes(count), np.zeros((len(z), count))
        table[:, 0] = derivative == 0
        for before, size in itertools.pairwise(rules.DOUBLING):
            if before >= count:
                break
            degree, skipped = min(self.degree, size - 1), (self.degree + 1) // 2
            knots = np.r_[
                [-1.0] * (degree + 1),
                np.linspace(-1, 1, size)[skipped:-skipped],
                [1.0] * (degree + 1),
            ]
            chosen = np.equal.outer(np.linspace(-1, 1, size), nodes[before:size]).astype(float)
            if derivative <= degree:
                table[:, before:size] = BSpline(knots, chosen, degree)(z, derivative)
        return table

    def in_orthonormal(self, count: int) -> np.ndarray:
        """By QR on a Gauss rule that is exact between the knots."""
        knots, (t, w) = self.knots(count), np.polynomial.legendre.leggauss(self.degree + 1)
        widths = np.diff(knots)[:, None]
        z = (knots[:-1, None] + widths * (1 + t) / 2).ravel()
        weighted = self.standard_table(z, count, 0) * np.sqrt(widths * w / 4).reshape(-1, 1)
        upper = np.linalg.qr(weighted, mode="r")
        return np.asarray(upper * np.sign(np.diag(upper))[:, None])


@dataclass(frozen=True)
class ChosenHats(Splines):
    """Only the hats at the `places` in [-1, 1], which may be far finer than a whole level's."""

    kind = "chosen-hats"

    places: tuple[float, ...]

    @property
    def named_rules(self) -> Mapping[str, rules.Rule]:
        return {}

    def tree(self, count: int) -> hats.Hats:
        return hats.of_places(self.places).first(count)

    def knots(self, count: int) -> np.ndarray:
        return np.union1d([-1, 1], self.places[:count])

    def look_ahead(self, j: np.ndarray) -> np.ndarray:
        levels = hats.of_places(self.places).levels
        return np.asarray(np.searchsorted(levels, levels.take(j, mode="clip"), "right"))

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        places = tuple(map(float, record["places"]))
        if hats.of_places(places).levels[-1] > dyadic.DEEPEST or record["degree"] != 1:
            raise ValueError("These are no hats.")
        return cls(record["low"], record["high"], 1, places)


def hats_of(basis: Basis, source: str | tuple[float, ...]) -> Splines | None:
    """The basis, if it has a hat at each of these nodes. A store gives them as numbers."""
    if not isinstance(basis, Splines) or basis.degree != 1 or len(source) > rules.MOST_NODES:
        return None
    own = isinstance(source, str) or np.array_equal(
        source, basis.to_units(basis.tree(len(source)).z)
    )
    return basis if own else None


@dataclass(frozen=True, eq=False)
class Custom(Basis):
    """The user's functions. A store keeps only their values at the nodes."""

    kind = "custom"
    starts_with_one = False

    function: Callable[[np.ndarray, int], Any]

    def __getstate__(self) -> bytes:
        """The function may be a lambda, which plain pickling refuses."""
        return bytes(cloudpickle.dumps(self.function))

    def __setstate__(self, state: bytes | dict[str, Any]) -> None:
        vars(self).update(
            state if isinstance(state, dict) else {"function": cloudpickle.loads(state)}
        )

    def table(self, x: np.ndarray, count: int, derivative: int = 0) -> np.ndarray:
        if derivative:
            raise InputError(
                "A custom basis has no derivatives. Use a built-in basis for this input."
            )
        table = np.asarray(self.function(x.copy(), count))
        if table.shape != (len(x), count) or table.dtype.kind not in "biuf":
            raise InputError(
                f"basis(x, {count}) returned {table.dtype} of shape {table.shape} for {len(x)} "
                f"points. It must return real numbers of shape {(len(x), count)}."
            )
        return table.astype(float)

    def record(self, count: int) -> dict[str, Any]:
        return {}

    @classmethod
    def tabulated(cls, nodes: np.ndarray, table: np.ndarray) -> Self:
        return cls(_Tabulated(nodes, table))


@dataclass(frozen=True, eq=False)
class _Tabulated:
    nodes: np.ndarray
    table: np.ndarray

    def __call__(self, x: np.ndarray, count: int) -> np.ndarray:
        matches = np.equal.outer(x, self.nodes)
        if not matches.any(axis=1).all():
            raise InputError(
                "A stored custom basis is known only at its nodes. To evaluate it elsewhere, build "
                "the grid with Axis.custom and your function, and fit the stored values on it."
            )
        return np.asarray(self.table[matches.argmax(axis=1), :count])
