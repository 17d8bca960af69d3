"""The errors. Each is an `SGTransformError` and the built-in exception that a caller expects."""


class SGTransformError(Exception):
    """Base of every error that sgtransform raises. The message gives the cause and the remedy.

    Each is also the built-in exception that fits, such as `ValueError` or `OSError`. After failed
    runs in `fit` it has the `values` so far, and from `eigenpairs` the pairs `found` so far.

    Example:
        >>> try:
        ...     sg.SparseGrid(sg.Axis.uniform(), 2, dim=2).transform([1, 2, 3])
        ... except sg.SGTransformError as error:
        ...     print(error)
        values has 3 rows, but the grid has 6 points ...
    """


class SGTransformWarning(UserWarning):
    """A result is delivered, but there is a reason to distrust it, which the message gives.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=sg.SGTransformWarning):
        ...     sg.Axis.normal(200e9)
        Traceback (most recent call last):
        sgtransform.errors.SGTransformWarning: ... Give its std.
    """


class InputError(SGTransformError, ValueError):
    """An argument or a file has a value that cannot be used."""


class InputTypeError(SGTransformError, TypeError):
    """An argument is of the wrong kind."""


class TooLargeError(SGTransformError, MemoryError, ValueError):
    """The work cannot fit the memory, the disk or 64-bit offsets."""


class ResultOverflowError(SGTransformError, OverflowError):
    """Finite input has a result beyond the range of its floating type."""


class ModelError(SGTransformError, RuntimeError, ValueError):
    """The user's model raised an exception, or returned NaN or infinity.

    From `fit`, it has the `values` so far, with NaN for the others.
    """

    values: object = None


class InterferenceError(SGTransformError, RuntimeError):
    """Runs of a model that are made at the same time spoil each other."""


class ConvergenceError(SGTransformError, RuntimeError):
    """An iteration gave up. `found` is as far as it got."""

    found: object = None


class StoreError(SGTransformError, OSError):
    """A store is damaged or incomplete, or cannot be written."""


class ExistsError(StoreError, FileExistsError):
    """Something is already where a store should go."""


class MissingError(StoreError, FileNotFoundError):
    """A store, or a file of one, is not there."""


class UnreachableError(StoreError):
    """A file cannot be reached for now. That says nothing about whether it is sound."""


class BackendError(SGTransformError, RuntimeError):
    """MPI or a Dask cluster cannot be used, or gave up on a task."""
