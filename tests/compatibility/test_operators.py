"""Operators keep their arguments, and checkpoints of eigenpairs keep opening."""

import inspect
import shutil
from pathlib import Path

import numpy as np

import sgtransform as sg

from operator_cases import henon_heiles

HERE = Path(__file__).parent


def test_the_constructor_takes_what_it_took():
    inspect.signature(sg.Operator).bind(basis=0, terms=0, grid=0, diagonal=0, threads=0)
    inspect.signature(sg.Operator).bind("basis", "terms")


def test_a_checkpoint_of_version_1_resumes(tmp_path):
    shutil.copytree(HERE / "eigenpairs/1", tmp_path / "saved")
    operator = henon_heiles(5)
    found = operator.eigenpairs(2, checkpoint=tmp_path / "saved", max_iterations=0)
    np.testing.assert_allclose(found.values, np.linalg.eigvalsh(operator @ np.eye(21))[:2])
