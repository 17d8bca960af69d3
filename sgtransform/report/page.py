"""The report: one self-contained page of statistics and plots."""

import html
from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes

from sgtransform import text
from sgtransform.report import plots, summaries
from sgtransform.report.answers import Answers
from sgtransform.report.series import Quantity
from sgtransform.surrogate import doubts
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.version import VERSION

_MOST_PLOTTED, _MOST_MAPS = 8, 4
_Plot = Callable[[Axes], None]
_PAGE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline';
  img-src data:">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #222;
  max-width: 76rem; margin: 1.5rem auto; padding: 0 1rem }}
h1 {{ margin-bottom: 0 }}
h2 {{ border-top: 1px solid #ddd; padding-top: .8rem }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .15rem .8rem; border-bottom: 1px solid #eee; overflow-wrap: anywhere }}
p, footer {{ color: #555 }}
.warning {{ color: #222; background: #fff3cd; padding: .5rem .8rem }}
.plots {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(21rem, 1fr));
  gap: 1rem; align-items: start }}
.tables {{ display: flex; flex-wrap: wrap; gap: 1rem 3rem; align-items: start; overflow-x: auto }}
svg {{ width: 100%; height: auto }}
</style>
<h1>{title}</h1>
{body}
<footer><p>Made by sgtransform {version}</p></footer>
</html>
"""


def page_of(answers: Answers, title: str) -> str:
    surrogate, outputs = answers.surrogate, answers.surrogate.outputs.as_series()
    _, filled = surrogate.error, summaries.filled_runs(surrogate, 50)
    tables = [*summaries.quantiles(answers), *summaries.probabilities(answers)]
    overview = _side_by_side([summaries.moments(answers), *tables])
    parts = [
        text.html_caption(summaries.title(surrogate)),
        *(
            f'<p class="warning">Warning: {html.escape(doubt)}</p>'
            for doubt in [*doubts.of(surrogate), *answers.doubts]
        ),
        "" if outputs.coordinates else overview,
        text.html_caption(
            "The errors are those of the surrogate's predictions. The estimate comes from the runs "
            f"that made it. {summaries.test_runs(surrogate)} Trust the rest if the error is small "
            f"beside std, and the decay plots fall. {summaries.held_inputs(surrogate.grid)}"
        ),
        text.html_caption(filled) if filled else "",
    ]
    for number, name in enumerate(outputs.quantities[:_MOST_PLOTTED]):
        span = outputs.span(number)
        drawn = _along(surrogate, number) if outputs.coordinates else _of_one(surrogate, number)
        parts += [f"<h2>{html.escape(name)}</h2>", _section(answers, drawn, name, span)]
        if outputs.coordinates:
            widest = span.start + int(surrogate.variance[span].argmax())
            where = html.escape(surrogate.outputs.labels[widest])
            parts += [f"<h3>Where it varies most: {where}</h3>", _plots(_of_one(surrogate, widest))]
    if len(outputs.quantities) > _MOST_PLOTTED:
        parts.append(text.html_caption(f"Only the first {_MOST_PLOTTED} outputs are plotted."))
    if len(outputs.quantities) > 1:
        summed = [partial(plots.bars, surrogate, slice(None))]
        parts += ["<h2>All outputs</h2>", _section(answers, summed, "all outputs", slice(None))]
    parts += ["<h2>In numbers</h2>", overview] if outputs.coordinates else []
    parts += ["<h2>Inputs</h2>", text.html_table(*surrogate.grid.inputs(100), left=2)]
    return _PAGE.format(title=html.escape(title), body="\n".join(parts), version=VERSION)


def _of_one(surrogate: Expansion, output: int) -> list[_Plot]:
    measured = surrogate.account.measured
    tested = measured is not None and output < measured.pairs.shape[1]
    kinds = (plot for kind, plot in plots.KINDS.items() if tested or kind != "parity")
    return [partial(plot, surrogate, output) for plot in kinds]


def _along(surrogate: Expansion, number: int) -> list[_Plot]:
    quantity = Quantity(surrogate, number)
    ranks = range(min(_MOST_MAPS, surrogate.grid.dim) if quantity.is_field else 1)
    summed = partial(plots.bars, surrogate, surrogate.outputs.as_series().span(number))
    return [quantity.mean, quantity.std, *(partial(quantity.shares, rank=n) for n in ranks), summed]


def _section(answers: Answers, drawn: Sequence[_Plot], name: str, span: slice) -> str:
    return _plots(drawn, _side_by_side(summaries.shares(answers, name, span, 10)))


def _plots(drawn: Sequence[_Plot], more: str = "") -> str:
    return f'<div class="plots">{"".join(map(plots.svg, drawn))}{more}</div>'


def _side_by_side(tables: Sequence[text.Table]) -> str:
    return f'<div class="tables">{"".join(text.html_table(*table) for table in tables)}</div>'
