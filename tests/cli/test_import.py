"""Tables as people really keep them, through the commands. The model has closed-form moments."""

import csv
import io
import json
import re
import zipfile

import dask.dataframe
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from numpy.polynomial import hermite_e, legendre
from numpy.testing import assert_allclose

import sgtransform as sg
from sgtransform.cli.main import main
from sgtransform.tables.columns import RunTable

JOB = """level = 3
[[inputs]]
name = "load"
distribution = "normal"
mean = 1000
std = 100
[[inputs]]
name = "height"
distribution = "uniform"
low = 0.09
high = 0.11
"""
POINTS = sg.SparseGrid([sg.Axis.normal(1000, 100), sg.Axis.uniform(0.09, 0.11)], 3).points()
RUNS = pd.DataFrame(POINTS, columns=["load", "height"]).assign(f=POINTS @ [1e-3, 10])
MOMENTS = 2, (0.1**2 + 0.2**2 / 12) ** 0.5
COUNT = len(RUNS)

pytestmark = pytest.mark.filterwarnings("always::sgtransform.SGTransformWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job.toml").write_text(JOB)

    def invoke(*arguments, status=0):
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert done.exit_code == status, done.output
        assert "SGTRANSFORM_DEBUG" not in done.output
        return done

    return invoke


@pytest.fixture
def bring(run):
    def invoke(table, *options, status=0, **saving):
        if not isinstance(table, str):
            table.to_csv("runs.csv", index=False, **saving)
        name = table if isinstance(table, str) else "runs.csv"
        return run("import", "job.toml", name, "s", "-q", "--overwrite", *options, status=status)

    return invoke


def moments(run):
    outputs = json.loads(run("stats", "s", "--json").stdout)["outputs"]
    return {output["name"]: (output["mean"], output["std"]) for output in outputs}


def assert_clean(run, done, name="f", tolerance=1e-12):
    assert not done.stderr
    assert moments(run) == {name: pytest.approx(MOMENTS, rel=tolerance)}


def changed(column, row, cell, table=RUNS):
    table = table.astype(object)
    table.loc[row, column] = cell
    return table


def test_import_accounts_for_every_column(bring, tmp_path):
    table = RUNS.assign(note="x", status="ok")
    table.insert(0, "case", range(COUNT))
    assert bring(table).stdout.splitlines() == [
        "runs.csv:",
        "  inputs: 'load', 'height'",
        "  outputs: 'f'",
        "  left out: 'case' (numbers the runs), 'note' (no numbers), "
        "'status' (says which runs failed)",
        f"{tmp_path}/s: 10 rows taken, 10 of 10 points have values, 0 runs failed",
    ]


@pytest.mark.parametrize("form", ["%.4f", "%.3e", "%.4g", "%.3f"])
def test_a_row_belongs_to_the_one_point_that_rounds_to_it(run, bring, form):
    assert_clean(run, bring(RUNS, float_format=form), tolerance=0.01)


def test_a_run_near_a_point_is_not_taken_for_it(run, bring):
    extra = pd.DataFrame({"load": [1141.0], "height": [0.1], "f": [7.0]})
    assert "line 12: (1141, 0.1)" in bring(pd.concat([RUNS, extra])).stderr
    assert moments(run) == {"f": pytest.approx(MOMENTS)}


@pytest.mark.parametrize(
    ("name", "place", "numbers"),
    [
        ("Design Point", 0, np.arange(COUNT)),
        ("Run #", 0, 1 + np.arange(COUNT)),
        ("試行", 3, 101 + np.arange(COUNT)),
        ("Versuch", 0, 10 * np.arange(COUNT)),
        ("essai", 3, np.random.default_rng(0).permutation(COUNT)),
        ("Sample", 0, np.arange(COUNT) % 5),
    ],
)
def test_run_numbers_are_told_by_their_content(run, bring, name, place, numbers):
    table = RUNS.copy()
    table.insert(place, name, numbers)
    assert_clean(run, bring(table))


def test_outputs_that_resemble_run_numbers_are_kept(run, bring):
    bring(RUNS.assign(NO=RUNS.f, index=RUNS.f, cycles=[7, 9, 12, 30, 31, 35, 40, 41, 50, 90]))
    assert list(moments(run)) == ["f", "NO", "index", "cycles"]
    bring(RUNS.assign(cycles=np.arange(COUNT) ** 3)[["cycles", "f", "load", "height"]])
    assert list(moments(run)) == ["cycles", "f"]


@pytest.mark.parametrize(
    ("column", "write"),
    [
        ("height", lambda x: f"{100 * x:.15g}%"),
        ("f", lambda x: f"{100 * x:.15g} %"),
        ("f", "{} mm".format),
        ("f", "{}m/s2".format),
        ("f", "${}".format),
        ("load", "{} kN".format),
    ],
)
def test_percentages_and_units_in_cells_are_read(run, bring, column, write):
    assert_clean(run, bring(RUNS.assign(**{column: RUNS[column].map(write)})))


def test_mixed_units_are_refused_by_name(bring):
    table = changed("f", 4, "0.002 m", RUNS.assign(f=RUNS.f.map("{} mm".format)))
    assert "line 6, 'f': '0.002 m' is not in mm" in bring(table, status=1).stderr


def test_a_unit_after_an_outputs_name(run, bring, tmp_path):
    (tmp_path / "job.toml").write_text('outputs = ["f"]\n' + JOB)
    assert_clean(run, bring(RUNS.rename(columns={"f": "F [mm]", "load": "load (kN)"})))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status", "ok", "FAILED"),
        ("Ergebnis", "gut", "Abgebrochen"),
        ("remark", "", "error: no mesh"),
        ("converged", True, False),
        ("converged", 1, 0),
        ("exit_code", 0, 139),
    ],
)
def test_a_column_says_which_runs_failed(run, bring, name, good, bad):
    table = RUNS.assign(**{name: good})
    assert_clean(run, bring(table))
    done = bring(changed(name, 7, bad, changed("f", 7, 0, table)), status=1)
    assert re.search(f"Failed.*\n.*line 9: .*'{name}' is '{bad}'", done.stderr)
    assert "9 of 10 points have values, 1 run failed" in done.stdout


@pytest.mark.parametrize("marker", ["-9999", "1e+30", "999.9", "stalled"])
def test_a_marker_is_named_and_can_be_declared(run, bring, marker):
    table = changed("status" if marker.isalpha() else "f", 7, marker, RUNS.assign(status="ok"))
    advice = re.search("Warning: runs.csv line 9: .* (--failed=.*)", bring(table).stderr)[1]
    if not marker.isalpha():
        assert f"is {marker} at row 7" in run("stats", "s", "--json").stdout
    assert "1 run failed" in bring(table, advice.replace("'", ""), status=1).stdout


def test_a_status_code_that_stands_out_is_named(bring):
    table = changed("status", 7, 3, RUNS.assign(status=1))
    assert "line 9: 'status' is '3'" in bring(table).stderr
    assert "1 run failed" in bring(table, "--failed=3", status=1).stdout


def test_how_close_repeats_must_be(run, bring):
    table = pd.concat([RUNS, RUNS[3:4].assign(f=RUNS.f[3] * (1 + 1e-7))])
    assert "--repeat-tolerance" in bring(table, status=1).stderr
    assert_clean(run, bring(table, "--repeat-tolerance", "1e-6"))


def test_runs_that_cover_half_the_range(run, bring, tmp_path):
    inputs = "".join(f'[[inputs]]\nname = "{n}"\ndistribution = "uniform"\n' for n in "ab")
    (tmp_path / "job.toml").write_text(inputs)
    a, b = sg.SparseGrid(sg.Axis.uniform(0, 1), 8, dim=2).points().T
    table, warning = pd.DataFrame({"a": a, "b": b, "f": np.exp(3 * a) + b}), "cover only 50%"
    assert re.search(f"Input 'a'.* from 0 to 1, and {warning}", bring(table).stderr)
    assert warning in run("stats", "s").stderr
    assert warning in json.loads(run("stats", "s", "--json").stdout)["warnings"][0]
    run("report", "s", "page.html")
    assert warning in (tmp_path / "page.html").read_text()
    (tmp_path / "job.toml").write_text(inputs.replace('"uniform"', '"uniform"\nlow=0\nhigh=1'))
    assert not bring(table).stderr
    assert_allclose(moments(run)["f"][0], (np.exp(3) - 1) / 3 + 0.5, rtol=1e-6)


def test_evaluate_carries_labels_over(run, bring, tmp_path):
    bring(RUNS)
    (tmp_path / "x.csv").write_text('id,case,height,load\n07,"a, b",0.1,900\n3,=1+1,0.09,1000\n')
    header, *rows = csv.reader(io.StringIO(run("evaluate", "s", "x.csv").stdout))
    assert header == ["id", "case", "load", "height", "f"]
    assert [row[:2] for row in rows] == [["07", "a, b"], ["3", "'=1+1"]]
    assert_allclose([float(row[-1]) for row in rows], [1.9, 1.9])
    run("evaluate", "s", "x.csv", "-o", "y.parquet")
    assert pd.read_parquet("y.parquet").case.tolist() == ["a, b", "=1+1"]
    assert "cannot hold the labels" in run("evaluate", "s", "x.csv", "-o", "y.npy").stderr


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in [list(table), *table.to_numpy().tolist()]:
            sheet.append(row)
    book.active = len(sheets) - 1
    book.save("runs.xlsx")
    return "runs.xlsx"


def test_which_sheet_is_read(run, bring):
    old = RUNS.assign(f=0)
    assert_clean(run, bring(workbook(hidden=old, points=RUNS[["load", "height"]], new=RUNS)))
    assert "sheets 'old' and 'new'" in bring(workbook(old=old, new=RUNS), status=1).stderr


def test_a_bad_cell_is_named(bring):
    for table, message in [
        (RUNS.assign(f="=A2*2"), "Cell C2 has a formula that was never calculated"),
        (changed("f", 3, "=A2*2"), "Cell C5 has a formula"),
        (RUNS.assign(load="=1000"), "Cell A2 has a formula"),
        (changed("f", 3, "#DIV/0!"), "cell C5 of sheet 'runs' is '#DIV/0!'"),
        (changed("height", 3, "O.1"), "cell B5 of sheet 'runs' is 'O.1'"),
    ]:
        assert message in bring(workbook(runs=table), status=1).stderr


def test_a_parquet_index_is_no_output(run, bring):
    indexed = RUNS.set_index(pd.Index(np.linspace(0, 1, COUNT), name="time"))
    indexed.to_parquet("runs.parquet")
    assert_clean(run, bring("runs.parquet"))
    dask.dataframe.from_pandas(indexed.rename_axis(None), 1).to_parquet("parts")
    assert_clean(run, bring("parts/part.0.parquet"))
    RUNS.set_index(["load", "height"]).to_parquet("runs.parquet")
    assert_clean(run, bring("runs.parquet"))


@pytest.mark.parametrize("group", [2**16, 2**21])
def test_parquet_streams(tmp_path, group):
    table = pd.DataFrame(np.random.default_rng(0).random((2**21, 4)), columns=list("xyfg"))
    table.to_parquet(tmp_path / "runs", row_group_size=group, use_dictionary=False)
    before = pa.total_allocated_bytes()
    held = max(pa.total_allocated_bytes() for _ in RunTable(tmp_path / "runs", ["x", "y"], None))
    assert held - before < (tmp_path / "runs").stat().st_size / 3


def test_binary_tables_that_cannot_be_read(bring):
    np.save("runs.npy", RUNS.to_numpy(object))
    assert "holds Python objects" in bring("runs.npy", status=1).stderr
    with zipfile.ZipFile(workbook(runs=RUNS)) as good, zipfile.ZipFile("bad.xlsx", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(b'<c r="C9"', b'<c s="x" r="C9"'))
    assert "cannot be read" in bring("bad.xlsx", status=1).stderr


def test_bytes_that_are_no_text_spoil_only_their_cell(run, bring):
    rows = RUNS.assign(note=2**31 - 1).to_records(index=False, column_dtypes={"note": "<u4"})
    np.save("runs.npy", np.array(rows).view([*rows.dtype.descr[:3], ("note", "<U1")]))
    assert_clean(run, bring("runs.npy"))


def test_dakota_has_normal_inputs_first(run):
    grid = sg.SparseGrid([sg.Axis.uniform(0, 2, name="u"), sg.Axis.normal(1, 2, name="n")], 2)
    grid.fit(lambda x: 5 * x[:, 0] + x[:, 1] ** 2).save("c")
    assert "order: n, u" in run("export", "c", "c.dat").stderr
    table, (n, u) = np.zeros((3, 3)), (0.3, -0.4)
    for coefficient, i, j in np.loadtxt("c.dat"):
        table[int(i), int(j)] = coefficient
    value = legendre.legval(u, hermite_e.hermeval(n, table))
    assert_allclose(value, 5 * (1 + u) + (1 + 2 * n) ** 2)


def test_values_for_tasgrid_come_with_advice(run, bring):
    bring(RUNS)
    assert "from its points" in run("export", "s", "f.tsg").stderr


def test_plan_shows_the_outermost_nodes(run, tmp_path):
    (tmp_path / "job.toml").write_text(
        'level = 8\n[[inputs]]\ndistribution = "normal"\nmean = 10\nstd = 2.5'
    )
    assert re.search(r"least +greatest\nx1 .* -0\.7[34]", run("plan", "job.toml").stdout)


def test_a_models_labelled_outputs_are_matched_by_name(run, tmp_path):
    (tmp_path / "job.toml").write_text('model = "m.py:f"\noutputs = ["mass", "stress"]\n' + JOB)
    (tmp_path / "m.py").write_text(
        "import pandas\ndef f(x): return pandas.DataFrame({'stress': x[:, 0], 'mass': x[:, 1]})"
    )
    run("sample", "job.toml", "s")
    assert_allclose([moments(run)[name][0] for name in ("mass", "stress")], [0.1, 1000])


@pytest.mark.parametrize("header", [[], ["f"], ["error"]])
@pytest.mark.parametrize("marker", ["NaN", "failed", "#DIV/0!"])
def test_a_file_of_values_may_start_with_failed_runs(run, bring, tmp_path, header, marker):
    results = list(map(repr, RUNS.f))
    (tmp_path / "f.txt").write_text("\n".join([*header, marker, marker, *results[2:]]))
    done = bring(RUNS[["load", "height"]], "--values", "f.txt", status=1)
    assert f"{COUNT - 2} of {COUNT} points have values, 2 runs failed" in done.stdout
    (tmp_path / "f.txt").write_text("\n".join([*header, *results]))
    run("import", "job.toml", "runs.csv", "s", "--values", "f.txt")
    assert list(moments(run).values()) == [pytest.approx(MOMENTS)]
