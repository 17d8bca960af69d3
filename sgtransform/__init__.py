"""From a function's values on a sparse grid to its basis coefficients.

The names in `__all__` are the public interface; every submodule is private. They are imported on
first use, so that the command line starts without NumPy, Numba or Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sgtransform.errors import SGTransformError, SGTransformWarning
from sgtransform.version import VERSION

__version__ = VERSION
__all__ = [
    "Axis",
    "DistributedGrid",
    "Eigenpairs",
    "Operator",
    "Program",
    "Refinement",
    "SGTransformError",
    "SGTransformWarning",
    "SparseGrid",
    "Store",
    "Surrogate",
]

if TYPE_CHECKING:
    from sgtransform.api.axis import Axis
    from sgtransform.api.distributed_grid import DistributedGrid
    from sgtransform.api.grid_and_surrogate import SparseGrid, Surrogate
    from sgtransform.api.operator import Eigenpairs, Operator
    from sgtransform.api.program import Program
    from sgtransform.api.refinement import Refinement
    from sgtransform.api.store import Store
else:
    _HOMES = {
        "Axis": "api.axis",
        "DistributedGrid": "api.distributed_grid",
        "Eigenpairs": "api.operator",
        "Operator": "api.operator",
        "Program": "api.program",
        "SparseGrid": "api.grid_and_surrogate",
        "Store": "api.store",
        "Refinement": "api.refinement",
        "Surrogate": "api.grid_and_surrogate",
    }

    def __getattr__(name: str) -> type:
        if name not in _HOMES:
            raise AttributeError(f"module 'sgtransform' has no attribute {name!r}")
        return getattr(import_module(f"sgtransform.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
