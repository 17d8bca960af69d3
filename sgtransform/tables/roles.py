"""What each column of a table is: an input, an output, a run's number, or its status."""

import contextlib
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.tables import cells, failures
from sgtransform.tables.table import Table
from sgtransform.text import name_key, without_unit

RUN_NUMBERS, STATUS = "numbers the runs", "says which runs failed"
# Names that no result has, and names under which any whole numbers are those of the runs.
_NO_RESULT = re.compile(r"|#|index level \d+|unnamed: \d+|interface|null dask index")
_ID = re.compile(r"(eval |run |case |sample )?id|run|row|index|no\.|(run|case) ?(no\.?|#|number)")


def input_columns(table: Table, inputs: Sequence[str], path: Path) -> list[int]:
    if set(map(name_key, inputs)) & set(_keys(table.names or [], inputs)):
        return _named(table.names or [], inputs, "input")
    columns = numeric(table, len(inputs), set_aside(table, ()))
    if len(columns) < len(inputs):
        raise InputError(
            f"It has {len(columns)} columns of numbers, and there are {len(inputs)} inputs. Give a "
            "column for each."
        )
    if table.names:
        pairs = ", ".join(
            f"{table.label(n)} as {name!r}" for n, name in zip(columns[:5], inputs, strict=False)
        )
        message = (
            f"{path}: No column has the name of an input, so they are taken in order: {pairs}."
        )
        warnings.warn(message, SGTransformWarning, stacklevel=2)
    return columns[: len(inputs)]


def output_columns(
    table: Table, inputs: Sequence[int], outputs: Sequence[str] | None, aside: dict[int, str]
) -> list[int]:
    if outputs is not None and table.names:
        return _named(table.names, outputs, "output")
    taken = set(inputs)
    columns = [n for n in numeric(table, len(inputs) or 1, aside) if n not in taken]
    if outputs and len(columns) != len(outputs):
        raise InputError(
            f"It has {len(columns)} columns of results, and there are {len(outputs)} outputs. Give "
            "a column for each."
        )
    if outputs is None and not columns:
        others = [f" {table.label(n)} {why}." for n, why in aside.items()]
        raise InputError(
            next(iter(table.unreadable.values()), None)
            or f"It has no column of results.{''.join(others[:5])} Add one after the inputs, list "
            "it in the job's outputs, or name a file with --values."
        )
    return columns if outputs is None or len(outputs) else []


def numeric(table: Table, needed: int, aside: dict[int, str]) -> list[int]:
    """The columns of numbers that may be inputs or outputs."""
    columns = [n for n, holds in enumerate(table.numeric) if holds and n not in aside]
    return columns[1:] if table.ids and not table.names and len(columns) > needed else columns


def set_aside(table: Table, inputs: Sequence[int]) -> dict[int, str]:
    """The named columns of numbers that are no results, each with what it does instead."""
    taken, aside = set(inputs), dict.fromkeys(table.index, "is the table's index")
    columns = [n for n, holds in enumerate(table.numeric) if holds and n not in taken]
    if not table.names or not columns:
        return aside
    sample = np.full((1, len(columns)), np.nan)
    with contextlib.suppress(InputError, StopIteration):  # It is raised again if it matters.
        sample = next(table.blocks(columns, ())).numbers
    alone = sum(n not in aside and not _is_id(table.names[n]) for n in columns) == 1
    # Where results come before the inputs, that place is no sign of a run's number.
    fractional = np.array(columns)[(np.nan_to_num(sample, posinf=0, neginf=0) % 1 != 0).any(axis=0)]
    first = min(inputs, default=columns[0] + (len(columns) > 1))
    results_first = any(n < first and n not in aside for n in fractional)
    for n, numbers in zip(columns, sample.T, strict=True):
        name, numbers = name_key(table.names[n]), numbers[np.isfinite(numbers)]
        whole, kind = bool((numbers % 1 == 0).all()), failures.kind_of(name)
        leading = n < first and not results_first
        if n in aside:
            continue
        if (whole and (kind == "code" or name.endswith("status"))) or (
            kind in ("worked", "failed") and np.isin(numbers, (0, 1)).all()
        ):
            aside[n] = STATUS
        elif _NO_RESULT.fullmatch(name) or (
            whole
            and (
                _ID.fullmatch(name)
                or (name == "no" and (leading or table.names[n] != "NO"))
                or _counts(numbers, leading, alone)
            )
        ):
            aside[n] = RUN_NUMBERS
    return aside


def _is_id(name: str) -> bool:
    return any(form.fullmatch(name_key(name)) for form in (_NO_RESULT, _ID))


def _counts(numbers: np.ndarray, leading: bool, alone: bool) -> bool:
    """Whether whole numbers count runs. Before the inputs, where they belong, less proof will do.

    A table's only other column is its result, unless it plainly counts.
    """
    if not len(numbers) or numbers.min() < 0:
        return False
    steps, distinct = np.diff(numbers), len(np.unique(numbers))
    if alone:
        return leading and len(numbers) > 3 and bool((steps == 1).all())
    # Joined files count again from the start, and a run may be listed twice.
    in_order = (steps == 1).sum() >= 0.75 * len(steps)
    if not leading:
        shuffled = distinct == len(numbers) == np.ptp(numbers) + 1
        return bool((in_order and len(numbers) > 3) or (shuffled and len(numbers) > 5))
    dense = np.ptp(numbers) < 2 * distinct and distinct >= 0.8 * len(numbers)
    return bool(in_order or (steps > 0).all() or dense or distinct == len(numbers) > 9)


def status_columns(
    table: Table, used: Sequence[int], aside: dict[int, str], markers: Sequence[str]
) -> list[failures.Status]:
    """Any column of text may say that a run failed, except a result that has only failures."""
    taken, declared = set(used), failures.declared_words(markers)
    columns = [
        n
        for n, holds in enumerate(table.numeric)
        if n not in taken and (not holds or aside.get(n) == STATUS)
    ]
    first = next(table.blocks(used[:1], columns), None) if columns else None
    found = []
    for n, words in zip(columns, first.words if first else (), strict=False):
        kind = failures.kind_of(table.names[n]) if table.names else None
        if kind or not all(word and cells.is_failure(word) for word in words):
            [(usual, _)] = Counter(words or [""]).most_common(1)
            said = declared if kind == "status" or not table.numeric[n] else frozenset()
            found.append(failures.Status(n, kind, said, usual))
    return found


def _keys(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """A unit after a name is dropped, unless a column has that very name without one."""
    keys, asked = list(map(name_key, names)), set(map(name_key, wanted))
    lacking = asked - set(keys)
    bare = (name_key(without_unit(name)) for name in names)
    return [b if k not in asked and b in lacking else k for k, b in zip(keys, bare, strict=True)]


def _named(names: Sequence[str], wanted: Sequence[str], kind: str) -> list[int]:
    places: dict[str, list[int]] = {}
    for n, key in enumerate(_keys(names, wanted)):
        places.setdefault(key, []).append(n)
    asked = list(map(name_key, wanted))
    for name, key in zip(wanted, asked, strict=True):
        if key not in places:
            others = [names[at[0]] for other, at in places.items() if other and other not in asked]
            has = (
                f"The columns left are {', '.join(map(repr, others[:10]))}"
                if others
                else "No column is left"
            )
            raise InputError(
                f"It has no column for the {kind} {name!r}. {has}. Make the names agree."
            )
        if len(places[key]) > 1:
            raise InputError(
                f"It has {len(places[key])} columns named {name!r}. Rename or remove all but one."
            )
    return [places[key][0] for key in asked]
