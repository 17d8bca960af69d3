"""Reading ordinary lines of numbers with Arrow, which is thirty times as fast as cell by cell.

Whatever might be read otherwise by the careful reader is left to it.
"""

import csv
import functools

import numpy as np

from sgtransform.tables.sheets import Request
from sgtransform.tables.table import Block

# Less text than this does not pay for importing Arrow. Wider tables have few rows in a stretch.
SHORTEST, _WIDEST = 2**18, 2000
_COMMENTS, _GAPS = "#%!/`", ["", "nan", "NaN", "NA", "FAILED", "failed"]


def block_of(text: str, line: int, delimiter: str, request: Request) -> Block | None:
    """Of whole lines, the first of which has this number. None if they are not all ordinary."""
    numbers, texts, quoted = request.numbers, request.texts, '"' in text
    if (
        len(text) < SHORTEST
        or request.width > _WIDEST
        or set(numbers) & set(texts)
        or any(mark in text for mark in _COMMENTS)
        or (quoted and (' "' in text or text.count('"') % 2))
        or (delimiter == " " and ("\t" in text or "  " in text or " \n" in text or "\n " in text))
    ):
        return None
    import pyarrow as pa
    from pyarrow import csv as arrow

    types = {str(n): pa.float64() for n in numbers} | {str(n): pa.string() for n in texts}
    raw, names = text.encode(errors="replace"), list(map(str, range(request.width)))
    try:
        table = arrow.read_csv(
            pa.py_buffer(raw),
            arrow.ReadOptions(column_names=names, block_size=max(len(raw) // 4, SHORTEST)),
            arrow.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow.ConvertOptions(column_types=types, include_columns=[*types], null_values=_GAPS),
        )
    except pa.ArrowInvalid:
        return None
    columns = np.empty((len(numbers), len(table)))
    for column, n in zip(columns, numbers, strict=True):
        chunks = table[str(n)].chunks
        # Unlike to_numpy, this does not import pandas.
        parts = [c.to_pylist() if c.null_count else np.from_dlpack(c) for c in chunks]
        np.concatenate([np.asarray(part, float) for part in parts], out=column)
    lines = functools.cache(lambda: text.rstrip("\n").split("\n"))
    if np.isnan(columns).all(axis=0).any() or (quoted and len(lines()) != len(table)):
        return None

    def cell(row: int, k: int) -> str:
        return next(csv.reader([lines()[row]], delimiter=delimiter))[numbers[k]]

    words = [[word.strip() for word in table[str(n)].to_pylist()] for n in texts]
    return Block(line + np.arange(len(table)), columns.T, words, cell)
