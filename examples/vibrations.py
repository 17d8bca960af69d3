"""Vibrational levels by collocation, without ever forming a matrix.

In a basis of harmonic-oscillator functions, the harmonic part of the Hamiltonian is diagonal. The
rest of the potential is diagonal at the points. So applying H takes one `inverse` and one
`transform`, and an iterative eigensolver needs nothing else. The operator is not symmetric.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

import sgtransform as sg


def levels(frequencies, coupling, level, count):
    """The lowest eigenvalues of `sum of w_k (p_k^2 + q_k^2) / 2 + coupling(q)`."""
    grid = sg.SparseGrid(sg.Axis.harmonic_oscillator(), level, dim=len(frequencies))
    harmonic = (grid.indices() + 0.5) @ frequencies
    potential = coupling(grid.points())

    def apply(coefficients):
        values = grid.inverse(coefficients, "original")
        return harmonic * coefficients + grid.transform(potential * values, "original")

    hamiltonian = LinearOperator((grid.size, grid.size), apply, dtype=float)
    start = np.random.default_rng(0).normal(size=grid.size) * np.exp(harmonic.min() - harmonic)
    found = eigs(hamiltonian, count, which="SR", v0=start, ncv=40, return_eigenvectors=False)
    return np.sort(found.real)


def henon_heiles(level=24):
    def coupling(q):
        x, y = q.T
        return (x**2 * y - y**3 / 3) / np.sqrt(80)

    return levels(np.ones(2), coupling, level, 4)


def coupled_oscillators(dim=12, level=9, strength=0.02):
    """The lowest levels, and their exact values from the normal modes."""
    frequencies = np.sqrt(1 + np.arange(dim) / 4)
    pairs = strength * (1 - np.eye(dim))
    found = levels(frequencies, lambda q: ((q @ pairs) * q).sum(axis=1) / 2, level, 4)
    roots = np.sqrt(frequencies)
    modes = np.sqrt(np.linalg.eigvalsh(np.diag(frequencies**2) + np.outer(roots, roots) * pairs))
    return found, modes.sum() / 2 + np.r_[0, modes[:3]]


if __name__ == "__main__":
    print("Henon-Heiles:", *(f"{energy:.11f}" for energy in henon_heiles()))
    print("12 coupled oscillators:")
    for energy, exact in zip(*coupled_oscillators(), strict=True):
        print(f"  {energy:.9f}, exactly {exact:.9f}")
