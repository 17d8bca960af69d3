"""Manifests with a right checksum and wrong content, of the kinds that scripts/fuzz.py found."""

import functools
import json
import operator

import pytest
from scipy import stats

import sgtransform as sg
from sgtransform.store.manifest import digest


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manifests") / "store"
    grid = sg.SparseGrid([sg.Axis.uniform(), sg.Axis.from_distribution(stats.gamma(2))], 2)
    sg.Store.from_array(grid, grid.points(), folder)
    return folder, (folder / "zarr.json").read_text()


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("holds", "leja"),
        ("dtype", "float32"),
        ("outputs", 3),
        ("names", ["one"]),
        ("split", 7),
        ("grid budget", 2**31),
        ("grid level", 10**400),
        ("grid costs", [[0, 1, 2]]),
        ("grid costs 0", [2, 1, 0]),
        ("grid axes 0 kind", "x"),
        ("grid axes 0 nodes", []),
        ("grid axes 1 quantiles", [0]),
        ("grid axes 1 beside", [[0, 1]]),
        ("arrays", {}),
        ("arrays cost0 chunk", [0, 1, 1]),
        ("arrays cost0 shape", [9, 9, 9]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_manifest_that_contradicts_itself_is_damaged(saved, place, value):
    rewrite(*saved, place, value)
    with pytest.raises(sg.SGTransformError, match=r"zarr\.json is damaged"):
        sg.Store.open(saved[0])


def test_a_table_that_claims_to_be_huge(tmp_path):
    grid = sg.SparseGrid(sg.Axis.uniform(), 3, dim=2, norm="hyperbolic")
    sg.Store.from_array(grid, grid.points(), tmp_path / "s")
    rewrite(tmp_path / "s", (tmp_path / "s/zarr.json").read_text(), "arrays table0 shape", [2**45])
    with pytest.raises(sg.SGTransformError, match="table0"):
        sg.Store.open(tmp_path / "s")


def rewrite(folder, text, place, value):
    document = json.loads(text)
    record = document["attributes"]["sgtransform"]
    *keys, last = (int(key) if key.isdigit() else key for key in place.split())
    functools.reduce(operator.getitem, keys, record)[last] = value
    del record["checksum"]
    record["checksum"] = digest(record)
    (folder / "zarr.json").write_text(json.dumps(document))


def test_endless_brackets(tmp_path):
    (tmp_path / "zarr.json").write_text('{"sgtransform": ' + "[" * 100_000)
    with pytest.raises(sg.SGTransformError, match="damaged"):
        sg.Store.open(tmp_path)
