"""A surrogate's plots. Names from users' files are drawn as plain text, never as mathematics."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from sgtransform import checks
from sgtransform.errors import InputError, InputTypeError
from sgtransform.report.series import Quantity
from sgtransform.report.style import DARK, LIGHT, colours, legend, wrapped
from sgtransform.surrogate import sampling, statistics
from sgtransform.surrogate.surrogate import Expansion

_BARS, _CURVES, _DOTS = 15, 8, 2000
_ALONG = ("mean", "std", "shares")


def draw(surrogate: Expansion, kind: str, output: int | str, ax: Axes | None) -> Axes:
    along = checks.choice("kind", kind, [*KINDS, *_ALONG]) in _ALONG
    names = surrogate.outputs.as_series().quantities if along else surrogate.outputs.labels
    if isinstance(output, str):
        output = names.index(checks.choice("output", output, names))
    output = checks.integer("output", output, least=0, most=len(names) - 1)
    plot = getattr(Quantity(surrogate, output), kind) if along else None
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputTypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    _draw(plot or partial(KINDS[kind], surrogate, output), ax)
    return ax


def svg(plot: Callable[[Axes], None]) -> str:
    """The plot as an element of a page, drawn without a display, and as tall as its labels need."""
    figure, text = Figure((5, 3.4), layout="constrained"), io.StringIO()
    _draw(plot, ax := figure.add_subplot())
    for labels in (ax.get_yticklabels(), key.get_texts() if (key := ax.get_legend()) else []):
        lines = len(labels) * max((t.get_text().count("\n") + 1 for t in labels), default=0)
        figure.set_figheight(max(figure.get_figheight(), 1 + 0.16 * lines))
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser has the fonts.
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(text, format="svg", metadata=blank, dpi=150, bbox_inches="tight")
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw(plot: Callable[[Axes], None], ax: Axes) -> None:
    with matplotlib.rc_context({"text.parse_math": False}):
        plot(ax)
    ax.spines[["top", "right"]].set_visible(False)


def bars(surrogate: Expansion, outputs: int | slice, ax: Axes) -> None:
    """The Sobol indices of one output, or summed over several."""
    span = outputs if isinstance(outputs, slice) else slice(outputs, outputs + 1)
    first, total = (indices[:, 0] for indices in surrogate.sobol(summed=span))
    shown = np.argsort(-np.nan_to_num(total), kind="stable")[:_BARS]
    places = np.arange(len(shown))
    ax.barh(places, np.nan_to_num(total[shown]), color=LIGHT, label="total")
    ax.barh(places, np.nan_to_num(first[shown]), 0.5, color=DARK, label="first order")
    ax.set_yticks(places, [wrapped(surrogate.grid.names[k]) for k in shown], parse_math=False)
    ax.invert_yaxis()
    which = f" of the leading {len(shown)} inputs" if len(shown) < len(total) else ""
    which += ", summed" * (span is outputs)
    title = "The output is constant" if np.isnan(total).all() else f"Sobol indices{which}"
    ax.set(title=title, xlabel="share of the variance", xlim=(0, None))
    ax.legend(frameon=False, loc="lower right")


def _levels(surrogate: Expansion, output: int, ax: Axes) -> None:
    levels = sum(surrogate.grid.index_set.extents)
    sums = surrogate.total("levels", partial(statistics.by_level, output, levels))
    _decay(ax, sums, color=DARK)
    ax.set(title="Decay by level", xlabel="sum of the indices")


def _inputs(surrogate: Expansion, output: int, ax: Axes) -> None:
    sums = surrogate.total(
        "inputs", partial(statistics.by_input, output, surrogate.grid.nodes.shape)
    )
    shown = _leading(surrogate, output, _CURVES)
    lines = [_decay(ax, sums[k], color=c) for k, c in zip(shown, colours(shown), strict=True)]
    legend(ax, lines, [surrogate.grid.names[k] for k in shown])
    ax.set(title="Decay by input", xlabel="index in that input")


def _distribution(surrogate: Expansion, output: int, ax: Axes) -> None:
    values = sampling.usual_draws(surrogate, output)
    low, high = np.quantile(values, [0.0005, 0.9995])
    margin = 0 if high - low > 1e-9 * abs(high) else max(abs(high), 1) / 100
    ax.hist(values, 80, range=(low - margin, high + margin), density=True, color=LIGHT)
    ax.axvline(surrogate.mean[output].real, color=DARK, label="mean")
    ax.set(title=f"Distribution, from {len(values):,} samples", ylabel="density")
    ax.set_xlabel(wrapped(surrogate.outputs.labels[output], 50), parse_math=False)
    ax.legend(frameon=False)


def _effects(surrogate: Expansion, output: int, ax: Axes) -> None:
    """The mean of the output given one input."""
    grid, p = surrogate.grid, np.linspace(0.005, 0.995, 199)
    shown, lines = _leading(surrogate, output, _CURVES), []
    means = grid.by_node([matrix[0] for matrix in grid.in_orthonormal()])
    effects = partial(statistics.main_effects, output, shown, means)
    found = surrogate.source.total("effects", "original", effects)
    for k, effect, colour in zip(shown, found, colours(shown), strict=True):
        basis, count = grid.prepared[k].basis, grid.index_set.extents[k]
        lines += ax.plot(p, basis.table(basis.quantile(p), count) @ effect[:count], color=colour)
    legend(ax, lines, [grid.names[k] for k in shown])
    ax.set(title="Main effects", xlabel="quantile of the input", ylabel="mean output")


def _parity(surrogate: Expansion, output: int, ax: Axes) -> None:
    measured = surrogate.account.measured
    if not measured or output >= measured.pairs.shape[1]:
        raise InputError("A parity plot needs test runs. Call validate(points, values) first.")
    model, predicted = measured.pairs[:_DOTS, output].T
    ax.axline((model[0], model[0]), slope=1, color=LIGHT, zorder=1)
    ax.plot(model, predicted, "o", markersize=3, color=DARK)
    title = f"{measured.runs:,} test runs: measured error {measured.error[output]:.1e}"
    ax.set(title=title, xlabel="model", ylabel="surrogate")


def _decay(ax: Axes, variances: np.ndarray, **style: Any) -> Any:
    [used] = np.nonzero(variances)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(ylabel="size of the terms (RMS)")
    if len(used):
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:.0e}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    return ax.plot(used, variances[used] ** 0.5, "o-", markersize=3, **style)[0]


def _leading(surrogate: Expansion, output: int, count: int) -> np.ndarray:
    total = surrogate.sobol().total[:, output]
    return np.argsort(-np.nan_to_num(total), kind="stable")[:count]


KINDS: dict[str, Callable[[Expansion, int, Axes], None]] = {
    "sobol": bars,
    "effects": _effects,
    "distribution": _distribution,
    "levels": _levels,
    "inputs": _inputs,
    "parity": _parity,
}
