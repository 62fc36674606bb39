"""Vector operations that treat the lanes differently: masks, and permutations that are only known at run time."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from ..._base.compiler import register_bytes
from .simd import Vector

_I32 = ir.IntType(32)


def broadcast(builder: Any, value: Any, count: int) -> Any:
    """Emit a vector with this scalar in each of so many lanes."""
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, count)([0] * count))


def _joined(builder: Any, parts: list[Any]) -> Any:
    """Emit one vector of these, whose number is a power of two."""
    while len(parts) > 1:
        count = 2 * parts[0].type.count
        order = ir.VectorType(_I32, count)(list(range(count)))
        parts = [builder.shuffle_vector(*parts[at : at + 2], order) for at in range(0, len(parts), 2)]
    return parts[0]


def _lanes_of(builder: Any, vector: Any, lanes: range) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _masks(builder: Any, vector: Vector, low: Any, high: Any) -> Iterator[tuple[range, Any]]:
    """Yield the lanes of each of a vector's registers, and emit its mask of the lanes from `low` up to `high`.

    Given one wide mask, LLVM would pack it into bytes and unpack it again, at several times the cost.
    """
    count = min(vector.count, 8 * register_bytes() // vector.dtype.bitwidth)
    integer = ir.IntType(vector.dtype.bitwidth)
    low, high = (broadcast(builder, builder.trunc(end, integer), count) for end in (low, high))
    for start in range(0, vector.count, count):
        lanes = range(start, start + count)
        numbers = ir.VectorType(integer, count)(list(lanes))
        yield lanes, builder.and_(builder.icmp_signed(">=", numbers, low), builder.icmp_signed("<", numbers, high))


def _masked_access(builder: Any, vector: Vector, address: Any, lanes: range, mask: Any, stored: Any = None) -> Any:
    """Emit LLVM's masked load of one register of a vector in memory, or its masked store of `stored`."""
    bits = vector.dtype.bitwidth
    kind = ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), len(lanes))
    pointer = builder.inttoptr(builder.add(address, address.type(lanes.start * bits // 8)), kind.as_pointer())
    name, returned, arguments = "load", kind, [pointer, _I32(1), mask, kind(None)]
    if stored is not None:
        name, returned, arguments = "store", ir.VoidType(), [stored, pointer, _I32(1), mask]
    signature = ir.FunctionType(returned, [argument.type for argument in arguments])
    function = get_or_insert_function(builder.module, signature, f"llvm.masked.{name}.v{len(lanes)}f{bits}.p0")
    return builder.call(function, arguments)


@intrinsic
def load_lanes(_: Any, row_type: Any, address: Any, low: Any, high: Any) -> Any:
    """Return the lanes from `low` up to `high` of a vector in memory, and zeros for the others, which are not read."""
    vector = Vector(row_type.dtype, row_type.count)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        masks = _masks(builder, vector, *args[2:])
        return _joined(builder, [_masked_access(builder, vector, args[1], lanes, mask) for lanes, mask in masks])

    return vector(row_type, types.uintp, types.int64, types.int64), emit


@intrinsic
def store_lanes(_: Any, address: Any, vector: Any, low: Any, high: Any) -> Any:
    """Store the lanes from `low` up to `high` alone. On AMD's processors that is far slower than a whole store."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        for lanes, mask in _masks(builder, vector, *args[2:]):
            _masked_access(builder, vector, args[0], lanes, mask, _lanes_of(builder, args[1], lanes))

    return types.none(types.uintp, vector, types.int64, types.int64), emit


@intrinsic
def blend(_: Any, inside: Any, outside: Any, low: Any, high: Any) -> Any:
    """Return the lanes from `low` up to `high` of the first vector, and the other lanes of the second."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        parts = [
            builder.select(mask, *(_lanes_of(builder, vector, lanes) for vector in args[:2]))
            for lanes, mask in _masks(builder, inside, *args[2:])
        ]
        return _joined(builder, parts)

    return inside(inside, outside, types.int64, types.int64), emit


def _load_registers(context: Any, builder: Any, register: Any, wide: Any, address: Any, steps: Any) -> list[Any]:
    """Emit the loads of a wide vector's registers, each as far from `address` as its item of the table `steps` says.

    A flip's steps add up bit by bit. So the second half needs no more of them, only another base address.
    """
    count = wide.count // register.count
    half = max(count // 2, 1)
    pointer = context.get_value_type(Vector(register.dtype, register.count)).as_pointer()
    table = builder.inttoptr(steps, steps.type.as_pointer())
    first = builder.inttoptr(address, ir.IntType(8).as_pointer())

    def moved(base: Any, number: int) -> Any:
        return builder.gep(base, [builder.load(builder.gep(table, [_I32(number)]))]) if number else base

    bases = [moved(first, start) for start in range(0, count, half)]
    return [builder.load(builder.bitcast(moved(base, k), pointer), align=1) for base in bases for k in range(half)]


@intrinsic
def load_flipped(_: Any, register: Any, wide: Any, address: Any, steps: Any) -> Any:
    """Return the wide vector whose registers lie at these `steps` from the address, which are those of a flip."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _joined(builder, _load_registers(context, builder, register, wide, *args[2:]))

    return Vector(wide.dtype, wide.count)(register, wide, types.uintp, types.uintp), emit


@intrinsic
def load_permuted(_: Any, register: Any, wide: Any, address: Any, steps: Any, order: Any) -> Any:
    """Do what `load_flipped` does, and permute each register's 32-bit words by the integers at the address `order`.

    It is written word by word, which LLVM turns into one instruction where the processor has one.
    """
    words = ir.VectorType(_I32, register.count * register.dtype.bitwidth // 32)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        indices = builder.load(builder.inttoptr(args[4], words.as_pointer()), align=1)
        parts = []
        for part in _load_registers(context, builder, register, wide, *args[2:4]):
            given = builder.bitcast(part, words)
            permuted = words(None)
            for lane in map(_I32, range(words.count)):
                word = builder.extract_element(given, builder.extract_element(indices, lane))
                permuted = builder.insert_element(permuted, word, lane)
            parts.append(builder.bitcast(permuted, part.type))
        return _joined(builder, parts)

    return Vector(wide.dtype, wide.count)(register, wide, types.uintp, types.uintp, types.uintp), emit


@intrinsic
def is_odd(_: Any, bits: Any) -> Any:
    """Tell whether an odd number of bits is set."""
    return types.boolean(types.int64), lambda context, builder, _, args: builder.trunc(
        builder.ctpop(args[0]), ir.IntType(1)
    )


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])
