"""From a force field in dimensionless normal coordinates to a table of vibrational levels.

    python examples/molecule.py [FORCE_FIELD] [--levels 20] [--accuracy 0.01] [--plot FILE]

H is the sum of w (p^2 + q^2) / 2 over the modes, plus the force constants' polynomial. The levels
are found in a ladder of growing bases, until they settle. docs/operators.md explains the rule.
"""

import argparse
import collections
import heapq
import itertools
import math
import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sgtransform as sg

# A made-up molecule: a stretch, a bend that is nearly in resonance with it, and a degenerate pair.
MODEL = """
Modes: 4
0 3000
1 1480
2 700
3 700
Force_constants: 10
3 0 0 0 -900
3 0 1 1 160
3 1 2 2 -45
3 1 3 3 -45
4 0 0 0 0 400
4 0 0 1 1 -25
4 1 1 1 1 30
4 2 2 2 2 18
4 3 3 3 3 18
4 2 2 3 3 6
"""
LARGEST_WEIGHT, NEGLECTED = 12, 1e-3


def read_force_field(text):
    """The frequencies, and the coefficient of each monomial by its modes.

    After `Modes: n` come n lines with a mode's number and its frequency. After
    `Force_constants: n` come n lines with an order, that many modes, and the derivative.
    """
    lines = [(n, line.split("#")[0].split()) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(n, words) for n, words in lines if words]
    modes = _section(lines, "Modes", lambda words: (int(words[0]), _number(words[1])))
    if sorted(mode for mode, _ in modes) != list(range(len(modes))) or not modes:
        raise ValueError("The modes must be numbered 0, 1, 2, ..., each once.")
    frequencies = np.array([frequency for _, frequency in sorted(modes)])
    if frequencies.min() <= 0:
        raise ValueError("Every frequency must be positive. Expand about a minimum.")

    def monomial(words):
        key = tuple(sorted(map(int, words[1:-1])))
        if not key or len(key) != int(words[0]) or key[0] < 0 or key[-1] >= len(modes):
            raise ValueError(f"it needs an order, that many modes below {len(modes)}, and a number")
        powers = collections.Counter(key).values()
        return key, _number(words[-1]) / math.prod(map(math.factorial, powers))

    constants = _section(lines, "Force_constants", monomial)
    for key, count in collections.Counter(key for key, _ in constants).items():
        if count > 1:
            raise ValueError(f"The modes {key} have {count} force constants. List each once.")
    return frequencies, dict(constants)


def _section(lines, title, parse):
    heads = [n for n, (_, words) in enumerate(lines) if words[0].lower().startswith(title.lower())]
    if len(heads) != 1 or not (count := re.search(r": *(\d+)$", " ".join(lines[heads[0]][1]))):
        raise ValueError(f"The file needs one line such as '{title}: 3'.")
    rows = []
    for n, words in itertools.takewhile(
        lambda line: ":" not in "".join(line[1]), lines[heads[0] + 1 :]
    ):
        try:
            rows.append(parse(words))
        except (ValueError, IndexError) as error:
            raise ValueError(f"Line {n} ({' '.join(words)}) cannot be read: {error}.") from None
    if len(rows) != int(count[1]):
        raise ValueError(f"'{title}: {count[1]}' is followed by {len(rows)} lines.")
    return rows


def _number(word):
    if not math.isfinite(number := float(word.lower().replace("d", "e"))):
        raise ValueError(f"{word} is not finite")
    return number


def polynomial(monomials):
    """As a function of points `(n, modes)`, by Horner's rule."""

    def nested(terms):
        rest = collections.defaultdict(dict)
        for key, coefficient in terms.items():
            if key:
                rest[key[0]][key[1:]] = coefficient
        parts = [(mode, nested(inner)) for mode, inner in rest.items()]
        return lambda q: sum((q[mode] * part(q) for mode, part in parts), terms.get((), 0.0))

    whole = nested(monomials)
    return lambda x: whole(x.T.copy()) + np.zeros(len(x))


def harmonic_level(frequencies, count):
    """The energy above the zero point of the last of `count` harmonic levels."""
    waiting = [(0.0, 0)]
    for _ in range(count):
        energy, first = heapq.heappop(waiting)
        for mode in range(first, len(frequencies)):
            heapq.heappush(waiting, (energy + frequencies[mode], mode))
    return energy


def weights_for(frequencies, monomials, count):
    """A mode needs twice the quanta that fit below the last level, and more if it is anharmonic."""
    squares = np.zeros(len(frequencies))
    for key, coefficient in monomials.items():
        for mode, power in collections.Counter(key).items():
            squares[mode] += (power * coefficient) ** 2 / 2 ** (len(key) - 1)
    # Degenerate modes are pooled, to keep their symmetry.
    forces = np.sqrt([squares[frequencies == frequency].mean() for frequency in frequencies])
    strengths = np.clip(forces / frequencies, 0.01, 0.4)
    quanta = 2 * harmonic_level(frequencies, count) / frequencies - 9 / np.log(strengths)
    return np.maximum(np.round(LARGEST_WEIGHT * quanta.min() / quanta), 1).astype(int)


def margin_for(weights, monomials, neglected=NEGLECTED):
    """The grid's level above the basis's. A monomial whose weights sum to no more is exact."""
    costs = [weights[list(key)].sum() for key in monomials]
    squares = np.bincount([0, *costs], np.square([0.0, *monomials.values()]))
    beyond = np.cumsum(squares[::-1])[::-1]
    return int(np.count_nonzero(beyond[1:] > neglected * beyond[0]))


class Rung(NamedTuple):
    """`change` is each level's since the rung before. `error` estimates the largest one left."""

    basis: sg.SparseGrid
    grid: sg.SparseGrid
    found: sg.Eigenpairs
    change: np.ndarray
    error: float


def ladder(frequencies, monomials, count, accuracy, most_points=1e8, neglected=NEGLECTED):
    """Solve in ever larger bases, until the levels are accurate or the grid is too large."""
    axes = [sg.Axis.harmonic_oscillator(name=f"q{k}") for k in range(len(frequencies))]
    # A residual r leaves an error of about r^2 over the gap to what it mixes in.
    tolerance = (accuracy * frequencies.min()) ** 0.5 / 2
    potential, weights = polynomial(monomials), weights_for(frequencies, monomials, count)
    margin = margin_for(weights, monomials, neglected)
    found, change = None, np.full(count, np.inf)
    for level in itertools.count(3 * LARGEST_WEIGHT, LARGEST_WEIGHT):
        basis = sg.SparseGrid(axes, level, weights=weights)
        grid = sg.SparseGrid(axes, level + margin, weights=weights)
        if grid.size > most_points:
            return
        if basis.size < 10 * count:
            continue
        before, largest = found, change.max()
        found = sg.Operator(
            basis, {(): potential}, grid=grid, diagonal=(basis.indices() + 0.5) @ frequencies
        ).eigenpairs(count, tolerance=tolerance, start=before)
        if before:
            change = np.abs(found.values - before.values)
        # If the changes go on shrinking as they did, the next one is most of the error.
        ratio = np.clip(change.max() / largest, 0.1, 1) if 0 < largest < np.inf else 1
        yield Rung(basis, grid, found, change, error := ratio * change.max())
        if error <= accuracy:
            return


def table(rung):
    """The zero point, and the other levels above it."""
    found = rung.found
    lines = [f"{'':>3} {'Energy':>12} {'Change':>9} {'Share':>6}  Largest function"]
    for n, (label, vector) in enumerate(zip(found.labels, found.vectors.T, strict=True)):
        energy = found.values[n] - (found.values[0] if n else 0)
        name = " + ".join(f"{label[k]} v{k}".removeprefix("1 ") for k in np.flatnonzero(label))
        lines.append(
            f"{n:3} {energy:12.4f} {rung.change[n]:9.1e} {np.max(vector**2):6.0%}  "
            + (name or "zero point")
            + f"  (imaginary part {found.imaginary[n]:.1e})" * bool(abs(found.imaginary[n]) > 1e-4)
        )
    return "\n".join(lines)


def plot(sizes, changes, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    ax, changes = figure.subplots(), np.maximum(changes, 1e-9)
    ax.loglog(sizes, changes, color="0.75", linewidth=0.7)
    ax.loglog(sizes, changes.max(axis=1), "o-", label="the largest")
    ax.loglog(sizes, changes[:, 0], "s-", label="the zero point's")
    ax.set(xlabel="Basis functions", ylabel="Change of each level from the basis before")
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.set_xticks([], minor=True)
    ax.legend()
    figure.savefig(path, dpi=120)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("force_field", nargs="?", type=Path, help="by default, a small model")
    add("--levels", type=int, default=20, help="how many (default 20)")
    add("--accuracy", type=float, default=0.01, help="in the frequencies' unit (default 0.01)")
    add("--points", type=float, default=1e8, help="the largest grid to try (default 1e8)")
    add("--neglected", type=float, default=NEGLECTED, help="0 for an exact grid (default 1e-3)")
    add("--plot", type=Path, default="convergence.png", help="(default convergence.png)")
    options = parser.parse_args(arguments)
    if options.levels < 1 or not options.accuracy > 0 or not 0 <= options.neglected <= 1:
        parser.error("--levels and --accuracy must be positive, and --neglected from 0 to 1.")
    path, rung, sizes, changes = options.force_field, None, [], []
    try:
        field = read_force_field(_text(path) if path else MODEL)
        print("Weights:", *weights_for(*field, options.levels))
        print(f"{'Levels':>8} {'Functions':>10} {'Points':>12} {'Zero point':>12} {'Error':>8}")
        for rung in ladder(
            *field, options.levels, options.accuracy, options.points, options.neglected
        ):
            print(
                f"{rung.basis.level:3}, {rung.grid.level:3} {rung.basis.size:10,} "
                f"{rung.grid.size:12,} {rung.found.values[0]:12.4f} {rung.error:8.2g}",
                flush=True,
            )
            sizes, changes = [*sizes, rung.basis.size], [*changes, rung.change]
        problem = "The next grid is too large. Raise --points, or --neglected."
    except (OSError, ValueError, sg.SGTransformError) as error:
        problem = str(error)
    if rung:
        print(f"\n{table(rung)}", flush=True)
    if len(sizes) > 1:
        try:
            plot(sizes[1:], np.array(changes[1:]), options.plot)
        except (OSError, ValueError) as error:
            sys.exit(f"The plot cannot be saved: {error}")
    if not rung or rung.error > options.accuracy:
        sys.exit(f"The levels have not settled. {problem}" if rung else problem)


def _text(path):
    content = path.read_bytes()
    return content.decode("utf-16" if b"\0" in content else "utf-8-sig", "replace")


if __name__ == "__main__":
    main()
