"""The record of one input: a basis, and where its nested nodes come from."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle

from sgtransform import checks
from sgtransform.axes.bases import Basis
from sgtransform.errors import InputError

Growth = Callable[[int], int] | Sequence[int] | None


@dataclass(frozen=True)
class AxisRecord:
    """`nodes` is the name of a rule, or the nodes. `growth` is None for the rule's own."""

    basis: Basis
    nodes: str | tuple[float, ...]
    growth: Growth
    name: str | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.basis, self.nodes, cloudpickle.dumps(self.growth), self.name)


def _restored(basis: Basis, nodes: Any, growth: bytes, name: str | None) -> AxisRecord:
    """`growth` may be a lambda, which plain pickling refuses."""
    return AxisRecord(basis, nodes, cloudpickle.loads(growth), name)


def checked_growth(sizes: Sequence[Any]) -> tuple[int, ...]:
    counts = tuple(checks.integer("Each size in growth", size, least=1) for size in sizes)
    if not counts or any(b < a for a, b in itertools.pairwise(counts)):
        raise InputError(
            f"growth gives {list(counts)}. It counts all the nodes up to each level, so it must "
            "never decrease: for example [1, 3, 5, 9]."
        )
    return counts


def require_values(basis: Basis, count: int) -> None:
    if count > basis.most_nodes:
        raise InputError(
            f"It takes {basis.most_nodes} values, so it cannot have {count} nodes. Ask for fewer."
        )


def checked_nodes(basis: Basis, nodes: Any) -> str | tuple[float, ...]:
    if isinstance(nodes, str):
        if not basis.named_rules:
            raise InputError(f"A custom basis has no rule {nodes!r}. Give the nodes as numbers.")
        return checks.choice("rule", nodes, basis.named_rules)
    values = [checks.real("Each node", node) for node in checks.sequence("nodes", nodes)]
    if not values:
        raise InputError("nodes is empty. Give at least one node.")
    seen: dict[float, int] = {}
    low, high = basis.support
    for a, node in enumerate(values):
        if seen.setdefault(node, a) != a:
            raise InputError(
                f"Nodes {seen[node]} and {a} are both {node:g}. Nodes must be distinct."
            )
        if not basis.covers(node):
            raise InputError(
                f"Node {a} is {node:.10g}, outside [{low:.10g}, {high:.10g}]. Give nodes in the "
                "input's own units, or widen its range."
            )
        with checks.context(f"Node {a}"):
            basis.check_node(node)
    require_values(basis, len(values))
    return tuple(values)
