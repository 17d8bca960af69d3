"""`Program`: an outside program as a model."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sgtransform import checks, text
from sgtransform.api.cover import Cover
from sgtransform.errors import InputError, InputTypeError
from sgtransform.runs import program

Name = str | os.PathLike[str]
_MOST_RETRIES = 100


class Program(Cover[program.Recipe]):
    """An outside program, as the model of `grid.fit`, `Store.sample` or `Refinement.run`.

    Each run starts in a new folder, with no shell. A run fails if its exit status is not 0, if it
    times out, or if an output is missing or repeated. A failed run keeps its folder.

    Args:
        command: The program and its arguments. `{{load}}` stands for the input of that name with
            every digit, and `{{load:12.5e}}` for it in that format.
        outputs: The names of the numbers to find in the results.
        templates: Files that are copied into the run's folder, with such placeholders filled in.
        files: Files and folders that are copied as they are.
        results: The file that the program writes its outputs to; by default, standard output.
        stdin: The template or file to give it as standard input.
        timeout: The seconds after which a run is ended, with its children.
        retries: How many more times a failed run is tried.
        folder: Where the runs' folders are made.
        home: Where the other paths start; by default, the present folder.

    Example:
        >>> echo = sg.Program(["echo", "y = {{x1}}"], outputs=["y"])
        >>> float(sg.SparseGrid([sg.Axis.uniform(0, 4)], 2).fit(echo).mean)
        2.0
    """

    def __init__(
        self,
        command: Sequence[Name],
        outputs: Sequence[str],
        *,
        templates: Sequence[Name] = (),
        files: Sequence[Name] = (),
        results: Name | None = None,
        stdin: Name | None = None,
        timeout: float | None = None,
        retries: int = 0,
        folder: Name = "sgtransform-runs",
        home: Name = ".",
    ) -> None:
        words, names = _texts("command", command), _texts("outputs", outputs)
        if not words or not words[0]:
            raise InputError('command is empty. Write it like ["./solver", "beam.in"].')
        if not names or len(set(filter(None, map(text.name_key, names)))) < len(names):
            raise InputError('outputs must name each result once, as in outputs = ["deflection"].')
        if timeout is not None and checks.real("timeout", timeout) <= 0:
            raise InputError(f"timeout must be a positive number of seconds, not {timeout}.")
        self.__record__ = program.Recipe(
            words,
            names,
            _texts("templates", templates),
            _texts("files", files),
            None if results is None else checks.path(results),
            None if stdin is None else checks.path(stdin),
            timeout,
            checks.integer("retries", retries, least=0, most=_MOST_RETRIES),
            *(Path(checks.path(path)).expanduser().absolute() for path in (home, folder)),
        )

    def __repr__(self) -> str:
        return f"<Program: {' '.join(self.__record__.command)}>"


def _texts(name: str, given: Any) -> tuple[str, ...]:
    """One text stands for a list of itself."""
    entries = [given] if isinstance(given, str | os.PathLike) else checks.sequence(name, given)
    for entry in entries:
        if not isinstance(entry, str | os.PathLike) or "\0" in str(entry):
            raise InputTypeError(
                f"Each entry of {name} must be text, not {checks.brief(entry)}. Put it in quotes."
            )
    return tuple(map(checks.path, entries))
