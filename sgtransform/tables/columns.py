"""A table of runs: its points and results, and an account of what was taken from where."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgtransform import checks
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.tables import cells, failures, roles
from sgtransform.tables.reading import open_table
from sgtransform.tables.table import Block, Table
from sgtransform.text import listed, name_key

_MOST_REASONS = 1000


class Runs(NamedTuple):
    lines: np.ndarray
    points: np.ndarray
    values: np.ndarray


class RunTable:
    """`outputs` names the columns to take; by default, all other numeric ones.

    With `values`, the outputs are in that file instead, row by row. `markers` are the results and
    status words that mean failure. Reading fills `reasons`, which says by line why a row is NaN.
    """

    def __init__(
        self,
        path: Path,
        inputs: Sequence[str],
        outputs: Sequence[str] | None,
        values: Path | None = None,
        markers: Sequence[str] = (),
    ) -> None:
        self.path, self._values_path = path, values or path
        with checks.context(str(path)):
            self._table = open_table(path, inputs)
            self._inputs = roles.input_columns(self._table, inputs, path)
        with checks.context(str(self._values_path)):
            self._values = table = open_table(values, ()) if values else self._table
            if values and set(map(name_key, inputs)) <= set(map(name_key, table.names or ())):
                raise InputError(
                    "It has coordinates of its own. Import it as the table, without --values."
                )
            beside = [] if values else self._inputs
            self._aside = roles.set_aside(table, beside)
            self._outputs = roles.output_columns(table, beside, outputs, self._aside)
            self._used = [*beside, *self._outputs]
            self._status = (
                roles.status_columns(table, self._used, self._aside, markers)
                if self._outputs
                else []
            )
        spare = len(roles.numeric(self._table, len(inputs), {})) - len(inputs)
        if (values or not self._outputs) and not self._table.names and spare:
            message = (
                f"{path} has no header and {spare} more columns than inputs. The first are taken."
            )
            warnings.warn(message, SGTransformWarning, stacklevel=2)
        for why in table.unreadable.values() if outputs is None else ():
            warnings.warn(f"{self._values_path}: {why}", SGTransformWarning, stacklevel=2)
        self.names = [table.names[n] for n in self._outputs] if table.names else None
        self.outputs = len(self._outputs)
        self.reasons: dict[int, str] = {}
        self._declared = [cells.Reader((), True).number(marker) for marker in markers]
        self._markers = failures.Markers(self.outputs)
        self._doubtful: dict[int, tuple[int, str]] = {}

    def __iter__(self) -> Iterator[Runs]:
        if self._values is not self._table:
            return self._side_by_side()
        dim = len(self._inputs)
        return (Runs(lines, rows[:, :dim], rows[:, dim:]) for lines, rows in self._results())

    def _results(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The used columns of the file of results, with NaN for the results of a failed run."""
        table, first = self._values, len(self._used) - self.outputs
        texts = [status.column for status in self._status]
        for block in _read(table, self._used, self._values_path, texts):
            results = block.numbers[:, first:]
            results[np.isin(results, self._declared)] = np.nan
            self._note_gaps(table, self._used, block)
            for status, words in zip(self._status, block.words, strict=True):
                verdicts = status.verdicts(words)
                results[verdicts > 0] = np.nan
                for n in np.flatnonzero(verdicts > 0)[:_MOST_REASONS]:
                    self._note(table, int(block.lines[n]), status.column, words[n])
                for n in np.flatnonzero((verdicts < 0) & np.isfinite(results).all(axis=1))[:1]:
                    self._doubtful.setdefault(status.column, (int(block.lines[n]), words[n]))
            self._markers.add(block.lines, results)
            yield block.lines, block.numbers

    def _note_gaps(self, table: Table, columns: Sequence[int], block: Block) -> None:
        finite = np.isfinite(block.numbers)
        for n in np.flatnonzero(~finite.all(axis=1))[:_MOST_REASONS].tolist():
            k = int(finite[n].argmin())
            self._note(table, int(block.lines[n]), columns[k], cells.text_of(block.cell(n, k)))

    def _note(self, table: Table, line: int, column: int, content: str) -> None:
        if len(self.reasons) < _MOST_REASONS:
            held = checks.brief(content) if content else "empty"
            self.reasons.setdefault(line, f"{table.place(line, column)} is {held}")

    def _side_by_side(self) -> Iterator[Runs]:
        """Rows are matched by their place alone, so they are counted before any is used."""
        sides = [
            (self._table, self._inputs, self.path),
            (self._values, self._outputs, self._values_path),
        ]
        counts = [
            sum(len(block.lines) for block in _read(table, columns[:1], path))
            for table, columns, path in sides
        ]
        if counts[0] != counts[1]:
            raise InputError(
                f"{self.path} has {counts[0]:,} rows, and {self._values_path} has {counts[1]:,}. "
                "They are matched row by row, so give one value per point, with NaN for a failed "
                "run."
            )
        self._require_same_order()
        rows = itertools.chain.from_iterable(numbers for _, numbers in self._results())
        for block in _read(*sides[0]):
            values = np.array(list(itertools.islice(rows, len(block.lines))))
            yield Runs(block.lines, block.numbers, values)
        self.reasons.clear()  # They go by the lines of the other file.

    def _require_same_order(self) -> None:
        """Where both files number their runs. One may count from 0, and the other from 1."""
        left = _id_columns(self._table, roles.set_aside(self._table, self._inputs))
        right = _id_columns(self._values, self._aside)
        for name in left.keys() & right.keys():
            sides = (self._table, left, self.path), (self._values, right, self._values_path)
            one, other = (
                np.concatenate([[], *(b.numbers[:, 0] for b in _read(table, [ids[name]], path))])
                for table, ids, path in sides
            )
            if len(np.unique(one - other)) > 1:
                raise InputError(
                    f"{self.path} and {self._values_path} are matched row by row, and their "
                    f"columns {name!r} differ. Sort them alike, or remove that column."
                )

    @property
    def unused(self) -> list[str]:
        """The names of the columns of numbers that are neither inputs nor outputs."""
        used, names = set(self._used), self._values.names
        columns = roles.numeric(self._values, 0, self._aside)
        return [names[n] for n in columns if n not in used] if names else []

    @property
    def labels(self) -> dict[int, str]:
        """The columns that tell the rows apart, with their names: text, and the runs' numbers."""
        table, used = self._table, set(self._used)
        return {
            n: name
            for n, name in enumerate(table.names or ())
            if n not in used
            and n not in table.unreadable
            and (n in self._aside or (name and not table.numeric[n]))
            and name_key(name) not in ("eval id", "interface")
        }

    def labelled(self, columns: Sequence[int]) -> Iterator[Block]:
        """The points, with these columns as text."""
        return _read(self._table, self._inputs, self.path, columns)

    def account(self) -> str:
        """Which columns were taken as what, and why the others were left out."""
        table, used = self._values, set(self._used)
        status = {status.column for status in self._status if status.kind}

        def why(n: int) -> str:
            if n in status or n in self._aside:
                return self._aside.get(n, roles.STATUS)
            if n in table.unreadable:
                return "formulas without values"
            if not table.numeric[n]:
                return "no numbers"
            return "not among the outputs" if table.names else roles.RUN_NUMBERS

        left = [f"{table.label(n)} ({why(n)})" for n in range(len(table.numeric)) if n not in used]
        source = "" if table is self._table else f" of {self._values_path}"
        if source:
            others = sorted(set(range(len(self._table.numeric))) - set(self._inputs))
            left += [f"{self._table.label(n)} of {self.path} (not an input)" for n in others]
        sheet = f", sheet {self._table.sheet!r}" if self._table.sheet else ""
        return (
            f"{self.path}{sheet}:\n"
            f"  inputs: {listed(list(map(self._table.label, self._inputs)), 50)}\n"
            f"  outputs: {listed(list(map(table.label, self._outputs)), 50)}{source}\n"
            f"  left out: {listed(left, 50) or 'none'}"
        )

    def doubts(self) -> list[str]:
        """About results that were taken, and may be those of failed runs. Known after reading."""
        table, path = self._values, self._values_path
        again = "If the run failed, import everything again with --overwrite --failed="
        found = [
            f"{path} line {line}: {table.place(line, self._outputs[output])} is {value:.17g}, far "
            f"from all other results, and was taken as one. {again}{value:.17g}"
            for line, output, value in self._markers.found()[:5]
        ]
        return found + [
            f"{path} line {line}: {table.place(line, column)} is {checks.brief(word)}, and the "
            f"result was taken. {again}{checks.brief(word)}"
            for column, (line, word) in self._doubtful.items()
        ]


def _id_columns(table: Table, aside: dict[int, str]) -> dict[str, int]:
    names = table.names or []
    return {
        name_key(names[n]): n
        for n, why in aside.items()
        if why != roles.STATUS and table.numeric[n]
    }


def _read(
    table: Table, columns: Sequence[int], path: Path, texts: Sequence[int] = ()
) -> Iterator[Block]:
    with checks.context(str(path)):
        yield from (block for block in table.blocks(columns, texts) if len(block.lines))
