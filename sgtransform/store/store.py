"""`Store`: values or coefficients on a sparse grid, in a Zarr group."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from sgtransform import backends, checks, samples
from sgtransform.backends.base import Resources
from sgtransform.backends.local import Local
from sgtransform.errors import InputError, InputTypeError, StoreError
from sgtransform.grid.engine import BASES, FORMS
from sgtransform.grid.sparse_grid import BasisName, SparseGrid, workable
from sgtransform.store import boxes, importing, jobs, sampling, transforming
from sgtransform.store.folders import Folder
from sgtransform.store.grid_records import load_grid
from sgtransform.store.layout import Layout
from sgtransform.store.locations import Location, folder_at
from sgtransform.store.manifest import Manifest
from sgtransform.store.output import Output
from sgtransform.store.plan import Plan
from sgtransform.store.shards import ShardedArray
from sgtransform.store.verify import verify
from sgtransform.units import format_bytes, require_memory

if TYPE_CHECKING:
    import dask.array

    from sgtransform.surrogate.surrogate import Surrogate

Form = Literal["values", "zappl", "original"]
DESCRIPTIONS = dict(
    zip(FORMS, ["values", "ZAPPL coefficients", "original-basis coefficients"], strict=True)
)


class Store:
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

    _folder: Folder
    _manifest: Manifest
    _grid: SparseGrid

    @classmethod
    def _at(cls, folder: Folder, manifest: Manifest, grid: SparseGrid) -> "Store":
        store = cls.__new__(cls)
        store._folder, store._manifest, store._grid = folder, manifest, grid
        return store

    @classmethod
    def open(cls, path: Location) -> "Store":
        """A complete store. Opening it runs no code from it."""
        folder = folder_at(path)
        manifest = complete_manifest(folder)
        return cls._at(folder, manifest, load_grid(manifest, folder))

    @classmethod
    def sample(
        cls,
        grid: SparseGrid,
        model: samples.Model,
        path: Location,
        *,
        backend: Any = None,
        memory: int | str | None = None,
        overwrite: bool = False,
        reuse: "Store | None" = None,
    ) -> "Store":
        """Evaluate `model`, which maps points `(n, dim)` to `(n,)` or `(n, outputs)`, on the grid.

        The model is called from several threads or processes at once, on batches of any size.
        With `reuse`, a store of the same model on the same axes, only new points are run.
        """
        with writing(path, backend, memory, overwrite) as output:
            if not isinstance(reuse, Store | None):
                raise InputTypeError(
                    f"reuse must be a Store, not {type(reuse).__name__}. Use Store.open."
                )
            return cls._sample(grid, sampling.Request(model, reuse), output)

    @classmethod
    def _sample(cls, grid: SparseGrid, request: sampling.Request, output: Output) -> "Store":
        return cls._at(output.folder, sampling.sample(workable(grid), request, output), grid)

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
    ) -> "Store":
        """Copy a NumPy, memory-mapped, Zarr or Dask array in grid order, a range at a time.

        For an array of coefficients, `holds` names their basis.
        """
        form = checks.choice("holds", holds, FORMS)
        with writing(path, backend, memory, overwrite, scratch) as output:
            return cls._at(
                output.folder, importing.from_array(workable(grid), values, form, output), grid
            )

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
        resources = Local(memory).resources
        if workers is not None:
            resources = Resources(resources.memory, 1, checks.integer("workers", workers, least=1))
        return transforming.forecast(
            workable(grid),
            checks.choice("basis", basis, BASES),
            checks.integer("outputs", outputs, least=1),
            samples.named_type(dtype),
            resources,
            per_dimension,
        )

    @property
    def grid(self) -> SparseGrid:
        return self._grid

    @property
    def path(self) -> str:
        return str(self._folder)

    @property
    def holds(self) -> str:
        """One of "values", "zappl" and "original"."""
        return self._manifest.holds

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self._manifest.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        """`(size,)` or `(size, outputs)`."""
        outputs = self._manifest.outputs
        return (self.grid.size,) if outputs is None else (self.grid.size, outputs)

    def __repr__(self) -> str:
        size = format_bytes(self._contents[0].bytes)
        return (
            f"<Store at {self.path}: {DESCRIPTIONS[self.holds]}, {self.shape} {self.dtype}, {size}>"
        )

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The rows `[start:stop]`, in grid order."""
        layout, arrays = self._contents
        rows = range(*checks.rows(start, stop, self.grid.size))
        size = len(rows) * layout.outputs * self.dtype.itemsize
        require_memory(f"{len(rows):,} rows", size, "Read a range, or use to_dask().")
        data = boxes.fetch(layout.in_grid_order(arrays), (rows, range(layout.outputs)))
        return data.reshape(len(rows), *self.shape[1:])

    def surrogate(
        self,
        *,
        backend: Any = None,
        memory: int | str | None = None,
        scratch: Location | None = None,
    ) -> "Surrogate":
        """The interpolant. If it is too large for `memory`, each use streams through `backend`.

        A large store that does not hold original-basis coefficients is first transformed, into
        `scratch` or beside itself, for as long as the surrogate exists.
        """
        from sgtransform.surrogate.fitting import of_store

        return of_store(self, backend, memory, scratch)

    def verify(self, *, backend: Any = None) -> None:
        """Read everything. An error names each missing, damaged or misplaced file."""
        with backends.using(backend, None) as chosen:
            verify(self._folder, complete_manifest(self._folder), chosen)

    def to_dask(self) -> "dask.array.Array":
        """The data as a lazy array in grid order."""
        from sgtransform.store import lazy

        return self._shaped(lazy.as_it_is(*self._contents))

    def sweep(self, dim: int) -> "dask.array.Array":
        """The data with the sweep from values to ZAPPL coefficients applied along one dimension.

        The result is lazy and in grid order. Its graph, `.dask`, has one independent task for each
        panel, named `sweep_dim<dim>`. Sweeping every dimension, in any order, is the transform.
        """
        from sgtransform.store import lazy

        dim = checks.integer("dim", dim, least=0, most=self.grid.dim - 1)
        if self.holds != "values":
            raise InputError(
                f"{self.path} holds {DESCRIPTIONS[self.holds]}. Sweep a store of values."
            )
        sweeps = self.grid._sweeps("values", "zappl", self.dtype, only=dim)
        return self._shaped(lazy.swept(*self._contents, sweeps, f"sweep_dim{dim}"))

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
            return self._convert(checks.choice("basis", basis, BASES), output, per_dimension)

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
            return self._inverse(basis, output, per_dimension)

    def _inverse(self, basis: str | None, output: Output, per_dimension: bool) -> "Store":
        if basis is not None and self.holds not in ("values", checks.choice("basis", basis, BASES)):
            raise InputError(
                f"{self.path} holds {DESCRIPTIONS[self.holds]}, not {basis!r}. Leave basis out."
            )
        return self._convert("values", output, per_dimension)

    def _convert(self, wanted: str, output: Output, per_dimension: bool) -> "Store":
        if wanted == self.holds:
            other = "transform for coefficients" if wanted == "values" else "inverse for values"
            raise InputError(f"{self.path} already holds {DESCRIPTIONS[wanted]}. Use {other}.")
        manifest = transforming.transform(
            self.grid, self._manifest, self._folder, wanted, output, bool(per_dimension)
        )
        return self._at(output.folder, manifest, self.grid)

    def _shaped(self, array: "dask.array.Array") -> "dask.array.Array":
        return array if len(self.shape) == 2 else array[:, 0]

    @cached_property
    def _contents(self) -> tuple[Layout, dict[int, ShardedArray]]:
        return jobs.contents(self.grid, self._manifest, self._folder)


@contextlib.contextmanager
def writing(
    path: Location,
    backend: Any,
    memory: int | str | None,
    overwrite: bool,
    scratch: Location | None = None,
) -> Iterator[Output]:
    with backends.using(backend, memory) as chosen:
        yield Output(path, chosen, scratch, overwrite=overwrite)


def complete_manifest(folder: Folder) -> Manifest:
    manifest = Manifest.load(folder)
    if not manifest.complete:
        remedy = "If the job that writes it was interrupted, run it again to resume."
        if manifest.job["operation"] == "import":
            remedy = "Import the other runs; sgtransform points --missing lists their points."
        raise StoreError(f"{folder} is incomplete. {remedy}")
    return manifest
