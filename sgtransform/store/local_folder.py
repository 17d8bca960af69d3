"""A folder on a disk, which may be shared with other machines."""

import contextlib
import errno
import io
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform.errors import StoreError
from sgtransform.store.folders import PARTIAL, File, Folder, T, patiently, unreachable, writing

# An NFS client remembers for up to a minute that a name was absent.
_REMEMBERED = 65


@dataclass(frozen=True)
class LocalFolder(Folder):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "LocalFolder":
        return LocalFolder(self.path / name)

    def names(self) -> list[str]:
        def listed() -> list[str]:
            with _reading(self.path), contextlib.suppress(FileNotFoundError):
                return _once_visible(self.path, lambda: _listing(self.path))
            return []

        return patiently(listed)

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[File]:
        path = self.path / name
        with _reading(path), _once_visible(path, lambda: io.FileIO(path)) as handle:
            yield _LocalFile(handle)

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


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (StoreError, FileNotFoundError, NotADirectoryError):
        raise
    except OSError as error:
        raise unreachable(path, error.strerror or error, "file system and the rights") from error


def _listing(path: Path) -> list[str]:
    return [entry.name for entry in path.iterdir()]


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
            if absent[-1].name not in _listing(absent[-1].parent):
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
