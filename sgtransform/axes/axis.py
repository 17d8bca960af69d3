"""`Axis`: a basis and nested nodes for one input."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import checks
from sgtransform.axes import bases
from sgtransform.axes.factors import Factors
from sgtransform.errors import InputError, InputTypeError

MOST_NODES = 4097


@dataclass(frozen=True, repr=False)
class Axis:
    """One input of a sparse grid. Make one with `uniform`, `normal`, `chebyshev` or `custom`.

    In each of them, `nodes` is the name of a rule, or numbers in the input's own units and in
    nesting order. `name` labels the input in messages and stores.
    """

    _basis: bases.Basis
    _nodes: str | tuple[float, ...]
    name: str | None

    @classmethod
    def uniform(
        cls,
        low: float = -1,
        high: float = 1,
        nodes: str | ArrayLike = "leja",
        *,
        name: str | None = None,
    ) -> "Axis":
        """Legendre polynomials, orthonormal for the uniform probability density on [low, high]."""
        return cls._make(bases.Legendre, {"low": low, "high": high}, nodes, name)

    @classmethod
    def normal(
        cls,
        mean: float = 0,
        std: float = 1,
        nodes: str | ArrayLike = "leja",
        *,
        name: str | None = None,
    ) -> "Axis":
        """Hermite polynomials, orthonormal for the normal density, with weighted Leja nodes."""
        return cls._make(bases.Hermite, {"mean": mean, "std": std}, nodes, name)

    @classmethod
    def chebyshev(
        cls,
        low: float = -1,
        high: float = 1,
        nodes: str | ArrayLike = "leja",
        *,
        name: str | None = None,
    ) -> "Axis":
        """Chebyshev polynomials T_0, T_1, ... on [low, high]."""
        return cls._make(bases.Chebyshev, {"low": low, "high": high}, nodes, name)

    @classmethod
    def custom(
        cls,
        basis: Callable[[np.ndarray, int], ArrayLike],
        nodes: ArrayLike,
        *,
        name: str | None = None,
    ) -> "Axis":
        """Your own real functions: `basis(x, n)` returns the first n, with shape `(len(x), n)`."""
        with _naming(name):
            if not callable(basis):
                raise InputTypeError(f"basis must be a function basis(x, n), not {basis!r}.")
            custom = bases.Custom(basis)
            return cls(custom, _checked_nodes(custom, nodes), name)

    def __repr__(self) -> str:
        nodes = repr(self._nodes) if isinstance(self._nodes, str) else f"<{len(self._nodes)} given>"
        name = f" {self.name!r}" if self.name else ""
        return f"<Axis{name}: {describe_basis(self)}, nodes={nodes}>"

    @classmethod
    def _make(
        cls, kind: type[bases.Basis], numbers: dict[str, Any], nodes: Any, name: str | None
    ) -> "Axis":
        with _naming(name):
            basis = kind(**{key: checks.real(key, value) for key, value in numbers.items()})
            return cls(basis, _checked_nodes(basis, nodes), name)


@dataclass(frozen=True, eq=False)
class PreparedAxis:
    """The nodes of an axis that a grid uses, with the basis there and its factors."""

    nodes: np.ndarray
    table: np.ndarray
    factors: Factors


def node_levels(axis: Axis, level: int) -> tuple[int, ...]:
    """The level of each node in the levels up to this one."""
    if level >= MOST_NODES:
        raise _too_many()
    return tuple(range(level + 1))


def prepare(axis: Axis, count: int) -> PreparedAxis:
    """The first `count` nodes of an axis."""
    return _prepare(axis._basis, axis._nodes, count)


def describe(axis: Axis, prepared: PreparedAxis) -> dict[str, Any]:
    """What a store records. With the nodes' values there, no change to a rule alters old data."""
    record = {"name": axis.name, "kind": axis._basis.kind, **axis._basis.parameters()}
    record["nodes"] = prepared.nodes.tolist()
    if isinstance(axis._basis, bases.Custom):
        record["table"] = prepared.table
    return record


def restore(record: dict[str, Any]) -> Axis:
    fields = dict(record)
    name, kind, nodes = fields.pop("name"), fields.pop("kind"), fields.pop("nodes")
    if kind == bases.Custom.kind:
        return Axis.custom(bases.Tabulated(np.array(nodes), fields["table"]), nodes, name=name)
    return Axis(bases.KINDS[kind](**fields), tuple(nodes), name)


def describe_basis(axis: Axis) -> str:
    words = [f"{key}={value!r}" for key, value in axis._basis.parameters().items()]
    return f"{axis._basis.kind}({', '.join(words)})"


def is_orthonormal(axis: Axis) -> bool:
    return axis._basis.orthonormal


@functools.lru_cache(maxsize=16)
def _prepare(basis: bases.Basis, source: str | tuple[float, ...], count: int) -> PreparedAxis:
    if count > MOST_NODES:
        raise _too_many()
    if isinstance(source, str):
        nodes = basis.to_units(basis.rules[source].nodes(count))
        if len(np.unique(nodes)) < count:
            raise InputError(
                "Its range is so narrow for its position that nodes coincide in float64. "
                "Use the deviation from the centre as the input."
            )
    elif count > len(source):
        raise InputError(
            f"It has {len(source)} nodes, but the grid needs {count}. Give more nodes, lower the "
            "level, or limit this axis with costs=."
        )
    else:
        nodes = np.array(source[:count])
    with np.errstate(over="ignore", invalid="ignore"):
        table = basis.table(nodes, count)
    if not np.isfinite(table).all():
        a, i = np.argwhere(~np.isfinite(table))[0]
        raise InputError(
            f"Basis function {i} is {table[a, i]} at node {a} (x={nodes[a]:g}). "
            "Use fewer nodes, or nodes where the basis is finite."
        )
    return PreparedAxis(nodes, table, Factors.of(table))


def _checked_nodes(basis: bases.Basis, nodes: Any) -> str | tuple[float, ...]:
    if isinstance(nodes, str):
        if not basis.rules:
            raise InputError(f"A custom basis has no rule {nodes!r}. Give the nodes as numbers.")
        return checks.choice("rule", nodes, basis.rules)
    values = [checks.real("Each node", node) for node in checks.sequence("nodes", nodes)]
    if not values:
        raise InputError("nodes is empty. Give at least one node.")
    seen: dict[float, int] = {}
    low, high = basis.support
    slack = 1e-6 * (high - low) if np.isfinite(high - low) else 0
    for a, node in enumerate(values):
        if seen.setdefault(node, a) != a:
            raise InputError(
                f"Nodes {seen[node]} and {a} are both {node:g}. Nodes must be distinct."
            )
        if not low - slack <= node <= high + slack:
            raise InputError(
                f"Node {a} is {node:g}, outside [{low:g}, {high:g}]. Give nodes in the input's "
                "own units, or widen its range."
            )
    return tuple(values)


def _too_many() -> InputError:
    return InputError(
        f"It would need more than {MOST_NODES} nodes, the limit for one axis. Lower the level."
    )


@contextlib.contextmanager
def _naming(name: str | None) -> Iterator[None]:
    if not isinstance(name, str | None):
        raise InputTypeError(f"name must be text, not {name!r}.")
    with checks.context(f"Axis {name!r}" if name else None):
        yield
