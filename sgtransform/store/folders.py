"""Files in a folder: atomic writes and range reads."""

import contextlib
import errno
import io
import os
import shutil
import sys
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from sgtransform.errors import StoreError, UnreachableError

PARTIAL = ".partial"
# The seconds between tries of something that cannot be reached.
PAUSES = (0.2, 1.0, 4.0)
# An NFS client remembers for up to a minute that a name was absent.
_REMEMBERED = 65
T = TypeVar("T")


class File(Protocol):
    @property
    def size(self) -> int | None:
        """None where asking would take a request of its own."""

    def read(self, offset: int, count: int) -> np.ndarray:
        """`count` bytes, or fewer at the end of the file."""


class Folder(ABC):
    """Its `str` is its full address. No name is a pattern.

    A file that is not there raises `FileNotFoundError`, and any other trouble in reading it an
    `UnreachableError`.
    """

    # How much to read at once. From a disk, that is what stays in the cache until it is copied.
    read_bytes = 2**19
    # Whether each read takes so long to answer that a task should ask for all of them at once.
    distant = False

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
    def create(self, name: str, content: bytes) -> bool:
        """Write a file unless it is there. Of all who try at once, on any host, one succeeds."""

    @abstractmethod
    def read(self, name: str) -> bytes: ...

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

    def reading_ahead(
        self, ranges: Mapping[tuple["Folder", str], Iterable[range]]
    ) -> contextlib.AbstractContextManager[None]:
        """Within this block, these bytes of files in `distant` folders are at hand."""
        return contextlib.nullcontext()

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
        path = self.path / name
        try:
            with _once_visible(path, lambda: io.FileIO(path)) as handle:
                yield _LocalFile(handle)
        except (StoreError, FileNotFoundError, NotADirectoryError):
            raise
        except OSError as error:
            raise unreachable(
                path, error.strerror or error, "file system and the rights"
            ) from error

    def read(self, name: str) -> bytes:
        def whole() -> bytes:
            with self.open(name) as file:
                return file.read(0, file.size or 0).tobytes()

        return patiently(whole)

    def create(self, name: str, content: bytes) -> bool:
        with writing(self), contextlib.suppress(FileExistsError):
            with (self.path / name).open("xb") as handle:
                handle.write(content)
            return True
        return False

    def write(self, name: str, blocks: Iterable[Any], *, durable: bool = True) -> None:
        partial = self.path / f"{name}.{uuid.uuid4().hex[:12]}{PARTIAL}"
        try:
            with writing(self), _once_visible(self.path, lambda: partial.open("wb")) as handle:
                for block in blocks:
                    handle.write(block)
                handle.flush()
                if durable:
                    _to_disk(handle.fileno())
            with writing(self):
                # On Windows this fails while another process has the file open.
                patiently(lambda: partial.replace(self.path / name), PermissionError)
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
        # Some disks always report none. On one that is full, the first write says so.
        return existing.stat().st_dev, shutil.disk_usage(existing).free or np.inf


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


def patiently(action: Callable[[], T], passing: type[Exception] = UnreachableError) -> T:
    for pause in PAUSES:
        try:
            return action()
        except passing:
            time.sleep(pause)
    return action()


def unreachable(place: Any, cause: Any, suspects: str) -> UnreachableError:
    return UnreachableError(
        f"Cannot reach {place}: {cause}. Nothing there counts as damaged. Check the {suspects}, "
        "and run the same job again."
    )


def _once_visible(path: Path, action: Callable[[], T]) -> T:
    """Another host may have made a name that this one remembers as absent. A listing shows it."""
    deadline = time.monotonic() + _REMEMBERED
    while True:
        try:
            return action()
        except FileNotFoundError:
            absent = [place for place in (path, *path.parents) if not os.path.lexists(place)]
            if not absent:
                return action()
            if absent[-1].name not in LocalFolder(absent[-1].parent).names():
                raise
            if time.monotonic() > deadline:
                raise OSError(errno.ESTALE, "It is listed, and cannot be opened") from None
        time.sleep(0.1)


def _to_disk(handle: int) -> None:
    os.fsync(handle)
    if sys.platform == "darwin":  # There, fsync leaves the data in the drive's cache.
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(handle, fcntl.F_FULLFSYNC)


@contextlib.contextmanager
def writing(folder: Folder) -> Iterator[None]:
    try:
        yield
    except UnreachableError:
        raise
    except OSError as error:
        raise StoreError(
            f"Cannot write to {folder}: {error.strerror or error}. Make room or choose another "
            "place. Finished work is kept, and the same job resumes from it."
        ) from error
