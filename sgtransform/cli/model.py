"""A model named in a job file."""

import functools
import hashlib
import importlib
import importlib.util
import inspect
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from sgtransform import checks
from sgtransform.errors import InputError
from sgtransform.runs import calls

_LOADING = threading.RLock()


@dataclass(frozen=True)
class NamedModel:
    """`file.py:function` or `package.module:function`. Each worker loads it for itself."""

    name: str
    folder: Path

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function()(*arguments, **named)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.function(), follow_wrapped=False)

    def function(self) -> Callable[..., Any]:
        with _LOADING:
            return _load(self.name, self.folder)[0]

    def version(self) -> str:
        """Changes when the job names another function, or its file is edited."""
        with _LOADING:
            file = getattr(_load(self.name, self.folder)[1], "__file__", None)
        source = Path(file).read_bytes() if file else b""
        return hashlib.sha256(self.name.encode() + source).hexdigest()[:32]

    def changes(self, since: float) -> set[Path]:
        """The other files that it may use, and that changed: modules, and those beside the job."""
        with _LOADING:
            own = _load(self.name, self.folder)[1]
        modules = (module for module in list(sys.modules.values()) if module is not own)
        sources = (inspect.getattr_static(module, "__file__", None) for module in modules)
        files = {*self.folder.iterdir(), *(Path(file) for file in sources if isinstance(file, str))}
        files.discard(Path(getattr(own, "__file__", None) or ""))
        return {file for file in files if file.is_file() and file.stat().st_ctime > since}


@functools.cache
def _load(name: str, folder: Path) -> tuple[calls.Model, ModuleType]:
    where, _, attribute = (part.strip() for part in name.rpartition(":"))
    if not where or not attribute:
        raise InputError(
            f'model is {name!r}. Write "file.py:function" or "package.module:function".'
        )
    file = folder / where.replace("\\", "/") if where.lower().endswith(".py") else None
    if file and not file.is_file():
        raise InputError(
            f"The model's file {file} does not exist. Its path starts at the job file."
        )
    beside = str(file.parent if file else folder)
    if beside not in sys.path:
        sys.path.append(beside)
    try:
        module = _run_file(file) if file else importlib.import_module(where)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Loading the model {where} failed with {type(error).__name__}: {error}"
        ) from error
    model: Any = module
    for part in attribute.split("."):
        model = getattr(model, part, None)
    if not callable(model):
        functions = [
            key for key, value in vars(module).items() if callable(value) and key[0] != "_"
        ]
        hint = checks.suggestion(attribute, functions) if functions else "Define it there."
        raise InputError(f"{where} has no function {attribute!r}. {hint}")
    return model, module


def _run_file(file: Path) -> ModuleType:
    """From the source: Python's bytecode cache can miss an edit made within the same second."""
    module = ModuleType(f"model_{hashlib.sha256(bytes(file)).hexdigest()[:12]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    return module
