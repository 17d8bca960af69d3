"""From a function's values on a sparse grid to its basis coefficients.

The names in `__all__` are the public interface; every submodule is private. They are imported on
first use, so that the command line starts without NumPy, Numba or Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sgtransform.errors import SGTransformError, SGTransformWarning

__version__ = "0.1.0"
__all__ = [
    "Axis",
    "DistributedGrid",
    "Refinement",
    "SGTransformError",
    "SGTransformWarning",
    "SparseGrid",
    "Store",
    "Surrogate",
]

if TYPE_CHECKING:
    from sgtransform.axes.axis import Axis
    from sgtransform.grid.sparse_grid import SparseGrid
    from sgtransform.ranks.distributed_grid import DistributedGrid
    from sgtransform.store.store import Store
    from sgtransform.surrogate.refinement import Refinement
    from sgtransform.surrogate.surrogate import Surrogate
else:
    _HOMES = {
        "Axis": "axes.axis",
        "DistributedGrid": "ranks.distributed_grid",
        "SparseGrid": "grid.sparse_grid",
        "Store": "store.store",
        "Refinement": "surrogate.refinement",
        "Surrogate": "surrogate.surrogate",
    }

    def __getattr__(name: str) -> type:
        if name not in _HOMES:
            raise AttributeError(f"module 'sgtransform' has no attribute {name!r}")
        return getattr(import_module(f"sgtransform.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
