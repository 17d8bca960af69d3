"""The keys and words of a job file, in any letter case."""

from collections.abc import Collection
from typing import Any

from sgtransform import checks
from sgtransform.errors import InputError, InputTypeError

GOAL = ("tolerance", "relative_tolerance", "budget")
TOP = (
    "level",
    "norm",
    "indices",
    "close",
    "points",
    "model",
    "outputs",
    "coordinates",
    "inputs",
    "program",
    *GOAL,
)
PROGRAM = ("command", "templates", "files", "results", "stdin", "timeout", "retries")


def lowered(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputTypeError(f"Expected a table of keys, not {checks.brief(table)}.")
    result = {key.strip().lower(): value for key, value in table.items()}
    if len(result) < len(table):
        raise InputError("A key is given twice, in different letter case. Remove one.")
    return result


def check(table: dict[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key in TOP and key not in known:
            raise InputError(
                f"{key} belongs at the top of the file, before [program] and [[inputs]]."
            )
        checks.choice("key", key, known)


def word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value
