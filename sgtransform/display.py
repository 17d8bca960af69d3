"""Progress and messages on standard error: bars on a terminal, plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import TextIO

from sgtransform.progress import Listener

_LINE_SECONDS = 10


class Display(Listener):
    """`log` gets the plain lines too, wherever standard error goes."""

    def __init__(self, log: TextIO | None = None, quiet: bool = False) -> None:
        self._log, self._quiet, self._muted = log, quiet, False
        self._bars = sys.stderr.isatty() and not quiet

    @property
    def has_terminal(self) -> bool:
        return self._bars

    def mute(self) -> None:
        self._log, self._quiet, self._bars, self._muted = None, True, False, True

    def say(self, message: str) -> None:
        if self._bars:
            print(message, file=sys.stderr)
        self._line(message)

    def alert(self, message: str) -> None:
        """A warning or an error, which is shown even when quiet."""
        if not self._muted:
            print(message, file=sys.stderr, flush=True)
        self._line(message, shown=True)

    @contextlib.contextmanager
    def stage(self, name: str, tasks: int) -> Iterator[Callable[[int], None]]:
        began = reported = time.monotonic()
        done = 0

        def advance(count: int) -> None:
            nonlocal done, reported
            done, now = done + count, time.monotonic()
            move_bar(done, name)
            if done == tasks or now - reported > _LINE_SECONDS:
                reported = now
                self._line(
                    f"{name}: {done:,}/{tasks:,} tasks ({done / tasks:.0%}), {now - began:.1f} s"
                )

        self._line(f"{name}: 0/{tasks:,} tasks")
        with self._bar(name, tasks) as move_bar:
            yield advance

    @contextlib.contextmanager
    def runs(self, total: int | None) -> Iterator[Callable[[int, int], None]]:
        began = reported = time.monotonic()
        done = failed = 0

        def report(last: bool) -> None:
            seconds, counts = (
                time.monotonic() - began,
                f"{done:,}" + f"/{total or 0:,}" * bool(total),
            )
            left = seconds * (total - done) / done if total and done and not last else None
            when = f"{seconds:.1f} s" if left is None else f"{timedelta(seconds=round(left))} left"
            self._line(f"runs: {counts}, {failed:,} failed, {when}")

        def advance(count: int, failures: int) -> None:
            nonlocal done, failed, reported
            done, failed, now = done + count, failed + failures, time.monotonic()
            move_bar(done, f"runs, {failed:,} failed")
            if now - reported > _LINE_SECONDS and count:
                reported = now
                report(False)

        with self._bar("runs", total) as move_bar:
            yield advance
        if done:
            report(True)

    @contextlib.contextmanager
    def _bar(self, name: str, tasks: int | None) -> Iterator[Callable[[int, str], None]]:
        if not self._bars:
            yield lambda *_: None
            return
        from rich import console, progress

        columns = [
            progress.TextColumn("{task.description:<28}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
        ]
        terminal = console.Console(stderr=True)
        with progress.Progress(*columns, console=terminal, transient=True) as bars:
            bar = bars.add_task(name, total=tasks)
            yield lambda done, words: bars.update(bar, completed=done, description=words)

    def _line(self, message: str, shown: bool = False) -> None:
        line = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {message}"
        for stream in (None if shown or self._bars or self._quiet else sys.stderr, self._log):
            if stream:
                with contextlib.suppress(
                    OSError
                ):  # A full disk must not end the job through its log.
                    print(line, file=stream, flush=True)
