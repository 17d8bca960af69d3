"""A number for every node that halving [-1, 1] can reach, without listing them.

Level l has the numbers above 2^(l - 1), up to 2^l. As far as the rule "dyadic" goes they are in its
order, and on deeper levels they run from left to right.
"""

import functools

import numpy as np

from sgtransform.axes import rules

DEEPEST = 30
_LISTED = len(rules.DOUBLING) - 1
_remembered = functools.lru_cache(maxsize=2**16)


def level(number: int) -> int:
    return (number - 1).bit_length() if number > 1 else number


def level_at(z: float) -> int:
    return z.as_integer_ratio()[1].bit_length() if z else 0


@_remembered
def place(number: int) -> float:
    if (on := level(number)) <= _LISTED:
        return float(places_up_to(on)[number])
    return (2.0 * number - 1) / (1 << on - 1) - 3


def number_at(z: float) -> int:
    if (on := level_at(z)) <= _LISTED:
        return int(np.flatnonzero(places_up_to(on) == z)[0])
    return int((z + 3) * (1 << on - 1) + 1) // 2


@_remembered
def parent(number: int) -> int:
    """The node of the wider hat that this one's lies under."""
    z, on = place(number), level(number)
    if on < 2:
        return 0
    width = 2.0 ** (1 - on)
    return number_at(z + width if level_at(z + width) == on - 1 else z - width)


@_remembered
def children(number: int) -> tuple[int, ...]:
    z, width = place(number), 0.5 ** level(number)
    return tuple(sorted(number_at(side) for side in (z - width, z + width) if abs(side) <= 1))


def ancestors(number: int) -> list[int]:
    """From the root to the node itself."""
    return [*ancestors(parent(number)), number] if number else [0]


@functools.cache
def places_up_to(level: int) -> np.ndarray:
    return rules.DYADIC["dyadic"].nodes(rules.DOUBLING[level])
