import numpy as np
import pytest

import sgtransform as sg
from sgtransform.cli.job import Job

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
    return job.grid(), job.model()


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
        ('"normal"', '"norml"', "Did you mean 'normal'"),
        ("std", "low", "input 'load': Unknown key 'low'"),
        ("[[inputs]]", "[[input]]", "Did you mean 'inputs'"),
        ("repeat = 2", "level = 2", "level belongs at the top"),
        ("level = 4", "", "has no level"),
        ("level = 4", "level = 4.5", "whole number"),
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
