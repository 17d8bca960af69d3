"""Draws the paper's three figures, with measured times beside the counts, into docs/figures."""

import functools
from pathlib import Path

import comparison
import matplotlib.pyplot as plt
import numpy as np
from measuring import best, processor

import sgtransform as sg

FOLDER = Path(__file__).parents[1] / "docs/figures"
DIMS = range(1, 21)
COLOURS = {"dense": "#888888", "separate": "#d95f02", "tensor": "#7570b3", "ours": "#1b7f5e"}
COUNTS = [
    ("dense solve", "dense", "-", comparison.dense_solve),
    (
        "separate grids, inverting (n = 3)",
        "separate",
        "-",
        functools.partial(comparison.separate_grids, power=3),
    ),
    (
        "separate grids, products (n = 2)",
        "separate",
        "--",
        functools.partial(comparison.separate_grids, power=2),
    ),
    ("full tensor grid", "tensor", "-", comparison.full_tensor_grid),
    ("sequential sums", "ours", "--", comparison.sequential_sums),
    ("sgtransform", "ours", "-", comparison.this_implementation),
]


def methods(dim, b):
    """Each method that is affordable here, as a call that gives original-basis coefficients."""
    axis, rng = sg.Axis.uniform(), np.random.default_rng(0)
    table = sg.SparseGrid([axis], b).inverse(np.eye(b + 1), "original")
    grid = sg.SparseGrid(axis, b, dim=dim)
    if grid.size > 3e7:
        return
    values = rng.normal(size=grid.size)
    yield "ours", lambda: grid.transform(values, "original", threads=1)
    if (b + 1) ** dim < 3e7:
        tensor = sg.SparseGrid(axis, b, dim=dim, norm=np.inf)
        everywhere = rng.normal(size=tensor.size)
        yield "tensor", lambda: tensor.transform(everywhere, "original", threads=1)
    if grid.size < 20_000 and comparison.separate_grids(dim, b, 3) < 3e11:
        yield (
            "separate",
            lambda: comparison.solve_on_separate_grids([table] * dim, grid.indices(), values),
        )
    if grid.size < 5000:
        matrix = functools.reduce(np.multiply, (table[np.ix_(i, i)] for i in grid.indices().T))
        yield "dense", lambda: np.linalg.solve(matrix, values)


def draw(b):
    figure, (counts, times) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for label, colour, line, count in COUNTS:
        counts.semilogy(
            DIMS, [float(count(dim, b)) for dim in DIMS], line, color=COLOURS[colour], label=label
        )
    measured = {name: [] for name in COLOURS}
    for dim in DIMS:
        for name, call in methods(dim, b):
            measured[name].append((dim, *best(call, rounds=1 if name == "separate" else 3)))
    for name, pairs in measured.items():
        times.semilogy(*zip(*pairs, strict=True), "o-", color=COLOURS[name], markersize=3)
    counts.set(title=f"b = {b}: exact counts", ylabel="multiplications")
    times.set(title=f"measured ({processor()})", ylabel="seconds")
    for axes in (counts, times):
        axes.set(xlabel="dimensions D", xticks=range(2, 21, 2), xlim=(0.5, 20.5))
        axes.grid(alpha=0.25)
    counts.legend(fontsize=8, frameon=False)
    figure.savefig(FOLDER / f"comparison-b{b}.png", dpi=90)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for level in (4, 9, 14):
        draw(level)
