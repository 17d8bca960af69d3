"""The `[[inputs]]` tables of a job file."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgtransform import checks
from sgtransform.api.axis import Axis
from sgtransform.api.axis_arguments import MOST_DIMS
from sgtransform.axes.bases import require_positive
from sgtransform.cli import keys
from sgtransform.cli.model import NamedModel
from sgtransform.errors import InputError

_COMMON = ("name", "distribution", "basis", "repeat", "weight", "cap", "costs")


@dataclass(frozen=True)
class Input:
    axis: Axis
    weight: Any
    cap: Any
    costs: Any


def read_inputs(number: int, table: Any, folder: Path) -> list[Input]:
    with checks.context(f"input {number}"):
        table = keys.lowered(table)
        name = table.get("name", "x" if "repeat" in table else f"x{number}")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"name must be text in quotes, not {name!r}.")
        name = name.strip()
    with checks.context(f"input {name!r}"):
        axis = _axis(table, folder)
        repeat = checks.integer("repeat", table.get("repeat", 1), least=1, most=MOST_DIMS)
    names = [name] if repeat == 1 else [f"{name}{n}" for n in range(1, repeat + 1)]
    pruning = [table.get(key) for key in ("weight", "cap", "costs")]
    return [Input(dataclasses.replace(axis, name=name), *pruning) for name in names]


def _axis(table: dict[str, Any], folder: Path) -> Axis:
    make, parameters = _maker(table, folder)
    keys.check(table, [*parameters, *_COMMON])
    given = {key: keys.word(table[key]) for key in parameters if key in table}
    if missing := [key for key, required in parameters.items() if required and key not in given]:
        raise InputError(f"It needs {' and '.join(missing)}. Add a line for each.")
    if len({"low", "high"} & set(given)) == 1 and make is not _truncated_normal:
        raise InputError("A range needs high as well as low. Give both.")
    return make(**given)


def _maker(table: dict[str, Any], folder: Path) -> tuple[Callable[..., Axis], dict[str, bool]]:
    """The function that makes the axis, and for each of its keys whether it is required."""
    distribution, basis = keys.word(table.get("distribution")), table.get("basis")
    if distribution is None and basis is None:
        known = [key for make in _KINDS.values() for key in _parameters(make)]
        keys.check(table, [*_COMMON, *known])
        raise InputError('It has no distribution. Add a line such as distribution = "uniform".')
    if distribution and basis and (distribution != "uniform" or keys.word(basis) not in _UNIFORM):
        raise InputError(
            f"basis = {basis!r} does not go with that distribution. Give one of the two."
        )
    if isinstance(basis, str) and ":" in basis:
        function = NamedModel(basis, folder).function()
        return functools.partial(Axis.custom, function), {"nodes": True, "growth": False}
    word = keys.word(basis) or distribution
    if word in ("gaussian", "gauss"):
        raise InputError(f"Unknown distribution {word!r}. Did you mean 'normal'?")
    if isinstance(word, str) and word in _KINDS:
        return _KINDS[word], _parameters(_KINDS[word])
    if basis:
        checks.choice("basis", word, [*_UNIFORM, "chebyshev", "harmonic-oscillator"])
    return _from_scipy(word)


def _from_scipy(word: Any) -> tuple[Callable[..., Axis], dict[str, bool]]:
    from scipy import stats

    families = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous)
    }
    if not isinstance(word, str) or word not in families:
        raise InputError(
            f"Unknown distribution {word!r}. "
            f"{checks.suggestion(str(word), [*_KINDS, *families], listed=_KINDS)} SciPy's names "
            "for continuous distributions work too."
        )
    shapes = (families[word].shapes or "").replace(",", " ").split()
    spelling = {name.lower(): name for name in [*shapes, "loc", "scale"]}

    def make(nodes: Any = "leja", growth: Any = None, **numbers: Any) -> Axis:
        frozen = families[word](
            **{spelling[key]: checks.real(key, value) for key, value in numbers.items()}
        )
        return Axis.from_distribution(frozen, nodes, growth=growth)

    return make, {key: name in shapes for key, name in spelling.items()} | {
        "nodes": False,
        "growth": False,
    }


def _lognormal(mu: float, sigma: float, nodes: Any = "leja", growth: Any = None) -> Axis:
    """`mu` and `sigma` are the mean and the standard deviation of the logarithm."""
    require_positive("sigma", checks.real("sigma", sigma))
    if abs(checks.real("mu", mu)) > 300:
        raise InputError(f"mu={mu:g} is out of range. It is the mean of the input's logarithm.")
    return _from_scipy("lognorm")[0](nodes, growth, s=sigma, scale=math.exp(mu))


def _truncated_normal(
    mean: float,
    std: float,
    low: float = -math.inf,
    high: float = math.inf,
    nodes: Any = "leja",
    growth: Any = None,
) -> Axis:
    """`mean` and `std` are those of the normal distribution before it is truncated."""
    from scipy import stats

    require_positive("std", checks.real("std", std))
    a, b = (
        end if end in (-math.inf, math.inf) else checks.real("Each end", end) for end in (low, high)
    )
    mean = checks.real("mean", mean)
    return Axis.from_distribution(
        stats.truncnorm((a - mean) / std, (b - mean) / std, mean, std), nodes, growth=growth
    )


def _exponential(scale: float = 1, nodes: Any = "leja", growth: Any = None) -> Axis:
    return _from_scipy("expon")[0](nodes, growth, scale=scale)


def _parameters(make: Callable[..., Axis]) -> dict[str, bool]:
    found = inspect.signature(make).parameters
    return {key: p.default is p.empty for key, p in found.items() if key not in _COMMON}


_UNIFORM: dict[str, Callable[..., Axis]] = {
    "fourier": Axis.fourier,
    "hat": Axis.hat,
    "bspline": Axis.bspline,
}
_KINDS: dict[str, Callable[..., Axis]] = {
    "uniform": Axis.uniform,
    "normal": Axis.normal,
    "lognormal": _lognormal,
    "truncated-normal": _truncated_normal,
    "exponential": _exponential,
    "chebyshev": Axis.chebyshev,
    "harmonic-oscillator": Axis.harmonic_oscillator,
    **_UNIFORM,
}
