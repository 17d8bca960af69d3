"""Running a list of independent tasks. Backends hold no mathematics and know no file format."""

import sys
from typing import Any

from sgtransform.backends.base import Backend
from sgtransform.errors import InputTypeError


def select(backend: Any, memory: int | str | None) -> Backend:
    """The backend for a user's `backend=` and `memory=`. Each library is imported only if used."""
    if backend is None:
        from sgtransform.backends.local import Local

        return Local(memory)
    if "distributed" in sys.modules and isinstance(backend, sys.modules["distributed"].Client):
        from sgtransform.backends.cluster import Cluster

        return Cluster(backend, memory)
    raise InputTypeError(
        f"backend={backend!r} is not a backend. Pass None for this machine's threads, or a "
        "distributed.Client."
    )
