"""What every format of table gives: named columns, read a block of rows at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

BLOCK_CELLS = 2**18


class Block(NamedTuple):
    """`numbers` is NaN where a cell has none, and `words` has a list of texts for each column.

    `cell(row, column)` is what a cell of `numbers` held.
    """

    lines: np.ndarray
    numbers: np.ndarray
    words: list[list[str]]
    cell: Callable[[int, int], Any]


@dataclass(frozen=True)
class Table:
    """`blocks(columns, texts)` reads the first list of columns as numbers, and the second as text.

    `numeric` says which columns hold numbers, and `ids` whether the first only counts the rows.
    `index` has the columns that the file itself marks as labels of its rows, and `unreadable` says
    of others why they have no numbers. `sheet` is the name of a workbook's sheet.
    """

    names: list[str] | None
    numeric: list[bool]
    blocks: Callable[[Sequence[int], Sequence[int]], Iterator[Block]]
    ids: bool = False
    index: Sequence[int] = ()
    unreadable: Mapping[int, str] = field(default_factory=dict)
    sheet: str | None = None

    def label(self, column: int) -> str:
        named = self.names and self.names[column]
        return repr(named) if named else f"column {column + 1}"

    def place(self, line: int, column: int) -> str:
        if self.sheet is None:
            return self.label(column)
        from openpyxl.utils import get_column_letter

        return f"cell {get_column_letter(column + 1)}{line} of sheet {self.sheet!r}"
