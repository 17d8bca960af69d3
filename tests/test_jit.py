import os
import re
import subprocess
import sys

import pytest

from sgtransform.jit import processor_features

PROGRAM = """
import numpy as np, sgtransform as sg
grid = sg.SparseGrid(sg.Axis.chebyshev(), 9, dim=7)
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


def test_compiling_is_announced_on_a_terminal_alone(tmp_path):
    def said(cache, terminal):
        reading, writing = os.openpty() if terminal else os.pipe()
        program = "import sgtransform as sg; sg.SparseGrid(sg.Axis.uniform(), 2, dim=2).points()"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        subprocess.run([sys.executable, "-c", program], env=environment, stderr=writing, check=True)
        os.write(writing, b".")
        return os.read(reading, 10**4).count(b"is compiling")

    assert [said("one", True), said("one", True), said("other", False)] == [1, 0, 0]


def test_racing_compilers_never_share_a_cache_index_and_damage_is_survived(tmp_path):
    for process in [start(dtype, NUMBA_CACHE_DIR=str(tmp_path)) for dtype in ("f4", "f8")]:
        assert_right(process)
    assert len(list(tmp_path.rglob("*tasks.run*.nbi"))) == 2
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


def test_the_kernel_is_right_on_avx2():
    if "avx2" not in processor_features():
        pytest.skip("this processor has no AVX2")
    assert_right(start("f8", NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx,+avx2,+fma"))


ARM = """
import re, llvmlite.binding as llvm, numba, numpy as np, sgtransform as sg
from sgtransform.sweeps import tasks
sg.SparseGrid(sg.Axis.uniform(), 3, dim=2).transform(np.ones((10, 16)))
[compiled] = tasks.run._compiled.values()
code = compiled.inspect_llvm(compiled.signatures[0])
llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
machine = target.create_target_machine(features="+neon")
module = llvm.parse_assembly(re.sub(r"(?m)^target (triple|datalayout).*$", "", code))
print(machine.emit_assembly(module))
"""


def test_the_kernel_compiles_to_vector_instructions_for_arm(tmp_path):
    generic = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    assembly = subprocess.check_output(
        [sys.executable, "-c", ARM], env=os.environ | generic, text=True
    )
    assert len(re.findall(r"fmla\s+v\d+\.2d", assembly)) > 50
