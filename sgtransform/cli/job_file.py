"""Job files: TOML that describes the inputs, the grid and the model. See docs/command-line.md."""

import tomllib
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.api.axis import Axis
from sgtransform.api.axis_arguments import MOST_DIMS
from sgtransform.api.cover import record_of
from sgtransform.api.grid_and_surrogate import SparseGrid
from sgtransform.api.models import runner_of
from sgtransform.api.program import Program
from sgtransform.axes.axis import AxisRecord
from sgtransform.cli import coordinates, keys
from sgtransform.cli.inputs import Input, read_inputs
from sgtransform.cli.model import NamedModel
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.grid.grid import Grid
from sgtransform.outputs import Outputs
from sgtransform.report.summaries import held_inputs
from sgtransform.runs.runner import Runner
from sgtransform.tables.columns import RunTable
from sgtransform.text import encoding_of, name_key
from sgtransform.units import MIB

_MOST_BYTES = 16 * MIB


@dataclass(frozen=True)
class Job:
    path: Path
    inputs: list[Input]
    settings: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Job":
        with checks.context(str(path)):
            settings = keys.lowered(_parse(path))
            keys.check(settings, keys.TOP)
            tables = settings.pop("inputs", None)
            if not tables or not isinstance(tables, list):
                raise InputError("It lists no inputs. Start each with a line [[inputs]].")
            inputs: list[Input] = []
            for n, table in enumerate(tables, 1):
                inputs += read_inputs(n, table, path.resolve().parent)
                checks.integer("The number of inputs", len(inputs), most=MOST_DIMS)
            name, count = _commonest(entry.axis.name for entry in inputs)
            if count > 1:
                raise InputError(f"{count} inputs are named {name!r}. Give each its own name.")
            return cls(path, inputs, settings)

    @property
    def axes(self) -> list[Axis]:
        return [entry.axis for entry in self.inputs]

    def grid(self) -> Grid:
        if self.refines:
            raise InputError(
                f"{self.path} refines, so it has no fixed grid. Use run, or give it a level."
            )
        with checks.context(str(self.path)):
            pruning = self._pruning()
            listed = [key for key in ("indices", "points") if key in self.settings]
            others = [*listed[1:], *pruning, *({"level"} & set(self.settings))]
            if listed and others:
                raise InputError(f"{listed[0]} gives the whole grid, so leave out {others[0]}.")
            if "indices" in self.settings:
                close = self.settings.get("close", False)
                if not isinstance(close, bool):
                    raise InputError(f"close must be true or false, not {close!r}.")
                return _record(
                    SparseGrid.from_indices(self.axes, self._rows("indices"), close=close)
                )
            if "points" in self.settings:
                return _record(SparseGrid.from_points(self.axes, self._rows("points")))
            grid = _record(SparseGrid(self.axes, self._required("level", "6"), **pruning))
        if "weights" in pruning and (held := held_inputs(grid)):
            message = f"{self.path}: {held} A larger weight gives fewer nodes."
            warnings.warn(message, SGTransformWarning, stacklevel=1)
        return grid

    def _pruning(self) -> dict[str, Any]:
        columns = {
            "weights": [entry.weight for entry in self.inputs],
            "caps": [entry.cap for entry in self.inputs],
            "costs": [entry.costs for entry in self.inputs],
        }
        given: dict[str, Any] = {
            key: row for key, row in columns.items() if row.count(None) < len(row)
        }
        if None in given.get("costs", ()):
            raise InputError("Only some inputs have costs. Give costs for all, or for none.")
        if "norm" in self.settings:
            given["norm"] = keys.word(self.settings["norm"])
        return given

    def _rows(self, key: str) -> Any:
        """Written out in the job, or in a table that it names."""
        if not isinstance(self.settings[key], str):
            return self.settings[key]
        path = self.path.parent / self.settings[key]
        if not path.is_file():
            raise InputError(f"The table {path} does not exist. Its path starts at the job file.")
        return np.concatenate([runs.points for runs in RunTable(path, self.names, ())])

    def grid_of(self, tables: Sequence[RunTable]) -> Grid:
        """The grid that these runs were made on. A run may be there twice."""
        blocks = [runs.points for table in tables for runs in table]
        points = np.concatenate([np.zeros((0, len(self.inputs))), *blocks])
        points = points[np.isfinite(points).all(axis=1)]
        with checks.context(f"{self.path} has no level, so the grid comes from {tables[0].path}"):
            first = np.sort(np.unique(points + 0.0, axis=0, return_index=True)[1])
            return _record(SparseGrid.from_points(self.axes, points[first]))

    @property
    def has_grid(self) -> bool:
        return bool({"level", "indices", "points"} & set(self.settings))

    @property
    def names(self) -> list[str]:
        return [str(axis.name) for axis in self.axes]

    @cached_property
    def outputs(self) -> Outputs:
        with checks.context(str(self.path)):
            axes = coordinates.read(self.settings.get("coordinates", {}), self.path.parent)
            outputs = Outputs.given(self.settings.get("outputs"), axes)
            name, count = _commonest([*self.names, *(outputs.names or []), *axes])
            if count > 1:
                raise InputError(f"The name {name!r} is used twice. Rename one.")
        return outputs

    @property
    def refines(self) -> bool:
        goal = [key for key in keys.GOAL if key in self.settings]
        fixed = [key for key in ("level", "indices", "points") if key in self.settings]
        with checks.context(str(self.path)):
            if goal and (others := [*fixed, *self._pruning()]):
                key = {"weights": "an input's weight", "caps": "an input's cap"}.get(others[0])
                raise InputError(
                    f"{goal[0]} asks for refinement, which chooses its own points, and "
                    f"{key or others[0]} is for a fixed grid. Leave out one of them."
                )
        return bool(goal)

    def folder(self, chosen: str | None) -> str:
        """Where the results go."""
        return (chosen or f"{self.path.stem}-results").rstrip("/")

    @property
    def records(self) -> list[AxisRecord]:
        return [record_of("axis", axis, Axis) for axis in self.axes]

    @property
    def model(self) -> NamedModel:
        name = self._required("model", '"model.py:function"')
        return NamedModel(str(name), self.path.resolve().parent)

    def runner(self, workers: int | None, runs: Path) -> Runner:
        """A program's runs get their folders within `runs`."""
        outputs, home = self.outputs, self.path.resolve().parent
        with checks.context(str(self.path)):
            if "program" not in self.settings:
                (model := self.model).function()
                runner = runner_of(model, self.records, workers, outputs)
                runner.caller.version = model.version()
                return runner
            if "model" in self.settings:
                raise InputError("It has both a model and a [program]. Leave out one of them.")
            with checks.context("[program]"):
                keys.check(table := keys.lowered(self.settings["program"]), keys.PROGRAM)
            self._required("outputs", '["deflection"]')
            with checks.context("[program]"):
                command = table.pop("command", ())
                program = Program(command, outputs.quantities, **table, folder=runs, home=home)
                return runner_of(program, self.records, workers, outputs)

    def _required(self, key: str, example: str) -> Any:
        if key not in self.settings:
            raise InputError(f"It has no {key}. Add a line such as {key} = {example} at the top.")
        return self.settings[key]


def _record(grid: SparseGrid) -> Grid:
    return record_of("grid", grid, SparseGrid)


def _commonest(names: Iterable[str | None]) -> tuple[str, int]:
    """With its count. Names are alike if a table's columns could not tell them apart."""
    return Counter(map(name_key, names)).most_common(1)[0]


def _parse(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        raw = file.read(_MOST_BYTES + 1)
    if len(raw) > _MOST_BYTES:
        raise InputError("It is over 16 MiB, the limit for a job file. Is it the right file?")
    try:
        lines = (
            raw.decode(encoding_of(raw), "replace").rstrip("\x1a").replace("\xa0", " ").splitlines()
        )
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"It is not valid TOML: {error}. Start each input with [[inputs]], put text in "
            'straight quotes, as in name = "radius", and write numbers like 0.5 or 1e-3.'
        ) from None
