"""The shape of a sound manifest. A checksum shows damage, but not a mistake made by its writer.

A rule is a test of one value. These functions build rules from rules.
"""

import math
from collections.abc import Callable
from typing import Any

Rule = Callable[[Any], bool]


def text(value: Any) -> bool:
    return isinstance(value, str)


def number(value: Any) -> bool:
    return (type(value) is float and math.isfinite(value)) or whole(-(2**63))(value)


def whole(least: int, most: int = 2**63 - 1) -> Rule:
    return lambda value: type(value) is int and least <= value <= most


def one_of(*words: str) -> Rule:
    return lambda value: value in words


def optional(rule: Rule) -> Rule:
    return lambda value: value is None or rule(value)


def list_of(rule: Rule, least: int = 0) -> Rule:
    return lambda value: isinstance(value, list) and len(value) >= least and all(map(rule, value))


def record(others: Rule = lambda _: True, /, **fields: Rule) -> Rule:
    """A missing field counts as None. `others` is the rule for fields that are not named."""
    return lambda value: (
        isinstance(value, dict)
        and all(rule(value.get(key)) for key, rule in fields.items())
        and all(others(value[key]) for key in value.keys() - fields.keys())
    )


_FLOATS = ("float32", "float64", "complex64", "complex128")
_SIDES = list_of(whole(1), 1)
_ARRAY = record(dtype=one_of(*_FLOATS, "int32", "int64"), shape=_SIDES, shard=_SIDES, chunk=_SIDES)


def _array(value: Any) -> bool:
    """A chunk, and a shard's list of its chunks, are each held whole."""
    return (
        _ARRAY(value)
        and len(value["shape"]) == len(value["shard"]) == len(value["chunk"])
        and all(s % c == 0 for s, c in zip(value["shard"], value["chunk"], strict=True))
        and math.prod(value["chunk"]) < 2**27
        and math.prod(value["shard"]) < 2**24 * math.prod(value["chunk"])
    )


def _axis_field(value: Any) -> bool:
    return number(value) or list_of(number)(value)


_TABLE = optional(record(array=text))
_BASIS: dict[str, Rule] = {
    "kind": text,
    "description": optional(text),
    "low": optional(number),
    "high": optional(number),
    "center": optional(number),
    "spread": optional(number),
}
_AXIS = record(
    _axis_field,
    **_BASIS,
    name=optional(text),
    nodes=list_of(number, 1),
    growth=optional(list_of(whole(1))),
    table=_TABLE,
    values=_TABLE,
    probabilities=_TABLE,
    through=optional(one_of("log", "normal")),
    inner=optional(record(_axis_field, **_BASIS)),
    knots=_TABLE,
)
_COORDINATE = record(
    name=text,
    values=lambda values: list_of(number, 1)(values) or list_of(text, 1)(values),
    unit=optional(lambda unit: text(unit) and unit.startswith(("datetime64", "timedelta64"))),
)
MANIFEST = record(
    id=text,
    holds=one_of("values", "zappl", "original", "orthonormal"),
    dtype=one_of(*_FLOATS),
    outputs=optional(whole(1)),
    split=optional(whole(1)),
    grid=record(
        axes=list_of(_AXIS, 1),
        level=optional(number),
        costs=optional(list_of(list_of(whole(0), 1))),
        budget=optional(whole(0)),
        local=lambda value: value is None or value is True,
    ),
    arrays=record(_array),
    job=record(operation=text, witnesses=optional(record(list_of(number, 1)))),
    tiling=record(
        lambda value: isinstance(value, int), limit=whole(1), shard=whole(1), chunk=whole(1)
    ),
    names=optional(list_of(text)),
    shape=optional(_SIDES),
    coordinates=optional(list_of(_COORDINATE, 1)),
    complete=lambda value: isinstance(value, bool),
)
