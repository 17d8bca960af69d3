"""The table `[coordinates]` of a job file."""

from pathlib import Path
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.cli import keys
from sgtransform.errors import InputError
from sgtransform.tables.samples import column_of

RANGE = ("from", "to", "count")


def read(table: Any, home: Path) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError("coordinates must be a table. Start it with a line [coordinates].")
    for name in set(table) & set(keys.TOP) - {"level"}:
        keys.check({name: None}, ())
    return {name: _values(name, given, home) for name, given in table.items()}


def _values(name: str, given: Any, home: Path) -> Any:
    with checks.context(f"The coordinate {name}"):
        if isinstance(given, str):
            if not (home / given).is_file():
                raise InputError(f"{home / given} does not exist. Its path starts at the job file.")
            return column_of(home / given, None, name)
        if not isinstance(given, dict):
            return given
        if set(given := keys.lowered(given)) != set(RANGE):
            raise InputError("Write a range like { from = 0, to = 10, count = 101 }.")
        ends = checks.real("from", given["from"]), checks.real("to", given["to"])
        return np.linspace(*ends, checks.integer("count", given["count"], least=1, most=10**8))
