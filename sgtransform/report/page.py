"""The report: one self-contained page of statistics and plots."""

import html

from sgtransform import text
from sgtransform.report import plots, summaries
from sgtransform.surrogate import doubts
from sgtransform.surrogate.surrogate import Expansion
from sgtransform.version import VERSION

_MOST_PLOTTED = 8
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
.warning {{ color: #222; background: #fff3cd; padding: .5rem .8rem }}
.plots {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(21rem, 1fr));
  gap: 1rem; align-items: start }}
svg {{ width: 100%; height: auto }}
</style>
<h1>{title}</h1>
{body}
<footer><p>Made by sgtransform {version}</p></footer>
</html>
"""


def page_of(surrogate: Expansion, title: str) -> str:
    _, filled = surrogate.error, summaries.filled_runs(surrogate, 50)
    kinds = [kind for kind in plots.KINDS if kind != "parity" or surrogate.account.measured]
    parts = [
        text.html_caption(summaries.title(surrogate)),
        *(f'<p class="warning">Warning: {html.escape(d)}</p>' for d in doubts.of(surrogate)),
        text.html_table(*summaries.moments(surrogate)),
        text.html_caption(
            "The errors are those of the surrogate's predictions. The estimate comes from the runs "
            f"that made it. {summaries.test_runs(surrogate)} Trust the rest if the error is small "
            f"beside std, and the decay plots fall. {summaries.held_inputs(surrogate.grid)}"
        ),
        text.html_caption(filled) if filled else "",
    ]
    for output, name in enumerate(surrogate.output_names[:_MOST_PLOTTED]):
        drawn = "".join(plots.svg(surrogate, kind, output) for kind in kinds)
        shares = text.html_table(*summaries.sobol(surrogate, output, 10))
        parts.append(f'<h2>{html.escape(name)}</h2>\n<div class="plots">{drawn}{shares}</div>')
    if surrogate.outputs > _MOST_PLOTTED:
        parts.append(text.html_caption(f"Only the first {_MOST_PLOTTED} outputs are plotted."))
    parts += ["<h2>Inputs</h2>", text.html_table(*surrogate.grid.inputs(100), left=2)]
    return _PAGE.format(title=html.escape(title), body="\n".join(parts), version=VERSION)
