"""Compiling with Numba, and caching the result safely.

Numba's disk cache has no lock. Two processes that compile different signatures of one function, or
run on different processors, can cross their entries, and edits to a callee in another file go
unnoticed. So each signature of a kernel gets a cache file of its own, named for the signature, the
processor and the source of the kernel's whole folder. Racing writers then write the same thing.

Kernels are serial and release the GIL: Numba's own threading layers are unsafe under Dask's
threads or after a fork.
"""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.registry import cpu_target

from sgtransform import progress
from sgtransform.errors import BackendError

if numba.config.DISABLE_JIT:
    raise BackendError(
        "NUMBA_DISABLE_JIT is set, and sgtransform's kernels run only when compiled. Unset it."
    )

P = ParamSpec("P")
R = TypeVar("R")

# Without Numba's runtime a kernel cannot allocate, and counts no references in its loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_COMPILING = threading.Lock()


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that only kernels in the same folder call, into each of its callers."""
    return cast(Callable[P, R], numba.njit(forceinline=True, **_INTERNAL)(function))


def routine(function: Callable[P, R]) -> Callable[P, R]:
    """A helper that may stay a function of its own, where that leaves its loops more registers."""
    return cast(Callable[P, R], numba.njit(**_INTERNAL)(function))


class kernel(Generic[P, R]):
    """Compile a function that Python calls, once for each combination of argument types.

    Arrays must be contiguous and aligned.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = cast(FunctionType, function)
        self._compiled: dict[tuple[Any, ...], Callable[..., R]] = {}
        self._latest: Callable[..., R] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.compiled(*args)(*args, **kwargs)

    def again(self, *args: Any) -> R:
        """A call that saves looking the kernel up. Only its arrays may differ in kind."""
        if self._latest:
            try:
                return self._latest(*args)
            except TypeError:
                pass
        self._latest = latest = self.compiled(*args)
        return latest(*args)

    def compiled(self, *args: Any) -> Callable[..., R]:
        """The kernel for arguments like these, for callers that cannot afford to look it up."""
        key = (*map(_kind, args),)
        if key not in self._compiled:
            with _COMPILING:
                if key not in self._compiled:
                    self._compiled[key] = self._compile(tuple(map(numba.typeof, args)))
        return self._compiled[key]

    def _compile(self, signature: tuple[Any, ...]) -> Callable[..., R]:
        code = self._function.__code__
        identity = f"{signature} {_environment(Path(code.co_filename).parent)}"
        twin = FunctionType(code, self._function.__globals__)
        twin.__qualname__ += "_" + hashlib.sha256(identity.encode()).hexdigest()[:16]
        with event.install_listener("numba:compile", _NOTICE):
            try:
                compiled = numba.njit(signature, cache=True, **_OPTIONS)(twin)
            except Exception:  # No folder is writable, or the cache is damaged: do without it.
                compiled = numba.njit(signature, **_OPTIONS)(twin)
        return cast(Callable[..., R], compiled)


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait on a terminal, once. A kernel from the cache raises no such event."""

    given = False

    def on_start(self, _: Any) -> None:
        if not self.given and progress.listener().has_terminal:
            print(
                "sgtransform is compiling its kernels for this machine. That takes about ten "
                "seconds, and later runs need not wait.",
                file=sys.stderr,
            )
        self.given = True

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()


def readonly(array: np.ndarray) -> np.ndarray:
    """A view that kernels see as one type, whether or not the array itself is writable."""
    view = array.view()
    view.flags.writeable = False
    return view


def processor_features() -> set[str]:
    """The instruction sets that kernels are compiled for."""
    features = cpu_target.target_context.codegen().magic_tuple()[2]
    return {feature[1:] for feature in features.split(",") if feature.startswith("+")}


def _kind(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return argument.dtype, argument.ndim, argument.flags.writeable
    return type(argument)


@functools.cache
def _environment(folder: Path) -> str:
    digest = hashlib.sha256()
    for source in [Path(__file__), *sorted(folder.glob("*.py"))]:
        digest.update(source.read_bytes())
    processor = cpu_target.target_context.codegen().magic_tuple()
    return f"{digest.hexdigest()} {numba.__version__} {processor}"
