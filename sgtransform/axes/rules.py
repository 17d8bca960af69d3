"""Rules: nested sequences of nodes in the standardised variable, and how many each level has.

Where a level adds several nodes, they are put in Leja order. Sorted, 65 Clenshaw-Curtis nodes would
leave two correct digits.
"""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources

import numpy as np

from sgtransform.axes import leja

MOST_NODES = 4097
# The weight of Leja's rule is exp(-curvature * z^2 / 2): 1, or the root of the normal density.
_FLAT, _GAUSSIAN = 0.0, 0.5


@dataclass(frozen=True)
class Rule:
    """`nodes(n)` gives the first n nodes, and `sizes[l]` is the number in the levels up to l."""

    nodes: Callable[[int], np.ndarray]
    sizes: range | tuple[int, ...]


ONE_PER_LEVEL = range(1, MOST_NODES + 1)
TWO_PER_LEVEL = range(1, MOST_NODES + 1, 2)
DOUBLING = (1, *(2**level + 1 for level in range(1, 13)))


def _mirrored(positive: Callable[[int], np.ndarray], curvature: float, count: int) -> np.ndarray:
    """0, and then level by level the nodes `positive(level)` with their mirror images."""
    nodes, level = np.zeros(1), 1
    while len(nodes) < count:
        new = np.concatenate([positive(level), -positive(level)])
        nodes = leja.order(new, -curvature * new**2 / 2, nodes, len(nodes) + len(new))
        level += 1
    return nodes[:count]


def _chebyshev_extrema(level: int) -> np.ndarray:
    return np.asarray(np.sin(np.pi / 2 * _dyadic(level)))


def _dyadic(level: int) -> np.ndarray:
    cells = 1 << (level - 1)
    return np.arange(1, cells + 1, 2) / cells


def _tabulated(name: str, level: int) -> np.ndarray:
    """From the table that scripts/nested_rules.py computes in extended precision."""
    table = json.loads(resources.files(__package__).joinpath("nested.json").read_text())
    return np.array(table[name][level - 1])


def _by_halving(count: int) -> np.ndarray:
    """-1, 0, -1/2, 1/2, ...: as angles from -pi to pi, the Leja sequence of the circle."""
    fractions = np.zeros(1)
    while len(fractions) < count:
        fractions = np.concatenate([fractions, fractions + 0.5 / len(fractions)])
    return np.asarray(2 * fractions[:count] - 1)


def _levels(
    positive: Callable[[int], np.ndarray], curvature: float, sizes: tuple[int, ...]
) -> Rule:
    return Rule(functools.partial(_mirrored, positive, curvature), sizes)


BOUNDED = {
    "leja": Rule(leja.Sequence([0.0, 1.0, -1.0], _FLAT, False).first, ONE_PER_LEVEL),
    "symmetric-leja": Rule(leja.Sequence([0.0, 1.0, -1.0], _FLAT, True).first, TWO_PER_LEVEL),
    "clenshaw-curtis": _levels(_chebyshev_extrema, _FLAT, DOUBLING),
    # The next level, of 127 nodes, integrates well but cannot interpolate in float64.
    "gauss-patterson": _levels(
        functools.partial(_tabulated, "gauss-patterson"), _FLAT, (1, 3, 7, 15, 31, 63)
    ),
}
NORMAL = {
    "leja": Rule(leja.Sequence([0.0], _GAUSSIAN, False).first, ONE_PER_LEVEL),
    "symmetric-leja": Rule(leja.Sequence([0.0], _GAUSSIAN, True).first, TWO_PER_LEVEL),
    "genz-keister": _levels(
        functools.partial(_tabulated, "genz-keister"), _GAUSSIAN, (1, 3, 9, 19, 35)
    ),
}
PERIODIC = {"leja": Rule(_by_halving, TWO_PER_LEVEL)}
DYADIC = {"dyadic": _levels(_dyadic, _FLAT, DOUBLING)}
