"""Folders in object storage, through fsspec. By its nature, an object appears whole."""

import contextlib
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgtransform.errors import InputError, SGTransformError, StoreError
from sgtransform.store.folders import File, Folder, writing
from sgtransform.units import MIB


@dataclass(frozen=True)
class RemoteFolder(Folder):
    """Credentials and endpoint come from the environment, so no store or task holds them."""

    url: str
    read_bytes = 8 * MIB

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "RemoteFolder":
        return RemoteFolder(f"{self.url}/{name}")

    def names(self) -> list[str]:
        with self._system() as system, contextlib.suppress(FileNotFoundError):
            paths = system.ls(self.url, detail=False, refresh=True)
            if paths == [self.url.partition("://")[2]]:
                raise NotADirectoryError(self.url)
            return [name for path in paths if (name := path.rpartition("/")[2])]
        return []

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[File]:
        with self._system() as system:
            yield _Object(system, f"{self.url}/{name}")

    def write(self, name: str, blocks: Iterable[Any], *, durable: bool = True) -> None:
        content = io.BytesIO()
        content.writelines(blocks)
        with self._system() as system, writing(self):
            system.pipe_file(f"{self.url}/{name}", content.getvalue())

    def remove(self, name: str = "") -> None:
        with self._system() as system, contextlib.suppress(FileNotFoundError):
            system.rm(f"{self.url}/{name}".rstrip("/"), recursive=True)

    @contextlib.contextmanager
    def _system(self) -> Iterator[Any]:
        import fsspec

        try:
            system = fsspec.filesystem(self.url.partition("://")[0], use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot reach {self.url}: {error}. For s3://, install sgtransform[s3]."
            ) from None
        try:
            yield system
        except (SGTransformError, FileNotFoundError, NotADirectoryError):
            raise
        except Exception as error:  # Each service's library has errors of its own.
            raise StoreError(
                f"Cannot reach {self.url}: {error}. Check the address, the endpoint and the "
                "credentials."
            ) from error


class _Object:
    def __init__(self, system: Any, url: str) -> None:
        self._system, self._url = system, url
        self.size = int(system.size(url))

    def read(self, offset: int, count: int) -> np.ndarray:
        return np.frombuffer(
            self._system.cat_file(self._url, start=offset, end=offset + count) if count else b"",
            np.uint8,
        )
