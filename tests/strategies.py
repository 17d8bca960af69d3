"""Hypothesis strategies for cost sets and grids that are small enough for brute force."""

import itertools

from hypothesis import strategies as st

import sgtransform as sg

from oracles import AXES

DTYPES = ["float64", "float32", "complex128", "complex64"]


@st.composite
def cost_sets(draw, most=400):
    """Tables with gaps, ties and free steps, and a level, trimmed to at most `most` points."""
    steps = st.lists(st.sampled_from([1, 1, 1, 0, 2, 3]), max_size=8)
    costs = [[0, *itertools.accumulate(s)] for s in draw(st.lists(steps, min_size=1, max_size=5))]
    level = draw(st.sampled_from([4, 6, 9, 3, 2, 1, 0]))
    while sg.SparseGrid(sg.Axis.uniform(), level, dim=len(costs), costs=costs).size > most:
        max(costs, key=len).pop()
    return costs, level


@st.composite
def grids(draw, most=400):
    """A grid, and the independent basis of each of its axes."""
    costs, level = draw(cost_sets(most))
    axes, bases = zip(*(AXES[draw(st.sampled_from(list(AXES)))] for _ in costs), strict=True)
    return sg.SparseGrid(axes, level, costs=costs), bases
