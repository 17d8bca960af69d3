"""Axes and an index set together: `SparseGrid`, and what it does in memory."""
