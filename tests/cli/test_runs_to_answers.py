import io
import json
import re

import numpy as np
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose

import sgtransform as sg

G6 = "level = 2\n" + "".join(f'[[inputs]]\nname = "{n}"\ndistribution = "uniform"\n' for n in "xy")
RUNS = ["1,1,10", "0,-1,-2", "0,0,1", "0,1,4", "-1,0,-1", "1,0,3"]


@pytest.fixture
def bring(cli, tmp_path):
    (tmp_path / "job.toml").write_text(G6)

    def run(rows, status=0, header="x,y,f"):
        (tmp_path / "runs.csv").write_text("\n".join([header, *rows]))
        return cli("import", "job.toml", "runs.csv", "values", status=status).stderr

    return run


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, ndmin=2)


def test_shuffled_runs_give_coefficients_predictions_and_statistics(bring, cli, tmp_path):
    assert re.search(r"Not at a point.*\n.*line 8: \(0.5, 0\)", bring([*RUNS, "0.5,0,2"]))
    cli("transform", "values", "zappl")
    cli("export", "zappl", "zappl.parquet")
    exported = pyarrow.parquet.read_table(tmp_path / "zappl.parquet").to_pydict()
    assert exported["index of y"] == [0, 0, 1, 0, 1, 2]
    assert_allclose(exported["f"], [1, 2 / 3**0.5, 3**0.5, 0, 4 / 3, 0], atol=1e-14)
    (tmp_path / "new.csv").write_text("y;x\n0,5;-0,25\n")
    assert_allclose(table(cli("evaluate", "zappl", "new.csv").stdout), [[-0.25, 0.5, 1.5]])
    [found] = json.loads(cli("stats", "values", "--json").stdout)["outputs"]
    assert found["name"] == "f"
    assert_allclose([found["mean"], found["variance"]], [1, 55 / 9])
    assert_allclose(found["std"], (55 / 9) ** 0.5)
    # The last shell, times 1.5 times its ratio to the one before.
    assert_allclose(found["rms_error"], 4 / 3 * 1.5 * (4 / 3) / (4 / 3 + 3) ** 0.5)
    assert_allclose([found["first"], found["total"]], np.array([[12, 27], [28, 43]]) / 55)


def test_runs_arrive_over_time(bring, cli, tmp_path):
    stderr = bring([*RUNS[:4], "1,0,NaN"], status=1)
    assert re.search(r"Failed.*\n  runs.csv line 6: \(1, 0\)", stderr)
    assert re.search(r"missing \(2\):\n  grid row 1: \(1, 0\)\n  grid row 3: \(-1, 0\)", stderr)
    assert table(cli("points", "job.toml", "-", "--missing", "values").stdout).tolist() == [
        [1, 0],
        [-1, 0],
    ]
    stderr = bring(["1,0,3", "1,0,3.5", "0,0,2", "-1,0,-1"], status=1)
    assert re.search(r"conflict.* \(2\):\n.*line 4: \(0, 0\)\n.*line 3: \(1, 0\)", stderr)
    assert "no column for the output 'f'" in bring(["1,0,3"], status=1, header="x,y,g")
    bring(["3,0,1", "1.0000000000001,0,0"], header="F,Y,X")
    assert "conflict" in bring(["0,0,5"], status=1)
    assert sg.Store.open(tmp_path / "values").read().tolist() == [1, 3, 4, -1, 10, -2]


def test_a_large_table_of_rounded_points_in_any_order(cli, tmp_path):
    (tmp_path / "job.toml").write_text(
        'level = 9\n[[inputs]]\ndistribution = "normal"\nmean = 5\nrepeat = 8\n'
    )
    cli("points", "job.toml", "points.npy")
    points = np.load(tmp_path / "points.npy")
    np.savetxt(
        tmp_path / "runs.txt",
        np.random.default_rng(0).permutation(np.c_[points, points.sum(axis=1)]),
        "%.6g",
    )
    cli("import", "job.toml", "runs.txt", "values", "--memory", "256KiB")
    assert_allclose(sg.Store.open(tmp_path / "values").read(), points.sum(axis=1), rtol=5e-6)
    assert "--overwrite" in cli("points", "job.toml", "points.npy", status=1).stderr


def test_dakota_from_file_to_figures(cli, tmp_path, reference_data):
    (tmp_path / "job.toml").write_text(
        '[[inputs]]\ndistribution = "uniform"\nlow = -2\nhigh = 2\nrepeat = 2\n'
    )
    cli("import", "job.toml", reference_data / "dakota/rosenbrock_points.dat", "values")
    [found] = json.loads(cli("stats", "values", "--json").stdout)["outputs"]
    assert_allclose(
        [found["mean"], found["variance"] ** 0.5], [455.6666667, 606.5602418], rtol=1e-9
    )
    cli("transform", "values", "result", "--basis", "original")
    cli("export", "result", "result.dat")
    ours = {(i, j): c for c, i, j in np.loadtxt(tmp_path / "result.dat")}
    published = np.loadtxt(reference_data / "dakota/rosenbrock_coefficients.dat")
    assert_allclose([ours[i, j] for _, i, j in published], published[:, 0], atol=2e-6, rtol=0)


@pytest.mark.parametrize(
    ("name", "moments"),
    [
        ("100", [1.036599659369015, 0.04072456292729419]),
        ("1000", [1.036659740404654, 0.04084483013597243]),
    ],
)
def test_dali3_from_file_to_figures(cli, tmp_path, reference_data, name, moments):
    (tmp_path / "job.toml").write_text('[[inputs]]\ndistribution = "uniform"\nrepeat = 50\n')
    points, values = (reference_data / f"dali3/leja_ed_{side}_{name}.txt" for side in ("in", "out"))
    cli("import", "job.toml", points, "values", "--values", values)
    [found] = json.loads(cli("stats", "values", "--json").stdout)["outputs"]
    assert_allclose([found["mean"], found["variance"]], moments, rtol=1e-11)


def test_names_stay_text(bring, cli, tmp_path):
    (tmp_path / "job.toml").write_text(G6.replace('"x"', '"<script>$\\\\x$</script>"'))
    bring([f"{run},7" for run in RUNS], header="<script>$\\x$</script>,y,=1+1<img>,flat")
    assert cli("export", "values", "-").stdout.splitlines()[0].endswith('"\'=1+1<img>","flat"')
    assert json.loads(cli("stats", "values", "--json").stdout)["outputs"][1]["first"] == [
        None,
        None,
    ]
    cli("report", "values", "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.count("<svg") == 2 * 5 + 1
    assert "&lt;script&gt;$\\x$" in page
    assert not re.search(r"<script|<img|(src|href)=\"[^#]", page)


def test_statistics_stream_under_mpi(cli, tmp_path):
    grid = sg.SparseGrid(sg.Axis.chebyshev(), 5, dim=5)
    sg.Store.sample(grid, lambda x: x.sum(axis=1), tmp_path / "values")
    [found] = json.loads(cli("stats", "values", "--json", "--memory", "8KiB", ranks=2).stdout)[
        "outputs"
    ]
    assert_allclose([found["variance"], *found["first"]], [2.5, *[0.2] * 5])
    assert [entry.name for entry in tmp_path.iterdir()] == ["values"]


def test_a_table_with_no_usable_row_replaces_nothing(bring, cli, tmp_path):
    bring(RUNS)
    (tmp_path / "runs.csv").write_text("x,y,f\n0.3,0,1\n")
    stderr = cli("import", "job.toml", "runs.csv", "values", "--overwrite", status=1).stderr
    assert re.search("nothing was written.*six digits", stderr, re.DOTALL)
    assert sg.Store.open(tmp_path / "values").read().tolist() == [1, 3, 4, -1, 10, -2]


def test_a_second_header_in_another_order_is_refused(bring):
    assert "Line 4 is a second header" in bring([*RUNS[:2], "y,x,f", *RUNS[2:]], status=1)
    assert "Warning" not in bring([*RUNS[:2], "\ufeffx,y,f", *RUNS[2:]])


def test_an_output_that_the_first_table_lacked_is_named(bring):
    bring([f"{RUNS[0]},FAILED"], status=1, header="x,y,f,g")
    assert "['g'] are left out" in bring([f"{run},7" for run in RUNS], header="x,y,f,g")


@pytest.mark.parametrize(("ids", "status"), [("012345", 0), ("123456", 0), ("014523", 1)])
def test_runs_in_two_files_must_be_numbered_alike(cli, tmp_path, ids, status):
    (tmp_path / "job.toml").write_text(G6)
    rows = [run.rpartition(",") for run in RUNS]
    (tmp_path / "x.csv").write_text("run,x,y\n" + "".join(f"{n},{rows[n][0]}\n" for n in range(6)))
    (tmp_path / "f.csv").write_text("run,f\n" + "".join(f"{ids[n]},{n}\n" for n in range(6)))
    stderr = cli("import", "job.toml", "x.csv", "values", "--values", "f.csv", status=status).stderr
    assert ("Sort them alike" in stderr) == bool(status)


def test_an_input_that_never_varies_is_named(bring, cli, tmp_path):
    (tmp_path / "job.toml").write_text(G6 + "weight = 3\n")
    assert "effect: y. A larger weight gives fewer nodes" in bring(["0,0,1", "1,0,3", "-1,0,-1"])
    assert "effect: y." in cli("stats", "values").stdout


def test_messages_lead_to_the_next_step(bring, cli, tmp_path):
    bring(RUNS)
    assert "sgtransform import" in cli("stats", "runs.csv", status=1).stderr
    cli("transform", "values", "results/coefficients.zarr")
    assert "results/coefficients.zarr?" in cli("stats", "results", status=1).stderr
    (tmp_path / "job.toml").write_text(G6.replace("2", "3"))
    assert "import the earlier tables" in bring(RUNS, status=1)
    (tmp_path / "job.toml").write_text('outputs = ["X"]\n' + G6)
    assert "used twice" in bring(RUNS, status=1)


def test_reuse_notices_a_change_outside_the_models_file(cli, tmp_path):
    (tmp_path / "model.py").write_text(
        "def f(x):\n    return x[:, 0] + float(open('shift.txt').read())\n"
    )
    for level, options, status in [(2, ["two"], 0), (3, ["three", "--reuse", "two"], 1)]:
        (tmp_path / "shift.txt").write_text(str(level))
        (tmp_path / "job.toml").write_text('model = "model.py:f"\n' + G6.replace("2", str(level)))
        stderr = cli("sample", "job.toml", *options, status=status).stderr
    assert "cannot be reused" in stderr
