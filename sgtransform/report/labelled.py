"""Results as pandas and xarray objects. Both libraries are optional."""

import importlib
from typing import Any

import numpy as np

from sgtransform.engine import dask_arrays
from sgtransform.errors import BackendError, InputError
from sgtransform.outputs import Outputs
from sgtransform.report.answers import QUANTILES
from sgtransform.store.stored import Stored
from sgtransform.surrogate import sampling
from sgtransform.surrogate.surrogate import Expansion


def statistics(surrogate: Expansion) -> Any:
    xarray, axes, names = _library("xarray"), _axes(surrogate.outputs), surrogate.grid.names
    lead = {"quantile": list(QUANTILES), "input": names}
    variables = {
        name: (
            (*[dim] * bool(dim), *axes),
            array.reshape((*array.shape[:-1], *surrogate.outputs.shape)),
        )
        for name, (dim, array) in _statistics(surrogate).items()
    }
    _require_apart([*variables, *axes])
    return xarray.Dataset(variables, lead | axes)


def statistics_table(surrogate: Expansion) -> Any:
    """A row for each output."""
    pandas, columns = _library("pandas"), dict[str, np.ndarray]()
    for name, (dim, array) in _statistics(surrogate).items():
        if dim == "input":
            columns |= {
                f"{name} {n}": row for n, row in zip(surrogate.grid.names, array, strict=True)
            }
        elif dim:
            columns |= {f"{100 * q:g}%": row for q, row in zip(QUANTILES, array, strict=True)}
        else:
            columns[name] = array
    return pandas.DataFrame(columns, _index(surrogate.outputs))


def predictions(surrogate: Expansion, x: Any) -> Any:
    xarray, points = _library("xarray"), surrogate.grid.evaluator.checked(x)[0]
    places = dict(zip(surrogate.grid.names, points.T, strict=True))
    values = surrogate.source.evaluate(points, 0).reshape(len(points), *surrogate.outputs.shape)
    return _by_row(xarray, values, "point", places, surrogate.outputs)


def predictions_table(surrogate: Expansion, x: Any) -> Any:
    """A row for each point, under the index that the points came with."""
    pandas, points = _library("pandas"), surrogate.grid.evaluator.checked(x)[0]
    values = surrogate.source.evaluate(points, 0)[:, 0]
    index = x.index if isinstance(x, pandas.DataFrame) else None
    return pandas.DataFrame(values, index, _index(surrogate.outputs))


def of_store(store: Stored) -> Any:
    """Lazy, the points or indices too."""
    xarray, data, values = _library("xarray"), dask_arrays.as_it_is(store), store.holds == "values"
    rows = dask_arrays.places(store.grid, values)
    places = {name: rows[:, k] for k, name in enumerate(store.grid.names)}
    array = _by_row(xarray, data, "point" if values else "term", places, store.outputs)
    return array.assign_attrs(holds=store.holds)


def _statistics(surrogate: Expansion) -> dict[str, tuple[str, np.ndarray]]:
    """Each with the dimension that it has before the outputs, if any."""
    first, total = surrogate.sobol()
    found = {
        "mean": ("", surrogate.mean),
        "std": ("", surrogate.variance**0.5),
        "estimated_error": ("", surrogate.error),
    }
    if measured := surrogate.account.measured:
        found["measured_error"] = "", measured.error
    if surrogate.dtype.kind != "c":
        sampled = sampling.quantile(surrogate, QUANTILES)
        found["quantiles"] = "quantile", sampled.value
        found["sampling_error"] = "", sampled.error.max(axis=0)
    return found | {"first": ("input", first), "total": ("input", total)}


def _by_row(xarray: Any, data: Any, dim: str, places: dict[str, Any], outputs: Outputs) -> Any:
    axes = _axes(outputs)
    _require_apart([dim, *places, *axes])
    coordinates = {name: (dim, column) for name, column in places.items()} | axes
    name = outputs.quantities[0] if len(outputs.quantities) == 1 else "outputs"
    return xarray.DataArray(data, coordinates, (dim, *axes), name)


def _axes(outputs: Outputs) -> dict[str, Any]:
    counted = len(outputs.shape) > len(outputs.coordinates)
    return {**({"output": outputs.quantities} if counted else {}), **outputs.coordinates}


def _index(outputs: Outputs) -> Any:
    pandas, axes = _library("pandas"), _axes(outputs) or {"output": outputs.quantities}
    index = pandas.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return index if len(axes) > 1 else index.get_level_values(0)


def _require_apart(names: list[str]) -> None:
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(
            f"xarray needs the name {twice[0]!r} for two things. Rename that input or coordinate."
        )


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise BackendError(f"This needs {name}. Install it with: pip install {name}") from None
