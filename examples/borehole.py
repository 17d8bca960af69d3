"""Water flow through a borehole between two aquifers, in cubic metres per year."""

import numpy as np


def flow(points):
    """`points` has one row per run, and one column per input in the order of borehole.toml."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = points.T
    log_ratio = np.log(r / rw)
    resistance = 1 + 2 * L * Tu / (log_ratio * rw**2 * Kw) + Tu / Tl
    return 2 * np.pi * Tu * (Hu - Hl) / (log_ratio * resistance)
