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
LARGEST_WEIGHT, NEGLECTED, DEAR_GRID = 12, 1e-3, 5e6


def read_force_field(text):
    """The frequencies, and the coefficient of each monomial by its modes.

    After `Modes: n` come n lines with a mode's number and its frequency. After
    `Force_constants: n` come n lines with an order, that many modes, and the derivative.
    """
    lines = [(n, re.split("[#!]", line)[0].split()) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(n, words) for n, words in lines if words]
    modes = _section(lines, "Modes", _mode)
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


def _mode(words):
    """A third number, the most quanta for another program, is ignored."""
    if len(words) > 3 or not all(word.isdigit() for word in words[2:]):
        raise ValueError("it needs a mode's number and its frequency")
    return int(words[0]), _number(words[1])


def _section(lines, title, parse):
    """It goes on to the other section, past any further headings."""
    heads = [
        re.fullmatch(r"(modes|force_constants) ?: ?(\d+)", " ".join(w), re.I) for _, w in lines
    ]
    own = [n for n, head in enumerate(heads) if head and head[1].lower() == title.lower()]
    if len(own) != 1:
        raise ValueError(f"The file needs one line such as '{title}: 3'.")
    rows, count = [], int(heads[own[0]][2])
    for (n, words), head in list(zip(lines, heads, strict=True))[own[0] + 1 :]:
        if head:
            break
        if words[0][0].isalpha() and ":" in "".join(words):
            continue
        try:
            rows.append(parse(words))
        except (ValueError, IndexError) as error:
            raise ValueError(f"Line {n} ({' '.join(words)}) cannot be read: {error}.") from None
    if len(rows) != count:
        raise ValueError(f"'{title}: {count}' is followed by {len(rows)} lines.")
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


def estimate(earlier, last, points):
    """Levels often pause for a step, so two count. Where steps are dear, extrapolate instead."""
    if points < DEAR_GRID or not 0 < earlier < np.inf:
        return earlier + last
    ratio = np.clip(last / earlier, 0.2, 0.5)
    return max(last * ratio / (1 - ratio), earlier / 20)


def ladder(frequencies, monomials, count, accuracy, most_points=1e8, neglected=NEGLECTED):
    """Solve in ever larger bases, until the levels are accurate or the grid is too large."""
    if accuracy > frequencies.min() / 100:
        raise ValueError(
            f"An accuracy of {accuracy:g} is too coarse for a frequency of {frequencies.min():g}. "
            "Give a smaller --accuracy, in the frequencies' unit."
        )
    axes = [sg.Axis.harmonic_oscillator(name=f"q{k}") for k in range(len(frequencies))]
    # A residual r leaves an error of about r^2 over the gap to what it mixes in.
    tolerance = (accuracy * frequencies.min()) ** 0.5 / 2
    potential, weights = polynomial(monomials), weights_for(frequencies, monomials, count)
    margin = margin_for(weights, monomials, neglected)
    found, change, largest = None, np.full(count, np.inf), [np.inf] * 2
    for level in itertools.count(3 * LARGEST_WEIGHT, LARGEST_WEIGHT):
        basis = sg.SparseGrid(axes, level, weights=weights)
        grid = sg.SparseGrid(axes, level + margin, weights=weights)
        if grid.size > most_points:
            return
        if basis.size < 10 * count:
            continue
        before = found
        found = sg.Operator(
            basis, {(): potential}, grid=grid, diagonal=(basis.indices() + 0.5) @ frequencies
        ).eigenpairs(count, tolerance=tolerance, start=before)
        if before:
            change = np.abs(found.values - before.values)
        growing = change.max() > max(*largest[-2:], frequencies.mean() / 20)
        if before and (growing or change[0] > frequencies.mean() / 2):
            raise ValueError(
                f"With {basis.size:,} functions they fall away, as they do where the potential has "
                "a hole. Ask for fewer --levels or a coarser --accuracy, or mend the force field."
            )
        largest.append(change.max())
        yield Rung(basis, grid, found, change, error := estimate(*largest[-2:], grid.size))
        if error <= accuracy:
            return


def table(rung, decimals=4):
    """The zero point, and the other levels above it."""
    found = rung.found
    lines = [f"{'':>3} {'Energy':>12} {'Change':>9} {'Share':>6}  Largest function"]
    for n, (label, vector) in enumerate(zip(found.labels, found.vectors.T, strict=True)):
        energy = found.values[n] - (found.values[0] if n else 0)
        name = " + ".join(f"{label[k]} v{k}".removeprefix("1 ") for k in np.flatnonzero(label))
        lines.append(
            f"{n:3} {energy:12.{decimals}f} {rung.change[n]:9.1e} {np.max(vector**2):6.0%}  "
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
    path, best, sizes, changes = options.force_field, None, [], []
    decimals = max(4, math.ceil(1 - math.log10(min(options.accuracy, 1))))
    try:
        field = read_force_field(_text(path) if path else MODEL)
        print("Frequencies:", *(f"{frequency:g}" for frequency in field[0]))
        print("Weights:", *weights_for(*field, options.levels))
        print(f"{'Levels':>8} {'Functions':>10} {'Points':>12} {'Zero point':>12} {'Error':>8}")
        for rung in ladder(
            *field, options.levels, options.accuracy, options.points, options.neglected
        ):
            extrapolated = rung.grid.size >= DEAR_GRID and rung.error < np.inf
            print(
                f"{rung.basis.level:3}, {rung.grid.level:3} {rung.basis.size:10,} "
                f"{rung.grid.size:12,} {rung.found.values[0]:12.{decimals}f} {rung.error:8.2g}"
                + (" (extrapolated)" if extrapolated else ""),
                flush=True,
            )
            best = best if best and best.error < rung.error else rung
            sizes, changes = [*sizes, rung.basis.size], [*changes, rung.change]
        problem = "The next grid is too large. Raise --points, or --neglected."
    except (OSError, ValueError, sg.SGTransformError) as error:
        problem = str(error)
        if hasattr(error, "found"):
            problem = (
                "The solver did not converge. Check the force field, or ask for fewer --levels."
            )
    if best:
        print(f"\nWith {best.basis.size:,} functions:\n{table(best, decimals)}", flush=True)
    if len(sizes) > 1:
        try:
            plot(sizes[1:], np.array(changes[1:]), options.plot)
        except (OSError, ValueError) as error:
            sys.exit(f"The plot cannot be saved: {error}")
    if not best or best.error > options.accuracy:
        sys.exit(f"The levels have not settled. {problem}" if best else problem)


def _text(path):
    content = path.read_bytes()
    return content.decode("utf-16" if b"\0" in content else "utf-8-sig", "replace")


if __name__ == "__main__":
    main()
