"""Where long work reports to. Nothing listens unless the command line does."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar


class Listener:
    @property
    def has_terminal(self) -> bool:
        """Whether somebody is watching standard error."""
        return bool(sys.stderr and sys.stderr.isatty())

    @contextlib.contextmanager
    def stage(self, name: str, tasks: int) -> Iterator[Callable[[int], None]]:
        """Gives a function to call with each number of newly finished tasks."""
        yield lambda _: None

    @contextlib.contextmanager
    def runs(self, total: int | None) -> Iterator[Callable[[int, int], None]]:
        """Gives a function to call with each number of new runs, and of those that failed."""
        yield lambda *_: None

    def say(self, message: str) -> None:
        pass


_SILENT = Listener()
_LISTENER: ContextVar[Listener] = ContextVar("listener")


def listener() -> Listener:
    return _LISTENER.get(_SILENT)


@contextlib.contextmanager
def reporting_to(chosen: Listener) -> Iterator[None]:
    token = _LISTENER.set(chosen)
    try:
        yield
    finally:
        _LISTENER.reset(token)
