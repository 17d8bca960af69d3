"""Opening a table of any format, which its first bytes tell."""

import functools
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform.errors import InputError
from sgtransform.tables import delimited, sheets
from sgtransform.tables.sheets import BLOCK_CELLS, Row, Table

Blocks = Iterator[tuple[np.ndarray, np.ndarray]]


def open_table(path: Path, expected: Sequence[str]) -> Table:
    """`expected` are the names of the inputs that the table should have columns for."""
    with path.open("rb") as file:
        start = file.read(11)
    binary = {b"\x93NUMPY": _npy, b"PAR1": _parquet, b"PK\x03\x04": _xlsx}
    if start.startswith(b"TSG") and 0 in start:
        return _tasgrid(path, start)
    for mark, read in binary.items():
        if start.startswith(mark):
            try:
                return read(path, expected)
            except InputError:
                raise
            except (ValueError, KeyError, OSError, SyntaxError, zipfile.BadZipFile) as error:
                raise InputError(
                    f"It cannot be read ({error}). Is it damaged, or cut short?"
                ) from None
    return delimited.read(path, expected)


def _of_array(array: np.ndarray) -> Table:
    names = list(array.dtype.names) if array.dtype.names else None
    if array.ndim not in ((1,) if names else (1, 2)) or not (names or array.dtype.kind in "iuf"):
        raise InputError(
            f"It holds {array.dtype} of shape {array.shape}. Save real numbers, one row per point."
        )
    rows = array if names or array.ndim == 2 else array[:, None]

    def blocks(wanted: Sequence[int]) -> Blocks:
        step = max(BLOCK_CELLS // max(len(wanted), 1), 1)
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            numbers = (
                np.stack([part[names[n]] for n in wanted], axis=1) if names else part[:, wanted]
            )
            yield first + 1 + np.arange(len(part)), np.array(numbers, float)

    return Table(
        names,
        [array.dtype[name].kind in "iuf" for name in names] if names else [True] * rows.shape[1],
        blocks,
    )


def _npy(path: Path, _: Sequence[str]) -> Table:
    return _of_array(np.load(path, mmap_mode="r", allow_pickle=False))


def _tasgrid(path: Path, start: bytes) -> Table:
    rows, columns = np.frombuffer(start[3:].ljust(8, b"\0"), "<i4").tolist()
    if min(rows, columns) < 1 or path.stat().st_size != 11 + 8 * rows * columns:
        raise InputError(
            f"It announces {rows} by {columns} numbers, and has another length. Is it cut short?"
        )
    return _of_array(np.memmap(path, "<f8", "r", 11, (rows, columns)))


def _parquet(path: Path, _: Sequence[str]) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    file = parquet.ParquetFile(path)
    schema = file.schema_arrow

    def blocks(wanted: Sequence[int]) -> Blocks:
        done, names = 0, [schema.names[n] for n in wanted]
        for batch in file.iter_batches(max(BLOCK_CELLS // len(wanted), 1), columns=names):
            columns = [
                batch[name].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                for name in names
            ]
            yield done + 1 + np.arange(len(batch)), np.stack(columns, axis=1)
            done += len(batch)

    kinds = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal
    return Table(schema.names, [any(test(kind) for test in kinds) for kind in schema.types], blocks)


def _xlsx(path: Path, expected: Sequence[str]) -> Table:
    """The first sheet whose header has the inputs' names, or else the first with numbers."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if any(str(cell).strip() for cell in row if cell is not None):
                yield Row(line, row, isinstance(row[0], str) and row[0].startswith("# "))

    tables, errors = [], []
    for sheet in book.worksheets:
        try:
            tables.append(sheets.table_of(functools.partial(rows, sheet), expected))
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    wanted = set(map(sheets.key, expected))
    return max(tables, key=lambda table: len(wanted & set(map(sheets.key, table.names or ()))))
