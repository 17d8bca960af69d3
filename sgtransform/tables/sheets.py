"""Rows of cells, from text or a spreadsheet, as a table: finding the header and the numbers."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.tables import cells
from sgtransform.tables.table import BLOCK_CELLS, Block, Table
from sgtransform.text import name_key, without_unit

SAMPLE = 1000


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]
    comment: bool = False


class Request(NamedTuple):
    """For the rows from `line` on: of `width` columns, some as `numbers` and some as `texts`."""

    line: int
    width: int
    numbers: Sequence[int]
    texts: Sequence[int]


def table_of(
    read: Callable[[], Iterable[Row]],
    expected: Sequence[str],
    comma_delimited: bool = False,
    quickly: Callable[[Request], Iterable[Block | Iterator[Row]]] | None = None,
) -> Table:
    """`expected` are the names of the inputs, which tell a header from a title.

    `quickly` reads the same rows, but makes its own blocks of those that hold ordinary numbers.
    """
    sample = list(itertools.islice(read(), SAMPLE))
    header, data = _header(sample, expected)
    width = len(header.cells) if header else _usual_width(data)
    columns = [[row.cells[n] for row in data if n < len(row.cells)] for n in range(width)]
    numeric = list(map(_holds_numbers, columns))
    units = {
        n: unit for n in range(width) if not numeric[n] and (unit := cells.unit_of(columns[n]))
    }
    for n in units:
        numeric[n], columns[n] = True, [(cells.quantity(c) or [c])[0] for c in columns[n]]
    reader = cells.Reader(itertools.chain(*columns), comma_delimited)
    named = [name_key(name) for name in header.cells] if header else []
    names = header and [cells.text_of(name).removeprefix("'") for name in header.cells]

    def block_of(rows: list[Row], wanted: Sequence[int], texts: Sequence[int]) -> Block:
        picked = _picked(rows, wanted, width)
        for k, n in enumerate(wanted):
            for row, chosen in zip(rows, picked, strict=True) if n in units else ():
                with checks.context(f"line {row.line}, {table.label(n)}"):
                    chosen[k] = cells.without(units[n], chosen[k])
        numbers, kept = _numbers(rows, picked, reader), np.ones(len(rows), bool)
        for at in np.flatnonzero(np.isnan(numbers).all(axis=1)) if named else ():
            kept[at] = not _repeats(rows[at], named)
        rows, picked = list(itertools.compress(rows, kept)), list(itertools.compress(picked, kept))
        words = [[cells.text_of(_cell(row.cells, n)) for row in rows] for n in texts]
        lines = np.array([row.line for row in rows], np.int64)
        return Block(lines, numbers[kept], words, lambda row, k: picked[row][k])

    def blocks(wanted: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        parts: Iterable[Block | Iterable[Row]] = [read()]
        if quickly and reader.plain and not units:
            parts = quickly(Request(data[0].line, width, wanted, texts))
        for part in parts:
            if isinstance(part, Block):
                yield part
                continue
            rows = (row for row in part if row.line >= data[0].line and not row.comment)
            while some := list(itertools.islice(rows, max(BLOCK_CELLS // width, 1))):
                yield block_of(some, wanted, texts)

    formulas = ([c for c in column if isinstance(c, cells.Formula)] for column in columns)
    unreadable = {n: str(found[0]) for n, found in enumerate(formulas) if found and not numeric[n]}
    ids = not names and _counts_rows(columns[0], reader, numeric)
    table = Table(names, numeric, blocks, ids, unreadable=unreadable)
    return table


def _header(sample: list[Row], expected: Sequence[str]) -> tuple[Row | None, list[Row]]:
    """The header, if any, and the rows of data. What comes before them is a title."""
    wanted, needed = set(map(name_key, expected)), max(len(expected), 1)
    by_name = max(sample, key=lambda row: len(wanted & _keys(row)), default=None)
    numeric = [
        row for row in sample if not row.comment and sum(map(cells.is_data, row.cells)) >= needed
    ]
    if not numeric:
        raise InputError(
            f"It has no row with {needed} or more numbers. Each row needs one number per input, "
            "separated by commas, semicolons, tabs or spaces."
        )
    width = _usual_width(numeric)
    found = len(wanted & _keys(by_name)) if by_name else 0
    complete = by_name and found == len(wanted) and len(by_name.cells) >= width
    header = by_name if by_name and found and (complete or not by_name.comment) else None
    below = (row for row in sample if header and row.line > header.line and not row.comment)
    first = next((row for row in below if _starts_data(row, needed)), None)
    if not first:
        first = next(
            row
            for row in numeric
            if len(row.cells) == width or all(map(cells.is_number, row.cells))
        )
        above = [
            row
            for row in sample
            if row.line < first.line and not row.comment and len(row.cells) >= width
        ]
        while above and cells.are_failures(above[-1].cells):
            first = above.pop()
        header = above[-1] if above and not any(map(cells.is_number, above[-1].cells)) else None
    return header, [row for row in sample if row.line >= first.line and not row.comment]


def _keys(row: Row) -> set[str]:
    names = list(map(str, row.cells))
    return {
        *map(name_key, names),
        *(name_key(without_unit(name)) for name in names if name[-1:] in "])"),
    }


def _starts_data(row: Row, needed: int) -> bool:
    return (
        any(map(cells.is_number, row.cells))
        or sum(map(cells.is_data, row.cells)) >= needed
        or cells.are_failures(row.cells)
    )


def _repeats(row: Row, header: list[str]) -> bool:
    """Files that were joined end to end repeat their header."""
    names = [name_key(str(cell).removeprefix("\ufeff")) for cell in row.cells]
    shared = set(names) & set(header) - {"", "none"}
    if names != header and len(shared) > 1 and not any(map(cells.is_number, row.cells)):
        raise InputError(
            f"Line {row.line} is a second header, with other columns or another order. Give each "
            "part as a file of its own."
        )
    return names == header


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _holds_numbers(column: list[Any]) -> bool:
    filled = [cell for cell in column if not cells.is_failure(cell)]
    return 2 * sum(map(cells.is_number, filled)) > len(filled)


def _counts_rows(column: list[Any], reader: cells.Reader, numeric: list[bool]) -> bool:
    """Distinct counting numbers: consecutive ones, or any before Dakota's interface word."""
    numbers = np.array(
        [reader.number(cell) if cells.is_number(cell) else np.nan for cell in column]
    )
    if len(numbers) > 3 and np.array_equal(numbers, np.arange(len(numbers))):
        return True
    numbers.sort()
    whole = np.isfinite(numbers).all() and (numbers % 1 == 0).all()
    if not (whole and numbers[0] >= 1 and np.diff(numbers).all()):
        return False
    return numeric[1:2] == [False] or (len(numbers) > 2 and np.ptp(numbers) == len(numbers) - 1)


def _cell(row: Sequence[Any], column: int) -> Any:
    return row[column] if column < len(row) else None


def _picked(block: list[Row], wanted: Sequence[int], width: int) -> list[list[Any]]:
    """A row that ends early lacks results, which is for the caller to report."""
    picked: list[list[Any]] = []
    for line, row, _ in block:
        if len(row) > width and not all(cell in (None, "") for cell in row[width:]):
            raise InputError(
                f"Line {line} has {len(row)} cells, and the table has {width} columns. Remove the "
                "extra ones, and put text that holds the separator in quotes."
            )
        picked.append([row[n] if n < len(row) else None for n in wanted])
    return picked


def _numbers(block: list[Row], picked: list[list[Any]], reader: cells.Reader) -> np.ndarray:
    if reader.plain and isinstance(picked[0][0], str):
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            return np.array([list(map(float, row)) for row in picked])
    numbers = np.empty((len(block), len(picked[0])))
    for n, row in enumerate(picked):
        with checks.context(f"line {block[n].line}"):
            numbers[n] = list(map(reader.number, row))
    return numbers
