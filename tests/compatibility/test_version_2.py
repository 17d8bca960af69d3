"""Stores with discrete, measured and mapped inputs keep opening. As a program, this writes them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sgtransform as sg

STORES = Path(__file__).parent / "stores/2"
SAMPLES = np.array([1.0, 2, 2, 5])
# Each input's distribution, how it is mapped, and the variable of its polynomials.
INPUTS = {
    "discrete": [(stats.binom(3, 0.25), None, lambda x: x), (SAMPLES, "log", np.log)],
    "mapped": [
        (stats.lognorm(1), "log", np.log),
        (stats.lognorm(1, loc=2), "normal", lambda x: np.log(x - 2)),
        (stats.lognorm(0.1, loc=2), "log", np.log),
    ],
}


def model(name, x):
    return sum(variable(x[:, k]) ** 2 for k, (*_, variable) in enumerate(INPUTS[name]))


def save(name, path):
    axes = [
        (sg.Axis.from_samples if given is SAMPLES else sg.Axis.from_distribution)(
            given, through=word
        )
        for given, word, _ in INPUTS[name]
    ]
    sg.SparseGrid(axes, 2).fit(lambda x: model(name, x)).save(path)


def version(path):
    return json.loads((path / "zarr.json").read_text())["attributes"]["sgtransform"]["format"]


@pytest.mark.parametrize(
    ("name", "x", "mean"),
    [
        ("discrete", [[3, 2], [1, 5]], 1.125 + np.mean(np.log(SAMPLES) ** 2)),
        ("mapped", [[0.3, 4, 3.1]], 2 + stats.lognorm(0.1, loc=2).expect(lambda x: np.log(x) ** 2)),
    ],
)
def test_stored_surrogates_open(name, x, mean):
    sg.Store.open(STORES / name).verify()
    surrogate = sg.Surrogate.load(STORES / name)
    assert version(STORES / name) == 2
    assert_allclose(surrogate(x), model(name, np.array(x)))
    assert_allclose(surrogate.mean, mean)


def test_only_stores_that_need_it_have_version_2(tmp_path):
    save("discrete", tmp_path / "new")
    sg.SparseGrid([sg.Axis.from_distribution(stats.gamma(2))], 1).fit([1, 2]).save(tmp_path / "old")
    assert (version(tmp_path / "old"), version(tmp_path / "new")) == (1, 2)


if __name__ == "__main__":
    for name in INPUTS:
        if not (STORES / name).exists():
            save(name, STORES / name)
