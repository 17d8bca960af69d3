"""An outside program as a model. Each run gets a new folder, which is kept only if it fails."""

import contextlib
import hashlib
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sgtransform import checks, text
from sgtransform.axes import prepared
from sgtransform.axes.axis import AxisRecord
from sgtransform.backends.base import Stopping
from sgtransform.errors import InputError
from sgtransform.outputs import Outputs
from sgtransform.runs import children, results
from sgtransform.runs.callers import BATCH, Caller, Outcome, Task
from sgtransform.runs.templates import Template, codec_of
from sgtransform.units import MIB

_LAST_LINES, _MOST_READ = 3, 64 * MIB
_SCRIPTS = {".py", ".sh", ".bash", ".R", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".tcl", ".lua"}


@dataclass(frozen=True)
class Recipe:
    """Names of files start at `home`, and in a run at its folder, which is made within `runs`."""

    command: Sequence[str]
    outputs: Sequence[str]
    templates: Sequence[str]
    files: Sequence[str]
    results: str | None
    stdin: str | None
    timeout: float | None
    retries: int
    home: Path
    runs: Path


class Program(Caller):
    """All that can be checked without a run is checked here."""

    isolated = True

    def __init__(
        self, recipe: Recipe, axes: Sequence[AxisRecord], names: Sequence[str], outputs: Outputs
    ) -> None:
        if outputs.names not in (None, list(recipe.outputs)):
            raise InputError("outputs differs from those of the Program. Leave it out here.")
        self.model = self._recipe = recipe
        self.outputs = Outputs.given(recipe.outputs, outputs.coordinates)
        nodes = list(map(_some_nodes, axes))
        self._templates: dict[str, tuple[Template, str]] = {}
        for name in recipe.templates:
            with checks.context(f"The template {name}"):
                content = self._source(name, Path.is_file).read_bytes()
                decoded = content.decode(codec := codec_of(content), "surrogateescape")
                self._templates[name] = Template.parse(decoded, names, nodes), codec
        with checks.context("The command"):
            self._arguments = [Template.parse(word, names, nodes) for word in recipe.command]
            self._started_by, self._copied = self._resolved()
        for name in recipe.files:
            with checks.context(f"The file {name}"):
                self._copied[name] = self._source(name, Path.exists)
        places = [_place(name) for name in [*self._templates, *self._copied]]
        if len(set(places)) < len(places) or {children.STDOUT, children.STDERR} & set(places):
            raise InputError(
                "Two of the templates and files would have one name in a run's folder."
            )
        if recipe.stdin and _place(recipe.stdin) not in places:
            raise InputError(
                f"stdin is {recipe.stdin!r}, which is no template or file. List it there."
            )
        if recipe.results and _place(recipe.results) != os.path.normpath(recipe.results):
            raise InputError(
                f"results is {recipe.results!r}, outside the run's own folder, where runs would "
                "read each other's. Have the program write it in its working folder."
            )
        templates = [*self._arguments, *(template for template, _ in self._templates.values())]
        used = {k for template in templates for k, _ in template.fields}
        if unused := [name for k, name in enumerate(names) if k not in used]:
            raise InputError(
                f"No template uses the input {text.listed(unused)}, so the program would never see "
                f"it. Write {{{{{unused[0]}}}}} in a template or the command, or remove the input."
            )
        self.version = self._version()

    def _version(self) -> str:
        """Changes with the command, the outputs, and any file that a run is given or started by."""
        recipe = self._recipe
        digest = hashlib.sha256(
            repr((recipe.command, recipe.outputs, recipe.results, recipe.stdin)).encode()
        )
        sources = [
            *self._started_by,
            *self._copied.values(),
            *(recipe.home / n for n in self._templates),
        ]
        for source in sources:
            for file in sorted(filter(Path.is_file, [source, *source.glob("**/*")])):
                with contextlib.suppress(PermissionError), file.open("rb") as handle:
                    digest.update(hashlib.file_digest(handle, "sha256").digest())
        return digest.hexdigest()[:32]

    def attempt(self, task: Task, stopping: Stopping) -> Outcome:
        [point], folder = task.points, None
        for _ in range(self._recipe.retries + 1):
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            folder, kept = self._folder(), False
            try:
                found = self._run(point, folder, stopping)
                kept = isinstance(found, str)
            except children.Stopped:
                return Outcome(BATCH, None, {}, done=0)
            finally:
                if not kept:
                    shutil.rmtree(folder, ignore_errors=True)
            if not isinstance(found, str):
                return Outcome(BATCH, np.array([found] if len(found) > 1 else found), {})
        assert folder
        tries = f" at each of {self._recipe.retries + 1} tries" * bool(self._recipe.retries)
        return Outcome(BATCH, None, {0: f"{found}{tries}, in {folder}{_last_lines(folder)}"})

    def tidy(self) -> None:
        children.end_orphans(self._recipe.runs)
        with contextlib.suppress(OSError):
            self._recipe.runs.rmdir()

    def _folder(self) -> Path:
        self._recipe.runs.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=self._recipe.runs))
        folder.chmod(self._recipe.runs.stat().st_mode)
        return folder

    def _run(self, point: np.ndarray, folder: Path, stopping: Stopping) -> list[float] | str:
        """The outputs, or why there are none."""
        recipe = self._recipe
        for name in [*self._copied, *self._templates]:
            (target := folder / _place(name)).parent.mkdir(parents=True, exist_ok=True)
            if source := self._copied.get(name):
                (shutil.copytree if source.is_dir() else shutil.copy)(source, target)
            else:
                template, codec = self._templates[name]
                target.write_bytes(template.filled(point).encode(codec, "surrogateescape"))
                with contextlib.suppress(OSError):
                    target.chmod((recipe.home / name).stat().st_mode | 0o200)
        command = [argument.filled(point) for argument in self._arguments]
        command[: len(self._started_by)] = map(str, self._started_by)
        file = folder / (recipe.results or children.STDOUT)
        before = file.read_bytes() if file.is_file() else None
        began = folder.stat().st_mtime
        try:
            if failure := children.execute(command, folder, recipe.stdin, recipe.timeout, stopping):
                return failure
        except OSError as error:
            return f"{command[0]} could not be started: {error.strerror}"
        if not file.is_file():
            return f"it wrote no {recipe.results}"
        with file.open("rb") as handle:
            content = handle.read(_MOST_READ + 1)
        if content == before or file.stat().st_mtime < began - 2:
            return f"{recipe.results} is older than the run"
        if len(content) > _MOST_READ:
            return f"{file.name} is over 64 MiB; have the results written to a file of their own"
        try:
            found = self._results(content)
        except InputError as error:
            return f"the results in {file.name} {error}"
        with contextlib.suppress(InputError):
            if before and content.startswith(before) and self._results(before) == found:
                return f"the results in {file.name} are older than the run"
        return found

    def _results(self, content: bytes) -> list[float]:
        written = content.decode(text.encoding_of(content), "replace")
        return results.read(written, self._recipe.outputs, math.prod(self.outputs.sizes))

    def _source(self, name: str, exists: Callable[[Path], bool]) -> Path:
        if not exists(path := self._recipe.home / name):
            raise InputError(f"{path} does not exist. Paths start at {self._recipe.home}.")
        return path

    def _resolved(self) -> tuple[list[Path], dict[str, Path]]:
        """The program, and an interpreter's script, stay where they are. Other files are copied."""
        recipe = self._recipe
        given = {_place(name) for name in [*recipe.templates, *recipe.files, recipe.results or ""]}
        first, *rest = recipe.command
        at_home = {file.name for file in recipe.home.iterdir() if file.is_file()}
        own = [word for word in rest if word in at_home - given]
        started_by = []
        if not (os.sep in first and os.path.normpath(first) in given):
            beside = recipe.home / Path(first).expanduser()
            on_path = None if os.sep in first else shutil.which(first)
            if not (on_path or beside.is_file()):
                words = " Give each word as an entry of its own: no shell splits it." * (
                    " " in first
                )
                where = f"at {beside}" if os.sep in first else f"on the PATH or in {recipe.home}"
                raise InputError(f"There is no program {first!r} {where}.{words}")
            if not (on_path or os.access(beside, os.X_OK)):
                raise InputError(f"{beside} is not executable. Use chmod +x, or an interpreter.")
            started_by = [Path(on_path or beside).absolute()]
            script = rest[0] if rest and os.path.normpath(rest[0]) not in given else ""
            if not started_by[0].is_relative_to(recipe.home) and Path(script).suffix in _SCRIPTS:
                started_by.append(self._source(script, Path.is_file))
        return started_by, {
            word: recipe.home / word for word in own if recipe.home / word not in started_by
        }


def _place(name: str) -> str:
    """Where a file goes in a run's folder: by its path if that stays inside, else by its name."""
    path = Path(os.path.normpath(name))
    return path.name if path.is_absolute() or ".." in path.parts else str(path)


def _some_nodes(axis: AxisRecord) -> np.ndarray:
    for count in range(6, 1, -1):
        with contextlib.suppress(InputError):
            return prepared.nodes_of(axis.basis, axis.nodes, count)
    return prepared.nodes_of(axis.basis, axis.nodes, 1)


def _last_lines(folder: Path) -> str:
    lines: list[str] = []
    for name in (children.STDOUT, children.STDERR):
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0))
            written = filter(
                None, map(str.strip, file.read().decode(errors="replace").splitlines())
            )
            lines += [text.printable(line)[-200:] for line in written][-_LAST_LINES:]
    return f": {' | '.join(lines)}" if lines else ""
