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

from sgtransform.errors import InputError, InputTypeError
from sgtransform.surrogate import statistics
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.text import printable

_BARS, _CURVES, _DOTS = 15, 8, 2000
_DARK, _LIGHT = "#1b7f5e", "#a6d8c4"


def draw(surrogate: Expansion, kind: str, output: int, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputTypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    with matplotlib.rc_context({"text.parse_math": False}):
        KINDS[kind](surrogate, output, ax)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def svg(surrogate: Expansion, kind: str, output: int) -> str:
    """The plot as an element of a page, drawn without a display."""
    figure, text = Figure((5, 3.4), layout="constrained"), io.StringIO()
    draw(surrogate, kind, output, figure.add_subplot())
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser has the fonts.
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _sobol(surrogate: Expansion, output: int, ax: Axes) -> None:
    first, total = (indices[:, output] for indices in surrogate.sobol())
    shown = _leading(surrogate, output, _BARS)
    places = np.arange(len(shown))
    ax.barh(places, np.nan_to_num(total[shown]), color=_LIGHT, label="total")
    ax.barh(places, np.nan_to_num(first[shown]), 0.5, color=_DARK, label="first order")
    ax.set_yticks(places, [_name(surrogate, k) for k in shown], parse_math=False)
    ax.invert_yaxis()
    which = f" of the leading {len(shown)} inputs" if len(shown) < len(total) else ""
    title = "The output is constant" if np.isnan(total).all() else f"Sobol indices{which}"
    ax.set(title=title, xlabel="share of the variance", xlim=(0, None))
    ax.legend(frameon=False, loc="lower right")


def _levels(surrogate: Expansion, output: int, ax: Axes) -> None:
    levels = sum(surrogate.grid.index_set.extents)
    sums = surrogate.total("levels", partial(statistics.by_level, output, levels))
    _decay(ax, sums, color=_DARK)
    ax.set(title="Decay by level", xlabel="sum of the indices")


def _inputs(surrogate: Expansion, output: int, ax: Axes) -> None:
    sums = surrogate.total(
        "inputs", partial(statistics.by_input, output, surrogate.grid.nodes.shape)
    )
    shown = _leading(surrogate, output, _CURVES)
    _legend(ax, surrogate, shown, [_decay(ax, sums[k]) for k in shown])
    ax.set(title="Decay by input", xlabel="index in that input")


def _distribution(surrogate: Expansion, output: int, ax: Axes) -> None:
    """From seeded random inputs, as many as take about a second on a grid in memory."""
    grid = surrogate.grid
    count = int(np.clip(min(4e9 / (grid.size * surrogate.outputs), 2e7 / grid.dim), 500, 50_000))
    values = surrogate.derivative(grid.random_points(count), 0).reshape(count, -1)[:, output].real
    low, high = np.quantile(values, [0.0005, 0.9995])
    margin = 0 if high - low > 1e-9 * abs(high) else max(abs(high), 1) / 100
    ax.hist(values, 60, range=(low - margin, high + margin), density=True, color=_LIGHT)
    ax.axvline(surrogate.mean[output].real, color=_DARK, label="mean")
    ax.set(title=f"Distribution, from {count:,} samples", ylabel="density")
    ax.set_xlabel(printable(surrogate.output_names[output]), parse_math=False)
    ax.legend(frameon=False)


def _effects(surrogate: Expansion, output: int, ax: Axes) -> None:
    """The mean of the output given one input: the terms in that input alone."""
    grid, p = surrogate.grid, np.linspace(0.005, 0.995, 199)
    alone = surrogate.total("effects", partial(statistics.univariate, output, grid.nodes.shape))
    shown, lines = _leading(surrogate, output, _CURVES), []
    for k in shown:
        basis, upper = grid.prepared[k].basis, grid.in_orthonormal()[k]
        effect = basis.table(basis.quantile(p), len(upper)) @ np.linalg.solve(
            upper, alone[k, : len(upper)]
        )
        lines += ax.plot(p, surrogate.mean[output].real + effect)
    _legend(ax, surrogate, shown, lines)
    ax.set(title="Main effects", xlabel="quantile of the input", ylabel="mean output")


def _parity(surrogate: Expansion, output: int, ax: Axes) -> None:
    measured = surrogate.account.measured
    if not measured or output >= measured.pairs.shape[1]:
        raise InputError("A parity plot needs test runs. Call validate(points, values) first.")
    model, predicted = measured.pairs[:_DOTS, output].T
    ax.axline((model[0], model[0]), slope=1, color=_LIGHT, zorder=1)
    ax.plot(model, predicted, "o", markersize=3, color=_DARK)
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


def _legend(ax: Axes, surrogate: Expansion, shown: np.ndarray, lines: list[Any]) -> None:
    names = [f" {_name(surrogate, k)}" for k in shown]  # A leading underscore would hide the name.
    ax.legend(
        lines, names, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
    )


def _name(surrogate: Expansion, k: int) -> str:
    name = printable(surrogate.grid.names[k])
    return name if len(name) <= 20 else f"{name[:19]}…"


KINDS: dict[str, Callable[[Expansion, int, Axes], None]] = {
    "sobol": _sobol,
    "effects": _effects,
    "distribution": _distribution,
    "levels": _levels,
    "inputs": _inputs,
    "parity": _parity,
}
