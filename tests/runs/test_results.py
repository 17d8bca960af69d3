import pytest
from hypothesis import given
from hypothesis import strategies as st

import sgtransform as sg
from sgtransform.runs.results import read

NAMES = ["deflection", "max stress"]


@pytest.mark.parametrize(
    "text",
    [
        "step 1 of 2\ndeflection = 1.5\nmax stress = -2000\ndone in 3 s\n",
        " DEFLECTION   =  0.15D+01\r\n MAX_STRESS =-.2D+004\r\n",
        "deflection [mm]: 1.5 mm\n* Max stress (MPa) ....: -2.0+003\nmax deflection = 9",
        "deflection=1.5, max stress=-2e3",
        "t = 3.0 deflection = 1.5 max stress = -2000. residual = 1e-9",
        "deflection = 1,5\nmax stress = \u22122000",
        "deflection = 1.5mm; max stress = -2000",
        "deflection = 1.5 d\nmax stress = -2000 eV",
        "deflection 1.5\n-2000 max stress",
        "deflection,1.5\nmax stress,-2000",
        '{"max stress": -2000, "deflection": 1.5, "note": "deflection = 7"}',
        '{\n "results": {\n "deflection": [1.5],\n "max_stress": "-2000"\n }\n}',
        'reading input\n{"deflection": 1.5, "max stress": -2e3}\n',
        "Solver 2.1\n# load  max_stress  deflection [mm]\n-----\n 3  -2.0D3  1.5\nall done",
        '"deflection","max stress"\n1.5,-2000\n',
        "deflection;max stress\n1,5;-2000\n",
        "| deflection | max stress |\n|---|---|\n| 1.5 | -2000 |",
        "  1.5\n -2.0E+03\n",
        "[1.5, -2000]",
    ],
)
def test_results_as_programs_write_them(text):
    assert read(text, NAMES) == [1.5, -2000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no value"),
        ("max y = 3", "no value"),
        ("dy = 3\ny2 = 4", "no value"),
        ("1 2", "no value"),
        ("y = 1\ny = 1", "2 values"),
        ("y = 1 2", "2 values"),
        ("y = 1, y = 2", "2 values"),
        ('{"y": 1, "y": 2}', "2 values"),
        ('{"a": 1}\ny = 2\n{"y": 1}', "2 values"),
        ("t y\n0 1\n1 2", "2 values"),
        ("y = ********", r"give '\*+'"),
        ("y = NaN", "give 'nan'"),
        ("y = 1e999", "give"),
        ("y = (1.0)", "give"),
        *((f"y = 1.5{rest}", "give") for rest in ("E-", "e", "D+", " E+03", "x10^3", " x 10^3")),
        ("y = 1.5 \u00d7 10\u00b3", "give"),
        ('{"y": true}', "give True"),
        ('{"y": [1, 2]}', "2 values for y"),
        ("y = 1,600", "decimal mark or a thousands separator"),
    ],
)
def test_a_result_that_is_not_there_once_is_no_result(text, message):
    with pytest.raises(sg.SGTransformError, match=message):
        read(text, ["y"])


def test_names_are_no_patterns():
    assert read("c(x).d = 2\na+b: 3\ncxxd = 5", ["c(x).d", "a+b"]) == [2, 3]


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["y = {}", "{}", "y\n{}"]))
def test_every_digit_is_kept(number, layout):
    for word in (repr(number), f"{number:.17e}".replace("e", "D")):
        assert read(layout.format(word), ["y"]) == [number]
