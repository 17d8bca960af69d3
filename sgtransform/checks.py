"""Checks of single arguments, with the wording of their errors."""

import contextlib
import difflib
import math
import numbers
import os
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from sgtransform.errors import InputError, InputTypeError


@contextlib.contextmanager
def context(where: str | None) -> Iterator[None]:
    """Start the message of any input error with where the input came from."""
    try:
        yield
    except (InputError, InputTypeError) as error:
        if where:
            error.args = (f"{where}: {error}",)
        raise


def brief(value: Any) -> str:
    """A value as a message shows it: on one short line, however large it is."""
    try:
        shown = " ".join(repr(value).split())
    except (ValueError, RecursionError):  # Python refuses to print some numbers and nested lists.
        return f"a huge {type(value).__name__}"
    return shown if len(shown) <= 80 else f"{shown[:60]} ... {shown[-12:]}"


def integer(name: str, value: Any, *, least: int | None = None, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(f"{name} must be a whole number, not {brief(value)}.")
    whole = int(value)
    if least is not None and whole < least:
        raise InputError(f"{name} must be at least {least}, not {whole}.")
    if most is not None and whole > most:
        raise InputError(f"{name} must be at most {most:,}, not {whole:,}.")
    return whole


def real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{name} must be a real number, not {brief(value)}.")
    with contextlib.suppress(OverflowError):
        if math.isfinite(value):
            return float(value)
    raise InputError(f"{name} must be finite, not {value!s:.20}.")


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputTypeError(f"A path must be text or a Path, not {brief(value)}.")
    return str(os.fspath(value))


def sequence(name: str, value: Any, length: int | None = None) -> list[Any]:
    """`value` as a list; with `length`, it must have one entry per axis."""
    listed = isinstance(value, Iterable) and getattr(value, "ndim", None) != 0
    if not listed or isinstance(value, str | bytes | dict | set):
        raise InputTypeError(f"{name} must be a list, not {brief(value)}.")
    entries = list(value)
    if length is not None and len(entries) != length:
        raise InputError(
            f"{name} has {len(entries)} entries, but the grid has {length} axes. "
            "Give one entry per axis."
        )
    return entries


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {name} {brief(value)}. {suggestion(str(value), options)}")
    return value


def suggestion(word: str, options: Collection[str], listed: Collection[str] = ()) -> str:
    close = difflib.get_close_matches(word.lower(), options, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Use one of: {', '.join(map(repr, listed or options))}."


def rows(start: Any, stop: Any, size: int) -> tuple[int, int]:
    """The rows that the slice `[start:stop]` takes from `size` rows."""
    last = None if stop is None else integer("stop", stop)
    span = range(size)[integer("start", start) : last]
    return span.start, max(span.start, span.stop)
