"""Programs, job files that refine, their folders, series and local grids keep working.

As a program, this writes the files that are missing.
"""

import inspect
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import sgtransform as sg
from sgtransform.cli import coordinates, keys

HERE = Path(__file__).parent
JOB = """
outputs = ["y"]
[program]
command = ["awk", "BEGIN {print ({{a}} + 2 * {{b}}); exit ({{a}} == 1 && {{b}} == 1)}"]
[[inputs]]
name = "a"
distribution = "uniform"
[[inputs]]
name = "b"
distribution = "uniform"
"""
DAYS = np.array(["2024-02-28", "2024-02-29"], "datetime64[D]")
LOCAL = [[0, 0], [1, 0], [0, 2], [1, 2], [3, 0], [3, 2]]


def kinked(x):
    """The functions of `LOCAL` span this."""
    return np.maximum(0.5 - np.abs(x[:, 0] - 0.5), 0) * np.maximum(-x[:, 1], 0)


def series(x):
    return np.multiply.outer(x[:, 0], np.arange(12).reshape(2, 2, 3))


def test_a_program_and_a_job_take_what_they_took():
    optional = "templates files results stdin timeout retries".split()  # noqa: SIM905
    inspect.signature(sg.Program).bind("command", "outputs")
    inspect.signature(sg.Program).bind(
        **dict.fromkeys(["command", "outputs", "folder", "home", *optional])
    )
    assert {"command", *optional} <= set(keys.PROGRAM)
    assert {"from", "to", "count"} <= set(coordinates.RANGE)


def test_the_folder_of_a_job_that_refines_goes_on(cli, tmp_path):
    shutil.copytree(HERE / "studies/1", tmp_path / "results")
    before = (tmp_path / "results/runs.csv").read_text().splitlines()
    (tmp_path / "job.toml").write_text("budget = 20" + JOB)
    cli("run", "job.toml", "-o", "results")
    after = (tmp_path / "results/runs.csv").read_text().splitlines()
    assert (len(before), len(after), after[: len(before)]) == (12, 20, before)
    assert "status 1" in (tmp_path / "results/failed.csv").read_text()
    [y] = json.loads(cli("stats", "results/coefficients.zarr", "--json").stdout)["outputs"]
    assert_allclose(y["variance"], 5 / 3, rtol=1e-5)


def test_a_stored_field_opens_with_its_labels():
    found = sg.Store.open(HERE / "stores/2/field").to_xarray()
    assert_array_equal(found["day"], DAYS)
    assert found["depth"].values.tolist() == [0, 0.5, 2]
    assert_allclose(found.sel(output="salt"), series(found["x1"].values[:, None])[:, 1])


def test_a_stored_local_grid_opens():
    surrogate, x = sg.Surrogate.load(HERE / "stores/2/local"), np.array([[0.6, -0.5], [0.3, 0.9]])
    assert surrogate.grid.indices().tolist() == LOCAL
    assert_allclose(surrogate(x), kinked(x), atol=1e-15)
    assert_allclose([surrogate.mean, surrogate.variance], [1 / 32, 1 / 144 - 1 / 1024])


def test_stored_chosen_hats_open():
    surrogate = sg.Surrogate.load(HERE / "stores/2/chosen")
    assert_allclose(surrogate([[0.3 - 1e-7], [0.3 + 1e-7]]), [0, 1], atol=1e-15)
    assert_allclose([surrogate.mean, surrogate.variance], [0.7, 0.21], rtol=1e-7)


if __name__ == "__main__":
    if not (path := HERE / "stores/2/chosen").exists():
        sg.Refinement([sg.Axis.hat(0, 1)]).run(lambda x: 1.0 * (x[:, 0] > 0.3), budget=90).save(
            path
        )
    if not (path := HERE / "stores/2/field").exists():
        labels = {"outputs": ["heat", "salt"], "coordinates": {"day": DAYS, "depth": [0, 0.5, 2]}}
        sg.Store.sample(sg.SparseGrid([sg.Axis.uniform()], 1), series, path, **labels)
    if not (path := HERE / "stores/2/local").exists():
        sg.SparseGrid.from_indices(sg.Axis.hat(), LOCAL).fit(kinked).save(path)
    if not (path := HERE / "studies/1").exists():
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "job.toml").write_text("budget = 12" + JOB)
            command = [sys.executable, "-m", "sgtransform", "run", "job.toml", "-o", "results"]
            subprocess.run(command, cwd=folder, check=True)
            shutil.copytree(Path(folder) / "results", path, ignore=shutil.ignore_patterns("runs"))
            for file in (path / "failed.csv", path / "refinement.json"):
                file.write_text(file.read_text().replace(f"{folder}/", ""))
