"""A surrogate's statistics as tables and sentences."""

from typing import Any

import numpy as np

from sgtransform import text
from sgtransform.array_checks import format_point
from sgtransform.grid.grid import Grid
from sgtransform.outputs import Outputs
from sgtransform.report.answers import Answers
from sgtransform.report.digits import share, supported
from sgtransform.surrogate import doubts
from sgtransform.surrogate.surrogate import Expansion

_MOST_OUTPUTS, _MOST_INPUTS, _MOST_PAIRS, _MOST_FILLED = 20, 20, 5, 5


def title(surrogate: Expansion) -> str:
    grid, count = surrogate.grid, surrogate.outputs.count
    outputs = f"{count:,} output{'s' * (count > 1)}"
    return f"Surrogate of {outputs} on {grid.size:,} points ({grid.summary})"


def known_moments(surrogate: Expansion) -> list[text.Table]:
    """Printing must not start a pass over a large store."""
    known = surrogate.is_cheap("summary") and surrogate.grid.has_measure
    return [moments(Answers(surrogate), 10)] if known else []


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


def moments(answers: Answers, most: int = _MOST_OUTPUTS) -> text.Table:
    surrogate, account = answers.surrogate, answers.surrogate.account
    rows = _shown(surrogate.outputs, most)
    error, std = answers.error[rows], surrogate.variance[rows] ** 0.5
    columns = {
        "mean": list(map(supported, surrogate.mean[rows], error)),
        "variance": list(map(supported, std**2, 2 * np.maximum(std, error) * error)),
        "std": list(map(supported, std, error)),
    }
    sizes = {
        "estimated rms error": surrogate.error if surrogate.is_cheap("error") else None,
        "measured rms error": account.measured.error if account.measured else None,
        "noise": account.noise,
    }
    columns |= {name: _rough(size[rows]) for name, size in sizes.items() if size is not None}
    return _by_output(surrogate.outputs, rows, columns)


def quantiles(answers: Answers) -> list[text.Table]:
    if not (found := answers.quantiles):
        return []
    rows = _shown(answers.surrogate.outputs)
    errors = np.hypot(np.nan_to_num(answers.error, posinf=np.inf), found.error)
    columns = {
        f"{100 * q:.10g}%": list(map(supported, values[rows], error[rows]))
        for q, values, error in zip(answers.levels, found.value, errors, strict=True)
    }
    columns["sampling error"] = _rough(found.error.max(axis=0)[rows])
    return [_by_output(answers.surrogate.outputs, rows, columns, "quantiles of")]


def probabilities(answers: Answers) -> list[text.Table]:
    """Of a long series, the likeliest step is always among the rows."""
    outputs, rows = answers.surrogate.outputs, []
    for (side, limit, span), (values, errors, samples, _), shifts in answers.chances:
        spread = np.linspace(0, len(values) - 1, min(len(values), _MOST_OUTPUTS)).round()
        for n in np.union1d(spread, [values.argmax()]).astype(int):
            shown = supported(values[n], np.hypot(errors[n], shifts[n]))
            shown = shown if values[n] else f"below {3 / samples:.0e}"
            event = f"{outputs.labels[span.start + n]} {side} {limit:.10g}"
            rows.append([event, shown, *_rough([errors[n], shifts[n]])])
    header = ["event", "probability", "sampling error", "moved by the rms error"]
    return [(header, rows)] if rows else []


def held_inputs(grid: Grid) -> str:
    """A sentence on the inputs that never vary, if there are any."""
    names = [name for name, n in zip(grid.names, grid.index_set.extents, strict=True) if n == 1]
    listed = text.listed(names)
    return f"Held at a single node, so that no result shows their effect: {listed}." * bool(names)


def as_text(answers: Answers) -> str:
    surrogate, outputs = answers.surrogate, answers.surrogate.outputs.as_series()
    spans = {name: outputs.span(n) for n, name in enumerate(outputs.quantities[:3])}
    if len(outputs.quantities) > 1:
        spans["all outputs"] = slice(None)
    tables = [t for name, span in spans.items() for t in shares(answers, name, span, _MOST_INPUTS)]
    tables += [moments(answers), *quantiles(answers), *probabilities(answers)]
    notes = [test_runs(surrogate), filled_runs(surrogate), held_inputs(surrogate.grid)]
    return "\n\n".join(filter(None, [*(text.table(*table) for table in tables), *notes]))


def shares(answers: Answers, name: str, span: slice, most: int) -> list[text.Table]:
    """The Sobol indices of the leading inputs and pairs, summed over these outputs."""
    surrogate, names = answers.surrogate, answers.surrogate.grid.names
    first, total = (indices[:, 0] for indices in surrogate.sobol(summed=span))
    with np.errstate(all="ignore"):
        error = float((np.sum(answers.error[span] ** 2) / surrogate.variance[span].sum()) ** 0.5)
    order = np.argsort(-np.nan_to_num(total).round(9), kind="stable")[:most]
    rows = [[names[k], share(first[k], error), share(total[k], error)] for k in order]
    name += ", summed" * (len(surrogate.variance[span]) > 1)
    tables = [([f"Sobol indices of {name}", "first", "total"], text.abridged(rows, len(names)))]
    if answers.levels:
        pairs, variances = answers.pairs
        together = np.nan_to_num(surrogate.shares(variances, span)[:, 0])
        rows = [
            [", ".join(names[k] for k in pairs[n]), share(together[n], error)]
            for n in np.argsort(-together.round(9), kind="stable")[:_MOST_PAIRS]
            if float(share(together[n], error))
        ]
        tables += [(["Pairs of inputs", "together"], rows)] if rows else []
    return tables


def _shown(outputs: Outputs, most: int = _MOST_OUTPUTS) -> np.ndarray:
    """The first outputs, or of a series some from end to end."""
    count = min(outputs.count, most)
    last = outputs.count - 1 if outputs.as_series().coordinates else count - 1
    return np.asarray(np.linspace(0, last, count).round().astype(int))


def _by_output(
    outputs: Outputs, rows: np.ndarray, columns: dict[str, list[str]], heading: str = "output"
) -> text.Table:
    cells = zip((outputs.labels[n] for n in rows), *columns.values(), strict=True)
    return [heading, *columns], text.abridged(list(map(list, cells)), outputs.count)


def _rough(errors: Any) -> list[str]:
    return [f"{error:.1e}" for error in errors]
