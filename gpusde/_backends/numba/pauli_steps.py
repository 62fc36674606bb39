"""The fused step of a Pauli sum, which runs the program of `pauli_program.py` on one tile after another."""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel
from .lanes import is_odd, load_flipped, load_permuted
from .pauli_program import EVEN, FLIPPED, PERMUTED
from .simd import accumulate, add, add_products, load, mul, next_index, splat, store, tile, times_i


@inlined
def _set_up_tile(program: Any, scratch: Any, tile_number: int) -> tuple[int, int]:
    """Find each term's number in this tile, and list the outer terms whose number is not 0.

    Return where the imaginary ones end in that list, and where the real ones do.
    """
    outer, outer_starts, phases, values, term_phases = program[:5]
    flips, numbers, term_signs = scratch
    listed = imaginary = 0
    for term in range(len(outer)):
        number = 0.0
        for string in range(np.uint64(outer[term].first), np.uint64(outer[term].end)):
            number += (1 - 2 * is_odd(tile_number & phases[string])) * values[string]
        flips[np.uint64(listed)] = outer[term].flip
        numbers[np.uint64(listed)] = number
        listed += number != 0
        imaginary = listed if term < outer_starts[1] else imaginary
    for term in range(len(term_phases)):
        term_signs[term] = 1 - 2 * is_odd(tile_number & term_phases[term])
    return imaginary, listed


@inlined
def _add_outer(wide: Any, scratch: Any, first: int, end: int, x: Any, at: int, total: Any) -> Any:
    """Add some outer terms to the `total` of the block that is `at` bytes into the panel at the address `x`."""
    flips, numbers, _ = scratch
    term = np.uint64(first)
    while term < np.uint64(end):
        total = add(mul(splat(wide, numbers[term]), load(wide, x + np.uintp(at ^ flips[term]), 0)), total)
        term = next_index(term)
    return total


@inlined
def _add_inner(register: Any, wide: Any, program: Any, signs: Array, lists: Any, x: Any, at: int, total: Any) -> Any:
    """Add the inner terms of three lists, from number `lists` on, likewise."""
    inner, starts, weights, patterns, orders = program[5:]
    item = np.uint64(starts[lists])
    while item < np.uint64(starts[lists + np.uint64(EVEN + 1)]):
        term = inner[item]
        rows = load(wide, x + np.uintp(at ^ term.flip), 0)
        total = add(mul(splat(wide, weights[item] * signs[np.uint32(term.term)]), rows), total)
        item = next_index(item)
    while item < np.uint64(starts[lists + np.uint64(FLIPPED + 1)]):
        term = inner[item]
        rows = load_flipped(register, wide, x + np.uintp(at ^ term.flip), term.registers)
        entries = mul(splat(wide, signs[np.uint32(term.term)]), load(wide, patterns.ctypes.data, term.pattern))
        total = add(mul(entries, rows), total)
        item = next_index(item)
    while item < np.uint64(starts[lists + np.uint64(PERMUTED + 1)]):
        term = inner[item]
        order = orders.ctypes.data + np.uintp(term.lanes * orders.strides[0])
        rows = load_permuted(register, wide, x + np.uintp(at ^ term.flip), term.registers, order)
        entries = mul(splat(wide, signs[np.uint32(term.term)]), load(wide, patterns.ctypes.data, term.pattern))
        total = add(mul(entries, rows), total)
        item = next_index(item)
    return total


@kernel
def step(
    register: Any,
    short: Any,
    wide: Any,
    program: Any,
    scratch: Any,
    first_part: int,
    X: Array,
    Y: Array,
    coefficients: Array,
    tiles: Any,
    sums: Array,
) -> None:
    """Set Y = a A X + b X + c Y on the `tiles` from the first up to the second. Both panels are flat arrays of reals.

    `coefficients` and `sums` have a column for each lane of a `short` vector, which holds whole rows.
    `first_part` is 1 if no entry is imaginary.
    """
    x = X.ctypes.data
    y = Y.ctypes.data
    table = coefficients.ctypes.data
    blocks = len(program[6]) // (2 * 3)
    block_bytes = len(wide) * X.itemsize
    for number in range(tiles[0], tiles[1]):
        imaginary_end, real_end = _set_up_tile(program, scratch, number)
        for block in range(blocks):
            at = (number * blocks + block) * block_bytes
            total = splat(wide, 0)
            part = first_part
            while True:
                first, end = (imaginary_end, real_end) if part else (0, imaginary_end)
                total = _add_outer(wide, scratch, first, end, x, at, total)
                total = _add_inner(register, wide, program, scratch[2], np.uint64((2 * block + part) * 3), x, at, total)
                if part:
                    break
                total = times_i(total)
                part = next_index(part)
            own = load(wide, x + np.uintp(at), 0)
            new = mul(tile(wide, load(short, table, 0)), total)
            new = add(mul(tile(wide, load(short, table, 1)), own), new)
            new = add(mul(tile(wide, load(short, table, 2)), load(wide, y + np.uintp(at), 0)), new)
            store(y + np.uintp(at), 0, new)
            zero = splat(short, 0)
            accumulate(sums.ctypes.data, 0, add_products(zero, own, new))
            accumulate(sums.ctypes.data, 1, add_products(zero, new, new))
