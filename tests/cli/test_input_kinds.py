"""Discrete inputs, samples and `through` in job files."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sgtransform as sg
from sgtransform.api.cover import covering
from sgtransform.cli.job_file import Job

TABLE = "specimen,load [kN],Width\n1,1.5,10\n2,2.5,20\n3,2.5,\n4,5.5,\n"
LOADS = 3, 1.5


def moments(folder, lines, table=TABLE):
    (folder / "tests.csv").write_text(table)
    (folder / "job.toml").write_text("level = 14\n[[inputs]]\n" + lines.replace("; ", "\n"))
    surrogate = covering(sg.SparseGrid, Job.read(folder / "job.toml").grid()).fit(lambda x: x[:, 0])
    return surrogate.mean, surrogate.variance**0.5


@pytest.mark.parametrize(
    ("lines", "mean", "std"),
    [
        ('distribution = "binomial"; n = 8; p = 0.25', 2, 1.5**0.5),
        ('distribution = "binom"; n = 8; p = 0.25; loc = 1', 3, 1.5**0.5),
        ('distribution = "Poisson"; mean = 4', 4, 2),
        ('distribution = "poisson"; mu = 4', 4, 2),
        ('distribution = "geom"; p = 0.2', 5, 20**0.5),
        ('distribution = "discrete uniform"; min = 1; max = 6', 3.5, (35 / 12) ** 0.5),
        (
            'distribution = "discrete"; values = [5, 1, 3]; probabilities = [0.25, 0.25, 0.5]',
            3,
            2**0.5,
        ),
        (
            'distribution = "discrete"; values = [1, 2, 3]; probabilities = [0.333, 0.333, 0.333]',
            2,
            (2 / 3) ** 0.5,
        ),
        ('distribution = "discrete"; values = [0.5, 1.5]', 1, 0.5),
        ("samples = [1.5, 2.5, 2.5, 5.5]", *LOADS),
        ('name = "load"; samples = "tests.csv"; through = "log"', *LOADS),
        ('samples = "tests.csv"; column = 2', *LOADS),
        ('samples = "tests.csv"; column = "width"', 15, 5),
        ('distribution = "lognormal"; mean = 5; std = 3; through = "Log"', 5, 3),
        ('distribution = "uniform"; low = 1; high = 3; through = "log"', 2, 3**-0.5),
        ('distribution = "gumbel"; mean = 6; std = 2; through = "normal"', 6, 2),
    ],
)
def test_moments(tmp_path, lines, mean, std):
    assert_allclose(moments(tmp_path, lines), [mean, std], 1e-5)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('distribution = "binomial"; n = 8; p = 25', "share of 1"),
        ('distribution = "binomial"; n = 2.5; p = 0.5', "n must be"),
        ('distribution = "discrete"; values = [1, 2]; probabilities = [0.5, 0.6]', "add up to 1.1"),
        ('distribution = "discrete"; values = [1, 2]; probabilities = [1]', "one each"),
        ('distribution = "discrete"; values = ["steel", "wood"]', "Each of the values"),
        ('basis = "hat"; through = "log"', "not with a basis"),
        ('distribution = "normal"; through = "log"', "only positive numbers"),
        ('samples = "lost.csv"', "does not exist"),
        ('samples = "tests.csv"', "no single column.*Width"),
        ('samples = "tests.csv"; column = "height"', "no single column for 'height'"),
        ("samples = [1, 2]; column = 1", "column is for samples in a table"),
        ('distribution = "normal"; samples = [1, 2]', "This kind takes"),
    ],
)
def test_refusals(tmp_path, lines, message):
    with pytest.raises(sg.SGTransformError, match=message):
        moments(tmp_path, lines)


def test_a_sample_that_is_no_number_is_named(tmp_path):
    with pytest.raises(sg.SGTransformError, match=r"line 4.*'broken'"):
        moments(tmp_path, 'samples = "tests.csv"', "load\n1\n2\nbroken\n4\n")


@pytest.mark.parametrize("header", ["", "load\n"])
@pytest.mark.parametrize("cell", ["NaN", "inf", "n/a"])
def test_so_is_a_first_one(tmp_path, header, cell):
    with pytest.raises(sg.SGTransformError, match=rf"line {1 + bool(header)}.*'{cell}'"):
        moments(tmp_path, 'name = "load"; samples = "tests.csv"', f"{header}{cell}\n1\n2\n4\n")


def test_a_total_is_no_sample(tmp_path):
    with pytest.raises(sg.SGTransformError, match="Line 6 starts with 'Total'"):
        moments(tmp_path, 'name = "load"; samples = "tests.csv"', TABLE + "Total,12,30\n")


def test_from_points_to_statistics(cli, tmp_path):
    (tmp_path / "tests.csv").write_text(TABLE)
    (tmp_path / "job.toml").write_text(
        'level = 12\n[[inputs]]\nname = "load"\nsamples = "tests.csv"\n'
        '[[inputs]]\nname = "n"\ndistribution = "discrete-uniform"\nlow = 1\nhigh = 3\n'
        '[[inputs]]\nname = "k"\ndistribution = "lognormal"\nmu = 0\nsigma = 1\nthrough = "log"\n'
    )
    cli("points", "job.toml", "points.csv")
    x = np.loadtxt(tmp_path / "points.csv", delimiter=",", skiprows=1)
    runs = np.c_[x, x[:, 0] * x[:, 1] / x[:, 2]]
    np.savetxt(tmp_path / "runs.csv", runs, "%.6g", ",", header="load,n,k,y", comments="")
    cli("import", "job.toml", "runs.csv", "values.zarr")
    assert "version 2" in cli("info", "values.zarr").stdout
    found = json.loads(cli("stats", "values.zarr", "--json").stdout)
    assert_allclose(found["outputs"][0]["mean"], 6 * np.exp(0.5), 1e-4)
