"""One row of a panel as one LLVM vector, for use inside Numba kernels.

LLVM splits a vector that is wider than the processor's, so the same code serves AVX-512, AVX2 and NEON.
A kernel takes `row_type`, a tuple with the vector's length and type, so that Numba compiles it for each.
Panels are passed by address: unlike arrays, addresses can be swapped with no reference counting.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_I32 = ir.IntType(32)


class Vector(types.Type):
    """Numba's type for an LLVM vector of `count` floats."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(f"Vector({dtype} x {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """The rule by which Numba holds a `Vector` as an LLVM value."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        scalar = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(scalar, vector.count))


def _row(context: Any, builder: Any, row_type: Any, address: Any, row: Any) -> Any:
    """Emit the pointer to a row, in an array of such vectors."""
    pointer = context.get_value_type(Vector(row_type.dtype, row_type.count)).as_pointer()
    return builder.gep(builder.inttoptr(address, pointer), [row])


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, len(order)), order))


@intrinsic
def address(_: Any, row_type: Any, start: Any, row: Any) -> Any:
    """Return the address of a row, in a panel that begins at `start`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.ptrtoint(_row(context, builder, row_type, args[1], args[2]), args[1].type)

    return types.uintp(row_type, types.uintp, types.int64), emit


@intrinsic
def size_of(_: Any, row_type: Any) -> Any:
    """Return the bytes in such a vector, as a constant."""
    return types.int64(row_type), lambda *_: ir.IntType(64)(row_type.count * row_type.dtype.bitwidth // 8)


@intrinsic
def is_complex(_: Any, array: Any) -> Any:
    """Tell whether an array is complex. The answer is a constant, so that LLVM drops the other branch."""
    return types.boolean(array), lambda *_: ir.IntType(1)(isinstance(array.dtype, types.Complex))


@intrinsic
def like(_: Any, array: Any, number: Any) -> Any:
    """Return a complex number as the array's type. This lets code for complex arrays compile for real ones."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if isinstance(array.dtype, types.Complex):
            return context.cast(builder, args[1], number, array.dtype)
        return context.get_constant(array.dtype, 0)

    return array.dtype(array, number), emit


@intrinsic
def next_index(_: Any, index: Any) -> Any:
    """Return index + 1, hidden from LLVM so that it cannot unroll the loop.

    On a loop of a few turns, unrolling costs more than it saves.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = builder.add(args[0], args[0].type(1))
        return builder.asm(ir.FunctionType(result.type, [result.type]), "", "=r,0", [result], side_effect=False)

    return index(index), emit


@intrinsic
def load(_: Any, row_type: Any, address: Any, row: Any) -> Any:
    """Return a row of a panel."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, row_type, args[1], args[2]), align=row_type.dtype.bitwidth // 8)

    return Vector(row_type.dtype, row_type.count)(row_type, types.uintp, types.int64), emit


@intrinsic
def store(_: Any, address: Any, row: Any, vector: Any) -> Any:
    """Overwrite a row of a panel."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        target = _row(context, builder, vector, args[0], args[1])
        builder.store(args[2], target, align=vector.dtype.bitwidth // 8)

    return types.none(types.uintp, types.int64, vector), emit


@intrinsic
def accumulate(_: Any, address: Any, row: Any, vector: Any) -> Any:
    """Add the vector to a row of a float64 array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        target = _row(context, builder, Vector(types.float64, vector.count), args[0], args[1])
        total = builder.load(target, align=8)
        term = args[2] if vector.dtype == types.float64 else builder.fpext(args[2], total.type)
        builder.store(builder.fadd(total, term), target, align=8)

    return types.none(types.uintp, types.int64, vector), emit


def _prefetch(builder: Any, address: Any) -> None:
    # Level 2 (locality 2) can have several times as many misses outstanding as level 1.
    pointer = builder.inttoptr(address, ir.IntType(8).as_pointer())
    signature = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
    function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], signature)
    builder.call(function, [pointer, _I32(0), _I32(2), _I32(1)])


@intrinsic
def prefetch(_: Any, row_type: Any, address: Any, row: Any) -> Any:
    """Ask for a row of a panel ahead of its use. No address can fault."""
    size = row_type.count * row_type.dtype.bitwidth // 8

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        start = builder.add(args[1], builder.mul(args[2], args[2].type(size)))
        for offset in range(0, size, 64):
            _prefetch(builder, builder.add(start, start.type(offset)))

    return types.none(row_type, types.uintp, types.int64), emit


@intrinsic
def prefetch_item(_: Any, array: Any, index: Any) -> Any:
    """Ask for an entry of an array ahead of its use."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        _prefetch(builder, builder.ptrtoint(builder.gep(data, [args[1]]), args[1].type))

    return types.none(array, types.int64), emit


@intrinsic
def splat(_: Any, row_type: Any, value: Any) -> Any:
    """Return a vector with this value in every lane."""
    vector = Vector(row_type.dtype, row_type.count)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.insert_element(context.get_value_type(vector)(None), args[1], _I32(0))
        return _shuffle(builder, first, [0] * row_type.count)

    return vector(row_type, row_type.dtype), emit


@intrinsic
def add(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda context, builder, _, args: builder.fadd(*args, flags=["contract"])


@intrinsic
def mul(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda context, builder, _, args: builder.fmul(*args, flags=["contract"])


@intrinsic
def add_products(_: Any, total: Any, x: Any, y: Any) -> Any:
    """Add x * y to a vector that may be shorter, piece by piece."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = args[0]
        for start in range(0, x.count, total.count):
            pieces = [_shuffle(builder, each, list(range(start, start + total.count))) for each in args[1:]]
            result = builder.fadd(result, builder.fmul(*pieces, flags=["contract"]), flags=["contract"])
        return result

    return total(total, x, y), emit


@intrinsic
def tile(_: Any, row_type: Any, x: Any) -> Any:
    """Return x again and again, as `numpy.tile` does."""
    order = list(range(x.count)) * (row_type.count // x.count)
    return Vector(x.dtype, row_type.count)(row_type, x), lambda context, builder, _, args: _shuffle(
        builder, args[1], order
    )


@intrinsic
def repeat(_: Any, row_type: Any, x: Any) -> Any:
    """Return each lane of x several times, as `numpy.repeat` does."""
    order = [lane * x.count // row_type.count for lane in range(row_type.count)]
    return Vector(x.dtype, row_type.count)(row_type, x), lambda context, builder, _, args: _shuffle(
        builder, args[1], order
    )


def _times_i(builder: Any, vector: Any) -> Any:
    count = vector.type.count
    swapped = _shuffle(builder, vector, [lane ^ 1 for lane in range(count)])
    return builder.fmul(swapped, ir.Constant(swapped.type, [-1.0, 1.0] * (count // 2)), flags=["contract"])


@intrinsic
def times_i(_: Any, x: Any) -> Any:
    """Return i * x, on interleaved complex numbers."""
    return x(x), lambda context, builder, _, args: _times_i(builder, args[0])


@intrinsic
def combine(_: Any, data: Any, real: Any, imaginary: Any) -> Any:
    """Return real + i * imaginary, on interleaved complex numbers. With real `data` it is just `real`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if not isinstance(data.dtype, types.Complex):
            return args[1]  # and LLVM drops all that went into `imaginary`
        return builder.fadd(args[1], _times_i(builder, args[2]), flags=["contract"])

    return real(data, real, imaginary), emit
