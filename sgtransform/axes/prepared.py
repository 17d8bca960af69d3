"""An axis as a grid uses it: the levels of its nodes, their values, and the factors there."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.axes import discrete, distributions, functions, mapped, polynomials
from sgtransform.axes.axis import AxisRecord, checked_growth, require_values
from sgtransform.axes.bases import Basis
from sgtransform.axes.factors import Factors
from sgtransform.axes.rules import MOST_NODES, ONE_PER_LEVEL
from sgtransform.errors import InputError, SGTransformWarning

_BASES: list[Any] = [
    polynomials.Legendre,
    polynomials.Chebyshev,
    polynomials.Hermite,
    distributions.Distribution,
    discrete.Discrete,
    discrete.Samples,
    mapped.Mapped,
    functions.Oscillator,
    functions.Fourier,
    functions.Splines,
    functions.ChosenHats,
]


@dataclass(frozen=True, eq=False)
class Prepared:
    basis: Basis
    nodes: np.ndarray
    table: np.ndarray
    factors: Factors

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.nodes.min()), float(self.nodes.max())

    @functools.cached_property
    def in_orthonormal(self) -> np.ndarray | None:
        return self.basis.in_orthonormal(len(self.nodes))

    @functools.cached_property
    def zappl_norms(self) -> np.ndarray:
        """In the mean square, or without a measure, at each function's own node."""
        if self.in_orthonormal is None:
            return np.asarray(np.abs(np.diag(self.factors.lower)))
        return np.asarray(np.linalg.norm(self.in_orthonormal @ self.factors.upper_inverse, axis=0))

    def record(self) -> dict[str, Any]:
        """What a store records. It has the nodes, so no change to a rule alters old data."""
        record = {"kind": self.basis.kind, **self.basis.record(len(self.nodes))}
        record["nodes"] = self.nodes.tolist()
        if isinstance(self.basis, functions.Custom):
            record["table"] = self.table
        return record

    def check_conditioning(self, real: np.dtype, label: str) -> None:
        """Warn when the axis loses half the digits, and refuse it when fewer than two are left."""
        precision = float(np.finfo(real).eps)
        error = self.factors.growth * precision
        if error > precision**0.5:
            cause = (
                "singular"
                if error > 0.5
                else f"badly conditioned (errors of {error:.0e} in {real})"
            )
            message = (
                f"{label}: Its basis is {cause} on its first {len(self.nodes)} nodes. Use fewer "
                "nodes, or spread each leading group of them over the whole range, as Leja order "
                "does. The first n functions must be able to interpolate on the first n nodes."
            )
            if error > 0.01:
                raise InputError(message)
            warnings.warn(message, SGTransformWarning, stacklevel=4)


def label(k: int, axis: AxisRecord) -> str:
    return f"Axis {k} ({axis.name!r})" if axis.name else f"Axis {k}"


def level_sizes(axis: AxisRecord, level: int) -> Sequence[int]:
    """How many nodes the axis has up to each of the levels from 0 to this one.

    They stop early, at the level where the input runs out of values.
    """
    most = axis.basis.most_nodes
    if most <= MOST_NODES and (ends := level_ends(axis, most, level + 1))[-1] >= most:
        return [*ends[:-1], most]
    if level >= MOST_NODES:
        raise _too_many()
    sizes: Sequence[int]
    if callable(axis.growth):
        sizes = []
        while len(sizes) <= level and (not sizes or sizes[-1] <= MOST_NODES):
            sizes = [*sizes, axis.growth(len(sizes))]
        sizes, source = checked_growth(sizes), "Its growth"
    else:
        by_rule = axis.growth is None and isinstance(axis.nodes, str)
        sizes = axis.growth or _default_growth(axis)
        source = f"The rule {axis.nodes!r}" if by_rule else "Its growth"
    if sizes[: level + 1][-1] > MOST_NODES:
        raise _too_many()
    if level >= len(sizes):
        raise InputError(
            f"{source} ends at level {len(sizes) - 1}, with {sizes[-1]:,} nodes, and the grid "
            f"needs level {level}. Lower the level, limit this axis with caps=, or use other nodes."
        )
    return sizes[: level + 1]


def level_ends(axis: AxisRecord, count: int, levels: int = MOST_NODES) -> list[int]:
    """The same sizes, up to the level of the last of `count` nodes, or as far as they go."""
    growth, ends = axis.growth or _default_growth(axis), []
    for size in (
        map(growth, range(min(levels, MOST_NODES))) if callable(growth) else growth[:levels]
    ):
        ends.append(size)
        if checks.integer("Each size in growth", size) >= count:
            break
    return list(checked_growth(ends))


def _default_growth(axis: AxisRecord) -> Sequence[int]:
    named = axis.basis.named_rules
    return named[axis.nodes].sizes if isinstance(axis.nodes, str) else ONE_PER_LEVEL


def prepare(axis: AxisRecord, count: int) -> Prepared:
    """The first `count` nodes of an axis."""
    return _prepare(axis.basis, axis.nodes, count)


def nodes_of(basis: Basis, source: str | tuple[float, ...], count: int) -> np.ndarray:
    if count > MOST_NODES:
        raise _too_many()
    require_values(basis, count)
    available = basis.named_rules[source].sizes[-1] if isinstance(source, str) else len(source)
    if count > available:
        owner = f"The rule {source!r}" if isinstance(source, str) else "It"
        raise InputError(
            f"{owner} has {available} nodes, but the grid needs {count}. Give more nodes, lower "
            "the level, or limit this axis with caps=."
        )
    if not isinstance(source, str):
        return np.array(source[:count])
    nodes = basis.to_units(basis.named_rules[source].nodes(count))
    if len(np.unique(nodes)) < count:
        raise InputError(
            "Its range is so narrow for its position that nodes coincide in float64. "
            "Use the deviation from the centre as the input."
        )
    return nodes


def restore(record: dict[str, Any]) -> AxisRecord:
    fields = dict(record)
    name, kind, nodes = fields.pop("name"), fields.pop("kind"), fields.pop("nodes")
    growth = tuple(fields.pop("growth", ())) or None
    if kind == functions.Custom.kind:
        basis = functions.Custom.tabulated(np.array(nodes), fields["table"])
    else:
        basis = next(basis for basis in _BASES if basis.kind == kind).from_record(fields)
    return AxisRecord(basis, tuple(nodes), growth, name)


def finite_table(basis: Basis, nodes: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        table = basis.table(nodes, len(nodes))
    if not np.isfinite(table).all():
        a, i = np.argwhere(~np.isfinite(table))[0]
        raise InputError(
            f"Basis function {i} is {table[a, i]} at node {a} (x={nodes[a]:g}). "
            "Use fewer nodes, or nodes where the basis is finite."
        )
    return table


@functools.lru_cache(maxsize=16)
def _prepare(basis: Basis, source: str | tuple[float, ...], count: int) -> Prepared:
    nodes = nodes_of(basis, source, count)
    if hats := functions.hats_of(basis, source):
        tree, identity = hats.tree(count), np.eye(count)
        table, inverse = tree.dense(tree.at_nodes()), tree.dense(tree.surpluses())
        return Prepared(basis, nodes, table, Factors(table, identity, inverse, identity, growth=1))
    table = finite_table(basis, nodes)
    return Prepared(basis, nodes, table, Factors.of(table))


def _too_many() -> InputError:
    return InputError(
        f"It would need more than {MOST_NODES:,} nodes, the limit for one axis. Lower the level."
    )
