"""Hat axes as a local grid uses them: one whose indices need only their parents in the tree."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from sgtransform.axes import dyadic, hats, prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.axes.factors import Factors
from sgtransform.axes.functions import ChosenHats, Splines, hats_of
from sgtransform.axes.prepared import Prepared
from sgtransform.axes.rules import MOST_NODES


@dataclass(frozen=True, eq=False)
class LocalAxis(Prepared):
    """Its lower matrices are `[node, level]` tables, and its upper ones their transposes."""

    tree: hats.Hats

    @functools.cached_property
    def in_orthonormal(self) -> np.ndarray:
        """This only takes each hat's mean out. Orthogonal hats would lead out of a local grid.

        So on such a grid the form "orthonormal" has a step to go, which `wavelets` takes.
        """
        centring = self.tree.own().T
        centring[0] = self.tree.means
        return centring

    @functools.cached_property
    def zappl_norms(self) -> np.ndarray:
        return self.tree.norms


def is_local(axis: AxisRecord) -> bool:
    return hats_of(axis.basis, axis.nodes) is not None


def prepare(axis: AxisRecord, count: int) -> Prepared:
    """The first `count` nodes of any axis of a local grid."""
    if basis := hats_of(axis.basis, axis.nodes):
        return _prepare(basis, axis.nodes, count)
    return prepared.prepare(axis, count)


def parents(axis: AxisRecord, count: int) -> np.ndarray:
    """The node that each node needs: but for hats, the one before it. The first has itself."""
    if basis := hats_of(axis.basis, axis.nodes):
        prepared.nodes_of(basis, axis.nodes, count)
        return basis.tree(count).parents
    return np.arange(-1, count - 1).clip(0)


def depth(axis: AxisRecord) -> int:
    """The deepest level of its hats. A cell there still spans hundreds of floats."""
    low, high = axis.basis.support
    floats = (high - low) / math.ulp(max(abs(low), abs(high)))
    return max(int(min(math.log2(floats) - 8, dyadic.DEEPEST)), 1)


def for_numbers(axis: AxisRecord, numbers: np.ndarray) -> tuple[AxisRecord, np.ndarray]:
    """A hat axis that has the nodes with these `dyadic` numbers, and their entries on it.

    That is the axis itself if its own nodes go so far. Otherwise it has only those, and both ends.
    """
    if numbers.max() < MOST_NODES:
        return axis, numbers
    used = np.union1d([0, 1, 2], numbers)
    places = tuple(map(dyadic.place, used.tolist()))
    basis = ChosenHats(*axis.basis.support, 1, places)
    growth = tuple(np.bincount(basis.tree(len(used)).levels).cumsum().tolist())
    nodes = tuple(basis.to_units(np.array(places)).tolist())
    return AxisRecord(basis, nodes, growth, axis.name), np.searchsorted(used, numbers)


def whole(axis: AxisRecord) -> AxisRecord:
    """Undoes that choice."""
    if not isinstance(axis.basis, ChosenHats):
        return axis
    return replace(axis, basis=Splines(*axis.basis.support, 1), nodes="dyadic", growth=None)


@functools.lru_cache(maxsize=16)
def _prepare(basis: Splines, source: str | tuple[float, ...], count: int) -> LocalAxis:
    nodes, tree = prepared.nodes_of(basis, source, count), basis.tree(count)
    table, identity = tree.at_nodes(), tree.own().T
    factors = Factors(table, identity, tree.surpluses(), identity, growth=1)
    return LocalAxis(basis, nodes, table, factors, tree)
