import subprocess

import backend_cases
import pytest

from processes import importable, launcher


@pytest.mark.parametrize("case", backend_cases.CASES)
def test_local(case, tmp_path):
    backend_cases.check_store(case, None, tmp_path)


@pytest.mark.parametrize("case", backend_cases.CASES)
def test_distributed(case, client, tmp_path):
    backend_cases.check_store(case, client, tmp_path)


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_mpi(ranks, tmp_path):
    command = [*launcher(ranks), "-m", "mpi4py", "-m", "backend_cases", tmp_path]
    done = subprocess.run(command, env=importable(), capture_output=True, text=True, timeout=600)
    assert done.stdout.count("passed") == ranks, done.stderr
