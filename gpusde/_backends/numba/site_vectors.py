"""The hash of `_operators/models/sites.py`, for consecutive sites along a line, a vector of them at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range
from numba.extending import intrinsic

from ..._base.common import Array
from ..._base.compiler import inlined
from ..._operators.models.sites import CARRY_STEP, MIX_FACTORS
from .lanes import broadcast
from .simd import Vector

_I32 = ir.IntType(32)
_PAIR = types.UniTuple(types.int64, 2)


def _mix(builder: Any, first: Any, second: Any) -> Any:
    """Emit `sites.mix` on two vectors of counters."""
    words = first.type

    def scrambled(z: Any, shift: int, factor: int) -> Any:
        return builder.mul(builder.xor(z, builder.lshr(z, words([shift] * words.count))), words([factor] * words.count))

    return scrambled(builder.xor(scrambled(first, 16, MIX_FACTORS[0]), second), 15, MIX_FACTORS[1])


@intrinsic
def _write(_: Any, group: Any, address: Any, count: Any, counters: Any, steps: Any, threshold: Any) -> Any:
    """Store a float for each of `count` sites, and for as many more as fill the last `group`.

    `counters` has the two counters at the first site, and `steps` what they gain from one site to the next.
    Without a threshold the float is the signed hash. With one it is 0 for a hash below that, and otherwise 1.
    """
    lanes = group.count
    words = ir.VectorType(_I32, lanes)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        def everywhere(number: Any) -> Any:
            return broadcast(builder, builder.trunc(number, _I32), lanes)

        slots = []
        gains = []
        for which in range(2):
            start, step = (everywhere(builder.extract_value(pair, which)) for pair in args[3:5])
            slots.append(alloca_once_value(builder, builder.add(start, builder.mul(step, words(list(range(lanes)))))))
            gains.append(builder.mul(step, words([lanes] * lanes)))
        floats = context.get_value_type(Vector(group.dtype, lanes))
        target = builder.inttoptr(args[1], floats.as_pointer())
        turns = builder.udiv(builder.add(args[2], args[2].type(lanes - 1)), args[2].type(lanes))
        with for_range(builder, turns) as loop:
            hashes = _mix(builder, *map(builder.load, slots))
            if threshold == types.none:
                values = builder.sitofp(hashes, floats)
            else:
                values = builder.uitofp(builder.icmp_unsigned(">=", hashes, everywhere(args[5])), floats)
            builder.store(values, builder.gep(target, [loop.index]), align=4)
            for slot, gain in zip(slots, gains, strict=True):
                builder.store(builder.add(builder.load(slot), gain), slot)

    return types.none(group, types.uintp, types.int64, _PAIR, _PAIR, threshold), emit


@inlined
def _counter(grid: Any, which: int, site: Any) -> int:
    """Return one of the hash's counters at a site, without its key."""
    steps = grid.counter_steps
    plane = site[0] + grid.origin[0]
    line = site[1] + grid.origin[1]
    cell = site[2] + grid.origin[2]
    start = steps[which, 0] * plane + steps[which, 1] * line + steps[which, 2] * cell + steps[which, 3] * site[3]
    return int(start + which * CARRY_STEP * ((plane >> 32) + (line >> 32) + (cell >> 32)))


@inlined
def hash_sites(group: Any, grid: Any, site: Any, count: int, hashed: Array) -> None:
    """Fill in what the model needs of `Scratch.hashed`, for some cells that straddle no multiple of 2^32.

    `site` is the first of them, as a plane, a line, a cell and an orbital.
    """
    if not (grid.disorder or grid.threshold):
        return
    first = _counter(grid, 0, site)
    second = _counter(grid, 1, site)
    steps = grid.counter_steps[0, 2], grid.counter_steps[1, 2]
    if grid.disorder:
        counters = first + grid.energy_keys[0], second + grid.energy_keys[1]
        _write(group, hashed.ctypes.data, count, counters, steps, None)
    if grid.threshold:
        counters = first + grid.vacancy_keys[0], second + grid.vacancy_keys[1]
        _write(group, hashed.ctypes.data + hashed.strides[0], count, counters, steps, grid.threshold)
