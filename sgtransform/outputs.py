"""What a model's outputs are: their shape, their names, and the coordinates of a series or field.

Every layer below sees them as one flat row of `count` numbers.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgtransform import array_checks, checks, labels, text
from sgtransform.errors import InputError, InputTypeError

# The dimensions that labelled results have besides the user's own.
RESERVED = ("point", "term", "output", "input", "quantile")
_FEW = 8
Names = str | Sequence[str] | None
Coordinates = Mapping[str, ArrayLike] | None


@dataclass(frozen=True, eq=False)
class Outputs:
    """The last axes of `shape` have `coordinates`. An axis before them counts the quantities.

    `names` are those of the quantities. Without coordinates, each output is a quantity.
    """

    shape: tuple[int, ...] = ()
    names: list[str] | None = None
    coordinates: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def given(cls, names: Any = None, coordinates: Any = None) -> "Outputs":
        """From the user's arguments. The shape is a guess until `with_shape`."""
        if names is not None:
            names = [names] if isinstance(names, str) else checks.sequence("outputs", names)
            if not names or not all(isinstance(name, str) for name in names):
                raise InputError('outputs must list names, as in outputs = ["flow"].')
            if len(set(map(text.name_key, names))) < len(names):
                raise InputError(f"outputs has a name twice: {text.listed(names, 12)}. Rename one.")
        if not isinstance(coordinates, Mapping | None):
            raise InputTypeError('coordinates must be a dictionary, such as {"time": times}.')
        axes = {name: _coordinate(name, values) for name, values in (coordinates or {}).items()}
        lead = (len(names),) if names and len(names) > 1 else ()
        return cls((*lead, *map(len, axes.values())), names, axes)

    def with_shape(self, shape: Sequence[int]) -> "Outputs":
        """For results of this shape. Axes that lack coordinates are numbered."""
        shape, axes, names = tuple(shape), self.coordinates, self.names
        if not axes and len(shape) > 1:
            first = bool(names and len(names) > 1)
            axes = {f"axis{k + 1}": np.arange(n) for k, n in enumerate(shape[first:])}
        elif axes and len(shape) < 2 and math.prod(shape) == self.count:
            shape = self.shape
        lead = shape[: max(len(shape) - len(axes), 0)]
        if len(lead) > 1 or shape != (*lead, *map(len, axes.values())):
            raise InputError(
                f"The outputs at one point have shape {shape}, and the coordinates "
                f"({text.listed(list(axes))}) need {self.shape}. Give one for each axis, in order."
            )
        if names and len(names) != math.prod(lead):
            what = f"shape {shape}" if axes else f"{math.prod(lead)} outputs"
            raise InputError(
                f"The model has {what}, and outputs names {len(names)}. Name each one, or for a "
                "series give its coordinates."
            )
        return Outputs(shape, names, axes)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The shape of one quantity."""
        return tuple(map(len, self.coordinates.values()))

    @cached_property
    def quantities(self) -> list[str]:
        count = self.count // math.prod(self.sizes)
        return self.names or (
            ["y"] if self.coordinates and count == 1 else text.output_names(count)
        )

    @property
    def columns(self) -> list[str] | None:
        """The names by which a table's columns are found. Those of a series go by their order."""
        return None if self.coordinates else self.names

    def span(self, quantity: int) -> slice:
        size = math.prod(self.sizes)
        return slice(quantity * size, (quantity + 1) * size)

    @cached_property
    def labels(self) -> list[str]:
        """A name for each output, such as "heat at time=2"."""
        steps = ([f"{name}={x}" for x in _shown(axis)] for name, axis in self.coordinates.items())
        places = [f" at {', '.join(place)}" * bool(place) for place in itertools.product(*steps)]
        return [name + place for name in self.quantities for place in places]

    def as_series(self) -> "Outputs":
        """More unnamed outputs than anybody would read one by one are taken for a series."""
        if self.coordinates or self.names or self.count <= _FEW:
            return self
        return Outputs(self.shape, None, {"output": np.arange(1, self.count + 1)})

    def or_else(self, other: "Outputs") -> "Outputs":
        """The other's outputs, under these labels as far as there are any."""
        chosen = Outputs.given(self.names or other.names, self.coordinates or other.coordinates)
        return chosen.with_shape(other.shape)

    def in_order(self, name: str, data: Any) -> Any:
        """Data with a labelled entry for each quantity as an array. Other data is left as it is."""
        if self.coordinates and not set(labels.labels_of(data)) & set(self.names or ()):
            return data
        ordered = labels.in_order(name, data, self.names or ())
        if ordered is data or not self.coordinates:
            return ordered
        array = array_checks.as_array(name, ordered)
        return np.moveaxis(array, -1, max(array.ndim - 1 - len(self.sizes), 0))

    def or_those_of(self, values: Any) -> "Outputs":
        """With the labels that a table or an xarray object has, for those that were not given."""
        names: Any = labels.labels_of(values) if getattr(values, "ndim", 2) == 2 else []
        axes: dict[Any, Any] = {}
        if hasattr(values, "dims"):
            array = next(iter(values.values())) if isinstance(values, Mapping) else values
            axes = {dim: np.asarray(array[dim]) for dim in array.dims[1:]}
            if array is values:
                first = next(iter(axes), None)
                listed = first is not None and axes[first].dtype.kind in "OUT"
                names = axes.pop(first).tolist() if listed else [array.name] * bool(array.name)
        elif hasattr(values, "columns") and hasattr(values, "iloc") and not names:
            columns = values.columns
            if columns.nlevels == 1 and (columns.name or type(columns).__name__ != "RangeIndex"):
                axes = {columns.name or "column": np.asarray(columns)}
        distinct = len(set(map(text.name_key, names))) == len(names) > 0
        usable = {k: v for k, v in axes.items() if isinstance(k, str) and k not in RESERVED}
        return Outputs.given(
            self.names or (list(map(str, names)) if distinct else None),
            self.coordinates or (usable if len(usable) == len(axes) else None),
        )


def _coordinate(name: Any, given: Any) -> np.ndarray:
    """A whole number stands for that many steps."""
    if not isinstance(name, str) or name in RESERVED:
        raise InputError(
            f"A coordinate cannot be named {checks.brief(name)}. Use text other than "
            f"{', '.join(RESERVED)}."
        )
    if isinstance(given, int | np.integer):
        return np.arange(checks.integer(name, given, least=1, most=10**8))
    values = np.array(array_checks.as_array(name, given))
    values = values.astype(str) if values.dtype.kind in "OT" else values
    sound = values.dtype.kind == "U" or (values.dtype.kind in "iufMm" and np.isfinite(values).all())
    if values.ndim != 1 or not len(values) or not sound:
        raise InputError(
            f"The coordinate {name} is {checks.brief(given)}. Give a list of numbers, dates or "
            "words, or the number of steps."
        )
    return values


def _shown(axis: np.ndarray) -> list[str]:
    """With six digits, or as many as tell the steps apart."""
    if axis.dtype.kind != "f":
        return list(map(str, axis))
    tried = ([f"{x:.{digits}g}" for x in (axis + 0).tolist()] for digits in range(6, 18))
    return next(shown for shown in tried if len(set(shown)) == len(np.unique(axis)))
