"""Hat axes as a local grid uses them: one whose indices need only their parents in the tree."""

import functools
from dataclasses import dataclass

import numpy as np

from sgtransform.axes import hats, prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.axes.bases import Basis
from sgtransform.axes.factors import Factors
from sgtransform.axes.functions import are_hats
from sgtransform.axes.prepared import Prepared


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
    return are_hats(axis.basis, axis.nodes)


def prepare(axis: AxisRecord, count: int) -> Prepared:
    """The first `count` nodes of any axis of a local grid."""
    if is_local(axis):
        return _prepare(axis.basis, axis.nodes, count)
    return prepared.prepare(axis, count)


def parents(axis: AxisRecord, count: int) -> np.ndarray:
    """The node that each node needs: but for hats, the one before it. The first has itself."""
    return hats.first(count).parents if is_local(axis) else np.arange(-1, count - 1).clip(0)


@functools.lru_cache(maxsize=16)
def _prepare(basis: Basis, source: str | tuple[float, ...], count: int) -> LocalAxis:
    nodes, tree = prepared.nodes_of(basis, source, count), hats.first(count)
    table, identity = tree.at_nodes(), tree.own().T
    factors = Factors(table, identity, tree.surpluses(), identity, growth=1)
    return LocalAxis(basis, nodes, table, factors, tree)
