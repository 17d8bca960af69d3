"""Numbers printed with only the digits that their errors support."""

import math

import numpy as np

_MOST = 10


def supported(value: complex, error: float) -> str:
    """Down to the error's first digit, and at least two. An error of NaN is unknown."""
    if isinstance(value, complex | np.complexfloating):
        real, imaginary = (supported(part, error) for part in (value.real, abs(value.imag)))
        return f"{real}{'-' if value.imag < 0 else '+'}{imaginary}j"
    if not math.isfinite(value := float(value)):
        return "undefined"
    digits = _MOST
    if value and error > 0:
        last = math.floor(math.log10(min(error, 1e300)))
        if abs(value) < 10.0**last / 2 and error < math.inf:
            return "~0"
        digits = min(max(math.floor(math.log10(abs(value))) - last + 1, 2), _MOST)
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".") if value else "0"


def share(value: float, error: float) -> str:
    """With two to six decimals."""
    decimals = min(max(-math.floor(math.log10(min(error, 1))), 2), 6) if error > 0 else 6
    return "undefined" if math.isnan(value) else f"{value:.{decimals}f}"
