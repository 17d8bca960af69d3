"""Numbers as people and programs write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sgtransform.errors import InputError

_FAILED = re.compile(
    r"[-+]?(nan|inf).*|n/?a|null|none|fail.*|error|\*+|-+|\?|#[\w/]+[!?]?|-?1\.#\w+"
)
_NO_NAME = re.compile(r"[-+]?(nan|inf|infinity)|#?n/a|null|failed|\*+|#[\w/]+[!?]|-?1\.#\w+")
_PLAIN = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?")
_USUAL = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
_FORTRAN = re.compile(r"(?<=[\d.,])[dq](?=[-+]?\d+$)|(?<=\.\d)(\d*)(?=[-+]\d{3}$)")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_ACCOUNTING = re.compile(r"\((.+)\)|(.+)-")
_DASHES = str.maketrans("\u2212\u2013", "--")
_QUANTITY = re.compile(r"(.*?\d)( ?)((?![eE][-+]?\d)(?:[^\W\d_]|[°$€£])\S{0,11})")
# What follows a number and is no unit: an exponent that was cut short, or a power of ten.
POWER = re.compile(r"[de][-+]?$|\s*(?:[de][-+](?:\d|$)|[x*\u00b7\u00d7]\s*10)", re.I)
_PRICE = re.compile(r"(-?)([$€£]) ?(.+)")
_LONGEST = 400


class Formula(NamedTuple):
    """A spreadsheet's formula that was saved without its value."""

    address: str

    def __str__(self) -> str:
        return (
            f"Cell {self.address} has a formula that was never calculated. Open the file in a "
            "spreadsheet program and save it again, or write the values themselves."
        )


def text_of(cell: Any) -> str:
    return "" if cell is None or isinstance(cell, Formula) else str(cell).strip()


def quantity(cell: Any) -> tuple[str, str] | None:
    """The number and the unit of a cell such as `1.6 mm` or `$20`, but not of a label like `2b`."""
    if not isinstance(cell, str) or len(cell) > _LONGEST or is_number(cell) or is_failure(cell):
        return None
    text = " ".join(cell.split())
    if price := _PRICE.fullmatch(text):
        return (price[1] + price[3], price[2]) if is_number(price[3]) else None
    found = _QUANTITY.fullmatch(text)
    if not found or not is_number(found[1]) or POWER.match(text, found.end(1)):
        return None
    return (found[1], found[3]) if found[2] or not found[1].isdecimal() else None


def unit_of(column: list[Any]) -> str | None:
    """The commonest unit of a column in which most cells have one."""
    filled = [cell for cell in column if not is_failure(cell)]
    units = Counter(found[1] for found in map(quantity, filled) if found)
    # Many different words after numbers are remarks, or names.
    return (
        units.most_common(1)[0][0] if 2 * units.total() > len(filled) and len(units) < 4 else None
    )


def without(unit: str, cell: Any) -> Any:
    """The cell of a column in this unit, as a bare number if it is one."""
    if isinstance(cell, str) and is_number(bare := cell.strip().removesuffix(unit)):
        return bare
    found = quantity(cell)
    if found and found[1] != unit:
        raise InputError(
            f"{cell.strip()!r} is not in {unit}, as the others are. Use one unit for the column, "
            "or list the job's outputs without it."
        )
    return found[0] if found else cell


def is_data(cell: Any) -> bool:
    """Whether a cell is, or stands for, a number."""
    return is_number(cell) or isinstance(cell, Formula) or quantity(cell) is not None


def is_number(cell: Any) -> bool:
    return _tidy(cell) is not None if isinstance(cell, str) else _is_real(cell)


def is_failure(cell: Any) -> bool:
    """An empty cell, or a word that marks a run without a result."""
    return cell is None or (
        isinstance(cell, str)
        and (not cell.strip() or bool(_FAILED.fullmatch(cell.strip().lower())))
    )


def are_failures(row: Sequence[Any]) -> bool:
    """Whether a row is a run without results. `error` or `-` alone may be a name or a unit."""
    return all(map(is_failure, row)) and any(_NO_NAME.fullmatch(text_of(c).lower()) for c in row)


class Reader:
    """Reads the cells of one file, whose decimal mark it learns from those that can show it."""

    def __init__(self, sample: Iterable[Any], comma_delimited: bool) -> None:
        self._marks = {"."} if comma_delimited else set()
        for cell in sample:
            if (
                isinstance(cell, str)
                and not ("." in self._marks and _USUAL.fullmatch(cell))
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
        if isinstance(cell, Formula):
            raise InputError(str(cell))
        if not isinstance(cell, str):
            return float(str(cell)) if _is_real(cell) else math.nan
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
    if len(cell.strip()) > _LONGEST:
        return None
    if _USUAL.fullmatch(cell):
        return cell
    text = unicodedata.normalize("NFKC", cell).translate(_DASHES).strip().lower().removeprefix("'")
    percent, text = text.endswith("%"), text.removesuffix("%").rstrip()
    if accounting := _ACCOUNTING.fullmatch(text):
        text = f"-{accounting[1] or accounting[2]}"
    if _SPACED.fullmatch(text):
        text = re.sub("[ '\u2019]", "", text)
    text = _FORTRAN.sub(lambda match: f"{match[1] or ''}e", text)
    if not (_PLAIN.fullmatch(text) and _decimal_marks(text)):
        return None
    digits, _, exponent = text.partition("e")
    return f"{digits}e{int(exponent or 0) - 2}" if percent else text


def _decimal_marks(tidy: str) -> set[str]:
    """The marks under which this is a number."""
    digits, exponent, _ = tidy.lstrip("+-").partition("e")
    grouped = r"" if exponent else r"|[1-9]\d{{0,2}}([{1}]\d{{3}})+"
    pattern = rf"(\d*{grouped})([{{0}}]\d*)?"
    return {
        mark for mark, other in (".,", ",.") if re.fullmatch(pattern.format(mark, other), digits)
    }
