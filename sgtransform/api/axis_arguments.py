"""From the `axes` that a user gives, one or many, to an axis for each dimension."""

from collections.abc import Sequence
from typing import Any

from sgtransform import checks, labels
from sgtransform.api.axis import Axis
from sgtransform.api.cover import record_of
from sgtransform.axes.axis import AxisRecord
from sgtransform.errors import InputError, InputTypeError

MOST_DIMS = 100_000


def axis_list(axes: Axis | Sequence[Axis], dim: int | None) -> tuple[AxisRecord, ...]:
    if dim is not None:
        dim = checks.integer("dim", dim, least=1, most=MOST_DIMS)
    if isinstance(axes, Axis):
        if dim is None:
            raise InputError("A single axis needs dim=, the number of inputs that it is used for.")
        return (record_of("axes", axes, Axis),) * dim
    listed = checks.sequence("axes", axes)
    checks.integer("The number of axes", len(listed), least=1, most=MOST_DIMS)
    if dim not in (None, len(listed)):
        raise InputError(f"dim={dim}, but {len(listed)} axes were given. Leave dim out.")
    for k, axis in enumerate(listed):
        if not isinstance(axis, Axis):
            raise InputTypeError(
                f"axes[{k}] is {checks.brief(axis)}. Make axes with Axis.uniform() and the like."
            )
    return tuple(record_of("axes", axis, Axis) for axis in listed)


def in_order(name: str, rows: Any, axes: Axis | Sequence[Axis]) -> Any:
    """Rows with labelled columns, in the order of the axes."""
    if isinstance(axes, Axis) or not labels.labels_of(rows):
        return rows
    return labels.in_order(name, rows, [axis.name for axis in axis_list(axes, None)])


def axes_for(name: str, rows: Any, axes: Axis | Sequence[Axis]) -> tuple[AxisRecord, ...]:
    listed = axis_list(axes, rows.shape[1] if isinstance(axes, Axis) else None)
    if len(listed) != rows.shape[1]:
        raise InputError(
            f"{name} has {rows.shape[1]} columns, but there are {len(listed)} axes. Give one axis "
            "per column."
        )
    return listed
