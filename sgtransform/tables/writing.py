"""Writing a table block by block, with every digit."""

import contextlib
import csv
import io
import struct
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from sgtransform.errors import ExistsError, InputError, StoreError
from sgtransform.text import inert

_BY_SUFFIX = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".txt": "tsv",
    ".npy": "npy",
    ".parquet": "parquet",
    ".dat": "dakota",
    ".tsg": "tasgrid",
}
WITH_LABELS = ("csv", "tsv", "parquet")


@dataclass(frozen=True)
class Content:
    """The columns in `whole` hold integers. Without a `header`, text formats have bare numbers.

    `labels` names columns of text that go first, and `words` has their cells for each block.
    """

    names: Sequence[str]
    rows: int
    blocks: Iterable[np.ndarray]
    whole: range = range(0)
    header: bool = True
    labels: Sequence[str] = ()
    words: Iterable[list[list[str]]] = ()


def real_names(names: Sequence[str], dtype: np.dtype) -> list[str]:
    """A complex output takes two columns."""
    if dtype.kind == "c":
        return [f"{name} {part}" for name in names for part in ("real", "imaginary")]
    return list(names)


def real_columns(data: np.ndarray) -> np.ndarray:
    return data.reshape(len(data), -1).view(np.finfo(data.dtype).dtype)


def format_of(destination: str, chosen: str | None) -> str:
    found = chosen or (
        "csv" if destination == "-" else _BY_SUFFIX.get(Path(destination).suffix.lower())
    )
    if found is None:
        raise InputError(
            f"The name {destination} tells no format. End it with {', '.join(_BY_SUFFIX)}, or give "
            "--format."
        )
    return found


def write(destination: str, form: str, content: Content, overwrite: bool) -> None:
    """To standard output for "-", and otherwise to a file that appears whole or not at all."""
    with _opened(destination, overwrite) as file:
        _WRITERS[form](file, content)


@contextlib.contextmanager
def _opened(destination: str, overwrite: bool) -> Iterator[IO[bytes]]:
    if destination == "-":
        yield getattr(sys.stdout, "buffer", None) or io.BytesIO()
        return
    with new_file(Path(destination), overwrite) as file:
        yield file


@contextlib.contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[IO[bytes]]:
    if path.exists() and not (overwrite and path.is_file()):
        raise ExistsError(
            f"{path} exists. Choose another name, or replace a file with --overwrite."
        )
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:12]}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(
            f"Cannot write {path}: {error.strerror or error}. Check its folder and the free space."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _lines(content: Content, delimiter: str, prefix: str = "") -> Iterator[bytes]:
    """`prefix` may hold the row's number as `{0}`."""
    fields = [
        f"{{{n + 1}{':.0f' if n in content.whole else ''}}}" for n in range(len(content.names))
    ]
    line, done = (prefix + delimiter.join(fields) + "\n").format, 0
    for block in content.blocks:
        yield "".join([line(n, *row) for n, row in enumerate(block.tolist(), done + 1)]).encode()
        done += len(block)


def _delimited(delimiter: str) -> Callable[[IO[bytes], Content], None]:
    def write_text(file: IO[bytes], content: Content) -> None:
        names, header = list(map(inert, [*content.labels, *content.names])), io.StringIO()
        risky = any(mark in name for name in names for mark in ";,#%!/")
        quoting: Any = csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
        csv.writer(header, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerow(
            names
        )
        file.write(header.getvalue().encode())
        if not content.labels:
            file.writelines(_lines(content, delimiter))
            return
        for block, words in zip(content.blocks, content.words, strict=True):
            lines, labels = (
                io.StringIO(),
                zip(*(map(inert, column) for column in words), strict=True),
            )
            rows = ([*label, *row] for label, row in zip(labels, block.tolist(), strict=True))
            csv.writer(lines, delimiter=delimiter, lineterminator="\n").writerows(rows)
            file.write(lines.getvalue().encode())

    return write_text


def _dakota(file: IO[bytes], content: Content) -> None:
    if content.header:
        names = ("_".join(inert(name).split()) for name in content.names)
        file.write(f"%eval_id interface {' '.join(names)}\n".encode())
    file.writelines(_lines(content, " ", "{0} NO_ID " if content.header else ""))


def _tasgrid_text(file: IO[bytes], content: Content) -> None:
    file.write(f"{content.rows} {len(content.names)}\n".encode())
    file.writelines(_lines(content, " "))


def _tasgrid(file: IO[bytes], content: Content) -> None:
    if content.rows >= 2**31:
        raise InputError("tasgrid's format holds fewer than 2^31 rows. Use .npy or Parquet.")
    file.write(b"TSG" + struct.pack("<ii", content.rows, len(content.names)))
    file.writelines(block.astype("<f8").tobytes() for block in content.blocks)


def _npy(file: IO[bytes], content: Content) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": (content.rows, len(content.names))}
    np.lib.format.write_array_header_1_0(file, header)
    file.writelines(block.astype("<f8").tobytes() for block in content.blocks)


def _parquet(file: IO[bytes], content: Content) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    numbers = [
        (name, pa.int64() if n in content.whole else pa.float64())
        for n, name in enumerate(content.names)
    ]
    schema = pa.schema([*((name, pa.string()) for name in content.labels), *numbers])
    words = iter(content.words)
    with parquet.ParquetWriter(file, schema) as writer:
        for block in content.blocks:
            columns = [*next(words, []), *block.T]
            writer.write_table(pa.Table.from_arrays(columns, names=schema.names).cast(schema))


_WRITERS = {
    "csv": _delimited(","),
    "tsv": _delimited("\t"),
    "npy": _npy,
    "parquet": _parquet,
    "dakota": _dakota,
    "tasgrid": _tasgrid,
    "tasgrid-text": _tasgrid_text,
}
