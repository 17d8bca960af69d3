"""Failed runs that have a number all the same: by a column of status, or by a marker like -9999."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgtransform.text import name_key

_BAD = re.compile(
    r"(failed|failure|error|crash(ed)?|diverged|abort(ed)?|killed|cancell?ed|time(d )?out|"
    r"(not |non ?|un)converged|no convergence|not ok|nok|unsuccessful|"
    r"fehler|fehlgeschlagen|abgebrochen|[ée]chec|[ée]chou[ée]|erreur|fallido|fallito|errore)"
    r"( ?[:(!].*| \d+)?|(solver|run|job|mesh|meshing) (failed|error|crashed|diverged)"
)
_GOOD = re.compile(
    r"|ok(ay)?|success(ful)?|succeeded|done|complete(d)?|finished|converged|pass(ed)?|valid|good|"
    r"normal|solved|up to date|true|yes"
)
_YES, _NO = {"true", "yes", "y", "t", "1", "1.0"}, {"false", "no", "n", "f", "0", "0.0"}
# What a column's name says about its cells.
_KINDS = {
    "status": re.compile(r"(.* )?(status|state|outcome|statut|estado|stato)"),
    "worked": re.compile(r"(is )?(converged|success(ful)?|succeeded|ok|completed|finished)\??"),
    "failed": re.compile(r"(is |has )?(failed|crashed|diverged)\??"),
    "code": re.compile(r"(exit|return|error) ?code|exit status"),
}


@dataclass(frozen=True)
class Status:
    """A column that may say whether a run worked.

    `declared` are the user's words for failure, and `usual` is the column's commonest word.
    """

    column: int
    kind: str | None
    declared: frozenset[str]
    usual: str

    def verdicts(self, words: Sequence[str]) -> np.ndarray:
        """For each cell: 1 if the run failed, 0 if not, and -1 if that is in doubt."""
        known = {word: self._verdict(_plain(word)) for word in set(words)}
        return np.array([known[word] for word in words], int)

    def _verdict(self, word: str) -> int:
        if word in self.declared or _BAD.fullmatch(word):
            return 1
        if self.kind == "code":
            return int(word not in ("", "0", "0.0"))
        if self.kind in ("worked", "failed") and word in _YES | _NO:
            return int((word in _YES) == (self.kind == "failed"))
        if word.startswith("fail"):  # Elsewhere, it may be the design that fails a check.
            return 1 if self.kind else -(word == "fail")
        return -int(bool(self.kind) and word != _plain(self.usual) and not _GOOD.fullmatch(word))


def kind_of(name: str) -> str | None:
    return next((kind for kind, form in _KINDS.items() if form.fullmatch(_plain(name))), None)


def declared_words(markers: Sequence[str]) -> frozenset[str]:
    return frozenset(map(_plain, markers))


def _plain(word: str) -> str:
    return name_key(re.sub(r"(?<=\w)-", " ", word))


class Markers:
    """Looks for results that programs write in place of one, far from all the ordinary results."""

    def __init__(self, outputs: int) -> None:
        self._least, self._most = np.full(outputs, np.inf), np.full(outputs, -np.inf)
        self._ordinary = np.zeros(outputs, int)
        self._first: dict[tuple[int, float], int] = {}

    def add(self, lines: np.ndarray, values: np.ndarray) -> None:
        marked = is_marker(values) | (values == 0) | (values == -1)
        ordinary = np.isfinite(values) & ~marked
        self._ordinary += ordinary.sum(axis=0)
        self._least = np.minimum(self._least, values.min(0, initial=np.inf, where=ordinary))
        self._most = np.maximum(self._most, values.max(0, initial=-np.inf, where=ordinary))
        rows, outputs = np.nonzero(marked & np.isfinite(values))
        found = outputs + 1j * values[rows, outputs]
        for n in np.unique(found, return_index=True)[1][: max(10**5 - len(self._first), 0)]:
            self._first.setdefault((int(outputs[n]), float(found[n].imag)), int(lines[rows[n]]))

    def found(self) -> list[tuple[int, int, float]]:
        """The first line, the output and the value of each."""
        found = []
        for (output, value), line in self._first.items():
            least, most = float(self._least[output]), float(self._most[output])
            # A real result is seldom all nines, but may well be 0 or a power of ten.
            ranges = 1 if "999" in f"{value:g}" else 10
            if self._ordinary[output] > 2 and (
                max(least - value, value - most) > ranges * (most - least) > 0
            ):
                found.append((line, output, value))
        return sorted(found)


def is_marker(values: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    return np.asarray(np.isin(size, _markers()) | (size >= 1e30))


@functools.cache
def _markers() -> np.ndarray:
    nines = [f"{'9' * n}.{'9' * m}" for n in range(2, 13) for m in range(5)]
    powers = [f"{digits}e{n}" for n in range(6, 30) for digits in ("1", "9.99", "9.999")]
    return np.array([*map(float, nines + powers), 999.25, 8888, 32767, 32768, 2**31 - 1, 2**31])
