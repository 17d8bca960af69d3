"""Explicit SIMD for Numba kernels: a vector type, and the few operations that sweeps need.

Left to Numba's auto-vectoriser, the same loops run two to three times as slowly. LLVM maps these
vectors to whatever registers the processor has. Addresses are a raw pointer and an offset, which
spares the checks for negative indices.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from sgtransform.jit import processor_features

Pointer = Any
Vector = Any

_HAS_MASKS = "avx512f" in processor_features()
# A wide vector is two narrow ones, and a narrow one is a register, or two of NEON's.
VECTOR_BYTES = 128 if _HAS_MASKS else 64

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _operation(define: Callable[..., tuple[Any, Callable[..., Any]]]) -> Callable[..., Any]:
    """An intrinsic, from a function that maps Numba types to a signature and a code generator."""
    return cast(Callable[..., Any], intrinsic(define))


@_operation
def pointer(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


@_operation
def shifted(_: Any, x: Any, by: Any) -> Any:
    return x(x, types.int64), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@_operation
def opaque(_: Any, number: Any) -> Any:
    """The same integer. LLVM neither unrolls a loop that counts with it, nor spills for that."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.asm(ir.FunctionType(_INT64, [_INT64]), "", "=r,0", args, False)

    return types.int64(types.int64), emit


@_operation
def wide(_: Any, x: Any) -> Any:
    """A full vector of zeros, of the type that `x` points to."""
    return _VectorType(x.dtype, VECTOR_BYTES * 8 // x.dtype.bitwidth)(x), _zeros


@_operation
def narrow(_: Any, x: Any) -> Any:
    """Half a wide vector of zeros."""
    return _VectorType(x.dtype, VECTOR_BYTES * 4 // x.dtype.bitwidth)(x), _zeros


@_operation
def single(_: Any, x: Any) -> Any:
    """A vector of one zero, for data that has no lanes to share the work."""
    return _VectorType(x.dtype, 1)(x), _zeros


@_operation
def lane(_: Any, vector: Any) -> Any:
    """The first number of a vector."""
    return vector.dtype(vector), lambda _, builder, __, args: builder.extract_element(
        args[0], _INT32(0)
    )


@_operation
def lanes(_: Any, vector: Any) -> Any:
    return types.int64(vector), lambda *_: _INT64(vector.count)


@_operation
def load(_: Any, x: Any, at: Any, like: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(builder, args[0], args[1], like.count), align=4)

    return like(x, types.int64, like), emit


@_operation
def store(_: Any, x: Any, at: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(builder, args[0], args[1], vector.count), align=4)

    return types.void(x, types.int64, vector), emit


@_operation
def load_some(_: Any, x: Any, at: Any, like: Any, count: Any) -> Any:
    """Load `count` numbers, or a whole vector if that is fewer. Other lanes are zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load_some(builder, _address(builder, args[0], args[1], like.count), args[3])

    return like(x, types.int64, like, types.int64), emit


@_operation
def store_some(_: Any, x: Any, at: Any, vector: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _store_some(builder, _address(builder, args[0], args[1], vector.count), *args[2:])

    return types.void(x, types.int64, vector, types.int64), emit


@_operation
def add(_: Any, one: Any, other: Any) -> Any:
    return one(one, one), lambda _, builder, __, args: builder.fadd(*args)


@_operation
def mul(_: Any, factor: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_spread(builder, args[0], vector.count), args[1])

    return vector(_factor_type(factor, vector), vector), emit


@_operation
def fma(_: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """`factor * vector + addend`, in one rounding where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fma(builder, *args)

    return vector(_factor_type(factor, vector), vector, vector), emit


@_operation
def any_nan(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.IntType(vector.count)
        mask = builder.bitcast(builder.fcmp_unordered("uno", args[0], args[0]), bits)
        return builder.icmp_unsigned("!=", mask, bits(0))

    return types.boolean(vector), emit


@_operation
def prefetch(_: Any, x: Any, at: Any) -> Any:
    """Start loading a cache line into the second level. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(2), _INT32(1))

    return types.void(x, types.int64), emit


@_operation
def advance(_: Any, counter: Any) -> Any:
    """Add one to a counter that threads share, and give its earlier value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", args[0], _INT64(1), "acq_rel")

    return types.int64(counter), emit


@_operation
def observe(_: Any, counter: Any) -> Any:
    """Read such a counter. What other threads wrote before they advanced it is then visible."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(args[0], "acquire", 8)

    return types.int64(counter), emit


@_operation
def gather_tile(_: Any, x: Any, starts: Any, counts: Any, e: Any, panel: Any, stride: Any) -> Any:
    """`panel[i * stride + n] = x[starts[n] + e + i]`, for a square with a narrow vector's side.

    Where `e + i` is `counts[n]` or more, the panel gets zero.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        runs, entries = _tile(builder, *args)
        rows = _transposed(builder, [_load_some(builder, *run) for run in runs])
        for row, at in zip(rows, entries, strict=True):
            builder.store(row, at, align=4)

    return types.void(x, starts, counts, types.int64, panel, types.int64), emit


@_operation
def scatter_tile(
    _: Any, x: Any, starts: Any, counts: Any, e: Any, panel: Any, stride: Any, scale: Any
) -> Any:
    """The way back, as `scale * panel + 0`. Gives a narrow vector of sums of those numbers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        runs, entries = _tile(builder, *args[:-1])
        zero = entries[0].type.pointee(None)
        rows = [_fma(builder, args[-1], builder.load(at, align=4), zero) for at in entries]
        for row, (at, count) in zip(_transposed(builder, rows), runs, strict=True):
            _store_some(builder, at, row, count)
        while len(rows) > 1:
            rows = list(map(builder.fadd, rows[::2], rows[1::2]))
        return rows[0]

    sums = _VectorType(x.dtype, VECTOR_BYTES * 4 // x.dtype.bitwidth)
    return sums(x, starts, counts, types.int64, panel, types.int64, x.dtype), emit


def _tile(
    builder: Any, x: Any, starts: Any, counts: Any, e: Any, panel: Any, stride: Any
) -> tuple[list[tuple[Any, Any]], list[Any]]:
    """The address and the count of each run, and the address of each entry of the panel."""
    side = VECTOR_BYTES * 4 // _bits(x.type.pointee)
    runs, entries = [], []
    for n in map(_INT64, range(side)):
        start, count = (builder.load(builder.gep(table, [n])) for table in (starts, counts))
        runs.append((_address(builder, x, builder.add(start, e), side), builder.sub(count, e)))
        entries.append(_address(builder, panel, builder.mul(stride, n), side))
    return runs, entries


def _load_some(builder: Any, address: Any, count: Any) -> Any:
    kind = address.type.pointee
    result = cgutils.alloca_once(builder, kind)

    def masked(mask: Any) -> None:
        name = f"llvm.masked.load.{_suffix(kind)}.p0"
        builder.store(_call(builder, name, kind, address, _INT32(4), mask, kind(None)), result)

    _either(
        builder, kind, count, lambda: builder.store(builder.load(address, align=4), result), masked
    )
    return builder.load(result)


def _store_some(builder: Any, address: Any, vector: Any, count: Any) -> None:
    def masked(mask: Any) -> None:
        name = f"llvm.masked.store.{_suffix(vector.type)}.p0"
        _call(builder, name, ir.VoidType(), vector, address, _INT32(4), mask)

    _either(builder, vector.type, count, lambda: builder.store(vector, address, align=4), masked)


def _either(
    builder: Any, kind: Any, count: Any, whole: Callable[[], Any], masked: Callable[[Any], None]
) -> None:
    """Masks are free with AVX-512. Elsewhere they are kept for vectors that need them."""
    width = _INT64(kind.count)
    if kind.count == 1:
        whole()
    elif _HAS_MASKS:
        used = _call(builder, "llvm.smin.i64", _INT64, count, width)
        used = _call(builder, "llvm.smax.i64", _INT64, used, _INT64(0))
        bits = builder.sub(builder.shl(_INT64(1), used), _INT64(1))
        mask = builder.trunc(bits, ir.IntType(kind.count))
        masked(builder.bitcast(mask, ir.VectorType(ir.IntType(1), kind.count)))
    else:
        with builder.if_else(builder.icmp_signed(">=", count, width), likely=True) as (full, part):
            with full:
                whole()
            with part:
                few = _call(builder, "llvm.smax.i64", _INT64, count, _INT64(0))
                numbered = ir.VectorType(_INT32, kind.count)(list(range(kind.count)))
                limit = _splat(builder, builder.trunc(few, _INT32), kind.count)
                masked(builder.icmp_signed("<", numbered, limit))


def _fma(builder: Any, factor: Any, vector: Any, addend: Any) -> Any:
    name, spread = (
        f"llvm.fmuladd.{_suffix(vector.type)}",
        _spread(builder, factor, vector.type.count),
    )
    return _call(builder, name, vector.type, spread, vector, addend)


def _suffix(kind: Any) -> str:
    return f"v{kind.count}f{_bits(kind.element)}"


def _bits(number: Any) -> int:
    return 64 if isinstance(number, ir.DoubleType) else 32


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap the off-diagonal blocks of size 1, 2, 4, ... in turn."""
    side, size = len(rows), 1
    while size < side:
        low = ir.VectorType(_INT32, side)([side + n - size if n & size else n for n in range(side)])
        high = ir.VectorType(_INT32, side)(
            [side + n if n & size else n + size for n in range(side)]
        )
        rows = [
            builder.shuffle_vector(rows[n & ~size], rows[n | size], high if n & size else low)
            for n in range(side)
        ]
        size *= 2
    return rows


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _zeros(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_value_type(signature.return_type)(None)


def _address(builder: Any, x: Any, at: Any, count: int) -> Any:
    return builder.bitcast(builder.gep(x, [at]), ir.VectorType(x.type.pointee, count).as_pointer())


def _factor_type(factor: Any, vector: _VectorType) -> Any:
    """A factor is another vector, or a number for all lanes."""
    return factor if isinstance(factor, _VectorType) else vector.dtype


def _spread(builder: Any, factor: Any, count: int) -> Any:
    return factor if isinstance(factor.type, ir.VectorType) else _splat(builder, factor, count)


def _splat(builder: Any, scalar: Any, count: int) -> Any:
    empty = ir.VectorType(scalar.type, count)(None)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, count)(None))
