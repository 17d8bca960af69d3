import numpy as np
import pytest
from scipy import stats

import sgtransform as sg
from sgtransform.api.cover import covering
from sgtransform.cli.job_file import Job

JOB = """level = 4
model = "model.py:flow"

[[inputs]]
name = "größe"
distribution = "uniform"
low = 2
high = 3

[[inputs]]
name = "load"
distribution = "normal"
std = 5
weight = 2
repeat = 2
"""
EXPECTED = sg.SparseGrid([sg.Axis.uniform(2, 3), *[sg.Axis.normal(0, 5)] * 2], 4, weights=[1, 2, 2])


def read(folder, text, encoding="utf-8"):
    (folder / "model.py").write_text("def flow(x):\n    return x[:, 0]\n")
    (folder / "broken.py").write_text("import missing_module\n")
    (folder / "job.toml").write_bytes(text.encode(encoding))
    job = Job.read(folder / "job.toml")
    return covering(sg.SparseGrid, job.grid()), job.model()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (JOB, "utf-8"),
        (JOB, "utf-8-sig"),
        (JOB, "utf-16"),
        (JOB, "utf-16-be"),
        (JOB.replace("\n", "\r\n"), "cp1252"),
        (JOB.replace("\n", "\r"), "utf-8"),
        (JOB.replace(" = ", "\xa0=\xa0"), "utf-8"),
        (JOB.replace("level", "Level").replace('"normal"', '" Normal"'), "utf-8"),
    ],
)
def test_a_job_as_people_save_it(tmp_path, text, encoding):
    grid, model = read(tmp_path, text, encoding)
    assert [axis.name for axis in grid.axes] == ["größe", "load1", "load2"]
    np.testing.assert_array_equal(grid.points(), EXPECTED.points())
    assert model(np.array([[7.0, 0, 0]])) == 7


def test_a_model_from_a_module(tmp_path):
    assert read(tmp_path, JOB.replace("model.py:flow", "numpy:linalg.norm"))[1]([3, 4]) == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("level", "levle", "Unknown key 'levle'. Did you mean 'level'"),
        ("high", "hihg", "input 'größe': Unknown key 'hihg'. Did you mean 'high'"),
        ("distribution", "distrib", "Did you mean 'distribution'"),
        ('"normal"', '"norml"', "Did you mean 'norm"),
        ("std", "low", "input 'load': Unknown key 'low'"),
        ("[[inputs]]", "[[input]]", "Did you mean 'inputs'"),
        ("repeat = 2", "level = 2", "level belongs at the top"),
        ("level = 4", "", "has no level"),
        ("level = 4", 'level = "4"', "must be a real number"),
        ("high = 3", "high = 2", "'größe': low=2 is not below high=2"),
        ("high = 3", "high = 3,5", "not valid TOML.*line 8"),
        ("high = 3", "", "'größe': .*needs high"),
        ("repeat = 2", "repeat = 1000000000", "at most 100,000"),
        ('"größe"', '"load1"', "2 inputs are named 'load1'"),
        (":flow", ":flwo", "Did you mean 'flow'"),
        (":flow", "", "file.py:function"),
        ("model.py", "absent.py", "absent.py does not exist"),
        ("model.py", "broken.py", "missing_module"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(sg.SGTransformError, match=f"job.toml: .*{message}"):
        read(tmp_path, JOB.replace(old, new))


@pytest.mark.parametrize(
    ("lines", "axis"),
    [
        (
            'distribution = "gamma"; a = 2; scale = 3',
            sg.Axis.from_distribution(stats.gamma(2, 0, 3)),
        ),
        ('distribution = "exponential"', sg.Axis.from_distribution(stats.expon())),
        (
            'distribution = "lognormal"; mu = 1; sigma = 0.2',
            sg.Axis.from_distribution(stats.lognorm(0.2, 0, np.e)),
        ),
        (
            'distribution = "truncated-normal"; mean = 2; std = 4; low = 0',
            sg.Axis.from_distribution(stats.truncnorm(-0.5, np.inf, 2, 4)),
        ),
        ('distribution = "normal"; nodes = "genz-keister"', sg.Axis.normal(nodes="genz-keister")),
        ('distribution = "uniform"; growth = [2, 3, 7]', sg.Axis.uniform(growth=[2, 3, 7])),
        ('distribution = "uniform"; basis = "hat"; low = 0; high = 2', sg.Axis.hat(0, 2)),
        ('basis = "bspline"; degree = 5', sg.Axis.bspline(degree=5)),
        ('basis = "fourier"', sg.Axis.fourier()),
        ('basis = "harmonic-oscillator"; width = 2', sg.Axis.harmonic_oscillator(width=2)),
        ('basis = "numpy:vander"; nodes = [1, 2, 3]', sg.Axis.custom(np.vander, [1, 2, 3])),
    ],
)
def test_every_kind_of_axis(tmp_path, lines, axis):
    top = 'level = 2\nmodel = "model.py:flow"\n[[inputs]]\n'
    grid, expected = read(tmp_path, top + lines.replace("; ", "\n"))[0], sg.SparseGrid([axis], 2)
    np.testing.assert_allclose(grid.points(), expected.points())
    unit = np.eye(grid.size)
    np.testing.assert_allclose(grid.inverse(unit, "original"), expected.inverse(unit, "original"))


@pytest.mark.parametrize(
    ("top", "last", "indices"),
    [
        ("level = 1; norm = inf", "", "00 10 01 11"),
        ('level = 3; norm = "hyperbolic"', "", "00 10 01 20 02 30 11 03"),
        ("level = 2; norm = 0.5", "", "00 10 01 20 02"),
        ("level = 2.5", "weight = 1.25", "00 10 01 20 11 02"),
        ("level = 2", "cap = 0", "00 10 20"),
        ("indices = [[0, 2]]; close = true", "", "02 01 00"),
        ("points = [[0.5, 0], [0, 0], [0, -1]]", "", "10 00 01"),
    ],
)
def test_every_kind_of_pruning(tmp_path, top, last, indices):
    axis = '[[inputs]]; distribution = "uniform"'
    text = f'model = "model.py:flow"; {top}; {axis}; {axis}; {last}'.replace("; ", "\n")
    assert " ".join(f"{i}{j}" for i, j in read(tmp_path, text)[0].indices()) == indices
