"""A surrogate's statistics as JSON, with every digit. See docs/command-line.md."""

import json
from typing import Any

import numpy as np

from sgtransform.report.answers import Answers
from sgtransform.surrogate import doubts


def json_of(answers: Answers) -> str:
    surrogate, (pairs, together) = answers.surrogate, answers.pairs
    grid, account, outputs = surrogate.grid, surrogate.account, surrogate.outputs
    (first, total), unknown = surrogate.sobol(), surrogate.variance * np.nan
    columns = {
        "mean": surrogate.mean,
        "variance": surrogate.variance,
        "std": surrogate.variance**0.5,
        "rms_error": surrogate.error if surrogate.is_cheap("error") else unknown,
        "measured_rms_error": account.measured.error if account.measured else unknown,
        "noise": unknown if account.noise is None else account.noise,
        "first": first.T,
        "total": total.T,
        "pairs": surrogate.shares(together).T,
    }
    summed = [*surrogate.sobol(summed=slice(None)), surrogate.shares(together, slice(None))]
    whole = {
        "inputs": grid.names,
        "pairs": [[grid.names[k] for k in pair] for pair in pairs],
        "shape": outputs.shape,
        "coordinates": {
            name: values.astype(str) if values.dtype.kind in "Mm" else values
            for name, values in outputs.coordinates.items()
        },
        "outputs": [
            {
                "name": name,
                **{key: rows[n] for key, rows in columns.items()},
                **_sampled(answers, n),
            }
            for n, name in enumerate(outputs.labels)
        ],
        "summed": dict(zip(["first", "total", "pairs"], (s[:, 0] for s in summed), strict=True)),
        "rms_error_kind": "estimated",
        "test_runs": account.measured.runs if account.measured else 0,
        "filled": [{"row": row, "point": grid.point(row)} for row in account.filled.tolist()],
        "warnings": [*doubts.of(surrogate), *answers.doubts],
    }
    return json.dumps(_plain(whole), indent=2)


def _sampled(answers: Answers, output: int) -> dict[str, Any]:
    quantiles, chances = [], []
    if found := answers.quantiles:
        rows = zip(answers.levels, found.value[:, output], found.error[:, output], strict=True)
        quantiles = [{"q": q, "value": value, "sampling_error": error} for q, value, error in rows]
    for (side, limit, span), found, shift in answers.chances:
        if 0 <= (n := output - span.start) < len(shift):
            errors = {"sampling_error": found.error[n], "moved_by_rms_error": shift[n]}
            chances.append({side: limit, "value": found.value[n], **errors})
    return {"quantiles": quantiles, "probabilities": chances}


def _plain(value: Any) -> Any:
    """What is undefined is null, and a complex number is its real and imaginary parts."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, complex):
        return [value.real, value.imag]
    return None if isinstance(value, float) and not np.isfinite(value) else value
