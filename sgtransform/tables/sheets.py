"""Rows of cells, from text or a spreadsheet, as a table: finding the header and the numbers."""

import contextlib
import itertools
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.tables import cells

SAMPLE = 1000
BLOCK_CELLS = 2**18


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]
    comment: bool = False


@dataclass(frozen=True)
class Table:
    """`blocks(columns)` gives line numbers with those columns' numbers, NaN where there is none.

    `numeric` says which columns hold numbers, and `ids` whether the first only counts the rows.
    """

    names: list[str] | None
    numeric: list[bool]
    blocks: Callable[[Sequence[int]], Iterator[tuple[np.ndarray, np.ndarray]]]
    ids: bool = False


def key(name: Any) -> str:
    """Names match whatever their letter case, spacing and Unicode form."""
    plain = unicodedata.normalize("NFKC", str(name)).strip().removeprefix("'").casefold()
    return " ".join(plain.replace("_", " ").split())


def table_of(
    read: Callable[[], Iterable[Row]], expected: Sequence[str], comma_delimited: bool = False
) -> Table:
    """`expected` are the names of the inputs, which tell a header from a title."""
    sample = list(itertools.islice(read(), SAMPLE))
    header, data = _header(sample, expected)
    width = len(header.cells) if header else _usual_width(data)
    columns = [[row.cells[n] for row in data if n < len(row.cells)] for n in range(width)]
    reader = cells.Reader(itertools.chain(*columns), comma_delimited)
    named = [key(name) for name in header.cells] if header else []

    def blocks(wanted: Sequence[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        rows = (row for row in read() if row.line >= data[0].line and not row.comment)
        while block := list(itertools.islice(rows, max(BLOCK_CELLS // width, 1))):
            numbers, kept = _numbers(block, wanted, width, reader), np.ones(len(block), bool)
            for n in np.flatnonzero(np.isnan(numbers).all(axis=1)) if named else ():
                kept[n] = not _repeats(block[n], named)
            yield np.array([row.line for row in block], np.int64)[kept], numbers[kept]

    names = header and [
        "" if name is None else str(name).strip().removeprefix("'") for name in header.cells
    ]
    numeric = list(map(_holds_numbers, columns))
    return Table(names, numeric, blocks, _counts_rows(columns[0], reader, numeric))


def _header(sample: list[Row], expected: Sequence[str]) -> tuple[Row | None, list[Row]]:
    """The header, if any, and the rows of data. What comes before them is a title."""
    wanted, needed = set(map(key, expected)), max(len(expected), 1)
    by_name = max(sample, key=lambda row: len(wanted & set(map(key, row.cells))), default=None)
    numeric = [
        row for row in sample if not row.comment and sum(map(cells.is_number, row.cells)) >= needed
    ]
    if not numeric:
        raise InputError(
            f"It has no row with {needed} or more numbers. Each row needs one number per input, "
            "separated by commas, semicolons, tabs or spaces."
        )
    width = _usual_width(numeric)
    found = len(wanted & set(map(key, by_name.cells))) if by_name else 0
    complete = by_name and found == len(wanted) and len(by_name.cells) >= width
    header = by_name if by_name and found and (complete or not by_name.comment) else None
    below = (row for row in sample if header and row.line > header.line and not row.comment)
    first = next((row for row in below if any(map(cells.is_number, row.cells))), None)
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
        header = above[-1] if above and not any(map(cells.is_number, above[-1].cells)) else None
    return header, [row for row in sample if row.line >= first.line and not row.comment]


def _repeats(row: Row, header: list[str]) -> bool:
    """Files that were joined end to end repeat their header."""
    names = [key(str(cell).removeprefix("\ufeff")) for cell in row.cells]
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
    numbers = np.sort([reader.number(cell) for cell in column])
    if not (numbers[0] >= 1 and (numbers % 1 == 0).all() and np.diff(numbers).all()):
        return False
    return numeric[1:2] == [False] or (len(numbers) > 2 and np.ptp(numbers) == len(numbers) - 1)


def _numbers(
    block: list[Row], wanted: Sequence[int], width: int, reader: cells.Reader
) -> np.ndarray:
    """A row that ends early lacks results, which is for the caller to report."""
    picked: list[list[Any]] = []
    for line, row, _ in block:
        if len(row) > width and not all(cell in (None, "") for cell in row[width:]):
            raise InputError(
                f"Line {line} has {len(row)} cells, and the table has {width} columns. Remove the "
                "extra ones, and put text that holds the separator in quotes."
            )
        picked.append([row[n] if n < len(row) else None for n in wanted])
    if reader.plain and picked and isinstance(picked[0][0], str):
        with contextlib.suppress(ValueError, TypeError):
            return np.array([list(map(float, row)) for row in picked])
    numbers = np.empty((len(block), len(wanted)))
    for n, row in enumerate(picked):
        with checks.context(f"line {block[n].line}"):
            numbers[n] = list(map(reader.number, row))
    return numbers
