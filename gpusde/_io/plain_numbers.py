"""A test of whether every line of a text is some indices and then some decimal numbers, at gigabytes a second.

Each class of characters is a long integer with a bit for each byte, and so is the cursor, which stands once in every
line. Adding a class to the cursor carries it past a run of that class, in all lines at once. A cursor that meets
anything unexpected stops or vanishes, and so misses the end of its line. The long integers are worked on a word at a
time, and each addition keeps its carry in a slot of its own.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._base.common import Array
from .._base.compiler import inlined, kernel

_WORD = 64  # bits
_SLOTS = 7  # the most additions for one field


@intrinsic
def _between(context: Any, codes: Any, start: Any, low: Any, high: Any) -> Any:
    """Return a bit for each of 64 bytes, which is set if that byte lies from `low` to `high`."""
    if not (isinstance(low, types.StringLiteral) and isinstance(high, types.StringLiteral)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), _WORD)
        data = context.make_array(codes)(context, builder, arguments[0]).data
        found = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer()), align=1)
        first, last = ord(low.literal_value), ord(high.literal_value)
        inside = builder.icmp_unsigned(
            "<=", builder.sub(found, vector([first] * _WORD)), vector([last - first] * _WORD)
        )
        return builder.bitcast(inside, ir.IntType(_WORD))

    return types.uint64(codes, start, low, high), generate


@inlined
def _add(a: Any, b: Any, carries: Array, slot: int) -> Any:
    """Add one word of two long integers, with the carry from the word before."""
    partial = a + b
    total = partial + carries[slot]
    carries[slot] = (partial < a) | (total < partial)
    return total


@inlined
def _past_any(cursor: Any, members: Any, carries: Array, slot: int) -> Any:
    """Move the cursor past any number of a class's characters."""
    return _add(cursor, members, carries, slot) & ~members


@inlined
def _past_some(cursor: Any, members: Any, carries: Array, slot: int) -> Any:
    """Move the cursor past one or more of them. Where there is none, it vanishes."""
    return _past_any(cursor & members, members, carries, slot)


@inlined
def _past_optional(cursor: Any, members: Any, carries: Array, slot: int) -> Any:
    """Move the cursor past one of them, where there is one."""
    return _add(cursor, cursor & members, carries, slot)


@inlined
def _past_number(cursor: Any, digits: Any, signs: Any, points: Any, marks: Any, carries: Array, slot: int) -> Any:
    """Move the cursor past a decimal number, with any sign, point and exponent."""
    cursor = _past_optional(cursor, signs, carries, slot) & (digits | points)
    cursor = _past_any(cursor, digits, carries, slot + 1)
    cursor = _past_any(cursor, digits | (cursor & points), carries, slot + 2)
    exponent = _add(cursor & marks, cursor & marks, carries, slot + 3)
    exponent = _past_optional(exponent, signs, carries, slot + 4)
    return (cursor & ~marks) | _past_some(exponent, digits, carries, slot + 5)


@kernel
def _reach_all_ends(codes: Array, indices: int, values: int, carries: Array) -> bool:
    """Tell whether the cursor gets through so many indices and values to the end of every line."""
    carries[0] = 1  # the first line's cursor
    for at in range(0, len(codes), _WORD):
        ends = _between(codes, at, "\n", "\n")
        returns = _between(codes, at, "\r", "\r")
        blanks = _between(codes, at, " ", " ") | _between(codes, at, "\t", "\t")
        digits = _between(codes, at, "0", "9")
        points = _between(codes, at, ".", ".")
        signs = _between(codes, at, "+", "+") | _between(codes, at, "-", "-")
        marks = _between(codes, at, "e", "e") | _between(codes, at, "E", "E")

        cursor = starts = _past_any(_add(ends, ends, carries, 0), blanks, carries, 1)
        for field in range(indices + values):
            slot = _SLOTS * (1 + field)
            if field:
                cursor = _past_some(cursor, blanks, carries, slot)
            if field < indices:
                cursor = _past_some(cursor, digits, carries, slot + 1)
            else:
                cursor = _past_number(cursor, digits, signs, points, marks, carries, slot + 1)
        cursor = _past_any(cursor, blanks, carries, 2) | starts  # a blank line ends where it starts
        if ends & ~_past_optional(cursor, returns, carries, 3):
            return False
    return True


def are_plain(lines: bytes, indices: int, values: int) -> bool:
    """Tell whether each line has exactly so many indices and then so many numbers, or is blank."""
    codes = np.frombuffer(lines + b"\n" * (_WORD - len(lines) % _WORD), np.uint8)
    return bool(_reach_all_ends(codes, indices, values, np.zeros(_SLOTS * (1 + indices + values), np.uint64)))
