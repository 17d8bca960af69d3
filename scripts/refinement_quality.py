"""How well refinement stops, estimates its error and fills failed runs, on published functions.

Prints the tables that docs/surrogates.md sums up. The true error is the RMS at random points.

    python scripts/refinement_quality.py [tuning | held-back]
"""

import sys
import warnings
import zlib

import numpy as np
from published_functions import HELD_BACK, TUNING

import sgtransform as sg

TOLERANCES, BUDGET = (1e-1, 1e-2, 1e-3, 1e-4), 3000
SIZES, FAILING, DRAWS = (100, 300), 0.05, 9
# Errors below this share of the std are rounding, and their ratios mean nothing.
ROUNDING = 1e-11


class Truth:
    def __init__(self, case, count=20_000):
        rng = np.random.default_rng(1)
        self.x = np.stack([axis.__record__.basis.quantile(rng.random(count)) for axis in case.axes])
        self.x = self.x.T
        self.y = case.model(self.x)
        self.std = self.y.std()

    def error(self, surrogate):
        return np.sqrt(np.mean((surrogate(self.x) - self.y) ** 2))

    def errors_on_the_way(self, surrogate):
        """After each run on the grid. Its rows are in the order of asking, and each adds a term."""
        grid, squares = surrogate.grid, 0
        terms = grid.transform(grid.inverse(surrogate.coefficients, "original"))
        for rows in np.array_split(np.arange(len(self.x)), 10):
            functions = grid.operator(inverse=True).H @ grid.interpolation_weights(self.x[rows]).T
            misses = np.cumsum(terms[:, None] * functions, axis=0) - self.y[rows]
            squares += (misses**2).sum(axis=1)
        return np.sqrt(squares / len(self.x))


def failing(model, draw):
    """The model, with NaN at a share of all points that is chosen by a hash."""

    def wrapped(x):
        seeds = [[draw, zlib.crc32(point.tobytes())] for point in x]
        chance = np.array([np.random.default_rng(seed).random() for seed in seeds])
        return np.where(chance < FAILING, np.nan, model(x))

    return wrapped


def stopping(case, truth):
    """Runs made / runs needed; the true error over the tolerance; `error` over the true error."""
    for tolerance in TOLERANCES:
        refinement = sg.Refinement(case.axes)
        found = refinement.run(case.model, relative_tolerance=tolerance, budget=BUDGET)
        errors, runs = truth.errors_on_the_way(found), refinement.evaluations
        if found.error > tolerance * found.variance**0.5:
            yield f"budget spent; {found.error / errors[-1]:.1f}"
            return
        within = errors <= tolerance * truth.std
        needed = f"{within.argmax() + 1} = {runs / (within.argmax() + 1):.1f}"
        yield (
            f"{runs}/{needed if within.any() else 'more'}; "
            f"{errors[-1] / truth.std / tolerance:.2f}; {found.error / errors[-1]:.1f}"
        )


def with_failures(case, truth):
    """`error` over the true error; the error with failed runs over the clean one: median, most."""
    grids = (sg.SparseGrid(case.axes, level) for level in range(1, 100))
    makers = []
    for size in SIZES:
        grid = next(grid for grid in grids if grid.size >= size)
        makers.append(lambda model, grid=grid: grid.fit(model, fill=True))
    makers += [lambda model, n=n: sg.Refinement(case.axes).run(model, budget=n) for n in SIZES]
    for make in makers:
        clean = make(case.model)
        if (error := truth.error(clean)) < ROUNDING * truth.std:
            yield "rounding"
            continue
        ratios = [truth.error(make(failing(case.model, draw))) / error for draw in range(DRAWS)]
        yield f"{clean.error / error:.1f}; {np.median(ratios):.1f}, {max(ratios):.1f}"


def main(which="all"):
    cases = {"tuning": TUNING, "held-back": HELD_BACK, "all": TUNING | HELD_BACK}[which]
    tables = {
        stopping: [f"tolerance {tolerance:g}" for tolerance in TOLERANCES],
        with_failures: [f"{kind} {n}" for kind in ("grid of at least", "budget") for n in SIZES],
    }
    warnings.simplefilter("ignore", sg.SGTransformWarning)
    for cells, columns in tables.items():
        print(f"\n{cells.__doc__}\n{'':26}" + "".join(f"{column:28}" for column in columns))
        for name, case in cases.items():
            row = "".join(f"{cell:28}" for cell in cells(case, Truth(case)))
            print(f"{name + ' (rough)' * (not case.smooth):26}{row}".rstrip(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
