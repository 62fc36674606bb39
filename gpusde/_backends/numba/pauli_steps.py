"""The fused step of a Pauli sum, which runs the program of `pauli_program.py` on one tile after another."""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel
from .barrier import BARRIER_TASK, barrier_wait
from .lanes import is_odd, load_flipped, load_permuted
from .pauli_program import EVEN, FLIPPED, LISTS_PER_BLOCK, PERMUTED
from .schedule import CHUNK
from .simd import accumulate, add, add_products, load, mul, next_index, prefetch, size_of, splat, store, tile, times_i

_BLOCKS_IN_SINGLE = 8  # the sums of so many blocks stay in the working precision, before they go to double
_FAR_BYTES = 2**20  # rows that lie further off are in no level 2 cache, so they are asked for in advance
_AHEAD_BYTES = 512  # and by so much, which covers the memory's latency


@inlined
def _source(wide: Any, x: Any, at: int, flip: int) -> Any:
    """Return the address that a flip takes `at` to, in the panel at `x`. If that is far, ask for a later block's."""
    if flip > _FAR_BYTES:
        prefetch(wide, x + np.uintp(((at + _AHEAD_BYTES) ^ flip) & -size_of(wide)), 0)
    return x + np.uintp(at ^ flip)


@inlined
def _list_outer(outer: Any, scratch: Any, tile_number: int) -> tuple[int, int]:
    """List the outer terms whose entry in this tile is not 0.

    Return where the imaginary ones end in that list, and where the real ones do.
    """
    terms, imaginary, phases, values = outer
    flips, entries, _ = scratch
    listed = imaginary_end = 0
    for term in range(len(terms)):
        entry = 0.0
        string = np.uint64(terms[term].first)
        while string < np.uint64(terms[term].end):
            entry += (1 - 2 * is_odd(tile_number & phases[string])) * values[string]
            string = next_index(string)
        flips[np.uint64(listed)] = terms[term].flip
        entries[np.uint64(listed)] = entry
        listed += entry != 0
        imaginary_end = listed if term < imaginary else imaginary_end
    return imaginary_end, listed


@inlined
def _choose_inner(inner: Any, scratch: Any, tile_number: int) -> int:
    """Point each inner term at the patterns that have its sign in this tile, and return the tile's choice of lists."""
    choosing_bits, phases, _, _, patterns, _, _ = inner
    signed_patterns = scratch[2]
    for term in range(len(phases)):
        signed_patterns[term] = patterns.ctypes.data + is_odd(tile_number & phases[term]) * patterns.strides[0]
    choice = 0
    for place in range(len(choosing_bits)):
        choice += is_odd(tile_number & choosing_bits[place]) << place
    return choice


@inlined
def _add_outer(wide: Any, scratch: Any, first: int, end: int, x: Any, at: int, total: Any) -> Any:
    """Add some outer terms to the `total` of the block that is `at` bytes into the panel at the address `x`."""
    flips, entries, _ = scratch
    term = np.uint64(first)
    while term < np.uint64(end):
        total = add(mul(splat(wide, entries[term]), load(wide, _source(wide, x, at, flips[term]), 0)), total)
        term = next_index(term)
    return total


@inlined
def _add_inner(register: Any, wide: Any, inner: Any, scratch: Any, lists: Any, x: Any, at: int, total: Any) -> Any:
    """Add the inner terms of three lists, from number `lists` on, likewise."""
    _, _, items, starts, _, register_steps, word_orders = inner
    signed_patterns = scratch[2]
    number = np.uint64(starts[lists])
    while number < np.uint64(starts[lists + np.uint64(EVEN + 1)]):
        item = items[number]
        entry = load(register[:1], signed_patterns[item.term] + item.pattern, 0)
        total = add(mul(tile(wide, entry), load(wide, _source(wide, x, at, item.flip), 0)), total)
        number = next_index(number)
    while number < np.uint64(starts[lists + np.uint64(FLIPPED + 1)]):
        item = items[number]
        steps = register_steps.ctypes.data + item.registers
        rows = load_flipped(register, wide, _source(wide, x, at, item.flip), steps)
        total = add(mul(load(wide, signed_patterns[item.term] + item.pattern, 0), rows), total)
        number = next_index(number)
    while number < np.uint64(starts[lists + np.uint64(PERMUTED + 1)]):
        item = items[number]
        steps = register_steps.ctypes.data + item.registers
        rows = load_permuted(
            register, wide, _source(wide, x, at, item.flip), steps, word_orders.ctypes.data + item.lanes
        )
        total = add(mul(load(wide, signed_patterns[item.term] + item.pattern, 0), rows), total)
        number = next_index(number)
    return total


@inlined
def _step_tile(vectors: Any, program: Any, scratch: Any, first_part: int, number: int, places: Any) -> None:
    """Set Y = a A X + b X + c Y on one tile. `places` has the addresses of X, Y, the coefficients and the two sums."""
    register, short, wide = vectors
    outer, inner, blocks = program
    x, y, table, xy_at, yy_at = places
    imaginary_end, real_end = _list_outer(outer, scratch, number)
    first_lists = _choose_inner(inner, scratch, number) * blocks * LISTS_PER_BLOCK
    xy = yy = splat(short, 0)
    for block in range(blocks):
        at = (number * blocks + block) * size_of(wide)
        prefetch(wide, y + np.uintp(at + _AHEAD_BYTES), 0)
        total = splat(wide, 0)
        part = first_part
        while True:
            first, end = (imaginary_end, real_end) if part else (0, imaginary_end)
            lists = np.uint64(first_lists + block * LISTS_PER_BLOCK + part * (LISTS_PER_BLOCK // 2))
            total = _add_outer(wide, scratch, first, end, x, at, total)
            total = _add_inner(register, wide, inner, scratch, lists, x, at, total)
            if part:
                break
            total = times_i(total)
            part = next_index(part)
        new = mul(tile(wide, load(short, table, 0)), total)
        new = add(mul(tile(wide, load(short, table, 1)), load(wide, x + np.uintp(at), 0)), new)
        new = add(mul(tile(wide, load(short, table, 2)), load(wide, y + np.uintp(at), 0)), new)
        store(y + np.uintp(at), 0, new)
        xy, yy = add_products(xy, load(wide, x + np.uintp(at), 0), new), add_products(yy, new, new)
        if (blocks - 1 - block) % _BLOCKS_IN_SINGLE == 0:
            accumulate(xy_at, 0, xy)
            accumulate(yy_at, 0, yy)
            xy = yy = splat(short, 0)


@kernel
def steps(
    vectors: Any,
    program: Any,
    scratch: Any,
    first_part: int,
    tiles_per_chunk: int,
    panels: Any,
    coefficients: Array,
    tasks: Array,
    sums: Array,
    barrier_state: Array,
) -> None:
    """Run one thread's tasks, as `sweeps.Steps` describes, on the two `panels` at these addresses.

    `vectors` has the types of a register, of a `short` vector that holds whole rows, and of a block.
    `coefficients` and `sums` have a column for each lane of the short one. `first_part` is 1 if no entry is imaginary.
    """
    for task in range(len(tasks)):
        step = tasks[task, 2]
        if step == BARRIER_TASK:
            barrier_wait(barrier_state, tasks[task, 0])
        if step == BARRIER_TASK or step >= len(sums):
            continue
        xy_at = sums.ctypes.data + step * sums.strides[0]
        places = panels[step & 1], panels[~step & 1], coefficients.ctypes.data, xy_at, xy_at + sums.strides[1]
        first = tasks[task, 0] // CHUNK * tiles_per_chunk
        for number in range(first, first + tiles_per_chunk):
            _step_tile(vectors, program, scratch, first_part, number, places)
