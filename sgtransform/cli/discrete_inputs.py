"""Discrete distributions and measured samples. Arguments are the keys of a job file."""

from pathlib import Path
from typing import Any

import numpy as np

from sgtransform import checks
from sgtransform.api.axis import Axis
from sgtransform.axes.bases import require_positive, require_range
from sgtransform.cli.distributions import as_axis, families
from sgtransform.errors import InputError
from sgtransform.tables.samples import column_of


@as_axis
def binomial(n: int, p: float) -> Any:
    if not 0 < (p := checks.real("p", p)) < 1:
        raise InputError(f"p={p:g} is not between 0 and 1. Give a share of 1, such as 0.25.")
    return families()["binom"](_whole("n", n, 1), p)


@as_axis
def poisson(mean: float) -> Any:
    require_positive("mean", mean := checks.real("mean", mean))
    return families()["poisson"](mean)


@as_axis
def uniform(low: int, high: int) -> Any:
    """Both ends are included."""
    require_range(low := _whole("low", low), high := _whole("high", high))
    return families()["randint"](low, high + 1)


@as_axis
def listed(values: Any, probabilities: Any = None) -> Any:
    """Probabilities may be rounded, as in three times 0.333."""
    from scipy import stats

    x = _numbers("values", values)
    shares = (
        np.ones(len(x)) / len(x)
        if probabilities is None
        else _numbers("probabilities", probabilities)
    )
    if len(shares) != len(x):
        raise InputError(f"It has {len(x)} values and {len(shares)} probabilities. Give one each.")
    if shares.min() < 0 or abs(shares.sum() - 1) > 0.0025:
        raise InputError(
            f"Its probabilities go down to {shares.min():g} and add up to {shares.sum():g}. Give "
            "shares of 1, such as 0.25."
        )
    x, places = np.unique(x, return_inverse=True)
    return stats.rv_discrete(values=(x, np.bincount(places, shares) / shares.sum()))


def samples(
    samples: Any, column: Any = None, nodes: Any = "leja", growth: Any = None, through: Any = None
) -> Axis:
    """`samples` are as `read_samples` found them, in that column."""
    return Axis.from_samples(samples, nodes, through=through, growth=growth)


def read_samples(name: str, table: dict[str, Any], folder: Path) -> np.ndarray:
    """Written out in the job, or in a table that it names."""
    given, column = table["samples"], table.get("column")
    if not isinstance(given, str):
        if column is not None:
            raise InputError("column is for samples in a table. Remove it, or name the table.")
        return _numbers("samples", given)
    if not (path := folder / given.strip()).is_file():
        raise InputError(f"The table {path} does not exist. Its path starts at the job file.")
    if not isinstance(column, str | None):
        column = checks.integer("column, unless it is a name in quotes,", column, least=1)
    with checks.context(str(path)):
        return column_of(path, column, name)


def _numbers(name: str, given: Any) -> np.ndarray:
    if not (entries := checks.sequence(name, given)):
        raise InputError(f"{name} is empty. List at least two.")
    return np.array([checks.real(f"Each of the {name}", x) for x in entries])


def _whole(name: str, value: Any, least: int = -(2**53)) -> int:
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    return checks.integer(name, whole, least=least, most=2**53)
