"""From a level, weights, costs, caps and a norm to an index set.

Every kind is a sum of costs within a budget. Where the costs are whole numbers, or become small
whole numbers when scaled, that is a cost set. Otherwise it is listed, in the same order.
"""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.axes import prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import InputError
from sgtransform.index_sets import CostSet, IndexSet, real_costs

MOST_LEVEL = 100_000
_MOST_SHELLS = 10_000_000
# A cost set takes time for each unit of its budget, so scaling goes no further than this.
_MOST_SCALED = 1024
Table = tuple[float, ...]


def checked_level(level: Any, whole: bool) -> float:
    if whole:
        return checks.integer("level", level, least=0, most=MOST_LEVEL)
    number = checks.real("level", level)
    checks.integer("level", math.floor(number), least=0, most=MOST_LEVEL)
    return int(number) if number.is_integer() else number


def checked_norm(norm: Any) -> Any:
    if isinstance(norm, str):
        return checks.choice("norm", norm, ["hyperbolic"])
    return norm if np.isscalar(norm) and norm == math.inf else checks.real("norm", norm)


def index_set(
    axes: Sequence[AxisRecord], level: float, weights: Any, costs: Any, caps: Any, norm: Any
) -> IndexSet:
    if costs is not None:
        if not (weights is None and caps is None and norm == 1):
            raise InputError(
                "costs say it all, so leave out weights, caps and norm. Put their effect into the "
                "costs."
            )
        tables = [_table(k, g) for k, g in enumerate(checks.sequence("costs", costs, len(axes)))]
        tables = [g[: axis.basis.most_nodes] for g, axis in zip(tables, axes, strict=True)]
        return _summed(tables, level, MOST_LEVEL)
    cost = _cost_function(norm, level)

    @functools.cache
    def table(axis: AxisRecord, weight: float, cap: int | None) -> Table:
        top = math.floor(
            min(level / weight * (1 + real_costs.TOLERANCE), MOST_LEVEL if cap is None else cap)
        )
        added = np.diff(prepared.level_sizes(axis, top), prepend=0)
        return tuple(np.repeat(cost(weight * np.arange(float(len(added)))), added).tolist())

    tables = []
    for k, (axis, weight, cap) in enumerate(
        zip(axes, _each("weights", weights, axes), _each("caps", caps, axes), strict=True)
    ):
        weight = 1 if weight is None else checks.real(f"weights[{k}]", weight)
        if weight <= 0:
            raise InputError(
                f"weights[{k}] is {weight:g}. It must be positive; a larger weight gives fewer "
                "nodes."
            )
        cap = None if cap is None else checks.integer(f"caps[{k}]", cap, least=0)
        with checks.context(prepared.label(k, axis)):
            tables.append(table(axis, weight, cap))
    return _summed(
        tables, float(cost(np.float64(level))), MOST_LEVEL if norm == 1 else _MOST_SCALED
    )


def _each(name: str, given: Any, axes: Sequence[AxisRecord]) -> list[Any]:
    if given is None or np.isscalar(given):
        return [given] * len(axes)
    return checks.sequence(name, given, len(axes))


def _cost_function(norm: Any, level: float) -> Callable[[Any], Any]:
    if norm == "hyperbolic":
        return np.log1p
    if norm == math.inf:
        return np.zeros_like
    if not 0 < norm <= 25 / math.log(max(level, 2)):
        raise InputError(
            f"norm={norm:g} is out of range. Give a moderate positive power, inf for a tensor "
            'grid, or "hyperbolic".'
        )
    return lambda levels: levels**norm


def _table(k: int, costs: Any) -> Table:
    name = f"costs[{k}]"
    table = tuple(checks.real(f"Each entry of {name}", g) for g in checks.sequence(name, costs))
    if table[:1] != (0,) or list(table) != sorted(table):
        shown = ", ".join(f"{g:g}" for g in table)
        raise InputError(f"{name} is [{shown}]. A table must start at 0 and never decrease.")
    return table


def _summed(tables: list[Table], budget: float, most_unscaled: int) -> IndexSet:
    reach = budget * (1 + real_costs.TOLERANCE)
    used = {table: [g for g in table if g <= reach] for table in set(tables)}
    scale = 1
    for cost in {g for table in used.values() for g in table}:
        fraction = Fraction(cost).limit_denominator(_MOST_SCALED)
        scale = math.lcm(scale, fraction.denominator)
        too_fine = scale * budget > (most_unscaled if scale == 1 else _MOST_SCALED)
        if too_fine or not math.isclose(fraction, cost, rel_tol=real_costs.TOLERANCE):
            return real_costs.listed([used[table] for table in tables], budget)
    level = math.floor(scale * reach)
    if len(tables) * level > _MOST_SHELLS:
        raise InputError(f"dim times level must be at most {_MOST_SHELLS:,}. Lower the level.")
    whole = {table: tuple(round(scale * g) for g in costs) for table, costs in used.items()}
    return CostSet.of([whole[table] for table in tables], level)
