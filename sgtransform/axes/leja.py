"""Leja sequences: each node maximises `w(z) * prod |z - z_j|` over the nodes z_j before it.

Ties go to the larger node. Two candidates tie when their products agree to 1e-9, relatively, so
rounding never decides the order.
"""

import numpy as np

_TIE = 1e-9


def order(
    candidates: np.ndarray, log_weight: np.ndarray, earlier: np.ndarray, count: int
) -> np.ndarray:
    """`earlier`, continued to `count` nodes by Leja's rule from among the candidates."""
    nodes, scores = list(earlier), log_weight.astype(float)
    with np.errstate(divide="ignore"):
        for n in range(count - 1):
            scores += np.log(np.abs(candidates - nodes[n]))
            if n + 1 == len(nodes):
                nodes.append(candidates[best(candidates, scores)])
    return np.array(nodes[:count])


def best(nodes: np.ndarray, scores: np.ndarray) -> int:
    return int(np.argmax(np.where(scores >= scores.max() - _TIE, nodes, -np.inf)))


class Sequence:
    """The exact maximisers for `log w = -curvature * z^2 / 2`.

    The logarithm of the product is concave between neighbouring nodes, so each gap has one peak.
    A new node raises a gap's peak by at most the logarithm of its distance to the gap's far end.
    Those bounds are kept, and only the gaps that might win are searched again.

    A symmetric sequence adds each maximiser together with its mirror image.
    """

    def __init__(self, start: list[float], curvature: float, symmetric: bool) -> None:
        self._nodes, self._curvature = np.array(start), curvature
        self._signs = (1, -1) if symmetric else (1,)

    def first(self, count: int) -> np.ndarray:
        nodes = self._nodes
        if len(nodes) < count:
            self._nodes = nodes = self._extended(nodes, count)
        return nodes[:count].copy()

    def _extended(self, nodes: np.ndarray, count: int) -> np.ndarray:
        ends = np.sort(nodes)
        if self._curvature:
            ends = np.concatenate([[-np.inf], ends, [np.inf]])
        bounds = np.full(len(ends) - 1, np.inf)
        while len(nodes) < count:
            peaks = np.full(len(bounds), np.nan)
            highest = -np.inf
            while (open_ := np.flatnonzero(np.isnan(peaks) & (bounds >= highest - _TIE))).size:
                gaps = open_[np.argsort(-bounds[open_])[:24]]
                peaks[gaps], bounds[gaps] = self._peaks(nodes, ends[gaps], ends[gaps + 1])
                highest = max(highest, bounds[gaps].max())
            peak = peaks[best(peaks, np.where(np.isnan(peaks), -np.inf, bounds))]
            for node in peak * np.array(self._signs):
                gap = np.searchsorted(ends, node) - 1
                nodes, ends = np.append(nodes, node), np.insert(ends, gap + 1, node)
                distance = np.abs(ends - node)
                bounds = np.insert(bounds, gap, bounds[gap])
                bounds += np.log(np.maximum(distance[:-1], distance[1:]))
        return nodes

    def _peaks(
        self, nodes: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Newton's method from the middle of each gap. Each peak stops on its own, so that a node
        does not depend on which other gaps were searched with it."""
        z = np.where(np.isinf(low), high - 1, np.where(np.isinf(high), low + 1, (low + high) / 2))
        moving = np.arange(len(z))
        while moving.size:
            here = z[moving]
            inverse = 1 / (here[:, None] - nodes)
            slope = inverse.sum(axis=1) - self._curvature * here
            step = slope / ((inverse**2).sum(axis=1) + self._curvature)
            room = np.minimum(here - low[moving], high[moving] - here)
            z[moving] = here + np.clip(step, -room / 2, room / 2)
            moving = moving[np.abs(step) > 1e-8 * room]
        return z, np.log(np.abs(z[:, None] - nodes)).sum(axis=1) - self._curvature * z**2 / 2
