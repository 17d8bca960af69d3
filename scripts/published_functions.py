"""Test functions from the literature on uncertainty quantification, written from their formulas.

The rules of refinement, filling and the error estimate were chosen on `TUNING` alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import sgtransform as sg


class Case(NamedTuple):
    model: Callable
    axes: list
    smooth: bool = True


def box(*ranges):
    return [sg.Axis.uniform(*ends) for ends in ranges]


def cube(dim):
    return box((0, 1)) * dim


def borehole(x):
    rw, r, tu, hu, tl, hl, length, kw = x.T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / log / (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl)


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def otl_circuit(x):
    rb1, rb2, rf, rc1, rc2, beta = x.T
    gain = beta * (rc2 + 9)
    return ((12 * rb2 / (rb1 + rb2) + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (
        gain + rf
    )


def oscillatory(x):
    return np.cos(0.6 * np.pi + x @ (2.5 / np.arange(1, 7)))


def franke(x):
    a, b = 9 * x.T
    return (
        0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def friedman(x):
    a, b, c, d, e = x.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def cantilever(x):
    modulus, sideways, down = x.T
    return 4e6 / (modulus * 4 * 2) * np.hypot(down / 2**2, sideways / 4**2)


def sobol_g(x):
    a = np.array([0, 1, 4.5, 9])
    return ((np.abs(4 * x - 2) + a) / (1 + a)).prod(axis=1)


def piston(x):
    mass, area, v0, k, p0, ambient, t0 = x.T
    a, gas = p0 * area + 19.62 * mass - k * v0 / area, p0 * v0 * ambient / t0
    volume = area / (2 * k) * (np.sqrt(a**2 + 4 * k * gas) - a)
    return 2 * np.pi * np.sqrt(mass / (k + area**2 * gas / volume**2))


def wing_weight(x):
    area, fuel, aspect, sweep, q, taper, thickness, load, gross, paint = x.T
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * thickness / cos) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * q**0.006 * shape * (load * gross) ** 0.49
        + area * paint
    )


def gaussian_peak(x):
    return np.exp(-(((x - 0.4) * (2 / np.arange(1, 6))) ** 2).sum(axis=1))


def corner_peak(x):
    return (1 + x @ (0.5 / np.arange(1, 5))) ** -5.0


def product_peak(x):
    return (1 / (np.array([3, 2, 1.0]) ** -2 + (x - 0.5) ** 2)).prod(axis=1)


def lim(x):
    a, b = x.T
    return ((30 + 5 * a * np.sin(5 * a)) * (4 + np.exp(-5 * b)) - 100) / 6


def oakley_ohagan(x):
    a, b = x.T
    return 5 + a + b + 2 * np.cos(a) + 2 * np.sin(b)


def continuous_peak(x):
    return np.exp(-np.abs(x - 0.4) @ (2 / np.arange(1, 4)))


TUNING = {
    "borehole": Case(
        borehole,
        box((0.05, 0.15), (100, 50000), (63070, 115600), (990, 1110))
        + box((63.1, 116), (700, 820), (1120, 1680), (9855, 12045)),
    ),
    "Ishigami": Case(ishigami, box((-np.pi, np.pi)) * 3),
    "OTL circuit": Case(
        otl_circuit, box((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
    ),
    "Genz oscillatory": Case(oscillatory, cube(6)),
    "Franke": Case(franke, cube(2)),
    "Friedman": Case(friedman, cube(5)),
    "cantilever": Case(
        cantilever, [sg.Axis.normal(*p) for p in [(2.9e7, 1.45e6), (500, 100), (1000, 100)]]
    ),
    "Sobol g": Case(sobol_g, cube(4), smooth=False),
}
HELD_BACK = {
    "piston": Case(
        piston,
        box((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000))
        + box((90000, 110000), (290, 296), (340, 360)),
    ),
    "wing weight": Case(
        wing_weight,
        box((150, 200), (220, 300), (6, 10), (-10, 10), (16, 45))
        + box((0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)),
    ),
    "Genz Gaussian": Case(gaussian_peak, cube(5)),
    "Genz corner peak": Case(corner_peak, cube(4)),
    "Genz product peak": Case(product_peak, cube(3)),
    "Lim": Case(lim, cube(2)),
    "Oakley-O'Hagan": Case(oakley_ohagan, [sg.Axis.normal(0, 1)] * 2),
    "Genz continuous": Case(continuous_peak, cube(3), smooth=False),
}
