"""The `[[inputs]]` tables of a job file."""

import dataclasses
import difflib
import functools
import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgtransform import checks
from sgtransform.api.axis import Axis
from sgtransform.api.axis_arguments import MOST_DIMS
from sgtransform.cli import discrete_inputs, distributions, keys
from sgtransform.cli.model import NamedModel
from sgtransform.errors import InputError, SGTransformWarning

_COMMON = ("name", "distribution", "basis", "repeat", "weight", "cap", "costs", "through")
_SPELLINGS = {
    "low": ("min", "minimum", "lower", "lower_bound"),
    "high": ("max", "maximum", "upper", "upper_bound"),
    "std": ("sd", "stdev", "stddev", "std_dev", "std_deviation", "standard_deviation"),
    "mode": ("peak",),
    "shape": ("c", "k", "a"),
    "a": ("alpha",),
    "b": ("beta",),
}
_NAMES = {
    "gaussian": "normal",
    "gauss": "normal",
    "norm": "normal",
    "lognorm": "lognormal",
    "truncnorm": "truncated-normal",
    "expon": "exponential",
    "triang": "triangular",
    "triangle": "triangular",
    "reciprocal": "log-uniform",
    "weibullmin": "weibull",
    "gumbelr": "gumbel",
    "binom": "binomial",
    "categorical": "discrete",
}
Maker = tuple[Callable[..., Axis], dict[str, bool]]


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
            raise InputError(f"name must be text in quotes, not {checks.brief(name)}.")
        name = name.strip()
    with checks.context(f"input {name!r}"):
        axis = _axis(name, table, folder)
        repeat = checks.integer("repeat", table.get("repeat", 1), least=1, most=MOST_DIMS)
    names = [name] if repeat == 1 else [f"{name}{n}" for n in range(1, repeat + 1)]
    pruning = [table.get(key) for key in ("weight", "cap", "costs")]
    return [Input(dataclasses.replace(axis, name=name), *pruning) for name in names]


def _axis(name: str, table: dict[str, Any], folder: Path) -> Axis:
    make, parameters = _maker(table, folder)
    table = _respelled(table, parameters)
    for key in table:
        if key in _ALL_KEYS and key not in parameters:
            raise InputError(f"Unknown key {key!r}. This kind takes {', '.join(parameters)}.")
    keys.check(table, [*parameters, *_COMMON])
    given = {key: keys.word(table[key]) for key in parameters if key in table}
    if missing := [key for key, required in parameters.items() if required and key not in given]:
        raise InputError(f"It needs {' and '.join(missing)}. Add a line for each.")
    if len({"low", "high"} & set(given)) == 1 and make is not distributions.truncated_normal:
        raise InputError("A range needs high as well as low. Give both.")
    for place, width in [("mean", "std"), ("loc", "scale"), ("center", "width")]:
        if given.get(place) and width not in given and _has_default(make, parameters, width):
            message = (
                f"Input {name!r} has a {place} and no {width}, so {width} = 1 is taken. Add a "
                f"line for {width}."
            )
            warnings.warn(message, SGTransformWarning, stacklevel=1)
            given[width] = 1
    if make is discrete_inputs.samples:
        given["samples"] = discrete_inputs.read_samples(name, table, folder)
    if "through" in table:
        make = _MAPPABLE.get(make, make)
        if "through" not in inspect.signature(make).parameters:
            raise InputError("through goes with a distribution, not with a basis. Remove it.")
        given["through"] = keys.word(table["through"])
    return make(**given)


def _has_default(make: Callable[..., Axis], parameters: dict[str, bool], key: str) -> bool:
    parameter = inspect.signature(make).parameters.get(key)
    return key in parameters and (parameter is None or parameter.default == 1)


def _respelled(table: dict[str, Any], parameters: dict[str, bool]) -> dict[str, Any]:
    meant = {word: key for key in parameters for word in _SPELLINGS.get(key, ())}
    result: dict[str, Any] = {}
    for word, value in table.items():
        key = word if word in parameters else meant.get(word.replace("-", "_"), word)
        if key in result:
            raise InputError(f"{key} is given twice, under different names. Remove one.")
        result[key] = value
    return result


def _maker(table: dict[str, Any], folder: Path) -> Maker:
    """The function that makes the axis, and for each of its keys whether it is required."""
    distribution, basis = keys.word(table.get("distribution")), table.get("basis")
    if distribution is None and basis is None and "samples" in table:
        distribution = "samples"
    if distribution is None and basis is None:
        keys.check(table, [*_COMMON, *_ALL_KEYS])
        raise InputError('It has no distribution. Add a line such as distribution = "uniform".')
    if not isinstance(distribution, str | None) or not isinstance(basis, str | None):
        raise InputError(
            f'distribution and basis take a name, such as "normal", not '
            f"{checks.brief(distribution or basis)}. For measured samples, write samples = [...], "
            'or samples = "table.csv".'
        )
    if distribution and basis and (distribution != "uniform" or keys.word(basis) not in _UNIFORM):
        raise InputError(
            f"basis = {basis!r} does not go with that distribution. Give one of the two."
        )
    if isinstance(basis, str) and ":" in basis:
        function = NamedModel(basis, folder).function()
        return functools.partial(Axis.custom, function), {"nodes": True, "growth": False}
    word = keys.word(basis) or distribution or ""
    letters = re.sub(r"[\W_]", "", word)
    kind = next((k for k in _KINDS if k.replace("-", "") == letters), _NAMES.get(letters))
    if basis and not kind:
        checks.choice("basis", word, [*_UNIFORM, "chebyshev", "harmonic-oscillator"])
    # SciPy's names keep SciPy's parameters, and take ours too.
    if word not in ("uniform", "normal") and word in distributions.families():
        make, parameters = distributions.from_scipy(word)
        if not kind or set(table) <= {*parameters, *_COMMON}:
            return make, parameters
    if kind:
        return _KINDS[kind], _parameters(_KINDS[kind])
    raise _unknown(word)


def _unknown(word: str) -> InputError:
    """Only a slip of the finger gets a suggestion: `dweibull` is no spelling of `weibull`."""
    alike = [
        name
        for name in [*_KINDS, *distributions.families()]
        if name[:1] == word[:1] and abs(len(name) - len(word)) < 2
    ]
    close = difflib.get_close_matches(word, alike, 1, 0.8)
    hint = f"Did you mean {close[0]!r}?" if close else f"Use one of: {', '.join(_KINDS)}."
    return InputError(f"Unknown distribution {checks.brief(word)}. {hint} SciPy's names work too.")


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
    "lognormal": distributions.lognormal,
    "truncated-normal": distributions.truncated_normal,
    "exponential": distributions.exponential,
    "weibull": distributions.weibull,
    "triangular": distributions.triangular,
    "beta": distributions.beta,
    "log-uniform": distributions.log_uniform,
    "gamma": distributions.gamma,
    "gumbel": distributions.gumbel,
    "binomial": discrete_inputs.binomial,
    "poisson": discrete_inputs.poisson,
    "discrete-uniform": discrete_inputs.uniform,
    "discrete": discrete_inputs.listed,
    "samples": discrete_inputs.samples,
    "chebyshev": Axis.chebyshev,
    "harmonic-oscillator": Axis.harmonic_oscillator,
    **_UNIFORM,
}
_MAPPABLE: dict[Callable[..., Axis], Callable[..., Axis]] = {
    Axis.uniform: distributions.uniform,
    Axis.normal: distributions.normal,
}
_ALL_KEYS = {key for make in _KINDS.values() for key in _parameters(make)}
