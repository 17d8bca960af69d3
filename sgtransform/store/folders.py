"""What a folder of files offers, on a disk or in object storage: atomic writes and range reads."""

import contextlib
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from sgtransform.errors import StoreError, UnreachableError

PARTIAL = ".partial"
# The seconds between tries of something that cannot be reached.
PAUSES = (0.2, 1.0, 4.0)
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

    # How much to read or write at once. For a disk, that is what stays in the cache meanwhile.
    batch_bytes = 2**20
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
