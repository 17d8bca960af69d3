"""Arrow must read what the careful reader reads, whatever lies between the ordinary lines."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgtransform.errors import InputError
from sgtransform.tables import delimited, plain_text
from sgtransform.tables.columns import RunTable

ODD = [
    "",
    "# 1,2,3,ok",
    "a,b,y,status",
    "1,2,FAILED,ok",
    "1,2,,ok",
    "1,2,3, diverged",
    "1,2,1.5D+03,ok",
    "1,2,10%,ok",
    "1, 2 ,+3e0,ok",
    "1,2,-inf,ok",
    "1,2",
    ",,,",
    '"1","2","3","ok"',
    '1,2,3,"two\nlines"',
    "1,2,3,größe",
    "1,2,3,ok,extra",
]


def outcome(path):
    try:
        table = RunTable(path, ["a", "b"], ["y"])
        rows = np.column_stack(list(map(np.concatenate, zip(*table, strict=True))))
        return np.where(np.isfinite(rows), rows, None).tolist(), table.reasons
    except InputError as error:
        return str(error)


@settings(max_examples=120)
@given(
    st.dictionaries(st.integers(20, 99), st.sampled_from(ODD), max_size=4),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from([("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]),
)
def test_both_readers_agree(tmp_path_factory, odd, delimiter, form):
    rows = np.random.default_rng(0).normal(size=(100, 3)).tolist()
    lines = [odd.get(n, "{},{},{},ok".format(*row)) for n, row in enumerate(rows)]
    path = tmp_path_factory.mktemp("plain") / "runs.csv"
    text = "\n".join(["Title", "a,b,y,status", *lines]).replace(",", delimiter)
    path.write_text(text, form[0], newline=form[1])
    careful, blocks, read = outcome(path), [], plain_text.block_of
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_STRETCH", 400)
        patch.setattr(plain_text, "SHORTEST", 300)
        patch.setattr(plain_text, "block_of", lambda *a: blocks.append(read(*a)) or blocks[-1])
        assert outcome(path) == careful
    assert isinstance(careful, str) or sum(map(bool, blocks)) >= 2
