import numpy as np
import pytest
from scipy import stats
from scipy.special import gamma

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
    return covering(sg.SparseGrid, job.grid()), job.runner(1, folder).caller.model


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


LOG_UNIFORM = 9 / np.log(10), (49.5 / np.log(10) - 81 / np.log(10) ** 2) ** 0.5


def one_input(folder, lines):
    top = 'level = 2\nmodel = "model.py:flow"\n[[inputs]]\ndistribution = '
    return read(folder, top + lines.replace("; ", "\n"))


@pytest.mark.parametrize(
    ("lines", "mean", "std"),
    [
        (
            '"weibull"; c = 1.1; scale = 90',
            86.8421,
            90 * (gamma(1 + 2 / 1.1) - gamma(1 + 1 / 1.1) ** 2) ** 0.5,
        ),
        ('"Weibull"; shape = 2; scale = 2; loc = 1', 1 + np.pi**0.5, (4 - np.pi) ** 0.5),
        ('"weibull"; mean = 50; std = 10', 50, 10),
        ('"triangular"; low = 1; mode = 2; high = 6', 3, (7 / 6) ** 0.5),
        ('"triang"; min = 1; mode = 2; max = 6', 3, (7 / 6) ** 0.5),
        ('"triang"; c = 0.2; loc = 1; scale = 5', 3, (7 / 6) ** 0.5),
        ('"beta"; alpha = 2; beta = 3; low = 10; high = 20', 14, 2),
        ('"beta"; mean = 14; std = 2; low = 10; high = 20', 14, 2),
        ('"beta"; a = 2; b = 3', 0.4, 0.2),
        ('"loguniform"; low = 1; high = 10', *LOG_UNIFORM),
        ('"Log Uniform"; low = 1; high = 10', *LOG_UNIFORM),
        ('"loguniform"; a = 1; b = 10', *LOG_UNIFORM),
        ('"log-normal"; mean = 210e9; std = 10e9', 210e9, 10e9),
        ('"gamma"; mean = 6; sd = 2', 6, 2),
        ('"gumbel"; mean = 6; std = 2', 6, 2),
        ('"exponential"; rate = 4', 0.25, 0.25),
        ('"gaussian"; mean = 6; std_dev = 2', 6, 2),
    ],
)
def test_distributions_as_engineers_give_them(tmp_path, lines, mean, std):
    grid, model = one_input(tmp_path, lines)
    surrogate = grid.fit(model)
    np.testing.assert_allclose([surrogate.mean, surrogate.variance**0.5], [mean, std], rtol=2e-6)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('"binom"; n = 3', "It needs p"),
        ('"discrete-uniform"', "It needs low and high"),
        ('"frechet"', "Use one of"),
        ('"weibul"', "Did you mean 'weibull'"),
        ('"rayleigh"; low = 1', "This kind takes loc, scale"),
        ('"lognormal"; mean = 1; sigma = 1', "mu and sigma, or else mean and std"),
        ('"triangular"; low = 1; mode = 0; high = 2', "mode=0 is outside"),
        ('"beta"; mean = 0.5; std = 0.6', "has that mean and std"),
        ('"log-uniform"; low = 0; high = 1', "low=0 is not positive"),
        ('"uniform"; low = 0; min = 1; high = 2', "low is given twice"),
        (str([0.25] * 500), r"^.{,400}For measured samples"),
        ('"normal"; std = 1' + "0" * 400, "must be finite"),
        ('"normal"; std = ' + "9" * 5000, "not valid TOML"),
    ],
    ids=range(13),
)
def test_a_distribution_is_never_taken_for_another(tmp_path, lines, message):
    with pytest.raises(sg.SGTransformError, match=message):
        one_input(tmp_path, lines)


@pytest.mark.parametrize("lines", ['"normal"; mean = 210e9', '"logistic"; loc = 20'])
def test_a_place_without_a_width_warns(tmp_path, lines):
    with pytest.warns(sg.SGTransformWarning, match="Input 'x1' has a .* = 1 is taken"):
        one_input(tmp_path, lines)
