"""Draws docs/figures/speed.png: time per point against dimension, beside Tasmanian."""

from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from measuring import best, known_values, processor, tasmanian, total_degree

# The level falls as the dimension grows, which keeps each grid near 200,000 points.
SHAPES = [(3, 100), (4, 45), (6, 20), (10, 10), (16, 7), (28, 5), (48, 4), (100, 3)]

if __name__ == "__main__":
    times = []
    for shape in SHAPES:
        grid = total_degree(*shape)
        values = known_values(grid)
        [ours] = best(partial(grid.transform, values, out=np.empty_like(values)), rounds=50)
        times.append(np.array([ours, *best(tasmanian(*shape)[1], rounds=2)]) / grid.size * 1e9)
    dims, (ours, theirs) = [dim for dim, _ in SHAPES], np.transpose(times)
    figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
    for label, series, colour in [
        ("Tasmanian", theirs, "#d95f02"),
        ("sgtransform", ours, "#1b7f5e"),
    ]:
        ax.loglog(dims, series, "o-", color=colour)
        ax.annotate(
            label, (dims[3], series[3]), (-20, 12), textcoords="offset points", color=colour
        )
    ax.set_xticks(dims, [f"{dim}\n{level}" for dim, level in SHAPES])
    ax.minorticks_off()
    ax.set(xlabel="dimensions, and level", ylabel="ns per point", ylim=(0.3, None))
    ax.set_title(f"Values to coefficients, about 200,000 points ({processor()})", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/speed.png", dpi=100)
