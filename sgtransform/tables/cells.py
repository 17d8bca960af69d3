"""Numbers as people and programs write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from sgtransform.errors import InputError

_FAILED = re.compile(
    r"[-+]?(nan|inf).*|n/?a|null|none|fail.*|error|\*+|-+|\?|#[\w/]+[!?]?|-?1\.#\w+"
)
_PLAIN = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?")
_FORTRAN = re.compile(r"(?<=[\d.,])[dq](?=[-+]?\d+$)|(?<=\.\d)(\d*)(?=[-+]\d{3}$)")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_ACCOUNTING = re.compile(r"\((.+)\)|(.+)-")
_DASHES = str.maketrans("\u2212\u2013", "--")


def is_number(cell: Any) -> bool:
    return _tidy(cell) is not None if isinstance(cell, str) else _is_real(cell)


def is_failure(cell: Any) -> bool:
    """An empty cell, or a word that marks a run without a result."""
    return cell is None or (
        isinstance(cell, str)
        and (not cell.strip() or bool(_FAILED.fullmatch(cell.strip().lower())))
    )


class Reader:
    """Reads the cells of one file, whose decimal mark it learns from those that can show it."""

    def __init__(self, sample: Iterable[Any], comma_delimited: bool) -> None:
        self._marks = {"."} if comma_delimited else set()
        for cell in sample:
            if (
                isinstance(cell, str)
                and (tidy := _tidy(cell))
                and len(marks := _decimal_marks(tidy)) == 1
            ):
                self._marks |= marks

    @property
    def plain(self) -> bool:
        """Whether Python's `float` reads a cell rightly if it reads it at all."""
        return "," not in self._marks

    def number(self, cell: Any) -> float:
        """NaN for anything that is not a number."""
        if not isinstance(cell, str):
            return float(cell) if _is_real(cell) else math.nan
        if (tidy := _tidy(cell)) is None:
            return math.nan
        marks = _decimal_marks(tidy)
        if len(marks) == 2 and ("." in tidy or "," in tidy):
            marks = self._marks or ({"."} if "." in tidy else marks)
            if len(marks) == 2 or (marks == {","} and "." in tidy):
                raise InputError(
                    f"{cell.strip()!r} may have a decimal mark or a thousands separator. Write the "
                    "numbers with a decimal point and no separators."
                )
        if marks == {","}:
            return float(tidy.replace(".", "").replace(",", "."))
        return float(tidy.replace(",", ""))


def _is_real(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _tidy(cell: str) -> str | None:
    """The number with an ordinary sign and exponent, and its marks as they were."""
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).strip().lower().removeprefix("'")
    if accounting := _ACCOUNTING.fullmatch(text):
        text = f"-{accounting[1] or accounting[2]}"
    if _SPACED.fullmatch(text):
        text = re.sub("[ '\u2019]", "", text)
    text = _FORTRAN.sub(lambda match: f"{match[1] or ''}e", text)
    return text if _PLAIN.fullmatch(text) and _decimal_marks(text) else None


def _decimal_marks(tidy: str) -> set[str]:
    """The marks under which this is a number."""
    digits, exponent, _ = tidy.lstrip("+-").partition("e")
    grouped = r"" if exponent else r"|[1-9]\d{{0,2}}([{1}]\d{{3}})+"
    pattern = rf"(\d*{grouped})([{{0}}]\d*)?"
    return {
        mark for mark, other in (".,", ",.") if re.fullmatch(pattern.format(mark, other), digits)
    }
