"""Finding a run's outputs in what its program wrote: JSON, named lines, a table, or bare numbers.

Each output must be there exactly once, or once for each step of a series.
A log that repeats it, say for each iteration, may have been cut short, so no one of them is picked.
"""

import contextlib
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.tables import cells
from sgtransform.text import name_key, without_unit

# A name starts its line, or follows a separator or a number. So "max stress" is not "stress".
_START = r"(?:^[\s#*>!%-]*|[,;|]\s*|[=:]\s*\S*[\d.]\s+)"
_UNIT = r"(?:\s*(?:\[[^]]*\]|\([^)]*\)))?"
_WORD = r"(?:[^\s,;|]|,(?=\d))+"


def read(text: str, names: Sequence[str], count: int = 1) -> list[float]:
    """`count` numbers for each name. An `InputError`'s words go on from "the results"."""
    found: dict[str, list[Any]] = {name_key(name): [] for name in names}
    lines = [line for line in text.replace("\0", "").splitlines() if line.strip()]
    whole = _members(text)
    for name, value in whole or [
        *_in_lines(lines),
        *_named(lines, names),
        *_in_table(lines, names),
    ]:
        found.get(_key(name, found), []).extend(_flat(value))
    bare = [] if any(found.values()) else _words(text.strip().strip("[]"))
    if len(bare) == count * len(names) and all(map(cells.is_number, bare)):
        if count > 1 and len(names) > 1:
            raise InputError("are bare numbers, which could be in any order. Name the series")
        found = {key: bare[n * count : (n + 1) * count] for n, key in enumerate(found)}
    for name, values in zip(names, found.values(), strict=True):
        if len(values) != count:
            how = f"{len(values):,} value{'s' * (len(values) > 1)}" if values else "no value"
            raise InputError(f"have {how} for {name}" + f", and not {count:,}" * (count > 1))
    return [_number(name, value) for name in names for value in found[name_key(name)]]


def _flat(value: Any) -> list[Any]:
    return [leaf for part in value for leaf in _flat(part)] if isinstance(value, list) else [value]


def _number(name: str, value: Any) -> float:
    word = value
    if isinstance(word, str):
        word = (cells.quantity(word) or [word])[0] if word[:1] != "(" else ""
    if not math.isfinite(number := cells.Reader([], False).number(word)):
        raise InputError(f"give {checks.brief(value)} for {name}")
    return number


def _key(name: str, known: dict[str, Any]) -> str:
    return key if (key := name_key(name)) in known else name_key(without_unit(name))


def _members(document: str) -> list[tuple[str, Any]]:
    """Of a JSON object, at any depth."""
    pairs: list[tuple[str, Any]] = []
    with contextlib.suppress(ValueError, RecursionError):
        json.loads(document, object_pairs_hook=pairs.extend)
        return pairs
    return []


def _in_lines(lines: list[str]) -> Iterator[tuple[str, Any]]:
    return (pair for line in lines if line.lstrip()[0] == "{" for pair in _members(line))


def _named(lines: list[str], names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """`name = 1.6` or `name: 1.6` anywhere, and `name 1.6` or `1.6 name` as a whole line."""
    folded = [name_key(line) for line in lines]
    for name in names:
        key = name_key(name)
        label = r"[\s_]+".join(map(re.escape, key.split())) + _UNIT
        marked = re.compile(rf"{_START}{label}[\s.]*[=:]+\s*({_WORD})(?:[\s,]+({_WORD}))?")
        plain = re.compile(rf"{label}[\s,;]+({_WORD})|({_WORD})\s+{label}")
        for line in (line for line in folded if key in line):
            at = 0
            while match := marked.search(line, at):
                cut_off = cells.POWER.match(line, match.end(1))
                yield name, line[match.start(1) :] if cut_off else match[1]
                if cells.is_number(match[2] or "") and not cut_off:
                    yield name, match[2]
                at = max(line.rfind(mark, 0, match.start(1)) for mark in "=:")
            if (match := plain.fullmatch(line)) and cells.is_number(word := match[1] or match[2]):
                yield name, word


def _in_table(lines: list[str], names: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The rows below a line with all the names as its columns."""
    known = dict.fromkeys(map(name_key, names))
    for n, line in enumerate(lines):
        mark = next((mark for mark in "\t;|," if mark in line), None)
        header = _cells(re.sub(r"\s+(?=[\[(])", "", line.lstrip("#% ")), mark)
        if known.keys() <= {_key(cell, known) for cell in header} and not any(
            map(cells.is_number, header)
        ):
            for row in (_cells(below, mark) for below in lines[n + 1 :] if below.strip("-=+|: \t")):
                if len(row) != len(header) or not any(map(cells.is_number, row)):
                    break
                yield from zip(header, row, strict=True)


def _cells(line: str, mark: str | None) -> list[str]:
    return [cell.strip().strip('"') for cell in line.strip().strip("|").split(mark)]


def _words(text: str) -> list[str]:
    return re.split(r"[\s;]+" if re.fullmatch(r"[-+]?\d+,\d+", text) else r"[\s,;]+", text)
