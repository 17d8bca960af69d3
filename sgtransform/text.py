"""Text in and out: decoding files as people save them, and tables."""

import codecs
import html
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

Table = tuple[list[str], list[list[str]]]


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns aligned left, and the others right."""
    lines = [list(map(printable, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    formats = [f"{'<' if n < left else '>'}{width}" for n, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, line, formats)).rstrip() for line in lines)


def fields(**values: str) -> str:
    """A line for each, with the values aligned."""
    width = max(map(len, values)) + 1
    return "\n".join(f"{name.capitalize() + ':':<{width}} {v}" for name, v in values.items())


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ("left" if n < left else "right;white-space:nowrap" for n in itertools.count())
        pairs = zip(sides, map(html.escape, map(printable, cells)), strict=False)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{s}">{c}</{tag}>' for s, c in pairs)
            + "</tr>"
        )

    return "".join(["<table>", line("th", header), *(line("td", row) for row in rows), "</table>"])


def html_caption(words: str) -> str:
    return f"<p>{html.escape(words)}</p>"


def abridged(rows: list[list[str]], total: int) -> list[list[str]]:
    """The first rows of `total`, and a last one that counts the others."""
    more = [f"and {total - len(rows):,} more", *[""] * (len(rows[0]) - 1)]
    return [*rows, more] if total > len(rows) else rows


def listed(items: Sequence[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)


def name_key(name: Any) -> str:
    """Names match whatever their letter case, spacing and Unicode form."""
    plain = unicodedata.normalize("NFKC", str(name)).strip().removeprefix("'").casefold()
    return " ".join(plain.replace("_", " ").split())


def without_unit(name: str) -> str:
    """`load [kN]` and `load (kN)` are columns for `load`."""
    return re.sub(r"(\[.{0,40}\]|\(.{0,40}\))$", "", name).rstrip()


def inert(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula. An apostrophe keeps it text."""
    name = printable(name).strip()
    return f"'{name}" if name.startswith(tuple("=+-@")) else name


def printable(name: str) -> str:
    """A name from a user's file cannot move the cursor or start a line."""
    return "".join(letter if letter.isprintable() else " " for letter in name)


def encoding_of(start: bytes) -> str:
    """The encoding of a file that starts like this: by its mark, its zeros, or else by trying."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 4 * start.count(0) > len(start):
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return "cp1252" if 2 * text.count("\ufffd") > beyond_ascii else "utf-8-sig"


def output_names(count: int) -> list[str]:
    return [f"y{n + 1}" for n in range(count)]
