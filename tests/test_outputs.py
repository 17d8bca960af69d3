"""Outputs of any shape, with names and coordinates."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sgtransform as sg

AXES = [sg.Axis.normal(1, 0.5, name="a"), sg.Axis.normal(0, 2, name="b")]
GRID = sg.SparseGrid(AXES, 3)
T, Y = np.linspace(1, 2, 5), np.array([10, 20, 30])
LABELS = {"outputs": ["u", "v"], "coordinates": {"y": Y, "time": T}}
# The outputs are a * A + b * B.
A = np.arange(1.0, 31).reshape(2, 3, 5)
B = np.cos(A)
VARIANCE = 0.25 * A**2 + 4 * B**2


def batch(x):
    return np.multiply.outer(x[:, 0], A) + np.multiply.outer(x[:, 1], B)


def named(a, b):
    return {"v": a * A[1] + b * B[1], "u": a * A[0] + b * B[0]}


def stored(folder, make, **options):
    make(folder / "values").transform(folder / "zappl").surrogate(**options).save(folder / "saved")
    return sg.Surrogate.load(folder / "saved")


WAYS = {
    "values": lambda _: GRID.fit(batch(GRID.points()), **LABELS),
    "flat": lambda _: GRID.fit(lambda x: batch(x).reshape(len(x), -1), **LABELS),
    "point": lambda _: GRID.fit(lambda p: p[0].item() * A + p[1].item() * B, **LABELS),
    "named": lambda _: GRID.fit(named, **LABELS),
    "refined": lambda _: sg.Refinement(AXES, **LABELS).run(named, budget=15),
    "sampled": lambda f: stored(f, lambda to: sg.Store.sample(GRID, named, to, **LABELS)),
    "copied": lambda f: stored(
        f, lambda to: sg.Store.from_array(GRID, batch(GRID.points()), to, **LABELS)
    ),
    "xarray": lambda _: GRID.fit(
        xr.DataArray(
            batch(GRID.points()),
            {"which": ["u", "v"], "y": Y, "time": T},
            ["point", "which", "y", "time"],
        )
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_labels_come_through_every_way_in(way, tmp_path):
    found = WAYS[way](tmp_path).to_xarray()
    assert found["total"].dims == ("input", "output", "y", "time")
    np.testing.assert_array_equal(found.time, T)
    np.testing.assert_allclose(found["mean"].sel(output="v", y=20), A[1, 1])
    np.testing.assert_allclose(found["first"].sel(input="b"), 4 * B**2 / VARIANCE, atol=1e-12)
    upper = A + stats.norm.ppf(0.975) * VARIANCE**0.5
    np.testing.assert_allclose(found["quantiles"].sel(quantile=0.975), upper, rtol=2e-3)


def test_each_result_ends_with_the_shape(tmp_path):
    surrogate, x = GRID.fit(batch), np.array([[1.0, 2], [0, 1], [3, 3]])
    np.testing.assert_allclose(surrogate(x), batch(x), atol=1e-12)
    np.testing.assert_allclose(surrogate.gradient(x[0]), [A, B], atol=1e-12)
    np.testing.assert_allclose(surrogate.std**2, VARIANCE)
    np.testing.assert_allclose(surrogate.probability(below=A), np.full(A.shape, 0.5), atol=5e-3)
    covariance = 0.25 * np.multiply.outer(A, A) + 4 * np.multiply.outer(B, B)
    np.testing.assert_allclose(surrogate.covariance, covariance)
    for result, lead in [
        (surrogate.error, ()),
        (surrogate.validate(x + 0.1, batch(x + 0.1)), ()),
        (surrogate.sample(7), (7,)),
        (surrogate.quantile([0.1, 0.9]), (2,)),
        (surrogate.hessian(x), (3, 2, 2)),
        (surrogate.sobol_pairs(), (2, 2)),
        (surrogate.sobol([["a"]]).total, (1,)),
        (surrogate.coefficients, (GRID.size,)),
    ]:
        assert result.shape == (*lead, *A.shape)
    values = batch(GRID.points())
    flat = GRID.transform(values.reshape(GRID.size, -1))
    np.testing.assert_array_equal(GRID.transform(values), flat.reshape(values.shape))
    store = sg.Store.sample(GRID, batch, tmp_path / "values")
    assert store.shape == store.sweep(0).shape == values.shape
    np.testing.assert_array_equal(store.to_dask(), values)


def test_a_store_is_an_xarray_in_one_call(tmp_path):
    days = pd.date_range("2020-01-01", periods=5).to_numpy()
    labels = {"outputs": "level", "coordinates": {"site": ["up", "mid", "down"], "day": days}}
    sg.Store.sample(GRID, lambda x: batch(x)[:, 0], tmp_path / "values", **labels)
    array = (store := sg.Store.open(tmp_path / "values")).to_xarray()
    assert (array.name, array.dims, array.chunks is None) == (
        "level",
        ("point", "site", "day"),
        False,
    )
    one = array.sel(site="down", day="2020-01-02")
    np.testing.assert_allclose(one, one.a * A[0, 2, 1] + one.b * B[0, 2, 1])
    terms = store.transform(tmp_path / "coefficients", "original").to_xarray()
    np.testing.assert_allclose(terms[((terms.a == 0) & (terms.b == 1)).values][0], 2 * B[0])


def test_pandas_in_and_out():
    x = GRID.points()
    surrogate = GRID.fit(pd.DataFrame({"sum": x.sum(axis=1), "twice": 2 * x[:, 0]}))
    table = surrogate.to_pandas()
    assert table.loc["twice", ["mean", "std", "total a"]].tolist() == pytest.approx([2, 1, 1])
    predicted = surrogate.to_pandas(pd.DataFrame({"b": [1.0], "a": [3.0]}, ["design"]))
    assert predicted.loc["design"].to_dict() == pytest.approx({"sum": 4, "twice": 6})
    series = GRID.fit(pd.DataFrame(np.outer(x[:, 0], T), columns=pd.Index(T, name="time")))
    np.testing.assert_allclose(series.to_pandas()["mean"].loc[1.25], 1.25)
    np.testing.assert_allclose(series.to_xarray([[2, 0]]).sel(time=1.5), [3])
    assert GRID.fit(named, **LABELS).to_pandas().loc[("v", 30, 2.0), "mean"] == pytest.approx(30)


def test_both_libraries_are_optional():
    program = """
import sys
sys.modules["pandas"] = sys.modules["xarray"] = None
import sgtransform as sg
found = sg.SparseGrid(sg.Axis.uniform(), 2, dim=2).fit(lambda x: x, coordinates={"t": [3, 4]})
print(found, found.quantile(0.5))
found.to_xarray()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "y at t=4" in done.stdout
    assert "pip install xarray" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (
            {"coordinates": {"time": T, "y": Y}},
            r"shape \(2, 3, 5\), and the coordinates \(time, y\)",
        ),
        ({"coordinates": {"time": T}}, "Give one for each axis"),
        ({"outputs": ["u", "v", "w"]}, "outputs names 3"),
        ({"outputs": ["u", "U"]}, "a name twice"),
        ({"coordinates": [Y, T]}, "must be a dictionary"),
        ({"coordinates": {"y": Y, "point": T}}, "cannot be named 'point'"),
        ({"coordinates": {"y": Y, "time": T * np.nan}}, "Give a list of numbers"),
    ],
)
def test_labels_that_do_not_fit(labels, message):
    asked = []
    with pytest.raises(sg.SGTransformError, match=message):
        GRID.fit(lambda x: asked.extend(x) or batch(x), **labels)
    assert len(asked) <= 1


LONG = "the_rate_at_which_heat_leaves_through_the_northern_wall"
JOB = f"""
outputs = ["heat", "flux"]
[coordinates]
time = {{ from = 0, to = 2, count = 21 }}
[program]
command = ["awk", "-v", "a={{{{{LONG}}}}}", '''BEGIN {{
    print "time flux heat"; for (n = 0; n <= 20; n++) print n / 10, a, a * n / 10 }}''']
[[inputs]]
name = "{LONG}"
distribution = "uniform"
low = 0
high = 2
"""


@pytest.mark.parametrize("goal", ["level = 3", "budget = 4"])
def test_a_program_that_writes_a_series(goal, cli, tmp_path):
    (tmp_path / "job.toml").write_text(goal + JOB)
    assert "flux at time=2" in cli("run", "job.toml", "-o", "out").stdout
    found = json.loads(cli("stats", "out/coefficients.zarr", "--json").stdout)
    times = np.linspace(0, 2, 21)
    assert (found["shape"], found["coordinates"]) == ([2, 21], {"time": times.tolist()})
    means = [output["mean"] for output in found["outputs"]]
    np.testing.assert_allclose(means, np.r_[times, np.ones(21)], atol=1e-4)
    cli("report", "out/coefficients.zarr", "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.count("Mean and bands") == 2
    assert LONG in re.sub(r"<[^>]*>|\s", "", page.split("<svg")[3])
    (tmp_path / "job.toml").write_text(goal + JOB.replace("count = 21", "count = 20"))
    assert "21 values for heat" in cli("run", "job.toml", "-o", "other", status=1).stderr


def test_a_series_goes_out_and_in_through_tables(cli, tmp_path):
    sg.Store.sample(GRID, batch, tmp_path / "values", **LABELS)
    cli("export", "values", "runs.csv")
    assert '"v at y=30, time=1.75"' in (tmp_path / "runs.csv").read_text()
    (tmp_path / "y.txt").write_text("y\n10\n20\n30\n")
    (tmp_path / "job.toml").write_text(
        f'level = 3\noutputs = ["u", "v"]\n[coordinates]\ny = "y.txt"\ntime = {T.tolist()}\n'
        '[[inputs]]\nname = "a"\ndistribution = "normal"\nmean = 1\nstd = 0.5\n'
        '[[inputs]]\nname = "b"\ndistribution = "normal"\nstd = 2\n'
    )
    cli("import", "job.toml", "runs.csv", "again")
    xr.testing.assert_equal(*(sg.Store.open(tmp_path / n).to_xarray() for n in ("values", "again")))


def test_many_unnamed_outputs_are_a_series_and_a_field_has_maps(cli, tmp_path):
    GRID.fit(lambda x: x @ np.random.default_rng(0).random((2, 500))).save(tmp_path / "series")
    GRID.fit(lambda x: batch(x)[:, 0]).save(tmp_path / "field")
    assert "y500" in cli("stats", "series").stdout
    for name, plot in [("series", "Mean and bands"), ("field", "Total Sobol index of b")]:
        cli("report", name, f"{name}.html")
        assert plot in (tmp_path / f"{name}.html").read_text()


def test_durations_are_plotted_as_numbers():
    from matplotlib.figure import Figure

    grid, times = sg.SparseGrid([sg.Axis.uniform()], 1), np.array([1, 3], "m8[s]")
    series = grid.fit(np.eye(2), coordinates={"t": times.astype("m8[ns]")})
    field = grid.fit(np.arange(8).reshape(2, 2, 2), coordinates={"z": 2, "t": times})
    for surrogate, limits in (series, [1, 3]), (field, [0, 4]):
        ax = surrogate.plot("mean", ax=Figure().add_subplot())
        assert (ax.get_xlabel(), ax.dataLim.intervalx.tolist()) == ("t (s)", limits)


def test_an_input_keeps_its_colour_from_plot_to_plot():
    grid = sg.SparseGrid(sg.Axis.uniform(), 2, dim=12)
    shares = np.arange(1.0, 13)
    surrogate = grid.fit(grid.points() @ np.c_[shares, np.r_[shares[:4], shares[:3:-1]]])

    def colours(kind, output):
        legend = surrogate.plot(kind, output=output).get_legend()
        pairs = zip(legend.get_texts(), legend.get_lines(), strict=True)
        return {text.get_text(): line.get_color() for text, line in pairs}

    first = colours("effects", 0)
    assert first == colours("effects", 1) == colours("inputs", "y2")
    assert len(set(first.values())) == 8
