"""Rules: nested sequences of nodes in the standardised variable, and how many each level has."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sgtransform.axes import leja


@dataclass(frozen=True)
class Rule:
    """`nodes(n)` gives the first n nodes, and `size(l)` the number in the levels up to l."""

    nodes: Callable[[int], np.ndarray]
    size: Callable[[int], int]


def one_per_level(level: int) -> int:
    return level + 1


BOUNDED = {"leja": Rule(leja.bounded, one_per_level)}
NORMAL = {"leja": Rule(leja.normal, one_per_level)}
