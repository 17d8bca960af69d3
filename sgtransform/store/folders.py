"""Files in a folder: atomic writes and range reads."""

import contextlib
import io
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from sgtransform.errors import StoreError

PARTIAL = ".partial"


class File(Protocol):
    size: int

    def read(self, offset: int, count: int) -> np.ndarray:
        """`count` bytes, or fewer at the end of the file."""


class Folder(ABC):
    """Its `str` is its full address. A file that is not there raises `FileNotFoundError`."""

    # How much to read at once. From a disk, that is what stays in the cache until it is copied.
    read_bytes = 2**19

    @abstractmethod
    def __truediv__(self, name: str) -> "Folder": ...

    @abstractmethod
    def names(self) -> list[str]:
        """What is directly in this folder; nothing if it does not exist."""

    @abstractmethod
    def open(self, name: str) -> contextlib.AbstractContextManager[File]: ...

    @abstractmethod
    def write(self, name: str, blocks: Iterable[Any], *, durable: bool = True) -> None:
        """Write a file that appears whole or not at all, in a folder that was made before."""

    @abstractmethod
    def remove(self, name: str = "") -> None:
        """Remove a file, a subfolder or this folder, if it is there."""

    def make(self) -> None:  # noqa: B027
        """Create the folder, where folders need creating."""

    def remove_if_empty(self) -> None:  # noqa: B027
        """Undo `make`, if nothing was written."""

    def used(self) -> int:
        """The bytes in and below the folder, where space is limited."""
        return 0

    def sync(self) -> None:  # noqa: B027
        """Make the names in the folder survive a power cut."""

    def space(self) -> tuple[Any, float]:
        """Which disk the folder is on, and how many bytes are free there."""
        return None, np.inf

    def read(self, name: str) -> bytes:
        with self.open(name) as file:
            return file.read(0, file.size).tobytes()

    def overlaps(self, other: "Folder") -> bool:
        shorter, longer = sorted([f"{self}{os.sep}", f"{other}{os.sep}"], key=len)
        return longer.startswith(shorter)


@dataclass(frozen=True)
class LocalFolder(Folder):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "LocalFolder":
        return LocalFolder(self.path / name)

    def names(self) -> list[str]:
        try:
            return [entry.name for entry in self.path.iterdir()]
        except FileNotFoundError:
            return []

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[File]:
        with io.FileIO(f"{self.path}{os.sep}{name}") as handle:
            yield _LocalFile(handle)

    def write(self, name: str, blocks: Iterable[Any], *, durable: bool = True) -> None:
        partial = self.path / f"{name}.{uuid.uuid4().hex[:12]}{PARTIAL}"
        try:
            with writing(self), partial.open("wb") as handle:
                for block in blocks:
                    handle.write(block)
                handle.flush()
                if durable:
                    os.fsync(handle.fileno())
            with writing(self):
                partial.replace(self.path / name)
        except BaseException:
            with contextlib.suppress(OSError):
                partial.unlink()
            raise

    def remove(self, name: str = "") -> None:
        path = self.path / name
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                path.unlink()

    def make(self) -> None:
        with writing(self):
            self.path.mkdir(parents=True, exist_ok=True)

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self.path.rmdir()

    def used(self) -> int:
        return sum(file.stat().st_size for file in self.path.rglob("*") if file.is_file())

    def sync(self) -> None:
        with contextlib.suppress(OSError):  # Not every system can open or sync a folder.
            handle = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)

    def space(self) -> tuple[Any, float]:
        existing = next(path for path in (self.path, *self.path.parents) if path.exists())
        return existing.stat().st_dev, shutil.disk_usage(existing).free


class _LocalFile:
    """Unbuffered, since each call to the system makes threads queue for the interpreter."""

    def __init__(self, handle: io.FileIO) -> None:
        self._handle = handle
        self.size = os.fstat(handle.fileno()).st_size

    def read(self, offset: int, count: int) -> np.ndarray:
        buffer, done = np.empty(count, np.uint8), 0
        while done < count and (more := self._read_into(buffer[done:].data, offset + done)):
            done += more
        return buffer[:done]

    def _read_into(self, buffer: memoryview, offset: int) -> int:
        if hasattr(os, "preadv"):
            return os.preadv(self._handle.fileno(), [buffer], offset)
        self._handle.seek(offset)
        return self._handle.readinto(buffer)


@contextlib.contextmanager
def writing(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write to {folder}: {error.strerror or error}. Make room or choose another "
            "place. Finished work is kept, and the same job resumes from it."
        ) from error
