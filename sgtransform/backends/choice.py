"""From a user's `backend=` to a backend."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from sgtransform.backends.base import Backend
from sgtransform.backends.local import Local
from sgtransform.errors import InputTypeError


@contextlib.contextmanager
def using(backend: Any, memory: int | str | None) -> Iterator[Backend]:
    """The backend for a user's `backend=` and `memory=`. Each library is imported only if used."""
    if isinstance(backend, Backend):
        yield backend
    elif backend is None:
        yield Local(memory)
    elif _is(backend, "distributed", "Client"):
        from sgtransform.backends.cluster import Cluster

        yield Cluster(backend, memory)
    elif _is(backend, "mpi4py.MPI", "Intracomm"):
        from sgtransform.backends import mpi

        with mpi.together(backend, memory) as ranks:
            yield ranks
    else:
        raise InputTypeError(
            f"backend={backend!r} is not a backend. Pass None for this machine's threads, a "
            "distributed.Client, or an mpi4py communicator."
        )


def _is(backend: Any, module: str, kind: str) -> bool:
    return module in sys.modules and isinstance(backend, getattr(sys.modules[module], kind))
