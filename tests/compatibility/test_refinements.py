"""A refinement's file of version 2, with check points, keeps opening."""

from pathlib import Path

import pytest

import sgtransform as sg


def test_a_refinement_of_version_2_resumes():
    """It holds x + y at four points of the grid, and x + y + 0.5 at two check points."""
    refinement = sg.Refinement.load(Path(__file__).parent / "refinements/2.npz", sg.Axis.uniform())
    assert (refinement.evaluations, len(refinement.failed), len(refinement.pending)) == (8, 2, 2)
    surrogate = refinement.surrogate()
    assert surrogate([0.25, 0.5]) == pytest.approx(0.75)
    assert "5.0e-01\nThe measured error is the RMS at 2 test runs" in repr(surrogate)
    refinement.tell(refinement.pending, refinement.pending.sum(axis=1))
    assert "at 3 test runs" in repr(refinement.surrogate())
