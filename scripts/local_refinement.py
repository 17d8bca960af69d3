"""Refinement on hat axes beside Tasmanian's local refinement, on kinks and jumps.

Prints the table in docs/kinks.md. An error is the RMS at quasi-random points, over the std.

Tasmanian's grid is local polynomial, of order 1. It is refined with every criterion, from two first
levels, at a ladder of tolerances, and with its surpluses both plain and scaled by their functions'
norms. Of all the grids on the way, those nearest below each count of runs are measured, and the
best is kept: of its classic setting alone, and of all. Refinement then gets exactly the runs of
that grid, and no setting. With no names, this also draws the page's figure.

    python scripts/local_refinement.py [NAME ...]
"""

import itertools
import sys
from pathlib import Path

import numpy as np
import Tasmanian
from measuring import heading, row
from scipy.stats import qmc

import sgtransform as sg

COUNTS, TEST_POINTS, ROUGH_POINTS, SHORT_LIST = (300, 1000, 3000), 2**16, 2**12, 4
CRITERIA, FIRST_LEVELS = ("classic", "parents", "direction", "fds", "stable"), (2, 4)
TOLERANCES = 2 ** -np.arange(2, 30, 0.5)
DEEPEST, ROUNDS = 20, 32  # With no limit on its levels, Tasmanian can hang.
SLANT, CENTRE = np.array([1, 0.8, 0.6]), np.array([0.45, 0.55, 0.4])
EDGES = np.array([0.62, 0.71])


def wave(x):
    return np.exp(x @ SLANT[: x.shape[1]] / 2)


def plane(x):
    return (x - CENTRE[: x.shape[1]]) @ SLANT[: x.shape[1]] + 0.013


def radius(x):
    return np.linalg.norm(x - CENTRE[: x.shape[1]], axis=1)


MODELS = {
    "kinks along axes": lambda x: np.exp(-3 * np.abs(x - CENTRE[: x.shape[1]]).sum(axis=1)),
    "kink on a diagonal": lambda x: np.maximum(plane(x), 0) * wave(x),
    "kink on a circle": lambda x: np.abs(radius(x) - 0.33),
    "ridge on a circle": lambda x: 1 / (np.abs(0.3 - (x**2).sum(axis=1)) + 0.1),
    "jumps along axes": lambda x: wave(x) * (x[:, :2] < EDGES).all(axis=1),
    "jump on a diagonal": lambda x: wave(x) * (plane(x) > 0),
    "jump on a circle": lambda x: wave(x) + (radius(x) < 0.33),
}


def refined(model, dim, criterion, first, tolerance, scaled):
    """Tasmanian's grid after each round."""
    grid = Tasmanian.makeLocalPolynomialGrid(dim, 1, first, 1, "localp")
    grid.setDomainTransform(np.array([[0.0, 1.0]] * dim))
    for _ in range(ROUNDS):
        if not 0 < grid.getNumNeeded() <= COUNTS[-1] - grid.getNumLoaded():
            return
        grid.loadNeededValues(model(grid.getNeededPoints())[:, None])
        yield grid
        norms = np.sqrt(grid.getHierarchicalSupport().prod(axis=1, keepdims=True))
        grid.setSurplusRefinement(tolerance, 0, criterion, [DEEPEST] * dim, norms if scaled else [])


def candidates(model, dim, settings):
    """For each setting and tolerance, the last grid within each count, if it is over half of it."""
    for (criterion, scaled), first in itertools.product(settings, FIRST_LEVELS):
        nearest, cut_short = {}, 0
        for tolerance in TOLERANCES:
            last = {}
            for grid in refined(model, dim, criterion, first, tolerance, scaled):
                runs = grid.getNumLoaded()
                last[min(n for n in COUNTS if runs <= n)] = runs, Tasmanian.copyGrid(grid)
            nearest |= {(count, runs): grid for count, (runs, grid) in last.items()}
            cut_short += grid.getNumLoaded() + grid.getNumNeeded() > COUNTS[-1]
            if cut_short == 8:  # Lower tolerances only lead to a regular grid.
                break
        yield from ((n, criterion, grid) for (n, runs), grid in nearest.items() if 2 * runs > n)


def best_of_tasmanian(model, dim, settings):
    """For each count: the error, the runs and the criterion. A rough error makes a short list."""
    found = {count: [] for count in COUNTS}
    for count, criterion, grid in candidates(model, dim, settings):
        found[count].append((error(model, dim, grid.evaluateBatch, ROUGH_POINTS), criterion, grid))
    return {
        count: min(
            (error(model, dim, grid.evaluateBatch), grid.getNumLoaded(), criterion)
            for _, criterion, grid in sorted(grids, key=lambda entry: entry[0])[:SHORT_LIST]
        )
        for count, grids in found.items()
    }


def error(model, dim, predict, count=TEST_POINTS):
    x, weights = qmc.Sobol(dim, seed=0).random(count), np.ones(count)
    std = model(x).std()
    if model is MODELS["jumps along axes"]:  # Even points would miss the last cells.
        t, sides = 2 * x[:, :2] - 1, np.where(x[:, :2] < 0.5, EDGES, 1 - EDGES)
        x[:, :2], weights = EDGES + sides * t**5, (10 * sides * t**4).prod(axis=1)
    return np.sqrt(np.mean(weights * (predict(x).ravel() - model(x)) ** 2)) / std


def ratio(model, dim, theirs, runs, _):
    return (
        error(model, dim, sg.Refinement(sg.Axis.hat(0, 1), dim=dim).run(model, budget=runs))
        / theirs
    )


def main(names):
    classic, *others = itertools.product(CRITERIA, (False, True))
    heading("Model", "Inputs", "Error", "Over the classic setting", "Over the best setting")
    for dim, name in itertools.product((2, 3), names):
        model = MODELS[name]
        usual, rest = (best_of_tasmanian(model, dim, some) for some in ([classic], others))
        best = {count: min(usual[count], rest[count]) for count in COUNTS}
        ratios = [[ratio(model, dim, *found[n]) for n in COUNTS] for found in (usual, best)]
        cells = (" / ".join(f"{r:.2f}" for r in some) for some in ratios)
        row(name, dim, f"{ratios[1][1] * best[COUNTS[1]][0]:.1e}", *cells)


def draw():
    from matplotlib.figure import Figure

    found = sg.Refinement(sg.Axis.hat(0, 1), dim=2).run(MODELS["kink on a circle"], budget=1500)
    figure = Figure((4, 4), layout="constrained")
    ax = figure.subplots(subplot_kw={"aspect": 1, "xlabel": "x1", "ylabel": "x2"})
    ax.plot(*found.grid.points().T, ".", markersize=2.5)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/kinks.png", dpi=110)


if __name__ == "__main__":
    if not sys.argv[1:]:
        draw()
    main(sys.argv[1:] or MODELS)
