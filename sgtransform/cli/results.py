"""Statistics as text, as JSON, and as a page."""

import html
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from sgtransform import __version__, text
from sgtransform.cli.session import Session
from sgtransform.grid.sparse_grid import SparseGrid
from sgtransform.store.store import Store
from sgtransform.surrogate.surrogate import Surrogate
from sgtransform.tables.writing import new_file

_MOST_OUTPUTS, _MOST_INPUTS, _MOST_PLOTTED = 20, 20, 8
_PAGE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #222;
  max-width: 76rem; margin: 1.5rem auto; padding: 0 1rem }}
h1 {{ margin-bottom: 0 }}
h2 {{ border-top: 1px solid #ddd; padding-top: .8rem }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .15rem .8rem; border-bottom: 1px solid #eee; overflow-wrap: anywhere }}
p, footer {{ color: #555 }}
.plots {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(21rem, 1fr));
  gap: 1rem; align-items: start }}
svg {{ width: 100%; height: auto }}
</style>
<h1>{title}</h1>
{body}
<footer><p>Made by sgtransform {version}</p></footer>
</html>
"""


def stats(session: Session, store: str, as_json: bool) -> None:
    opened = Store.open(store)
    opened.grid._in_orthonormal()
    surrogate = session.surrogate(opened)
    print(_json(surrogate) if as_json else tables(surrogate))


def report(session: Session, store: str, page: Path) -> None:
    from sgtransform.surrogate import plots

    opened = Store.open(store)
    opened.grid._in_orthonormal()
    with new_file(page, session.options.overwrite) if session.leads else io.BytesIO() as file:
        surrogate = session.surrogate(opened)
        _ = surrogate.error
        parts = [
            text.html_caption(surrogate._title),
            text.html_table(*surrogate._moments(_MOST_OUTPUTS)),
            text.html_caption(
                "The rms error is that of the surrogate's predictions, estimated from its last two "
                "shells of terms. Trust the rest if it is small beside std, and the decay plots "
                f"fall. {held_inputs(opened.grid)}"
            ),
        ]
        for output, name in enumerate(surrogate._output_names[:_MOST_PLOTTED]):
            drawn = "".join(plots.svg(surrogate, kind, output) for kind in plots.KINDS)
            shares = text.html_table(*_sobol(surrogate, output, 10))
            parts.append(f'<h2>{html.escape(name)}</h2>\n<div class="plots">{drawn}{shares}</div>')
        if surrogate._outputs > _MOST_PLOTTED:
            parts.append(text.html_caption(f"Only the first {_MOST_PLOTTED} outputs are plotted."))
        parts += ["<h2>Inputs</h2>", text.html_table(*opened.grid._inputs(100), left=2)]
        title = html.escape("/".join(Path(opened.path).parts[-2:]).lstrip("/"))
        file.write(_PAGE.format(title=title, body="\n".join(parts), version=__version__).encode())
    print(page)


def held_inputs(grid: SparseGrid) -> str:
    """A sentence on the inputs that never vary, if there are any."""
    names = [name for name, n in zip(grid._names, grid._indices.extents, strict=True) if n == 1]
    listed = ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)
    return f"Held at a single node, so that no result shows their effect: {listed}." * bool(names)


def tables(surrogate: Surrogate) -> str:
    parts = [
        text.table(*_sobol(surrogate, output, _MOST_INPUTS))
        for output in range(min(surrogate._outputs, 3))
    ]
    parts += [text.table(*surrogate._moments(_MOST_OUTPUTS)), held_inputs(surrogate.grid)]
    return "\n\n".join(filter(None, parts))


def _sobol(surrogate: Surrogate, output: int, most: int) -> text.Table:
    first, total = (
        shares.reshape(surrogate.grid.dim, -1)[:, output] for shares in surrogate.sobol()
    )
    names, order = surrogate.grid._names, np.argsort(-np.nan_to_num(total).round(9), kind="stable")
    rows = [
        [names[k], *("undefined" if np.isnan(s[k]) else f"{s[k]:.6f}" for s in (first, total))]
        for k in order[:most]
    ]
    heading = f"Sobol indices of {surrogate._output_names[output]}"
    return [heading, "first", "total"], text.abridged(rows, len(names))


def _json(surrogate: Surrogate) -> str:
    """What is undefined is null, and a complex mean is its real and imaginary parts."""

    def plain(number: Any) -> Any:
        if isinstance(number, list):
            return list(map(plain, number))
        if isinstance(number, complex):
            return [number.real, number.imag]
        return number if np.isfinite(number) else None

    first, total = (shares.reshape(surrogate.grid.dim, -1).T for shares in surrogate.sobol())
    variance = np.ravel(surrogate.variance)
    columns = {
        "mean": np.ravel(surrogate.mean),
        "variance": variance,
        "std": variance**0.5,
        "rms_error": surrogate._error if surrogate._error_is_cheap else variance * np.nan,
        "first": first,
        "total": total,
    }
    outputs = [
        {"name": name} | {key: plain(column[n].tolist()) for key, column in columns.items()}
        for n, name in enumerate(surrogate._output_names)
    ]
    return json.dumps({"inputs": surrogate.grid._names, "outputs": outputs}, indent=2)
