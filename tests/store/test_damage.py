import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import sgtransform as sg

from oracles import brute_force_indices, random_data

GRID = sg.SparseGrid(sg.Axis.uniform(), 6, dim=6)
VALUES = random_data(np.random.default_rng(1), GRID.size)


@pytest.fixture
def store(tmp_path):
    return sg.Store.from_array(GRID, VALUES, tmp_path / "values", memory="4KiB")


def flip(file, at):
    content = bytearray(file.read_bytes())
    content[at] ^= 1
    file.write_bytes(content)


def stale(file):
    other = sg.Store.from_array(GRID, 2 * VALUES, file.parents[2] / "other", memory="4KiB")
    shutil.copy(Path(other.path, file.parent.name, file.name), file)


DAMAGE = {
    "missing": (Path.unlink, "is missing"),
    "emptied": (lambda file: file.write_bytes(b""), "truncated"),
    "truncated": (lambda file: file.write_bytes(file.read_bytes()[:-9]), "truncated"),
    "flipped data": (lambda file: flip(file, 3), "wrong checksum"),
    "flipped index": (lambda file: flip(file, -7), "damaged index"),
    "misplaced": (lambda file: shutil.copy(file.with_name("c.0.1.0"), file), "misplaced"),
    "stale": (stale, "misplaced"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_an_error_that_names_the_shard(store, tmp_path, kind):
    harm, message = DAMAGE[kind]
    harm(tmp_path / "values/cost2/c.0.0.0")
    if kind == "flipped index":  # Only other programs read the index, so the data is still whole.
        with pytest.raises(OSError, match=f"cost2/c.0.0.0 .*{message}"):
            store.verify()
        np.testing.assert_array_equal(store.read(), VALUES)
        return
    for use in [
        store.read,
        store.verify,
        store.to_dask().compute,
        lambda: store.transform(tmp_path / "result"),
    ]:
        with pytest.raises(OSError, match=f"cost2/c.0.0.0 .*{message}") as caught:
            use()
        assert isinstance(caught.value, sg.SGTransformError)
    with pytest.raises(OSError, match="incomplete"):
        sg.Store.open(tmp_path / "result")


def test_a_flip_of_any_byte_is_found(store, tmp_path):
    file, array = tmp_path / "values/cost6/c.0.0.0", store.__record__.arrays[6]
    for at in range(file.stat().st_size):
        flip(file, at)
        assert array.fault(0)
        flip(file, at)
    assert array.fault(0) is None


def test_verify_lists_everything_and_the_command_repairs_it(store, cli, tmp_path):
    cli("transform", "values", "result")
    assert "intact" in cli("verify", "result").stdout
    (tmp_path / "result/cost3/c.0.0.0").unlink()
    flip(tmp_path / "result/cost5/c.0.0.0", 0)
    (tmp_path / "result/cost1/zarr.json").write_text("{}")
    stderr = cli("verify", "result", status=1).stderr
    assert all(
        name in stderr for name in ["3 damaged", "cost3/c.0", "cost5/c.0", "cost1/zarr.json"]
    )
    cli("transform", "values", "result")
    cli("verify", "result")
    np.testing.assert_array_equal(sg.Store.open(tmp_path / "result").read(), GRID.transform(VALUES))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 3', "version 3.*Upgrade"),
        ("0.577", "0.578", "damaged"),
        ("}}}", "", "damaged"),
    ],
)
def test_a_newer_or_damaged_description_is_refused(store, tmp_path, old, new, message):
    file = tmp_path / "values/zarr.json"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(sg.SGTransformError, match=message):
        sg.Store.open(store.path)


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
def test_zarr_alone_reads_a_store(tmp_path, dtype):
    values = random_data(np.random.default_rng(0), (GRID.size, 3), dtype)
    values[::2] = 0
    sg.Store.from_array(GRID, values, tmp_path / "values", memory="8KiB")
    group = zarr.open_group(tmp_path / "values", mode="r")
    record = json.loads(json.dumps(group.attrs["sgtransform"]))
    costs, split = record["grid"]["costs"], record["split"]
    inner, outer = (brute_force_indices(half, 6) for half in (costs[:split], costs[split:]))
    found = np.full_like(values, np.nan)
    for name, array in group.arrays():
        lanes = outer[outer.sum(axis=1) == int(name.removeprefix("cost"))]
        indices = [[[*entry, *lane] for lane in lanes] for entry in inner[: array.shape[0]]]
        found[GRID.position(indices)] = array[...]
    np.testing.assert_array_equal(found, values)
