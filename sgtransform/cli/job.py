"""Job files: TOML that describes the inputs, the grid and the model. See docs/command-line.md."""

import dataclasses
import inspect
import tomllib
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgtransform import checks
from sgtransform.axes.axis import Axis
from sgtransform.cli.model import NamedModel
from sgtransform.errors import InputError, InputTypeError
from sgtransform.grid import MOST_DIMS, SparseGrid
from sgtransform.text import encoding_of
from sgtransform.units import MIB

_KEYS = ("level", "model", "inputs")
_INPUT_KEYS = ("name", "distribution", "nodes", "repeat", "weight", "costs")
_DISTRIBUTIONS: dict[str, Callable[..., Axis]] = {
    "uniform": Axis.uniform,
    "normal": Axis.normal,
    "chebyshev": Axis.chebyshev,
}
_MOST_BYTES = 16 * MIB


@dataclass(frozen=True)
class Input:
    axis: Axis
    weight: Any
    costs: Any


@dataclass(frozen=True)
class Job:
    path: Path
    inputs: list[Input]
    settings: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Job":
        with checks.context(str(path)):
            settings = _table(_parse(path), _KEYS)
            tables = settings.pop("inputs", None)
            if not tables or not isinstance(tables, list):
                raise InputError("It lists no inputs. Start each with a line [[inputs]].")
            inputs: list[Input] = []
            for n, table in enumerate(tables, 1):
                inputs += _inputs(n, table)
                checks.integer("The number of inputs", len(inputs), most=MOST_DIMS)
            name, count = Counter(entry.axis.name for entry in inputs).most_common(1)[0]
            if count > 1:
                raise InputError(f"{count} inputs are named {name!r}. Give each its own name.")
            return cls(path, inputs, settings)

    def grid(self) -> SparseGrid:
        with checks.context(str(self.path)):
            weights = [1 if entry.weight is None else entry.weight for entry in self.inputs]
            costs = [entry.costs for entry in self.inputs if entry.costs is not None]
            if 0 < len(costs) < len(self.inputs):
                raise InputError("Only some inputs have costs. Give costs for all, or for none.")
            return SparseGrid(
                [entry.axis for entry in self.inputs],
                self._required("level", "6"),
                weights=weights if any(i.weight is not None for i in self.inputs) else None,
                costs=costs or None,
            )

    def model(self) -> NamedModel:
        with checks.context(str(self.path)):
            name = self._required("model", '"model.py:function"')
            model = NamedModel(str(name), self.path.resolve().parent)
            model.version()
            return model

    def _required(self, key: str, example: str) -> Any:
        if key not in self.settings:
            raise InputError(f"It has no {key}. Add a line such as {key} = {example} at the top.")
        return self.settings[key]


def _parse(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        raw = file.read(_MOST_BYTES + 1)
    if len(raw) > _MOST_BYTES:
        raise InputError("It is over 16 MiB, the limit for a job file. Is it the right file?")
    try:
        lines = raw.decode(encoding_of(raw)).rstrip("\x1a").replace("\xa0", " ").splitlines()
        return tomllib.loads("\n".join(lines))
    except UnicodeDecodeError:
        raise InputError("It is not text in a known encoding. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'It is not valid TOML: {error}. Put text in straight quotes, as in name = "radius", '
            "and write numbers like 0.5 or 1e-3."
        ) from None


def _table(table: Any, keys: Collection[str]) -> dict[str, Any]:
    """The table with its keys in lower case, all of them known."""
    result = _lowered(table)
    for key in result:
        if key in _KEYS and key not in keys:
            raise InputError(f"{key} belongs at the top of the file, before the first [[inputs]].")
        checks.choice("key", key, keys)
    return result


def _lowered(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputTypeError(f"Expected a table of keys, not {table!r}.")
    result = {key.strip().lower(): value for key, value in table.items()}
    if len(result) < len(table):
        raise InputError("A key is given twice, in different letter case. Remove one.")
    return result


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _inputs(number: int, table: Any) -> list[Input]:
    with checks.context(f"input {number}"):
        table = _lowered(table)
        name = table.get("name", f"x{number}" if "repeat" not in table else "x")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"name must be text in quotes, not {name!r}.")
        name = name.strip()
    with checks.context(f"input {name!r}"):
        if "distribution" not in table:
            _table(
                table,
                [
                    *_INPUT_KEYS,
                    *(key for make in _DISTRIBUTIONS.values() for key in _parameters(make)),
                ],
            )
            raise InputError('It has no distribution. Add a line such as distribution = "uniform".')
        make = _DISTRIBUTIONS[
            checks.choice("distribution", _word(table["distribution"]), _DISTRIBUTIONS)
        ]
        _table(table, [*_parameters(make), *_INPUT_KEYS])
        given = {key: _word(table[key]) for key in [*_parameters(make), "nodes"] if key in table}
        if make is not Axis.normal and (len({"low", "high"} & set(given)) == 1):
            raise InputError("A range needs high as well as low. Give both.")
        axis = make(**given)
        repeat = checks.integer("repeat", table.get("repeat", 1), least=1, most=MOST_DIMS)
    names = [name] if repeat == 1 else [f"{name}{n}" for n in range(1, repeat + 1)]
    return [
        Input(dataclasses.replace(axis, name=name), table.get("weight"), table.get("costs"))
        for name in names
    ]


def _parameters(make: Callable[..., Axis]) -> list[str]:
    return [key for key in inspect.signature(make).parameters if key not in _INPUT_KEYS]
