import json
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr
from dask.core import get_dependencies
from dask.utils import key_split
from hypothesis import given, settings
from hypothesis import strategies as st

import sgtransform as sg

from oracles import (
    assert_close,
    dense_matrix,
    g6,
    monomials,
    pruned_product,
    random_data,
    sparse_polynomial,
    zappl_table,
)
from strategies import DTYPES, grids

GRID = sg.SparseGrid(sg.Axis.uniform(), 6, dim=6)
VALUES = random_data(np.random.default_rng(1), GRID.size)


@pytest.fixture
def store(tmp_path):
    return sg.Store.from_array(GRID, VALUES, tmp_path / "values")


@settings(max_examples=50)
@given(
    grids(),
    st.sampled_from(["zappl", "original"]),
    st.sampled_from(DTYPES),
    st.sampled_from([(), (1,), (3,), (20,)]),
    st.sampled_from([None, "16KiB", "2KiB"]),
    st.booleans(),
)
def test_stores_match_the_dense_system_and_memory_bit_for_bit(
    case, basis, dtype, outputs, memory, per_dimension
):
    grid, bases = case
    values = random_data(np.random.default_rng(0), (grid.size, *outputs), dtype)
    options = {"memory": memory, "per_dimension": per_dimension}
    with tempfile.TemporaryDirectory() as folder:
        sg.Store.from_array(grid, values, f"{folder}/values", memory=memory)
        store = sg.Store.open(f"{folder}/values")
        result = store.transform(f"{folder}/result", basis, **options)
        coefficients, back = result.read(), result.inverse(f"{folder}/back", **options).read()
        np.testing.assert_array_equal(store.read(), values, strict=True)
    expected = np.linalg.solve(dense_matrix(grid, bases, basis), values)
    assert_close(coefficients, expected, 1e-11 if np.finfo(dtype).bits == 64 else 1e-4)
    assert coefficients.tobytes() == grid.transform(values, basis).tobytes()
    assert back.tobytes() == grid.inverse(coefficients, basis).tobytes()


@pytest.mark.parametrize(("dim", "level", "memory"), [(8, 10, None), (60, 3, "64KiB")])
def test_a_sampled_polynomial_is_recovered(tmp_path, dim, level, memory):
    grid = sg.SparseGrid(sg.Axis.uniform(), level, dim=dim)
    model, rows, weights = sparse_polynomial(grid, 6)
    store = sg.Store.sample(grid, model, tmp_path / "values", memory=memory)
    expected = np.zeros(grid.size)
    expected[rows] = weights
    assert_close(store.transform(tmp_path / "result", "original", memory=memory).read(), expected)


@pytest.mark.parametrize("kind", ["list", "memmap", "zarr", "dask"])
def test_any_array_can_be_brought_in(tmp_path, kind):
    values = np.stack([VALUES, 2 * VALUES], axis=1)
    np.save(tmp_path / "values.npy", values)
    array = {
        "list": values.tolist,
        "memmap": lambda: np.load(tmp_path / "values.npy", mmap_mode="r"),
        "zarr": lambda: zarr.create_array(tmp_path / "flat.zarr", data=values, chunks=(100, 1)),
        "dask": lambda: da.from_array(values / 2, chunks=(170, 2)) * 2,
    }[kind]()
    store = sg.Store.from_array(GRID, array, tmp_path / "store", memory="16KiB")
    np.testing.assert_array_equal(store.read(), values)


def test_ranges_and_the_lazy_array_are_in_grid_order(store):
    for start, stop in [(0, 1), (5, 5), (17, 400), (-30, None), (900, 5000)]:
        np.testing.assert_array_equal(store.read(start, stop), VALUES[start:stop])
    lazy = store.to_dask()
    assert lazy.npartitions > 1
    np.testing.assert_array_equal(lazy.compute(), VALUES, strict=True)


def test_dimensions_are_fused_unless_asked():
    assert sg.Store.plan(GRID).stages == ["dims3to5_lower_sweep", "dims0to2_lower_sweep"]
    assert sg.Store.plan(GRID, "original").stages == [
        "dims0to2_lower_sweep",
        "dims3to5_lower_upper_sweep",
        "dims0to2_upper_sweep",
    ]
    separate = sg.Store.plan(GRID, per_dimension=True).stages
    assert separate == [f"dim{k}_lower_sweep" for k in range(5, -1, -1)]
    assert sg.Store.plan(GRID, outputs=100).stages == ["dims0to5_lower_sweep"]


@pytest.mark.parametrize("outputs", [(), (2,), (40,)])
@pytest.mark.parametrize("dim", [0, 3])
def test_the_graph_of_one_sweep(tmp_path, dim, outputs):
    grid = sg.SparseGrid(sg.Axis.custom(monomials, [1, 2, 0, 3, -1]), 4, dim=4)
    values = random_data(np.random.default_rng(0), (grid.size, *outputs))
    swept = sg.Store.from_array(
        grid, values, tmp_path / "values", memory="64KiB" if outputs == (40,) else None
    ).sweep(dim)
    matrices = [np.eye(5)] * 4
    matrices[dim] = np.linalg.inv(zappl_table(monomials(np.array([1.0, 2, 0, 3, -1]), 5)))
    assert_close(swept.compute(), pruned_product(matrices, grid.indices()) @ values)
    graph = dict(swept.dask)
    panels = [key for key in graph if key_split(key) == f"sweep_dim{dim}"]
    assert len(panels) > 1
    assert not any(get_dependencies(graph, key) for key in panels)


def test_coefficients_convert_between_the_bases(store, tmp_path):
    original = store.transform(tmp_path / "zappl").transform(tmp_path / "original", "original")
    assert_close(original.read(), GRID.transform(VALUES, "original"))
    assert_close(original.transform(tmp_path / "again").read(), GRID.transform(VALUES))


def test_coefficients_can_be_brought_in(tmp_path):
    grid, values, coefficients = g6()
    store = sg.Store.from_array(grid, coefficients, tmp_path / "zappl", holds="zappl")
    np.testing.assert_array_equal(store.inverse(tmp_path / "values").read(), values)


def test_a_store_keeps_its_grid_without_code(tmp_path):
    axes = [
        sg.Axis.custom(lambda x, n: monomials(x, n), [0, 1, -1], name="x"),
        sg.Axis.normal(2, 3),
    ]
    grid = sg.SparseGrid(axes, 4, weights=[2, 1])
    sg.Store.sample(grid, lambda x: x[:, 0] ** 2 + x[:, 1], tmp_path / "values")
    opened = sg.Store.open(tmp_path / "values")
    assert [axis.name for axis in opened.grid.axes] == ["x", None]
    np.testing.assert_array_equal(opened.grid.points(), grid.points())
    expected = np.zeros(grid.size)
    expected[grid.position([(0, 0), (0, 1), (2, 0)])] = 2, 3, 1
    assert_close(opened.transform(tmp_path / "result", "original").read(), expected)


def test_the_grid_in_a_store_is_its_recorded_nodes(store):
    record = json.loads(Path(store.path, "zarr.json").read_text())["attributes"]["sgtransform"]
    assert record["format"] == 1
    assert record["grid"]["axes"][2]["nodes"][:3] == [0, 1, -1]


def test_nothing_is_overwritten_unless_asked(store, tmp_path):
    result = store.transform(tmp_path / "result")
    for write in [
        lambda **options: store.transform(result.path, "original", **options),
        lambda **options: store.transform(result.path, **options),
        lambda **options: sg.Store.from_array(GRID, VALUES, result.path, **options),
        lambda **options: sg.Store.sample(GRID, lambda x: x[:, 0], result.path, **options),
    ]:
        before = sg.Store.open(result.path).read()
        with pytest.raises(FileExistsError, match="overwrite=True"):
            write()
        np.testing.assert_array_equal(sg.Store.open(result.path).read(), before)
        write(overwrite=True)
    np.testing.assert_array_equal(sg.Store.open(result.path).read(), GRID.points()[:, 0])


def test_what_is_not_a_store_is_never_overwritten(store, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/draft.tex").write_text("precious")
    zarr.create_array(tmp_path / "plain.zarr", data=VALUES)
    (tmp_path / "alike").mkdir()
    (tmp_path / "alike/sgtransform.toml").touch()
    for path in ["alike", "thesis", "thesis/draft.tex", "plain.zarr"]:
        with pytest.raises(FileExistsError, match="not an sgtransform store"):
            store.transform(tmp_path / path, overwrite=True)
    for path in [store.path, tmp_path, f"{store.path}/inside"]:
        with pytest.raises(ValueError, match="overlap its input"):
            store.transform(path, overwrite=True)
    assert (tmp_path / "thesis/draft.tex").read_text() == "precious"
    np.testing.assert_array_equal(store.read(), VALUES)


@pytest.mark.parametrize("job", ["transform", "reuse"])
def test_an_input_is_known_by_its_id_under_any_name(store, tmp_path, job):
    """Hard links give the same files a second name, as a bind mount does."""
    shutil.copytree(store.path, tmp_path / "second", copy_function=os.link)
    write = {
        "transform": partial(store.transform),
        "reuse": partial(sg.Store.sample, GRID, lambda x: VALUES[locate(x)], reuse=store),
    }[job]
    with pytest.raises(ValueError, match="under another name"):
        write(tmp_path / "second", overwrite=True)
    np.testing.assert_array_equal(sg.Store.open(tmp_path / "second").read(), VALUES)


def locate(x):
    return (GRID.points() == x[:, None]).all(axis=2).argmax(axis=1)


def test_file_urls_and_a_file_managers_litter(store, tmp_path):
    folder = tmp_path / "two words é"
    folder.mkdir()
    (folder / ".DS_Store").touch()
    assert store.transform(folder.as_uri()).path == str(folder)
    assert sg.Store.open(folder.as_uri().replace("file://", "file://localhost")).holds == "zappl"


@pytest.mark.parametrize("overwrite", [False, True])
def test_nan_in_an_array_is_named_and_nothing_is_lost(store, tmp_path, overwrite):
    values = VALUES.copy()
    values[700] = np.nan
    path = store.path if overwrite else tmp_path / "new"
    with pytest.raises(ValueError, match="row 700, point"):
        sg.Store.from_array(GRID, values, path, overwrite=overwrite)
    assert [entry.name for entry in tmp_path.iterdir()] == ["values"]
    np.testing.assert_array_equal(sg.Store.open(store.path).read(), VALUES)


def test_a_store_can_be_replaced_by_a_function_of_itself(store):
    Path(store.path, "notes.txt").touch()
    doubled = sg.Store.from_array(
        GRID, 2 * store.to_dask(), store.path, overwrite=True, scratch=store.path
    )
    np.testing.assert_array_equal(doubled.read(), 2 * VALUES)
    assert Path(store.path, "notes.txt").exists()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s, p: sg.Store.open(p), FileNotFoundError, "no sgtransform store"),
        (lambda s, p: sg.Store.plan(GRID, dtype="real"), TypeError, 'such as "float64"'),
        (lambda s, p: sg.Store(p), TypeError, "Store.open"),
        (lambda s, p: s.inverse(p), ValueError, "already holds values"),
        (lambda s, p: s.transform(f"{p}1").transform(p), ValueError, "Use inverse"),
        (lambda s, p: s.transform(f"{p}1").inverse(p, "original"), ValueError, "Leave basis out"),
        (lambda s, p: s.transform(p, backend="mpi"), TypeError, "not a backend"),
        (lambda s, p: s.transform(p, memory="lots"), ValueError, "512MiB"),
        (lambda s, p: s.transform(p, memory=64), MemoryError, "memory is too small"),
        (lambda s, p: s.transform(p, overwrite="no"), TypeError, "True or False"),
        (lambda s, p: s.sweep(6), ValueError, "at most 5"),
        (lambda s, p: sg.Store.from_array(GRID, VALUES[1:], p), ValueError, "923 rows"),
        (lambda s, p: sg.Store.from_array(GRID, np.tile(VALUES, 2), p), ValueError, "1,848 rows"),
        (lambda s, p: sg.Store.sample(GRID, VALUES, p), TypeError, "from_array"),
        (lambda s, p: sg.Store.sample(GRID, lambda x: "one", p), TypeError, "result has type"),
        (lambda s, p: sg.Store.sample(GRID, lambda x: x[:, 9], p), RuntimeError, "IndexError"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(store, tmp_path, call, error, message):
    with pytest.raises(error, match=message) as caught:
        call(store, tmp_path / "new")
    assert isinstance(caught.value, sg.SGTransformError)
    assert not (tmp_path / "new").exists()
