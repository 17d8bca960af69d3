"""Excel workbooks: choosing the sheet, and noticing formulas that were never calculated."""

import dataclasses
import functools
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sgtransform.errors import InputError
from sgtransform.tables import cells, sheets
from sgtransform.tables.sheets import Row
from sgtransform.tables.table import Table
from sgtransform.text import name_key, without_unit

_MOST_ROWS = 2**20


def read(path: Path, expected: Sequence[str]) -> Table:
    """The sheet with most of the inputs' names. A visible one goes first, then one with results."""
    import openpyxl

    load = functools.partial(openpyxl.load_workbook, read_only=True)
    with warnings.catch_warnings(action="ignore"):
        values, formulas = (load(io.BytesIO(path.read_bytes()), data_only=d) for d in (True, False))
    wanted, ranked, errors = set(map(name_key, expected)), [], []
    for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
        try:
            table = sheets.table_of(functools.partial(_rows, sheet, written), expected)
        except InputError as error:
            errors.append(error)
            continue
        names = {name_key(form) for n in table.names or () for form in (n, without_unit(n))}
        results = sum(table.numeric) + len(table.unreadable) > len(expected)
        rank = len(wanted & names), sheet.sheet_state == "visible", results
        ranked.append((rank, dataclasses.replace(table, sheet=sheet.title)))
    if not ranked:
        raise errors[0] if errors else InputError("It has no sheet of cells. Is it the right file?")
    best = max(rank for rank, _ in ranked)
    tied = [table for rank, table in ranked if rank == best]
    if len(tied) > 1:
        raise InputError(
            f"Its sheets {' and '.join(repr(table.sheet) for table in tied)} could each be the "
            "table. Hide or delete all but one."
        )
    return tied[0]


def _rows(sheet: Any, written: Any) -> Iterator[Row]:
    sheet.reset_dimensions()
    written.reset_dimensions()
    pairs = zip(sheet.iter_rows(), written.iter_rows(), strict=True)
    for line, pair in enumerate(pairs, 1):
        if line > _MOST_ROWS:
            raise InputError("It has more rows than a sheet can hold. Is it damaged?")
        row = list(map(_content, *pair))
        if any(str(cell).strip() for cell in row if cell is not None):
            yield Row(line, row, isinstance(row[0], str) and row[0].startswith("# "))


def _content(cell: Any, written: Any) -> Any:
    uncalculated = cell.value is None and cell.data_type == "n" and written.data_type == "f"
    return cells.Formula(written.coordinate) if uncalculated else cell.value
