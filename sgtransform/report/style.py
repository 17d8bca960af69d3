"""What the plots share: colours, and labels that are wrapped and never cut."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes

from sgtransform.text import printable

DARK, MIDDLE, LIGHT = "#1b7f5e", "#6fbfa0", "#b9e0d0"


def wrapped(name: str, width: int = 22) -> str:
    return textwrap.fill(printable(name), width)


def colours(inputs: Iterable[int]) -> list[str]:
    """An input has the same one in every plot, unless a more important input has taken it."""
    taken: list[int] = []
    for k in inputs:
        taken.append(next(n % 10 for n in range(k, k + 10) if n % 10 not in taken))
    return [f"C{n}" for n in taken]


def legend(ax: Axes, lines: Sequence[Any], names: Sequence[str]) -> None:
    """Beside the plot. A leading underscore would hide a name, so each starts with a space."""
    labels = [f" {wrapped(name, 18)}".replace("\n", "\n ") for name in names]
    ax.legend(
        lines, labels, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
    )
