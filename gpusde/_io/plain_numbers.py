"""Whether every line of a text is some indices and then some decimal numbers, at about a gigabyte a second.

Each class of characters becomes a long integer with a bit for each byte, and so does the cursor, which stands once
in every line. Adding a class to the cursor carries it past a run of that class, in all lines at once. A cursor
that meets anything unexpected stops or vanishes, and so misses the end of its line.
"""

from functools import reduce

import numpy as np

from .._common import Array

_WORD = 64  # bits


def _bits(is_member: Array) -> Array:
    packed = np.packbits(is_member, bitorder="little")
    packed.resize(-(-len(is_member) // _WORD) * 8, refcheck=False)
    return packed.view("<u8")


def _class(lines: bytes, codes: Array, members: bytes) -> Array:
    present = [_bits(codes == member) for member in members if member in lines]
    return reduce(np.bitwise_or, present) if present else np.zeros(-(-len(codes) // _WORD), "<u8")


def _add(a: Array, b: Array) -> Array:
    """A carry goes one word far. The cursor is lost in a run that fills a whole word, which no number needs."""
    total = a + b
    total[1:] += total[:-1] < a[:-1]
    return total


def _past_any(cursor: Array, members: Array) -> Array:
    return _add(cursor, members) & ~members


def _past_some(cursor: Array, members: Array) -> Array:
    return _past_any(cursor & members, members)


def _past_optional(cursor: Array, members: Array) -> Array:
    return _add(cursor, cursor & members)


def are_plain(lines: bytes, indices: int, values: int) -> bool:
    """The last line must be terminated. Blank lines are allowed."""
    codes = np.frombuffer(lines, np.uint8)
    ends, digits = _bits(codes == ord("\n")), _bits(codes >= ord("0")) & _bits(codes <= ord("9"))
    blanks, returns, signs, points, exponents = (
        _class(lines, codes, each) for each in (b" \t", b"\r", b"+-", b".", b"eE")
    )

    def past_number(cursor: Array) -> Array:
        cursor = _past_optional(cursor, signs) & (digits | points)
        cursor = _past_any(_past_optional(_past_any(cursor, digits), points), digits)
        marked = cursor & exponents
        return (cursor ^ marked) | _past_some(_past_optional(_add(marked, marked), signs), digits)

    def at_ends(cursor: Array) -> Array:
        return (_past_optional(cursor, returns) if b"\r" in lines else cursor) & ends

    cursor = _add(ends, ends)  # the lines' starts, but for the first
    cursor[0] |= 1
    cursor = _past_any(cursor, blanks)
    reached = at_ends(cursor)
    for field in range(indices + values):
        cursor = _past_some(cursor, blanks) if field else cursor
        cursor = _past_some(cursor, digits) if field < indices else past_number(cursor)
    return bool(np.array_equal(reached | at_ends(_past_any(cursor, blanks)), ends))
