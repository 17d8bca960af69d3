"""The fibres of an index set, listed for the sweep kernel.

A fibre is the indices that differ in one dimension alone. Fibres of length 1 need no work and are
left out, which is why the time per point does not grow with the number of dimensions.

A row `(dim, length, run, first)` of `bundles` stands for `run` fibres along `dim`. Fibre e of them
is at the positions `members[first : first + length] + e`.

In many dimensions most fibres have two points and no such neighbours. Instead they share their
first point, and their second points are adjacent. Two marks in place of a length cover them. Such a
row is about the `run` dimensions from `fan_order[dim]` on, and has a member for each shell:

- `FAN`: a set of total degree 1. Its fibre e is at `members[first]` and `members[first + 1] + e`.
- `PAIRS`: a set of total degree 2, in the order of a cost set.

In the order listed, each point meets its dimensions from the last to the first.
"""

from collections.abc import Callable

import numpy as np

from sgtransform.jit import helper

DIM, LENGTH, RUN, FIRST = range(4)
FAN, PAIRS = 0, -1
# What a listing has so far: bundles, members, and the rows of another table.
BUNDLES, MEMBERS, ROWS = range(3)


class Listing:
    """Tables that kernels add to. Bundle 0 is an empty fan, so that there is always a last one."""

    def __init__(self, dtype: type, columns: int, room: int = 2**8) -> None:
        shapes = (room, 4), (4 * room,), (2**8, columns)
        self._tables: list[np.ndarray] = [np.zeros(shape, dtype) for shape in shapes]
        self._tables[MEMBERS][:2] = -1
        self._used = np.array([1, 2, 0])

    def extend(self, add: Callable[..., int]) -> None:
        """`add(bundles, members, rows, used)` gives the table that it found full, or else -1."""
        while (full := add(*self._tables, used := self._used.copy())) >= 0:
            for n, table in enumerate(self._tables):
                if n == full or 3 * used[n] > 2 * len(table):
                    self._tables[n] = np.empty((2 * len(table), *table.shape[1:]), table.dtype)
                    self._tables[n][: self._used[n]] = table[: self._used[n]]
        self._used = used

    def table(self, which: int) -> np.ndarray:
        return self._tables[which][: self._used[which]]


@helper
def append(
    bundles: np.ndarray,
    members: np.ndarray,
    used: np.ndarray,
    places: np.ndarray,
    dim: int,
    length: int,
    run: int,
    unit: int,
) -> None:
    """List the bundle whose members were just written, as part of the last one if it can be.

    `places` has each dimension's place in the fan order. Adjacent members differ by `unit`.
    """
    last, new = used[BUNDLES] - 1, used[MEMBERS]
    old, before = bundles[last, FIRST], bundles[last, RUN]
    if length == 2 and run == 1 and members[old] == members[new]:
        lone = bundles[last, LENGTH] == 2 and before == 1
        place = places[bundles[last, DIM]] if lone else bundles[last, DIM]
        beside = place == places[dim] + 1 and members[old + 1] == members[new + 1] + unit
        if beside and (lone or bundles[last, LENGTH] == FAN):
            bundles[last, DIM], bundles[last, LENGTH], bundles[last, RUN] = (
                place - 1,
                FAN,
                before + 1,
            )
            members[old + 1] = members[new + 1]
            return
    if bundles[last, LENGTH] == length and bundles[last, DIM] == dim:
        joins = True
        for j in range(length):
            joins &= members[old + j] + before * unit == members[new + j]
        if joins:
            bundles[last, RUN] = before + run
            return
    bundles[last + 1, DIM], bundles[last + 1, LENGTH] = dim, length
    bundles[last + 1, RUN], bundles[last + 1, FIRST] = run, new
    used[BUNDLES] += 1
    used[MEMBERS] += length
