"""Text tables: CSV, TSV, Dakota's tabular files and tasgrid's text matrices."""

import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.tables import cells, plain_text, sheets
from sgtransform.tables.sheets import Row
from sgtransform.tables.table import Block, Table
from sgtransform.text import encoding_of

LONGEST_LINE, _STRETCH = 2**24, 2**22
_DELIMITERS = ("\t", ";", ",", "|", " ")
_GROUPED = re.compile(r"(?<![^\t])[-+]?\d{1,3}( \d{3})+(?=[.,\t]|$)")
_COMMENT = re.compile(r"\s*(#+(?![\w/]+[!?]|N/A)|%+|//|!|```)\s*")


def read(path: Path, expected: Sequence[str]) -> Table:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(2**16))
    lines = itertools.islice(_lines(path, encoding), 100)
    start = [line for _, line in lines if not _COMMENT.match(line)]
    if any("\0" in line for line in start):
        raise InputError(
            "It is not a table in a known format. Save it as CSV, TSV, .npy, Parquet or .xlsx."
        )
    delimiter = max(_DELIMITERS, key=functools.partial(_fit, start))

    def rows() -> Iterator[Row]:
        return _rows(_lines(path, encoding), delimiter)

    skip = _has_matrix_size(rows)
    _warn_if_cut_off(path, encoding)
    parts = functools.partial(_parts, path, encoding, delimiter)
    return sheets.table_of(
        lambda: itertools.islice(rows(), skip, None), expected, delimiter == ",", parts
    )


def _parts(
    path: Path, encoding: str, delimiter: str, request: sheets.Request
) -> Iterator[Block | Iterator[Row]]:
    """Each stretch of the file as a block if it is plain enough for Arrow, and else as its rows."""
    with path.open(encoding=encoding, errors="replace") as file:
        for _ in range(request.line - 1):
            file.readline(LONGEST_LINE + 2)
        line = request.line
        while text := file.read(_STRETCH):
            text += file.readline(LONGEST_LINE + 2)
            if block := plain_text.block_of(text, line, delimiter, request):
                yield block
                line += len(block.lines)
            elif text.count('"') % 2 or not text.endswith("\n"):  # A cell or a line goes on.
                yield _rows(_numbered(line, io.StringIO(text), file), delimiter)
            else:
                yield _rows(_numbered(line, io.StringIO(text)), delimiter)
                line += text.count("\n")


def _warn_if_cut_off(path: Path, encoding: str) -> None:
    """A program that is killed can leave the first digits of a number as its last."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2**14, 0) // 4 * 4)
        *before, last = file.read().decode(encoding, "replace").split("\n")
    ends = [re.split(r"[\s,;|]+", line.strip())[-1] for line in (*before[1:][-5:], last)]
    if (
        len(ends) > 2
        and all(map(cells.is_number, ends))
        and len(ends[-1]) + 4 < min(map(len, ends[:-1]))
    ):
        message = (
            f"{path} ends in the middle of a line, with {ends[-1]}. Check that it is not cut off."
        )
        warnings.warn(message, SGTransformWarning, stacklevel=2)


def _lines(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    """Numbers are ASCII, so a stray byte can spoil only a name or a remark."""
    with path.open(encoding=encoding, errors="replace") as file:
        yield from _numbered(1, file)


def _numbered(first: int, *files: TextIO) -> Iterator[tuple[int, str]]:
    lines = (iter(functools.partial(file.readline, LONGEST_LINE + 2), "") for file in files)
    for number, line in enumerate(itertools.chain(*lines), first):
        if len(line) > LONGEST_LINE + 1:
            raise InputError(
                f"Line {number} has over {LONGEST_LINE:,} characters, the limit. Use .npy or "
                "Parquet for so wide a table."
            )
        yield number, line.strip("\n\ufeff\x1a")


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _fit(lines: list[str], delimiter: str) -> tuple[int, int]:
    """The right delimiter leaves the most numbers, and then the least else."""
    lines = [line[:10_000] for line in lines]
    if delimiter == " ":  # Between tabs, 1 000.5 is one number.
        lines = [
            _GROUPED.sub(lambda found: found[0].replace(" ", ""), line) if "\t" in line else line
            for line in lines
        ]
    found = [cell for line in lines for cell in _split(line, delimiter) if cell.strip()]
    numbers = sum(map(cells.is_data, found))
    return numbers, numbers - len(found)


def _rows(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        if comment := _COMMENT.match(line):
            first = ["#"] if line.lstrip().startswith(f"#{delimiter}") and delimiter != " " else []
            rest = line.lstrip()[2:] if first else line[comment.end() :]
            yield Row(number, first + _split(rest, delimiter), comment=True)
            continue
        opened = f'{delimiter}"' in line or line.startswith('"')
        while opened and line.count('"') % 2:  # A quoted cell goes on in the next line.
            more = next(lines, None)
            if more is None or len(line) > 2**16:
                raise InputError(
                    f"Line {number} opens a quote that never closes. Close it, or remove it."
                )
            line += " " + more[1]
        row = _split(
            line.partition(" #")[0] if delimiter == " " and '"' not in line else line, delimiter
        )
        if any(map(str.strip, row)):
            yield Row(number, row)


def _has_matrix_size(rows: Callable[[], Iterator[Row]]) -> bool:
    """Whether the first line is tasgrid's `rows cols`. With two columns, only counting tells."""
    start = list(itertools.islice(rows(), 2))
    size = " ".join(start[0].cells).split() if len(start) == 2 else []
    if not re.fullmatch(r"\d{1,18} \d{1,18}", " ".join(size)) or int(size[1]) != len(
        start[1].cells
    ):
        return False
    count = sum(not row.comment for row in rows()) - 1
    if count != int(size[0]) and int(size[1]) != 2:
        raise InputError(
            f"Its first line announces {size[0]} rows, and {count} follow. Is it cut short?"
        )
    return count == int(size[0])
