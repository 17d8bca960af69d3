"""Opening a table of any format, which its first bytes tell."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.tables import cells, delimited, workbooks
from sgtransform.tables.table import BLOCK_CELLS, Block, Table
from sgtransform.units import MIB


def open_table(path: Path, expected: Sequence[str]) -> Table:
    """`expected` are the names of the inputs that the table should have columns for."""
    with path.open("rb") as file:
        start = file.read(11)
    binary = {b"\x93NUMPY": _npy, b"PAR1": _parquet, b"PK\x03\x04": workbooks.read}
    if start.startswith(b"TSG") and 0 in start:
        return _tasgrid(path, start)
    read = next((read for mark, read in binary.items() if start.startswith(mark)), None)
    if read is None:
        return delimited.read(path, expected)
    with _by_a_library():
        table = read(path, expected)

    def blocks(wanted: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        with _by_a_library():
            yield from table.blocks(wanted, texts)

    return dataclasses.replace(table, blocks=blocks)


@contextlib.contextmanager
def _by_a_library() -> Iterator[None]:
    """The libraries raise errors of every kind on a damaged file, in its header or later."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"It cannot be read ({checks.brief(error)}). Is it damaged, or cut short?"
        ) from error


def _block(first: int, numbers: np.ndarray, texts: Sequence[Sequence[Any]]) -> Block:
    words = [list(map(cells.text_of, column)) for column in texts]
    lines = first + 1 + np.arange(len(numbers))
    return Block(lines, numbers, words, lambda row, column: numbers[row, column])


def _of_array(array: np.ndarray) -> Table:
    names = list(array.dtype.names) if array.dtype.names else None
    if array.ndim not in ((1,) if names else (1, 2)) or not (names or array.dtype.kind in "iuf"):
        raise InputError(
            f"It holds {array.dtype} of shape {array.shape}. Save real numbers, one row per point."
        )
    if not array.size or any(array.dtype[name].shape for name in names or ()):
        raise InputError("It has no rows of single numbers. Save real numbers, one row per point.")
    rows = array if names or array.ndim == 2 else array[:, None]

    def blocks(wanted: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        step = max(BLOCK_CELLS // max(len(wanted), 1), 1)
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            numbers = (
                np.stack([part[names[n]] for n in wanted], axis=1) if names else part[:, wanted]
            )
            words = [_texts(part[names[n]]) for n in texts] if names else []
            with np.errstate(all="ignore"):
                numbers = np.array(numbers, float)
            yield _block(first, numbers, words)

    return Table(
        names,
        [array.dtype[name].kind in "iuf" for name in names] if names else [True] * rows.shape[1],
        blocks,
    )


def _texts(column: np.ndarray) -> list[Any]:
    """NumPy makes broken strings of bytes that are no characters."""
    if column.dtype.kind == "U":
        raw = column.astype(column.dtype.newbyteorder("<"))[:, None]
        return [cell.tobytes().decode("utf-32-le", "replace").rstrip("\0") for cell in raw]
    return [x.decode(errors="replace") if isinstance(x, bytes) else x for x in column.tolist()]


def _npy(path: Path, _: Sequence[str]) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _of_array(np.load(path, mmap_mode="r", allow_pickle=False))
    except ValueError as error:
        if "Python objects" not in str(error):
            raise
    raise InputError(
        "It holds Python objects, which are not safe to load. Save real numbers, as with "
        "np.save(path, array.astype(float))."
    )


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

    file = parquet.ParquetFile(path, pre_buffer=False, buffer_size=MIB)
    schema = file.schema_arrow

    def blocks(wanted: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        done, names = 0, [schema.names[n] for n in (*wanted, *texts)]
        step = max(BLOCK_CELLS // len(names), 1)
        for batch in file.iter_batches(step, columns=names, use_threads=False):
            columns = [
                batch[name].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                for name in names[: len(wanted)]
            ]
            words = [batch[name].to_pylist() for name in names[len(wanted) :]]
            yield _block(done, np.stack(columns, axis=1), words)
            done += len(batch)

    kinds = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal
    numeric = [any(test(kind) for test in kinds) for kind in schema.types]
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return Table(
        schema.names, numeric, blocks, index=[n for n, x in enumerate(schema.names) if x in index]
    )
