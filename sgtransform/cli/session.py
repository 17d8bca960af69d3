"""What surrounds every command: progress, the backend, signals, and errors without a traceback."""

import contextlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import click

from sgtransform import progress
from sgtransform.display import Display
from sgtransform.errors import SGTransformError

if TYPE_CHECKING:
    from sgtransform.backends.base import Backend
    from sgtransform.engine.destination import Destination
    from sgtransform.store.stored import Stored
    from sgtransform.surrogate.surrogate import Expansion


@dataclass(frozen=True)
class Options:
    """The options that commands share, with their defaults."""

    backend: str | None = None
    scheduler: str | None = None
    workers: int | None = None
    memory: int | None = None
    scratch: str | None = None
    overwrite: bool = False
    log: Path | None = None
    quiet: bool = False


class Session:
    def __init__(self, options: Options, stack: contextlib.ExitStack) -> None:
        self.options, self._stack = options, stack
        self._backend: Backend | None = None

    @property
    def backend(self) -> "Backend":
        """Started on first use, so that a mistake in the arguments is found before that."""
        if self._backend is None:
            from sgtransform.backends import mpi
            from sgtransform.backends.choice import using

            options, chosen = self.options, None
            if options.backend == "mpi":
                chosen = mpi.library().COMM_WORLD
            elif options.backend == "distributed" or options.scheduler:
                from sgtransform.backends.cluster import connect

                chosen = self._stack.enter_context(connect(options.scheduler, options.workers))
            self._backend = self._stack.enter_context(using(chosen, options.memory))
        return self._backend

    @property
    def leads(self) -> bool:
        return self._backend is None or self._backend.leads

    def surrogate(self, store: "Stored") -> "Expansion":
        from sgtransform.surrogate.fitting import of_store

        return of_store(store, self.backend, self.options.memory, self.options.scratch)

    def output(self, path: str) -> "Destination":
        """A finished result of the same job is success, so a requeued script can start over."""
        from sgtransform.engine.destination import Destination

        options = self.options
        return Destination(
            path, self.backend, options.scratch, overwrite=options.overwrite, reuse=True
        )


@contextlib.contextmanager
def session(options: Options) -> Iterator[Session]:
    if options.scheduler and options.backend not in (None, "distributed"):
        raise click.UsageError(f"--scheduler does not go with --backend {options.backend}.")
    with contextlib.ExitStack() as outer:
        display = Display(_open_log(options.log, outer), options.quiet)
        outer.enter_context(progress.reporting_to(display))
        outer.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: display.alert(f"Warning: {message}")
        outer.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
        )
        try:
            with contextlib.ExitStack() as stack:
                current = Session(options, stack)
                if options.backend == "mpi":
                    _leave_the_talking_to_rank_0(current, display, outer)
                yield current
        except (click.ClickException, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("SGTRANSFORM_DEBUG"):
                raise
            display.alert(_explain(error))
            sys.exit(1)


def _leave_the_talking_to_rank_0(
    current: Session, display: Display, stack: contextlib.ExitStack
) -> None:
    """The backend starts at once, so that an error on any rank reaches rank 0."""
    from sgtransform.backends import mpi

    if mpi.library().COMM_WORLD.rank:
        display.mute()
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
    _ = current.backend


def _open_log(path: Path | None, stack: contextlib.ExitStack) -> TextIO | None:
    try:
        return stack.enter_context(path.open("a", encoding="utf-8")) if path else None
    except OSError as error:
        raise click.BadParameter(f"{path}: {error.strerror}.", param_hint="--log") from None


def _explain(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted. Finished work is kept: run the same command to resume."
    if isinstance(error, SGTransformError | OSError):
        return f"Error: {error}"
    return f"Error: {type(error).__name__}: {error}\nSet SGTRANSFORM_DEBUG=1 to see where it arose."
