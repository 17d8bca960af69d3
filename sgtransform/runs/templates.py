"""Text with placeholders such as `{{load}}` or `{{load:12.5e}}`, and filling them in."""

import codecs
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgtransform import checks
from sgtransform.errors import InputError, SGTransformWarning
from sgtransform.text import encoding_of, name_key

_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]*)\}\}")


@dataclass(frozen=True)
class Template:
    """`pieces` are the texts around the `fields`, each of which is an input and its format."""

    pieces: Sequence[str]
    fields: Sequence[tuple[int, str]]

    @classmethod
    def parse(cls, text: str, names: Sequence[str], nodes: Sequence[np.ndarray]) -> "Template":
        """`nodes` has a few values of each input, to try the formats on."""
        parts, numbers = _PLACEHOLDER.split(text), {name_key(n): k for k, n in enumerate(names)}
        numbers |= {name: k for k, name in enumerate(names)}
        fields = []
        for inside in parts[1::2]:
            whole = name_key(inside) in numbers or ":" not in inside
            name, _, form = (inside, "", "") if whole else inside.rpartition(":")
            if (k := numbers.get(name.strip(), numbers.get(name_key(name)))) is None:
                hint = checks.suggestion(name.strip(), names[:50])
                raise InputError(f"{{{{{inside}}}}} names no input. {hint}")
            fields.append((k, form.strip()))
            _try_format(f"{{{{{inside}}}}}", form.strip(), nodes[k])
        return cls(parts[::2], fields)

    def filled(self, point: np.ndarray) -> str:
        numbers = (_written(float(point[k]), form) for k, form in self.fields)
        return "".join(a + b for a, b in zip(self.pieces, [*numbers, ""], strict=True))


def codec_of(content: bytes) -> str:
    """One that gives the same bytes back, with `surrogateescape`, whatever they are."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16-le" if content.startswith(codecs.BOM_UTF16_LE) else "utf-16-be"
    found = encoding_of(content)
    return "utf-8" if found == "utf-8-sig" else found


def _written(number: float, form: str) -> str:
    if form.endswith("d"):
        if not number.is_integer():
            raise ValueError(f"{number} is no whole number")
        return format(int(number), form)
    return format(number, form) if form else repr(number)


def _try_format(placeholder: str, form: str, nodes: np.ndarray) -> None:
    try:
        written = np.array([float(_written(node, form)) for node in nodes.tolist()])
    except ValueError as error:
        raise InputError(
            f"{placeholder} cannot be written as a number: {error}. Use a format such as 12.5e, or "
            "none for every digit."
        ) from None
    if len(nodes) > 1 and (lost := np.abs(written - nodes).max() / np.ptp(nodes)) > 1e-3:
        message = (
            f"{placeholder} rounds its input by {lost:.1%} of its range, so the program would run "
            "at other points than those recorded. Give it more digits."
        )
        if lost > 0.02:
            raise InputError(message)
        warnings.warn(message, SGTransformWarning, stacklevel=2)
