"""Data whose columns have names, such as a DataFrame: the names count, and not the order."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sgtransform.array_checks import as_array
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.text import listed, name_key, without_unit


def labels_of(data: Any) -> list[str]:
    """The names of the columns of a table, a mapping or a structured array, or of a row's cells."""
    if isinstance(data, np.ndarray | np.void):
        return list(data.dtype.names or ())
    if isinstance(data, tuple) and hasattr(data, "_fields"):
        return list(data._fields)
    if isinstance(data, list | tuple):
        return labels_of(data[0]) if len(data) else []
    if isinstance(data, Mapping):
        found: Any = data
    else:
        kinds = ("column_names", "columns", "index")
        names: Any = next((getattr(data, kind) for kind in kinds if hasattr(data, kind)), ())
        found = [] if callable(names) or not len(names) or not isinstance(names[0], str) else names
    return [label for label in found if isinstance(label, str)]


def in_order(name: str, data: Any, wanted: Sequence[str | None]) -> Any:
    """Labelled data as an array with the `wanted` columns last. Other data is left as it is.

    None stands for an input with no name of its own, which answers to x1, x2, ...
    """
    if not wanted or not (labels := labels_of(data)):
        return data
    columns = data
    if isinstance(data, tuple) and hasattr(data, "_fields"):
        columns = dict(zip(labels, data, strict=True))
    elif isinstance(data, list | tuple):
        return [in_order(name, row, wanted) for row in data]
    names = [given or f"x{k + 1}" for k, given in enumerate(wanted)]
    found = _matches(labels, names)
    if None not in found and len(set(found)) == len(names):
        chosen = [as_array(name, columns[label]) for label in found]
        if len({column.shape for column in chosen}) > 1:
            raise InputError(f"The columns of {name} differ in length. Give each one per point.")
        return np.stack(chosen, axis=-1)
    is_series = getattr(data, "ndim", 0) == 1 and hasattr(data, "index")
    if None in wanted or len(set(names)) < len(names) or (is_series and not any(found)):
        return data
    have, want = (listed(list(map(repr, some)), 10) for some in (labels, names))
    if (
        len(labels) != len(names)
        or isinstance(data, Mapping)
        or any(match not in (None, label) for match, label in zip(found, labels, strict=True))
    ):
        raise InputError(f"{name} has the columns {have}, and needs {want}. Make the names agree.")
    message = (
        f"{name} has the columns {have}, which are taken in order as {want}. Make the names agree, "
        "or pass a plain array."
    )
    warnings.warn(message, SGTransformWarning, stacklevel=5)
    return data


def check_rows(name: str, data: Any) -> None:
    """Values go by their place. Warn if pandas has numbered them in another order."""
    if not hasattr(data, "iloc") or (index := np.asarray(data.index)).dtype.kind not in "iu":
        return
    if (index[1:] < index[:-1]).any() and len(np.unique(index)) == len(index):
        message = (
            f"The index of {name} is out of order, and its rows are taken as they stand. If it "
            "numbers the grid's points, use .sort_index(); if not, use .to_numpy()."
        )
        warnings.warn(message, SGTransformWarning, stacklevel=5)


def _matches(labels: Sequence[str], names: Sequence[str]) -> list[str | None]:
    """Each name's one label: exactly, or else whatever the letter case and the unit."""
    exact: dict[str, list[str]] = {}
    loose: dict[str, list[str]] = {}
    for label in labels:
        exact.setdefault(label, []).append(label)
        for key in {name_key(label), name_key(without_unit(label))}:
            loose.setdefault(key, []).append(label)
    found = (exact.get(name) or loose.get(name_key(name), []) for name in names)
    return [some[0] if len(some) == 1 else None for some in found]
