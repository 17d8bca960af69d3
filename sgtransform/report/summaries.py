"""A surrogate's statistics as tables of text, and as JSON."""

import json
from typing import Any

import numpy as np

from sgtransform import text
from sgtransform.array_checks import format_point
from sgtransform.grid.grid import Grid
from sgtransform.surrogate import doubts
from sgtransform.surrogate.surrogate import Expansion

_MOST_OUTPUTS, _MOST_INPUTS, _MOST_FILLED = 20, 20, 5


def title(surrogate: Expansion) -> str:
    grid, outputs = surrogate.grid, f"{surrogate.outputs:,} output{'s' * (surrogate.outputs > 1)}"
    return f"Surrogate of {outputs} on {grid.size:,} points ({grid.summary})"


def known_moments(surrogate: Expansion) -> list[text.Table]:
    """Printing must not start a pass over a large store."""
    known = surrogate.is_cheap("summary") and surrogate.grid.has_measure
    return [moments(surrogate, 10)] if known else []


def known_notes(surrogate: Expansion) -> list[str]:
    known = surrogate.is_cheap("doubts") and surrogate.grid.has_measure
    warnings = [f"Warning: {doubt}" for doubt in doubts.of(surrogate)] if known else []
    return [*filter(None, [test_runs(surrogate), filled_runs(surrogate)]), *warnings]


def test_runs(surrogate: Expansion) -> str:
    measured = surrogate.account.measured
    return f"The measured error is the RMS at {measured.runs:,} test runs." if measured else ""


def filled_runs(surrogate: Expansion, most: int = _MOST_FILLED) -> str:
    """A sentence on how many runs were filled and where, if any were."""
    grid, rows = surrogate.grid, surrogate.account.filled
    if not len(rows):
        return ""
    points = [format_point(grid.point(row)) for row in rows[:most].tolist()]
    more = f" and {len(rows) - most:,} more" * (len(rows) > most)
    return (
        f"Filled {len(rows):,} of {grid.size:,} runs, which failed or are missing, from the "
        f"others: at ({text.listed(grid.names, 12)}) = {', '.join(points)}{more}."
    )


def moments(surrogate: Expansion, most: int = _MOST_OUTPUTS) -> text.Table:
    mean, variance = surrogate.mean[:most], surrogate.variance[:most]
    columns = {
        "output": surrogate.output_names[:most],
        "mean": [f"{number:.10g}" for number in mean],
        "variance": [f"{number:.10g}" for number in variance],
        "std": [f"{number:.10g}" for number in variance**0.5],
    }
    if surrogate.is_cheap("error"):
        columns["estimated rms error"] = [f"{number:.1e}" for number in surrogate.error[:most]]
    if measured := surrogate.account.measured:
        columns["measured rms error"] = [f"{number:.1e}" for number in measured.error[:most]]
    rows = list(map(list, zip(*columns.values(), strict=True)))
    return list(columns), text.abridged(rows, surrogate.outputs)


def held_inputs(grid: Grid) -> str:
    """A sentence on the inputs that never vary, if there are any."""
    names = [name for name, n in zip(grid.names, grid.index_set.extents, strict=True) if n == 1]
    listed = text.listed(names)
    return f"Held at a single node, so that no result shows their effect: {listed}." * bool(names)


def as_text(surrogate: Expansion) -> str:
    parts = [
        text.table(*sobol(surrogate, output, _MOST_INPUTS))
        for output in range(min(surrogate.outputs, 3))
    ]
    parts += [text.table(*moments(surrogate)), test_runs(surrogate), filled_runs(surrogate)]
    parts += [held_inputs(surrogate.grid)]
    return "\n\n".join(filter(None, parts))


def sobol(surrogate: Expansion, output: int, most: int) -> text.Table:
    first, total = (shares[:, output] for shares in surrogate.sobol())
    names, order = surrogate.grid.names, np.argsort(-np.nan_to_num(total).round(9), kind="stable")
    rows = [
        [names[k], *("undefined" if np.isnan(s[k]) else f"{s[k]:.6f}" for s in (first, total))]
        for k in order[:most]
    ]
    heading = f"Sobol indices of {surrogate.output_names[output]}"
    return [heading, "first", "total"], text.abridged(rows, len(names))


def as_json(surrogate: Expansion) -> str:
    """What is undefined is null, and a complex mean is its real and imaginary parts.

    `rms_error` is always the estimate.
    """

    def plain(number: Any) -> Any:
        if isinstance(number, list):
            return list(map(plain, number))
        if isinstance(number, complex):
            return [number.real, number.imag]
        return number if np.isfinite(number) else None

    first, total = (shares.T for shares in surrogate.sobol())
    variance, measured = surrogate.variance, surrogate.account.measured
    columns = {
        "mean": surrogate.mean,
        "variance": variance,
        "std": variance**0.5,
        "rms_error": surrogate.error if surrogate.is_cheap("error") else variance * np.nan,
        "measured_rms_error": measured.error if measured else variance * np.nan,
        "first": first,
        "total": total,
    }
    outputs = [
        {"name": name} | {key: plain(column[n].tolist()) for key, column in columns.items()}
        for n, name in enumerate(surrogate.output_names)
    ]
    grid, filled = surrogate.grid, surrogate.account.filled.tolist()
    whole = {
        "inputs": grid.names,
        "outputs": outputs,
        "rms_error_kind": "estimated",
        "test_runs": measured.runs if measured else 0,
        "filled": [{"row": row, "point": grid.point(row).tolist()} for row in filled],
        "warnings": doubts.of(surrogate),
    }
    return json.dumps(whole, indent=2)
