"""A table of runs: which columns are the inputs and the outputs."""

import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgtransform import checks
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.tables.reading import open_table
from sgtransform.tables.sheets import Table, key

# Columns that number the runs.
_IDS = {
    "",
    "#",
    "id",
    "eval id",
    "run",
    "run id",
    "row",
    "index",
    "index level 0",
    "unnamed: 0",
    "no",
    "no.",
    "interface",
}


_UNIT = re.compile(r"\s*(\[.*\]|\(.*\))$")


class Runs(NamedTuple):
    lines: np.ndarray
    points: np.ndarray
    values: np.ndarray


class RunTable:
    """`outputs` names the columns to take; by default, all other numeric ones.

    With `values`, the outputs are in that file instead, row by row.
    """

    def __init__(
        self,
        path: Path,
        inputs: Sequence[str],
        outputs: Sequence[str] | None,
        values: Path | None = None,
    ) -> None:
        self.path, self._values_path = path, values or path
        with checks.context(str(path)):
            self._table = open_table(path, inputs)
            self._inputs = _input_columns(self._table, inputs, path)
        with checks.context(str(self._values_path)):
            self._values = open_table(values, ()) if values else self._table
            if values and set(map(key, inputs)) <= set(map(key, self._values.names or ())):
                raise InputError(
                    "It has coordinates of its own. Import it as the table, without --values."
                )
            self._outputs = _output_columns(self._values, () if values else self._inputs, outputs)
        spare = len(_numeric(self._table, len(inputs))) - len(inputs)
        if (values or not self._outputs) and not self._table.names and spare:
            message = (
                f"{path} has no header and {spare} more columns than inputs. The first are taken."
            )
            warnings.warn(message, SGTransformWarning, stacklevel=2)
        names = self._values.names
        self.names = [names[n] for n in self._outputs] if names else None
        self.outputs = len(self._outputs)

    def __iter__(self) -> Iterator[Runs]:
        dim = len(self._inputs)
        if self._values is self._table:
            blocks = _read(self._table, [*self._inputs, *self._outputs], self.path)
            return (Runs(lines, numbers[:, :dim], numbers[:, dim:]) for lines, numbers in blocks)
        return self._side_by_side()

    def _side_by_side(self) -> Iterator[Runs]:
        """Rows are matched by their place alone, so they are counted before any is used."""
        sides = [
            (self._table, self._inputs, self.path),
            (self._values, self._outputs, self._values_path),
        ]
        counts = [
            sum(len(lines) for lines, _ in _read(table, columns[:1], path))
            for table, columns, path in sides
        ]
        if counts[0] != counts[1]:
            raise InputError(
                f"{self.path} has {counts[0]:,} rows, and {self._values_path} has {counts[1]:,}. "
                "They are matched row by row, so give one value per point, with NaN for a failed "
                "run."
            )
        self._require_same_order()
        rows = itertools.chain.from_iterable(numbers for _, numbers in _read(*sides[1]))
        for lines, points in _read(*sides[0]):
            yield Runs(lines, points, np.array(list(itertools.islice(rows, len(lines)))))

    def _require_same_order(self) -> None:
        """Where both files number their runs. One may count from 0, and the other from 1."""
        left, right = _id_columns(self._table), _id_columns(self._values)
        for name in left.keys() & right.keys():
            sides = (self._table, left, self.path), (self._values, right, self._values_path)
            one, other = (
                np.concatenate([ids for _, ids in _read(table, [columns[name]], path)])
                for table, columns, path in sides
            )
            if len(np.unique(one - other)) > 1:
                raise InputError(
                    f"{self.path} and {self._values_path} are matched row by row, and their "
                    f"columns {name!r} differ. Sort them alike, or remove that column."
                )

    @property
    def unused(self) -> list[str]:
        """The names of the columns of numbers that are neither inputs nor outputs."""
        used = {*self._outputs, *(self._inputs if self._values is self._table else ())}
        names = self._values.names
        return [names[n] for n in _numeric(self._values, 0) if n not in used] if names else []


def _id_columns(table: Table) -> dict[str, int]:
    names = map(key, table.names or ())
    return {name: n for n, name in enumerate(names) if name in _IDS and table.numeric[n]}


def _read(
    table: Table, columns: Sequence[int], path: Path
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    with checks.context(str(path)):
        yield from (block for block in table.blocks(columns) if len(block[0]))


def _input_columns(table: Table, inputs: Sequence[str], path: Path) -> list[int]:
    wanted = set(map(key, inputs))
    names = [name if key(name) in wanted else _UNIT.sub("", name) for name in table.names or []]
    if wanted & set(map(key, names)):
        return _named(names, inputs, "input")
    columns = _numeric(table, len(inputs))
    if len(columns) < len(inputs):
        raise InputError(
            f"It has {len(columns)} columns of numbers, and there are {len(inputs)} inputs. Give a "
            "column for each."
        )
    if names:
        pairs = ", ".join(
            f"{names[n]!r} as {name!r}" for n, name in zip(columns[:5], inputs, strict=False)
        )
        message = (
            f"{path}: No column has the name of an input, so they are taken in order: {pairs}."
        )
        warnings.warn(message, SGTransformWarning, stacklevel=2)
    return columns[: len(inputs)]


def _output_columns(
    table: Table, inputs: Sequence[int], outputs: Sequence[str] | None
) -> list[int]:
    if outputs is not None and table.names:
        return _named(table.names, outputs, "output")
    columns = [n for n in _numeric(table, len(inputs) or 1) if n not in inputs]
    if outputs and len(columns) != len(outputs):
        raise InputError(
            f"It has {len(columns)} columns of results, and there are {len(outputs)} outputs. Give "
            "a column for each."
        )
    if outputs is None and not columns:
        raise InputError(
            "It has no column of results. Add one after the inputs, or name a file with --values."
        )
    return columns if outputs is None or len(outputs) else []


def _numeric(table: Table, needed: int) -> list[int]:
    columns = [n for n, numeric in enumerate(table.numeric) if numeric]
    if table.names:
        return [n for n in columns if key(table.names[n]) not in _IDS]
    return columns[1:] if table.ids and len(columns) > needed else columns


def _named(names: Sequence[str], wanted: Sequence[str], kind: str) -> list[int]:
    places: dict[str, list[int]] = {}
    for n, name in enumerate(names):
        places.setdefault(key(name), []).append(n)
    for name in wanted:
        if key(name) not in places:
            others = [other for other in names if other and key(other) not in set(map(key, wanted))]
            has = (
                f"The columns left are {', '.join(map(repr, others[:10]))}"
                if others
                else "No column is left"
            )
            raise InputError(
                f"It has no column for the {kind} {name!r}. {has}. Make the names agree."
            )
        if len(places[key(name)]) > 1:
            raise InputError(
                f"It has {len(places[key(name)])} columns named {name!r}. Rename or remove all but "
                "one."
            )
    return [places[key(name)][0] for name in wanted]
