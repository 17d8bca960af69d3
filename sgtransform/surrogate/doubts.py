"""Reasons to distrust a surrogate's statistics, each with its remedy.

Each check first asks the axes alone, so a sound surrogate seldom needs a further pass over its
terms.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from sgtransform import text
from sgtransform.array_checks import format_point
from sgtransform.axes import quality
from sgtransform.axes.polynomials import Hermite
from sgtransform.errors import SGTransformWarning
from sgtransform.grid.grid import Grid
from sgtransform.surrogate import statistics
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.tables.failures import Markers, is_marker

_MOST_NAMED = 5
_LARGE = "so the surrogate may be worse than guessing the mean"


def of_grid(grid: Grid) -> list[str]:
    found = []
    for name, axis in zip(grid.names, grid.prepared, strict=True):
        if (covered := quality.poor_coverage(axis)) is not None:
            found.append(
                f"Input {name!r}: The runs go from {axis.ends[0]:.7g} to {axis.ends[1]:.7g}, and "
                f"cover only {covered:.0%} of its range, {axis.basis.label()}. The statistics "
                "extrapolate over the rest. Give it the range that the runs were made for."
            )
    return found[:_MOST_NAMED]


def of(surrogate: Expansion) -> list[str]:
    """Where the cause of a large error is known, the general warning is left out."""
    if surrogate.doubts is None:
        grid = surrogate.grid
        grid.in_orthonormal()
        causes = [
            *_rounding(surrogate),
            *_tails(surrogate),
            *_cancellation(surrogate),
            *_markers(surrogate),
        ]
        surrogate.doubts = [*of_grid(grid), *_unit_std(grid), *(causes or _rough(surrogate))]
    return surrogate.doubts


def warn_once(surrogate: Expansion, beside_error: bool = False) -> Expansion:
    """Who asks for the error estimate needs no warning that it is large."""
    for message in of(surrogate):
        if message not in surrogate.warned and not (beside_error and _LARGE in message):
            surrogate.warned.add(message)
            warnings.warn(message, SGTransformWarning, stacklevel=3)
    return surrogate


def _unit_std(grid: Grid) -> list[str]:
    """A store does not say whether a std of 1 was given, but beside such a mean it seldom is."""
    return [
        f"Input {name!r} is {basis.label()}, and 1 is the default. Check that its std was given."
        for name, basis in zip(grid.names, (axis.basis for axis in grid.prepared), strict=True)
        if isinstance(basis, Hermite) and basis.std == 1 and abs(basis.mean) >= 1e6
    ][:_MOST_NAMED]


def _rounding(surrogate: Expansion) -> Iterator[str]:
    """The values' rounding is magnified by each axis in turn."""
    grid, std = surrogate.grid, _std(surrogate)
    rounding = np.finfo(surrogate.dtype).eps / 2 * np.hypot(np.abs(surrogate.mean), std)
    factors = list(map(quality.magnification, grid.prepared))
    worst = np.array([factor.max() for factor in factors])
    with np.errstate(over="ignore", invalid="ignore"):
        # A term varies along fewer axes than its grid's size has bits.
        bound = grid.size**0.5 * np.sort(np.maximum(worst, 1))[-grid.size.bit_length() :].prod()
        if not (bound * rounding > 0.05 * std).any():
            return
    squares = partial(statistics.products, grid.by_node(factors) ** 2)
    rounding = rounding * surrogate.total("rounding", squares) ** 0.5
    if (spoilt := rounding > 0.05 * std).any():
        single = np.finfo(surrogate.dtype).bits < 64
        remedies = ["Use float64" if single else "Subtract the output's typical value in the model"]
        if worst.max() > 5:
            names = [repr(grid.names[k]) for k in np.flatnonzero(worst > worst.max() / 2)]
            remedies += [f"give {text.listed(names)} nodes that lie farther apart"]
        yield (
            f"{_outputs(surrogate, spoilt)}: Rounding in {surrogate.dtype} grows to about "
            f"{rounding[spoilt][0]:.1e} on these nodes, beside a std of {std[spoilt][0]:.1e}, so "
            f"the statistics may be noise. {', or '.join(remedies)}."
        )


def _tails(surrogate: Expansion) -> Iterator[str]:
    """A model that is a polynomial in an input comes out exactly, whatever its tail."""
    grid, std = surrogate.grid, _std(surrogate)
    tails = {k: tail for k, axis in enumerate(grid.prepared) if (tail := quality.tail(axis))}
    tails = {k: tail for k, tail in tails.items() if tail.heavy or tail.blindness > 2}
    if not tails:
        return
    highest = np.maximum(np.array(grid.index_set.extents)[:, None] - 2, 2)
    numbers = np.where(grid.node_numbers >= highest, grid.node_numbers, -2)
    ahead = np.stack([numbers + 1, numbers + 2])
    sizes = partial(statistics.last_terms, grid.index_set, ahead, surrogate.zappl_norms)
    last, last_two = surrogate.source.total("tails", "zappl", sizes) ** 0.5
    names = []
    for k, tail in tails.items():
        error = max(tail.blindness, tail.heavy) * last_two[k]
        wrong = (error > 0.01 * std) & (last[k] > 1e-6 * last_two[k])
        if wrong.any():
            names.append(f"{grid.names[k]!r} ({grid.prepared[k].basis.label()})")
    if names:
        yield (
            f"Input {text.listed(names)}: Its tail is too long for polynomials. They can settle on "
            "wrong statistics while the error estimate falls, and a higher level does not help. "
            'Give it through="log" if it is positive, or else through="normal".'
        )


def _cancellation(surrogate: Expansion) -> Iterator[str]:
    """Where numbers near 1 cancel, a result has the size of their rounding, and no pattern."""
    std, eps = _std(surrogate), float(np.finfo(surrogate.dtype).eps)
    tiny = (eps / 100 < std) & (std < 100 * eps) & (np.abs(surrogate.mean) < 100 * eps)
    if not tiny.any():
        return
    if (noise := tiny & (surrogate.error > 0.3 * std)).any():
        yield (
            f"{_outputs(surrogate, noise)}: It varies by only {std[noise][0]:.1e} at these points, "
            "as rounding alone would, so its Sobol indices may mean nothing. If the model varies "
            "between the points, raise the level; if this is its true size, use smaller units."
        )


def _rough(surrogate: Expansion) -> Iterator[str]:
    """Up to level 2 the terms show no decay, and at level 3 little."""
    grid, std, depth = surrogate.grid, _std(surrogate), surrogate.depth
    if depth < 3 or not surrogate.is_cheap("error"):
        return
    if not (rough := surrogate.error > (1.5 if depth == 3 else 1.001) * std).any():
        return
    ahead = np.maximum(grid.node_numbers + 1, surrogate.next_levels)[None]
    sizes = partial(statistics.last_terms, grid.index_set, ahead, surrogate.zappl_norms)
    [last] = surrogate.source.total("shells", "zappl", sizes)
    # On few nodes, the terms of a smooth model may only start to fall in the last shell.
    rough &= last.sum(axis=0) ** 0.5 > (1e-6 if depth > 4 else 0.25) * std
    if rough.any():
        shares = last[:, rough.argmax()]
        names = [repr(grid.names[k]) for k in np.argsort(-shares) if shares[k] > shares.max() / 4]
        yield (
            f"{_outputs(surrogate, rough)}: The estimated error, {surrogate.error[rough][0]:.1e}, "
            f"exceeds the std, {std[rough][0]:.1e}, {_LARGE}. It is least resolved along "
            f"{text.listed(names)}. Raise the level. For a jump or a kink, use a hat basis there."
        )


def _markers(surrogate: Expansion) -> Iterator[str]:
    """A failed run that was taken for a result has left a value such as -9999."""
    if surrogate.fitted is None or surrogate.dtype.kind == "c":
        return
    grid, markers = surrogate.grid, Markers(surrogate.outputs.count)
    values = surrogate.fitted.values.reshape(grid.size, -1)
    if is_marker(np.r_[np.nanmin(values, axis=0), np.nanmax(values, axis=0)]).any():
        markers.add(np.arange(grid.size), values.astype(float))
    for row, output, value in [found for found in markers.found() if abs(found[2]) > 1][
        :_MOST_NAMED
    ]:
        yield (
            f"Output {surrogate.outputs.labels[output]!r} is {value:g} at row {row}, point "
            f"{format_point(grid.point(row))}, far from its other values. If that marks a failed "
            "run, make that run again."
        )


def _std(surrogate: Expansion) -> np.ndarray:
    """NaN for a constant output, of which no comparison holds."""
    std = surrogate.variance**0.5
    return np.where(std > surrogate.rounding(), std, np.nan)


def _outputs(surrogate: Expansion, chosen: np.ndarray) -> str:
    names = surrogate.outputs.labels
    return f"Output {text.listed([repr(names[n]) for n in np.flatnonzero(chosen)])}"
