"""Computes the Gauss-Patterson and Genz-Keister nodes, and writes sgtransform/axes/nested.json.

Both extend a rule with node polynomial H by the roots of the monic polynomial p of degree m with
`integral of H p z^i = 0` for i < m, which gives the highest possible degree of exactness. The
equations are solved in monomials, at a precision that outlasts their conditioning. H is odd and p
even, so the work is in s = z^2, and only the positive nodes are recorded.
"""

import itertools
import json
from pathlib import Path

import mpmath as mp

TABLE = Path(__file__).parents[1] / "sgtransform/axes/nested.json"
# For each rule: its even moments, the range to search for nodes, and the pairs added by each level.
RULES = {
    "gauss-patterson": (lambda n: mp.mpf(1) / (2 * n + 1), 1, [1, 2, 4, 8, 16]),
    "genz-keister": (lambda n: mp.fac2(2 * n - 1), 10, [1, 3, 5, 8]),
}


def positive_nodes(moment, reach, pairs):
    """The new positive nodes of each level from 1 on."""
    levels, h = [], [mp.mpf(1)]  # H is z times the polynomial in s with these coefficients.
    for m in pairs:
        weighted = [mp.fsum(c * moment(n + j + 1) for j, c in enumerate(h)) for n in range(2 * m)]
        hankel = mp.matrix([[weighted[i + j] for j in range(m)] for i in range(m)])
        p = [*mp.lu_solve(hankel, [-weighted[i + m] for i in range(m)]), mp.mpf(1)]
        levels.append(roots(p, reach))
        h = [
            mp.fsum(h[j] * p[n - j] for j in range(len(h)) if 0 <= n - j <= m)
            for n in range(len(h) + m)
        ]
    return levels


def roots(p, reach):
    def value(z):
        return mp.fsum(c * z ** (2 * n) for n, c in enumerate(p))

    scan = [reach * mp.sinpi(t) for t in mp.linspace(0, 0.5, 40 * len(p))]
    found = []
    for (low, below), (high, above) in itertools.pairwise(zip(scan, map(value, scan), strict=True)):
        if below * above < 0:
            for _ in range(80):
                middle = (low + high) / 2
                low, high = (middle, high) if value(middle) * below > 0 else (low, middle)
            found.append(float(low))
    if len(found) != len(p) - 1:
        raise ArithmeticError("The extension does not have all its roots in range.")
    return found


def compute():
    with mp.workdps(200):
        return {name: positive_nodes(m, reach, pairs) for name, (m, reach, pairs) in RULES.items()}


if __name__ == "__main__":
    TABLE.write_text(json.dumps(compute(), indent=1) + "\n")
