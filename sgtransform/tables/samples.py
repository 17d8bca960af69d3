"""The measured samples of one input, from a column of a table."""

import re
from pathlib import Path

import numpy as np

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.tables import cells, roles
from sgtransform.tables.reading import open_table
from sgtransform.tables.table import Table
from sgtransform.text import listed, name_key, without_unit

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|median|std|stdev|min|max):?", re.I)


def column_of(path: Path, column: str | int | None, name: str) -> np.ndarray:
    """`column` is a name or counts from 1. By default it is the input's `name`, or the only one.

    Empty cells are skipped, since columns may differ in length.
    """
    table = open_table(path, [column if isinstance(column, str) else name])
    chosen, parts = _chosen(table, column, name), [np.zeros(0)]
    for block in table.blocks([chosen], [0] if chosen else []):
        finite = np.isfinite(block.numbers[:, 0])
        for row, word in enumerate(block.words[0] if chosen else ()):
            if finite[row] and _SUMMARY.fullmatch(word):
                line = int(block.lines[row])
                raise InputError(f"Line {line} starts with {word!r}, and is no sample. Remove it.")
        for row in np.flatnonzero(~finite).tolist():
            if held := cells.text_of(block.cell(row, 0)):
                line = int(block.lines[row])
                raise InputError(
                    f"On line {line}, {table.place(line, chosen)} is {checks.brief(held)}. Give a "
                    "number, or remove that sample."
                )
        parts.append(block.numbers[finite, 0])
    return np.concatenate(parts)


def _chosen(table: Table, column: str | int | None, name: str) -> int:
    numeric = [n for n, holds in enumerate(table.numeric) if holds]
    if isinstance(column, int):
        found = [column - 1] if column - 1 in numeric else []
    else:
        key, names = name_key(column or name), list(enumerate(table.names or ()))
        found = [n for n, label in names if name_key(label) == key]
        found = found or [n for n, label in names if name_key(without_unit(label)) == key]
    if not found and column is None:
        found = (
            numeric
            if len(numeric) == 1
            else roles.numeric(table, 1, dict.fromkeys(table.index, ""))
        )
    if len(found) != 1:
        raise InputError(
            f"It has no single column for {column or name!r}. Those with numbers are "
            f"{listed(list(map(table.label, numeric)), 10) or 'none'}. Choose one with column = "
            '"name", or by its number.'
        )
    return found[0]
