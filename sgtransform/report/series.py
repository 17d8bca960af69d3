"""Plots of one quantity along its coordinates: curves for a series, and maps for a field."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sgtransform.errors import InputError
from sgtransform.report.style import DARK, LIGHT, MIDDLE, colours, legend, wrapped
from sgtransform.surrogate import sampling
from sgtransform.surrogate.surrogate import Expansion

_CURVES = 8


class Quantity:
    """Of three coordinates or more, the last two are shown, at the middle of the others."""

    def __init__(self, surrogate: Expansion, number: int) -> None:
        outputs = surrogate.outputs.as_series()
        if not outputs.coordinates:
            raise InputError("This plot is for a series or a field. Give the outputs coordinates.")
        self.name, axes = outputs.quantities[number], list(outputs.coordinates.items())
        places: Any = np.arange(outputs.count)[outputs.span(number)].reshape(outputs.sizes)
        axes_kept = [k for k, (_, values) in enumerate(axes) if len(values) > 1][-2:] or [0]
        for k in reversed(range(len(axes))):
            if k not in axes_kept:
                places, (name, values) = places.take(len(axes[k][1]) // 2, k), axes.pop(k)
                self.name += f" at {name}={values[len(values) // 2]}"
        self._surrogate, self._places = surrogate, places
        self._axes = [_drawable(*axis) for axis in axes]

    @property
    def is_field(self) -> bool:
        return len(self._axes) == 2

    def leading(self, count: int) -> np.ndarray:
        """The inputs with the largest share anywhere, weighted by the std there."""
        total = np.nan_to_num(self._surrogate.sobol().total * self._surrogate.variance**0.5)
        return np.argsort(-total[:, self._places.ravel()].sum(axis=1), kind="stable")[:count]

    def mean(self, ax: Axes) -> None:
        surrogate = self._surrogate
        if self.is_field:
            self._map(ax, surrogate.mean.real, "Mean", self.name)
            return
        if surrogate.dtype.kind != "c":
            some = surrogate.some(self._places)
            bands = sampling.quantile(some, [[0.025, 0.975], [0.25, 0.75]]).value
            order, x = self._along()
            for band, color, label in zip(bands, (LIGHT, MIDDLE), ("95%", "50%"), strict=True):
                ax.fill_between(x, *band[:, order], color=color, linewidth=0, label=f"{label} band")
        self._curve(ax, surrogate.mean.real, color=DARK, label="mean")
        ax.set(title="Mean and bands", ylabel=wrapped(self.name, 30))
        ax.legend(frameon=False)

    def std(self, ax: Axes) -> None:
        std = self._surrogate.variance**0.5
        if self.is_field:
            self._map(ax, std, "Standard deviation", self.name)
            return
        self._curve(ax, std, color=DARK, label="standard deviation")
        self._curve(ax, self._surrogate.error, color="#c0503c", label="estimated error")
        ax.set(title="Spread and error", ylabel=wrapped(self.name, 30), ylim=(0, None))
        ax.legend(frameon=False)

    def shares(self, ax: Axes, rank: int = 0) -> None:
        """A field shows one input: the leading one, or that of this `rank`."""
        (first, total), names = self._surrogate.sobol(), self._surrogate.grid.names
        if self.is_field:
            k = self.leading(rank + 1)[-1]
            title = f"Total Sobol index of {names[k]}"
            self._map(ax, total[k], title, "share of the variance", vmin=0, vmax=1)
            return
        shown = self.leading(_CURVES)
        lines = []
        for k, colour in zip(shown, colours(shown), strict=True):
            lines.append(self._curve(ax, total[k], color=colour))
            self._curve(ax, first[k], color=colour, linestyle=":", linewidth=1)
        legend(ax, lines, [names[k] for k in shown])
        title = "Sobol indices: total, first order dotted"
        ax.set(title=title, ylabel="share of the variance", ylim=(0, 1.02))

    def _along(self, k: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Numbers are drawn in rising order, and words as they come."""
        values = self._axes[k][1]
        order = np.arange(len(values)) if values.dtype.kind == "U" else np.argsort(values)
        return order, values[order]

    def _curve(self, ax: Axes, numbers: np.ndarray, **style: Any) -> Any:
        order, x = self._along()
        self._label(ax, 0)
        return ax.plot(x, numbers[self._places[order]], **style)[0]

    def _map(self, ax: Axes, numbers: np.ndarray, title: str, unit: str, **style: Any) -> None:
        (rows, y), (columns, x) = self._along(0), self._along(1)
        image = numbers[self._places[np.ix_(rows, columns)]]
        mesh = ax.pcolormesh(x, y, image, shading="nearest", rasterized=True, **style)
        ax.figure.colorbar(mesh, ax=ax, label=wrapped(unit, 30))
        self._label(ax, 1)
        ax.set(title=wrapped(title, 40), ylabel=wrapped(self._axes[0][0], 30))

    def _label(self, ax: Axes, k: int) -> None:
        name, values = self._axes[k]
        ax.set_xlabel(wrapped(name, 50))
        if values.dtype.kind in "UM":
            ax.tick_params("x", labelrotation=90 if values.dtype.kind == "U" else 30)


def _drawable(name: str, values: np.ndarray) -> tuple[str, np.ndarray]:
    """Matplotlib takes no durations, so they become numbers with their unit in the name."""
    if values.dtype.kind != "m":
        return name, values
    unit: Any = np.datetime_data(values.dtype)[0]
    unit = "s" if unit in ("ms", "us", "ns") else unit
    return f"{name} ({unit})", values / np.timedelta64(1, unit)
