"""`Store`: values or coefficients on a sparse grid, in a Zarr group."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from sgtransform import array_checks, checks
from sgtransform.api.cover import Cover, covering, record_of
from sgtransform.api.grid_and_surrogate import BasisName, SparseGrid, Surrogate, workable
from sgtransform.api.models import runner_of
from sgtransform.api.program import Program
from sgtransform.backends.choice import using
from sgtransform.engine import array_job, transform_job
from sgtransform.engine.destination import writing
from sgtransform.engine.verify import verify
from sgtransform.errors import InputTypeError
from sgtransform.grid.forms import BASES, DESCRIPTIONS, FORMS
from sgtransform.outputs import Coordinates, Names, Outputs
from sgtransform.report import labelled
from sgtransform.runs import calls, sample_job
from sgtransform.store.locations import Location
from sgtransform.store.plan import Plan
from sgtransform.store.stored import Stored
from sgtransform.surrogate import fitting
from sgtransform.units import format_bytes

if TYPE_CHECKING:
    from sgtransform.backends.graphs import DaskArray

Form = Literal["values", "zappl", "original"]


class Store(Cover[Stored]):
    """Data on disk, which need not fit in memory. Get one from `sample`, `from_array` or `open`.

    The methods that write a store share these options:

    - `backend`: None for Dask's local scheduler, a `distributed.Client`, or an mpi4py
      communicator, on which every rank makes the same call.
    - `memory`: the most data that one process holds, as bytes or text such as "2GiB".
    - `overwrite`: replace a store that is there already. Nothing but a store is ever replaced.
    - `scratch`: a folder for intermediate arrays, by default inside the result.

    A call that was interrupted carries on where it stopped when it is repeated.
    """

    def __init__(self, *_: Any) -> None:
        raise InputTypeError("Make a Store with Store.sample, Store.from_array or Store.open.")

    @classmethod
    def open(cls, path: Location) -> "Store":
        """A complete store. Opening it runs no code from it."""
        return covering(cls, Stored.open(path))

    @classmethod
    def sample(
        cls,
        grid: SparseGrid,
        model: calls.Model | Program,
        path: Location,
        *,
        backend: Any = None,
        memory: int | str | None = None,
        overwrite: bool = False,
        reuse: "Store | None" = None,
        workers: int | None = None,
        outputs: Names = None,
        coordinates: Coordinates = None,
    ) -> "Store":
        """Evaluate `model` on the grid. It is a function or a `Program`, as for `grid.fit`.

        It runs on all the backend's workers at once, or on so many `workers`. With `reuse`, a store
        of the same model on the same axes, only new points are run.
        """
        with writing(path, backend, memory, overwrite) as output:
            earlier = None if reuse is None else record_of("reuse", reuse, Store, "Use Store.open.")
            runner = runner_of(
                model, workable(grid).axes, workers, Outputs.given(outputs, coordinates)
            )
            request = sample_job.Request(runner, earlier)
            return covering(cls, sample_job.sample(workable(grid), request, output), grid=grid)

    @classmethod
    def from_array(
        cls,
        grid: SparseGrid,
        values: Any,
        path: Location,
        *,
        holds: Form = "values",
        backend: Any = None,
        memory: int | str | None = None,
        overwrite: bool = False,
        scratch: Location | None = None,
        outputs: Names = None,
        coordinates: Coordinates = None,
    ) -> "Store":
        """Copy a NumPy, memory-mapped, Zarr or Dask array in grid order, a range at a time.

        For an array of coefficients, `holds` names their basis.
        """
        form = checks.choice("holds", holds, FORMS)
        with writing(path, backend, memory, overwrite, scratch) as output:
            labels = Outputs.given(outputs, coordinates)
            stored = array_job.from_array(workable(grid), values, form, output, labels)
            return covering(cls, stored, grid=grid)

    @staticmethod
    def plan(
        grid: SparseGrid,
        basis: BasisName = "zappl",
        *,
        outputs: int = 1,
        dtype: DTypeLike = "float64",
        memory: int | str | None = None,
        workers: int | None = None,
        per_dimension: bool = False,
    ) -> Plan:
        """The stages, memory and disk that transforming values on this grid would take.

        The plan is for this machine's threads, or for `workers` processes of one thread each.
        """
        return transform_job.forecast(
            workable(grid),
            checks.choice("basis", basis, BASES),
            checks.integer("outputs", outputs, least=1),
            array_checks.named_type(dtype),
            memory,
            None if workers is None else checks.integer("workers", workers, least=1),
            per_dimension,
        )

    @property
    def grid(self) -> SparseGrid:
        return self._grid

    @cached_property
    def _grid(self) -> SparseGrid:
        return covering(SparseGrid, self.__record__.grid)

    @property
    def path(self) -> str:
        return str(self.__record__.folder)

    @property
    def holds(self) -> str:
        """One of "values", "zappl" and "original"."""
        return self.__record__.holds

    @property
    def dtype(self) -> np.dtype:
        return self.__record__.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        """`(size,)` or `(size, outputs)`."""
        return self.__record__.shape

    def __repr__(self) -> str:
        size = format_bytes(self.__record__.layout.bytes)
        return (
            f"<Store at {self.path}: {DESCRIPTIONS[self.holds]}, {self.shape} {self.dtype}, {size}>"
        )

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The rows `[start:stop]`, in grid order."""
        return self.__record__.read(start, stop)

    def surrogate(
        self,
        *,
        backend: Any = None,
        memory: int | str | None = None,
        scratch: Location | None = None,
    ) -> Surrogate:
        """The interpolant. If it is too large for `memory`, each use streams through `backend`.

        A large store that does not hold original-basis coefficients is first transformed, into
        `scratch` or beside itself, for as long as the surrogate exists.
        """
        expansion = fitting.of_store(self.__record__, backend, memory, scratch)
        return covering(Surrogate, expansion, grid=self.grid)

    def verify(self, *, backend: Any = None) -> None:
        """Read everything. An error names each missing, damaged or misplaced file."""
        with using(backend, None) as chosen:
            verify(self.__record__.folder, chosen)

    def to_dask(self) -> "DaskArray":
        """The data as a lazy array in grid order."""
        from sgtransform.engine import dask_arrays

        return dask_arrays.as_it_is(self.__record__)

    def to_xarray(self) -> Any:
        """The data as a lazy `xarray.DataArray`, labelled with each row's point or index."""
        return labelled.of_store(self.__record__)

    def sweep(self, dim: int) -> "DaskArray":
        """The data with the sweep from values to ZAPPL coefficients applied along one dimension.

        The result is lazy and in grid order. Its graph, `.dask`, has one independent task for each
        panel, named `sweep_dim<dim>`. Sweeping every dimension, in any order, is the transform.
        """
        from sgtransform.engine import dask_arrays

        dim = checks.integer("dim", dim, least=0, most=self.grid.dim - 1)
        return dask_arrays.swept(self.__record__, dim)

    def transform(
        self,
        path: Location,
        basis: BasisName = "zappl",
        *,
        backend: Any = None,
        memory: int | str | None = None,
        overwrite: bool = False,
        scratch: Location | None = None,
        per_dimension: bool = False,
    ) -> "Store":
        """Write the coefficients in `basis`, from values or from coefficients in the other basis.

        `per_dimension` runs one Dask graph for each sweep, where two or three would do for all.
        That is slower, and the result is the same to the last bit.
        """
        with writing(path, backend, memory, overwrite, scratch) as output:
            wanted = checks.choice("basis", basis, BASES)
            result = transform_job.transform(self.__record__, wanted, output, per_dimension)
            return covering(type(self), result, grid=self.grid)

    def inverse(
        self,
        path: Location,
        basis: BasisName | None = None,
        *,
        backend: Any = None,
        memory: int | str | None = None,
        overwrite: bool = False,
        scratch: Location | None = None,
        per_dimension: bool = False,
    ) -> "Store":
        """Write the values of these coefficients. The store knows its basis; `basis` must agree."""
        with writing(path, backend, memory, overwrite, scratch) as output:
            result = transform_job.inverse(self.__record__, basis, output, per_dimension)
            return covering(type(self), result, grid=self.grid)
