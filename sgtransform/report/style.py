"""What the plots share: colours, and labels that are wrapped and never cut."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from sgtransform.text import printable

DARK, MIDDLE, LIGHT = "#1b7f5e", "#6fbfa0", "#b9e0d0"


def wrapped(name: str, width: int = 22) -> str:
    return textwrap.fill(printable(name), width)


def legend(ax: Axes, lines: Sequence[Any], names: Sequence[str]) -> None:
    """Beside the plot. A leading underscore would hide a name, so each starts with a space."""
    labels = [f" {wrapped(name, 18)}".replace("\n", "\n ") for name in names]
    ax.legend(
        lines, labels, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
    )
