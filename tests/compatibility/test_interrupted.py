"""A transform that an earlier version left in its last stage, with its scratch, carries on."""

import shutil
from pathlib import Path

import sgtransform as sg

from oracles import ALL_AXES, assert_close, dense_matrix

STORES = Path(__file__).parent / "stores/1"


def test_an_interrupted_transform_keeps_its_shards_and_finishes(tmp_path):
    folder = shutil.copytree(STORES / "interrupted", tmp_path / "result")
    kept = {file: file.stat().st_ino for file in folder.glob("cost*/c.*")}
    values = sg.Store.open(STORES / "values")
    result = values.transform(folder, "original")
    bases = [ALL_AXES[kind][1] for kind in ("uniform", "normal", "chebyshev")]
    assert_close(dense_matrix(values.grid, bases, "original") @ result.read(), values.read(), 1e-11)
    assert [file.stat().st_ino for file in kept] == list(kept.values()) != []
    assert not (folder / "sgtransform.scratch").exists()
