"""Folders in object storage, through fsspec. By its nature, an object appears whole.

Only calls that take a path as it is written are used. Others, such as `rm` and `cat`, would take
`[`, `*` and `?` for patterns.
"""

import contextlib
import errno
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgtransform.errors import InputError
from sgtransform.store.folders import File, Folder, T, patiently, unreachable, writing
from sgtransform.units import KIB, MIB

# Requests at once, and what may be read of any object's gaps to save some.
_AT_ONCE, _SPARE = 32, 4 * KIB
# For each object, the ranges that were read ahead, and their bytes.
_AT_HAND: ContextVar[dict[str, list[tuple[range, bytes]]]] = ContextVar("at hand")


@dataclass(frozen=True)
class RemoteFolder(Folder):
    """Credentials and endpoint come from the environment, so no store or task holds them."""

    url: str
    batch_bytes = 8 * MIB
    distant = True

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "RemoteFolder":
        return RemoteFolder(f"{self.url}/{name}")

    def names(self) -> list[str]:
        with contextlib.suppress(FileNotFoundError):
            paths = _ask(self.url, lambda system: system.ls(self.url, detail=False, refresh=True))
            if paths == [self.url.partition("://")[2]]:
                raise NotADirectoryError(self.url)
            return [name for path in paths if (name := path.rpartition("/")[2])]
        return []

    def open(self, name: str) -> contextlib.AbstractContextManager[File]:
        return contextlib.nullcontext(_Object(f"{self.url}/{name}"))

    def read(self, name: str) -> bytes:
        return bytes(_ask(self.url, lambda system: system.cat_file(f"{self.url}/{name}")))

    def write(self, name: str, blocks: Iterable[Any], *, durable: bool = True) -> None:
        content = io.BytesIO()
        content.writelines(blocks)
        with writing(self):
            _ask(
                self.url, lambda system: system.pipe_file(f"{self.url}/{name}", content.getvalue())
            )

    def create(self, name: str, content: bytes) -> bool:
        with writing(self), contextlib.suppress(FileExistsError):
            _ask(self.url, lambda s: s.pipe_file(f"{self.url}/{name}", content, mode="create"))
            return True
        return False

    def remove(self, name: str = "") -> None:
        url = f"{self.url}/{name}".rstrip("/")

        def delete(path: str) -> None:
            with contextlib.suppress(FileNotFoundError):
                _ask(url, lambda system: system.rm_file(path))

        _together(delete, _ask(url, lambda system: system.find(url)))

    @contextlib.contextmanager
    def reading_ahead(self, ranges: Mapping[tuple[Folder, str], Iterable[range]]) -> Iterator[None]:
        wanted = [
            (f"{folder}/{name}", span)
            for (folder, name), spans in ranges.items()
            for span in _joined(spans)
        ]
        found: dict[str, list[tuple[range, bytes]]] = {}

        def get(request: tuple[str, range]) -> None:
            with contextlib.suppress(FileNotFoundError):  # Whoever reads it says so.
                found.setdefault(request[0], []).append(
                    (request[1], patiently(lambda: _get(*request)))
                )

        _together(get, wanted)
        token = _AT_HAND.set(found)
        try:
            yield
        finally:
            _AT_HAND.reset(token)


@dataclass(frozen=True)
class _Object:
    url: str
    size = None

    def read(self, offset: int, count: int) -> np.ndarray:
        for span, content in _AT_HAND.get({}).get(self.url, ()):
            if span.start <= offset and offset + count <= span.stop:
                return np.frombuffer(content, np.uint8)[offset - span.start :][:count]
        return np.frombuffer(_get(self.url, range(offset, offset + count)), np.uint8)


def _get(url: str, span: range) -> bytes:
    def request(system: Any) -> bytes:
        try:
            return bytes(system.cat_file(url, start=span.start, end=span.stop))
        except OSError as error:
            if error.errno == errno.EINVAL and system.size(url) <= span.start:
                return b""
            raise

    return _ask_once(url, request)


def _joined(spans: Iterable[range]) -> list[range]:
    """Gaps that are read count as traffic and as memory, so they add a quarter at most."""
    ordered, joined = sorted(spans, key=lambda span: span.start), list[range]()
    spare = _SPARE + sum(map(len, ordered)) // 4
    for span in ordered:
        if joined and (gap := max(span.start - joined[-1].stop, 0)) <= spare:
            joined[-1], spare = (
                range(joined[-1].start, max(span.stop, joined[-1].stop)),
                spare - gap,
            )
        else:
            joined.append(span)
    return joined


def _together(action: Callable[[T], None], items: Sequence[T]) -> None:
    pool = ThreadPoolExecutor(_AT_ONCE, "sgtransform")
    try:
        list(pool.map(action, items))
    finally:
        pool.shutdown(cancel_futures=True)


def _ask(url: str, request: Callable[[Any], T]) -> T:
    return patiently(lambda: _ask_once(url, request))


def _ask_once(url: str, request: Callable[[Any], T]) -> T:
    import fsspec

    try:
        system = fsspec.filesystem(url.partition("://")[0], use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot reach {url}: {error}. For s3://, install sgtransform[s3]."
        ) from None
    try:
        return request(system)
    except (FileNotFoundError, FileExistsError):
        raise
    except Exception as error:  # Each service's library has errors of its own.
        system.clear_instance_cache()  # The next try finds credentials that were renewed.
        raise unreachable(url, error, "address, the endpoint and the credentials") from error
