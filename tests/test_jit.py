import os
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np, sgtransform as sg
grid = sg.SparseGrid(sg.Axis.chebyshev(), 9, dim=4)
x = grid.points()
c = grid.transform((2 * x[:, 3] ** 2 + 3 * x[:, 0]).astype("{}"), "original")
print(*np.round(c[np.abs(c) > 1e-3], 3))
"""


def start(dtype, **environment):
    command = [sys.executable, "-c", PROGRAM.format(dtype)]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def assert_right(process):
    assert process.communicate()[0].split() == ["1.0", "3.0", "1.0"]


def test_racing_compilers_never_share_a_cache_index_and_damage_is_survived(tmp_path):
    for process in [start(dtype, NUMBA_CACHE_DIR=str(tmp_path)) for dtype in ("f4", "f8")]:
        assert_right(process)
    assert len(list(tmp_path.rglob("*sweep_panels*.nbi"))) == 2
    assert not list(tmp_path.rglob("*.2.nbc"))
    assert_right(start("f4", NUMBA_CACHE_DIR=str(tmp_path)))
    for file in tmp_path.rglob("*look_up*.nb?"):
        file.write_bytes(file.read_bytes()[:50])
    assert_right(start("f8", NUMBA_CACHE_DIR=str(tmp_path)))


def test_no_writable_cache_folder_is_needed(tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "cache")
    only = "UserProvidedCacheLocator"
    assert_right(start("f8", NUMBA_CACHE_DIR=nowhere, NUMBA_CACHE_LOCATOR_CLASSES=only))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_kernel_is_right_without_wide_vector_instructions(dtype):
    assert_right(start(dtype, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=""))
