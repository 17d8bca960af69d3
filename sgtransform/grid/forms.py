"""The forms that data on a grid can take, and the phases of sweeps that lead between them."""

from collections.abc import Sequence
from operator import attrgetter

from sgtransform.axes.prepared import Prepared
from sgtransform.sweeps.matrices import Phase

# What an array can hold. A lower phase leads from the first to the second, and upper ones onwards.
# The last, for statistics, is never the user's.
_CHAIN = ("values", "zappl", "original", "orthonormal")
FORMS, BASES = _CHAIN[:3], _CHAIN[1:3]
DESCRIPTIONS = {
    "values": "values",
    "zappl": "ZAPPL coefficients",
    "original": "original-basis coefficients",
}


def phases(axes: Sequence[Prepared | None], held: str, wanted: str) -> list[Phase]:
    """From one form to another. Dimensions without an axis are left alone."""
    first, last = _CHAIN.index(held), _CHAIN.index(wanted)
    if first < last:
        names = ["factors.lower_inverse", "factors.upper_inverse", "in_orthonormal"][first:last]
    else:
        names = ["factors.lower", "factors.upper"][last:first][::-1]
    return [
        Phase([attrgetter(name)(axis) if axis else None for axis in axes], "lower" not in name)
        for name in names
    ]


def adjoint(forward: Sequence[Phase]) -> list[Phase]:
    result = []
    for matrices, upper in reversed(forward):
        transposed = {id(matrix): matrix.T for matrix in matrices if matrix is not None}
        result.append(Phase([transposed.get(id(matrix)) for matrix in matrices], not upper))
    return result
