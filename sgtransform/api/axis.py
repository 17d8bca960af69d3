"""`Axis`: a basis and nested nodes for one input."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks
from sgtransform.api.cover import Cover
from sgtransform.axes import distributions, functions, mapped, masses, polynomials
from sgtransform.axes.axis import AxisRecord, Growth, checked_growth, checked_nodes
from sgtransform.axes.bases import Basis
from sgtransform.errors import InputTypeError, SGTransformWarning

Nodes = str | ArrayLike


class _Default(int):
    """A number that the caller did not give."""


_ONE = _Default(1)


@dataclass(frozen=True, repr=False)
class Axis(Cover[AxisRecord]):
    """One input of a sparse grid. Make one with a class method, such as `Axis.uniform`.

    They share these arguments:

    - `nodes`: the name of a rule, or numbers in the input's own units and in nesting order.
    - `growth`: how many nodes the levels 0, 1, ... have in all, as a list or a function of the
      level. A rule has its own; numbers have one more for each level.
    - `name`: labels the input in messages, tables and stores.
    """

    __record__: AxisRecord
    name: str | None

    def __post_init__(self) -> None:
        """The name is a field, so that `dataclasses.replace` renames an axis."""
        vars(self)["__record__"] = replace(self.__record__, name=self.name)

    @classmethod
    def uniform(
        cls,
        low: float = -1,
        high: float = 1,
        nodes: Nodes = "leja",
        *,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """Legendre polynomials, orthonormal for the uniform probability density on [low, high]."""
        return cls._make(
            lambda: polynomials.Legendre(**_reals(low=low, high=high)), nodes, growth, name
        )

    @classmethod
    def normal(
        cls,
        mean: float = 0,
        std: float = _ONE,
        nodes: Nodes = "leja",
        *,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """Hermite polynomials, orthonormal for the normal density, with weighted Leja nodes."""
        axis = cls._make(
            lambda: polynomials.Hermite(**_reals(mean=mean, std=std)), nodes, growth, name
        )
        if std is _ONE and mean and not 0.01 < abs(mean) < 100:
            message = f"{axis!r} has a mean of {mean:g} and the default std of 1. Give its std."
            warnings.warn(message, SGTransformWarning, stacklevel=2)
        return axis

    @classmethod
    def chebyshev(
        cls,
        low: float = -1,
        high: float = 1,
        nodes: Nodes = "leja",
        *,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """Chebyshev polynomials T_0, T_1, ... on [low, high], with the arcsine density."""
        return cls._make(
            lambda: polynomials.Chebyshev(**_reals(low=low, high=high)), nodes, growth, name
        )

    @classmethod
    def from_distribution(
        cls,
        frozen: Any,
        nodes: Nodes = "leja",
        *,
        through: str | None = None,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """Polynomials orthonormal for a SciPy distribution, with weighted Leja nodes.

        Degree n needs the distribution's moments up to order 2n. A discrete one has its nodes among
        its values, and stops at the level that uses them all.

        Args:
            frozen: A distribution with its parameters set, continuous or discrete.
            through: For a long tail. "log" takes polynomials in log x, and "normal" in the normal
                variable of equal quantile. Points and derivatives stay in the input's own units.

        Example:
            >>> axis = sg.Axis.from_distribution(scipy.stats.lognorm(1), through="log")
            >>> print(f"{sg.SparseGrid([axis], 20).fit(lambda x: 1 / x[:, 0]).mean:.7f}")
            1.6487213
        """

        def basis() -> Basis:
            word = _through(through)
            if masses.is_discrete(frozen):
                return masses.of_distribution(frozen).mapped(word)
            return mapped.basis_of(frozen, word) if word else distributions.basis_of(frozen)

        return cls._make(basis, nodes, growth, name)

    @classmethod
    def from_samples(
        cls,
        data: ArrayLike,
        nodes: Nodes = "leja",
        *,
        through: str | None = None,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """Polynomials orthonormal for measured samples, each as likely as the others.

        No distribution is fitted: statistics are those of the model over these very samples, and
        the nodes are among them.

        Args:
            data: One input's measurements, with at least two different values.
            through: "log" takes polynomials in log x, for positive samples with a long tail.

        Example:
            >>> axis = sg.Axis.from_samples([1, 2, 2, 5])
            >>> print(f"{sg.SparseGrid([axis], 2).fit(lambda x: x[:, 0] ** 2).mean:g}")
            8.5
        """

        def basis() -> Basis:
            return masses.of_samples(array_checks.as_array("data", data)).mapped(_through(through))

        return cls._make(basis, nodes, growth, name)

    @classmethod
    def harmonic_oscillator(
        cls,
        center: float = 0,
        width: float = 1,
        nodes: Nodes = "leja",
        *,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """Orthonormal eigenfunctions, from `exp(-((x - center) / width)^2 / 2)` up."""
        return cls._make(
            lambda: functions.Oscillator(**_reals(center=center, width=width)), nodes, growth, name
        )

    @classmethod
    def fourier(
        cls,
        low: float = 0,
        high: float = math.tau,
        nodes: Nodes = "leja",
        *,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """1, sqrt(2) cos t, sqrt(2) sin t, ... with period high - low. Level l adds frequency l."""
        return cls._make(
            lambda: functions.Fourier(**_reals(low=low, high=high)), nodes, growth, name
        )

    @classmethod
    def hat(
        cls, low: float = -1, high: float = 1, *, growth: Growth = None, name: str | None = None
    ) -> "Axis":
        """Hierarchical piecewise linear functions, on 1, 3, 5, 9, ... equally spaced nodes."""
        return cls.bspline(low, high, 1, growth=growth, name=name)

    @classmethod
    def bspline(
        cls,
        low: float = -1,
        high: float = 1,
        degree: int = 3,
        *,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """Hierarchical not-a-knot B-splines of degree 1, 3 or 5, on the nodes of `hat`."""

        def basis() -> Basis:
            return functions.Splines(
                **_reals(low=low, high=high), degree=checks.integer("degree", degree)
            )

        return cls._make(basis, "dyadic", growth, name)

    @classmethod
    def custom(
        cls,
        basis: Callable[[np.ndarray, int], ArrayLike],
        nodes: ArrayLike,
        *,
        growth: Growth = None,
        name: str | None = None,
    ) -> "Axis":
        """Your own real functions: `basis(x, n)` returns the first n, with shape `(len(x), n)`."""
        if not _takes_two(basis):
            raise InputTypeError(f"basis must be a function basis(x, n), not {basis!r}.")
        return cls._make(lambda: functions.Custom(basis), nodes, growth, name)

    def __repr__(self) -> str:
        basis, given = self.__record__.basis, self.__record__.nodes
        nodes = repr(given) if isinstance(given, str) else f"<{len(given)} given>"
        name = f" {self.name!r}" if self.name else ""
        return f"<Axis{name}: {basis.label()}, nodes={nodes}>"

    @classmethod
    def _make(
        cls, make: Callable[[], Basis], nodes: Any, growth: Growth, name: str | None
    ) -> "Axis":
        if not isinstance(name, str | None):
            raise InputTypeError(f"name must be text, not {name!r}.")
        with checks.context(f"Axis {name!r}" if name else None):
            basis = make()
            if not (growth is None or callable(growth)):
                growth = checked_growth(checks.sequence("growth", growth))
            return cls(AxisRecord(basis, checked_nodes(basis, nodes), growth, name), name)


def _through(word: Any) -> str | None:
    return None if word is None else checks.choice("through", word, ("log", "normal"))


def _takes_two(function: Any) -> bool:
    try:
        inspect.signature(function).bind(0, 0)
    except TypeError:
        return False
    except ValueError:  # Compiled functions may not tell.
        pass
    return True


def _reals(**numbers: Any) -> dict[str, float]:
    return {name: checks.real(name, number) for name, number in numbers.items()}
