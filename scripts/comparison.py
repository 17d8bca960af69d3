"""The paper's comparison of methods: exact operation counts, and the separate-grids method.

Counts are multiplications, for total degree `b` in `dim` dimensions with one node per level.
"""

import itertools
import math

import numpy as np


def points(dim, b):
    return math.comb(dim + b, dim)


def sequential_sums(dim, b):
    """D (b / (D + 1) + 1) N."""
    return dim * math.comb(dim + b + 1, dim + 1)


def this_implementation(dim, b):
    """The sequential sums without the first entry of each fibre, and one scaling per point."""
    return sequential_sums(dim, b) - dim * points(dim - 1, b) + points(dim, b)


def full_tensor_grid(dim, b):
    return dim * (b + 1) ** (dim + 1)


def dense_solve(dim, b):
    """Gaussian elimination and two triangular solves, with divisions counted as multiplications."""
    n = points(dim, b)
    return (n**3 - n) // 3 + n**2


def separate_grids(dim, b, power):
    """The sum over tensor grids of their size to a power: 2 for products, 3 for inversions."""
    by_level = [1] + [0] * b
    for _ in range(dim):
        by_level = [
            sum(by_level[t - i] * (i + 1) ** power for i in range(t + 1)) for t in range(b + 1)
        ]
    return sum(by_level)


def solve_on_separate_grids(tables, indices, values):
    """Original-basis coefficients by the combination technique, with a dense solve on each grid.

    `tables[k][a, i]` is function i of axis k at its node a. `indices` is any downward-closed set.
    """
    rows = {index: row for row, index in enumerate(map(tuple, indices.tolist()))}
    weights = dict.fromkeys(rows, 1)
    for k in range(len(tables)):
        above = {index: (*index[:k], index[k] + 1, *index[k + 1 :]) for index in rows}
        weights = {index: weights[index] - weights.get(above[index], 0) for index in rows}
    coefficients = np.zeros_like(values)
    for index, weight in weights.items():
        if weight:
            members = [rows[corner] for corner in itertools.product(*(range(i + 1) for i in index))]
            matrix = np.ones((1, 1))
            for table, i in zip(tables, index, strict=True):
                matrix = np.kron(matrix, table[: i + 1, : i + 1]) if i else matrix * table[0, 0]
            coefficients[members] += weight * np.linalg.solve(matrix, values[members])
    return coefficients
