"""The hash of `_operators/models/sites.py`, for a vector of consecutive sites along a line.

`counters` holds the two counters at the first site, and `steps` what they gain from one site to the next.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..._operators.models.sites import MIX_FACTORS
from .lanes import broadcast
from .simd import Vector

_I32 = ir.IntType(32)
_PAIR = types.UniTuple(types.int64, 2)


def _hashes(builder: Any, count: int, counters: Any, steps: Any) -> Any:
    """Emit `sites.mix` for so many sites."""
    words = ir.VectorType(_I32, count)

    def counter(which: int) -> Any:
        start, step = (builder.trunc(builder.extract_value(pair, which), _I32) for pair in (counters, steps))
        gains = builder.mul(broadcast(builder, step, count), words(list(range(count))))
        return builder.add(broadcast(builder, start, count), gains)

    def scrambled(z: Any, shift: int, factor: int) -> Any:
        return builder.mul(builder.xor(z, builder.lshr(z, words([shift] * count))), words([factor] * count))

    return scrambled(builder.xor(scrambled(counter(0), 16, MIX_FACTORS[0]), counter(1)), 15, MIX_FACTORS[1])


@intrinsic
def signed_hashes(_: Any, group: Any, counters: Any, steps: Any) -> Any:
    """Return each site's hash as a float between -2^31 and 2^31."""
    vector = Vector(group.dtype, group.count)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.sitofp(_hashes(builder, group.count, *args[1:]), context.get_value_type(vector))

    return vector(group, _PAIR, _PAIR), emit


@intrinsic
def without_vacant(_: Any, group: Any, rows: Any, counters: Any, steps: Any, threshold: Any) -> Any:
    """Return a vector of the sites' rows, with zeros in those whose hash is below the threshold."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        limit = broadcast(builder, builder.trunc(args[4], _I32), group.count)
        present = builder.icmp_unsigned(">=", _hashes(builder, group.count, *args[2:4]), limit)
        bits = builder.sext(present, ir.VectorType(ir.IntType(rows.dtype.bitwidth), group.count))
        order = ir.VectorType(_I32, rows.count)([lane * group.count // rows.count for lane in range(rows.count)])
        mask = builder.shuffle_vector(bits, bits, order)
        return builder.bitcast(builder.and_(builder.bitcast(args[1], mask.type), mask), args[1].type)

    return rows(group, rows, _PAIR, _PAIR, types.int64), emit
