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

# The kernel keeps five vectors live, and AVX2 and NEON have a quarter of AVX-512's register space.
VECTOR_BYTES = 128 if "avx512f" in processor_features() else 64
_LINE_BITS = 512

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
def wide(_: Any, x: Any) -> Any:
    """A full vector of zeros, of the type that `x` points to."""
    return _VectorType(x.dtype, VECTOR_BYTES * 8 // x.dtype.bitwidth)(x), _zeros


@_operation
def single(_: Any, x: Any) -> Any:
    """A vector of one zero, for data that has no lanes to share the work."""
    return _VectorType(x.dtype, 1)(x), _zeros


@_operation
def lanes(_: Any, vector: Any) -> Any:
    return types.int64(vector), lambda *_: _INT64(vector.count)


@_operation
def per_line(_: Any, x: Any) -> Any:
    """How many of the numbers that `x` points to fill a cache line."""
    return types.int64(x), lambda *_: _INT64(_LINE_BITS // x.dtype.bitwidth)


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
def copy_few(_: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy at most a vector's worth of numbers, touching no memory beyond them."""
    width = VECTOR_BYTES * 8 // source.dtype.bitwidth

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        here, there = (_address(builder, x, _INT64(0), width) for x in args[:2])
        numbered = ir.VectorType(_INT32, width)(list(range(width)))
        mask = builder.icmp_signed("<", numbered, _splat(builder, args[2], width))
        kind, suffix = here.type.pointee, f"v{width}f{source.dtype.bitwidth}.p0"
        vector = _call(
            builder, f"llvm.masked.load.{suffix}", kind, here, _INT32(4), mask, kind(None)
        )
        _call(builder, f"llvm.masked.store.{suffix}", ir.VoidType(), vector, there, _INT32(4), mask)

    return types.void(source, target, types.int32), emit


@_operation
def mul(_: Any, factor: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_spread(builder, args[0], vector.count), args[1])

    return vector(_factor_type(factor, vector), vector), emit


@_operation
def fma(_: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """`factor * vector + addend`, in one rounding where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.fmuladd.v{vector.count}f{vector.dtype.bitwidth}"
        return _call(
            builder, name, args[1].type, _spread(builder, args[0], vector.count), *args[1:]
        )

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
def claim(_: Any, counter: Any) -> Any:
    """Add one to a counter that threads share, and give its earlier value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", args[0], _INT64(1), "monotonic")

    return types.int64(counter), emit


@_operation
def transpose_tile(_: Any, x: Any, starts: Any, panel: Any, stride: Any, back: Any) -> Any:
    """Set `panel[e * stride + n] = x[starts[n] + e]` for a square of lines, or `back`."""
    side = _LINE_BITS // x.dtype.bitwidth

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        x, starts, panel, stride, back = args
        steps = [_INT64(n) for n in range(side)]
        runs = [_address(builder, x, builder.load(builder.gep(starts, [n])), side) for n in steps]
        entries = [_address(builder, panel, builder.mul(stride, n), side) for n in steps]
        with builder.if_else(back) as branches:
            for branch, sources, targets in zip(
                branches, (entries, runs), (runs, entries), strict=True
            ):
                with branch:
                    rows = _transposed(builder, [builder.load(at, align=4) for at in sources])
                    for row, at in zip(rows, targets, strict=True):
                        builder.store(row, at, align=4)

    return types.void(x, starts, panel, types.int64, types.boolean), emit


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
