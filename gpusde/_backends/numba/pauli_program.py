"""A Pauli sum, rearranged for a kernel that adds up a few registers at a time.

The kernel sees a panel as one flat array of reals, so that it is the same for every width. A *block* is the rows that
fill its registers, and a *tile* is a run of blocks.

An *outer* term moves whole blocks, and has one entry for a whole tile. That is often 0, as for XX + YY in half of them.
The other terms are *inner*. They are listed for each block of a tile, with their *pattern* of entries in that block,
and left out where it is 0. A few bits of a tile's number choose among several such lists. In a chain those are all the
bits that an inner term depends on. Any others can only change its sign.
"""

from typing import NamedTuple

import numpy as np

from ..._base.common import Array
from ..._operators.models.pauli import Strings, signs
from .memory import aligned

_TILE_BLOCKS = 16  # fewer do not pay for finding the outer terms' entries, and more have lists that crowd the cache
_MAX_CHOOSING_BITS = 4  # each doubles the lists, which should stay in the level 2 cache
_MAX_PATTERN_VALUES = 2**22  # a sum of many strings gets fewer and shorter lists, so that making them stays quick
EVEN, FLIPPED, PERMUTED = range(3)
"""An inner term in a block has one value, or a pattern, or a pattern and flips within the registers."""
LISTS_PER_BLOCK = 2 * 3  # each kind, for imaginary entries and then for real ones

OUTER = np.dtype([("flip", "i8"), ("first", "i8"), ("end", "i8")])
"""An outer term: the bits by which it moves a byte's address, and the run of the strings that give its entry."""
INNER = np.dtype([("flip", "i8"), ("term", "u4"), ("pattern", "u4"), ("registers", "u4"), ("lanes", "u4")])
"""An inner term in one block. `flip` moves a register's address, and the last three are byte offsets into tables."""


class OuterTerms(NamedTuple):
    """The outer terms, of which the imaginary ones come first."""

    terms: Array
    imaginary: int
    """The number of those."""
    phases: Array
    """For each of their strings, the bits of a tile's number that give a sign."""
    values: Array


class InnerTerms(NamedTuple):
    """The inner terms, and the tables that they point into."""

    choosing_bits: Array
    """The bits of a tile's number that choose its lists."""
    phases: Array
    """For each term, the other bits of a tile's number that give a sign."""
    items: Array
    starts: Array
    """Where each list of `items` starts: for each choice, then each block, and then as `LISTS_PER_BLOCK` says."""
    patterns: Array
    """The distinct patterns, and then their negatives."""
    register_steps: Array
    """For each flip of a block's registers, how far each one's source is from the first one's, in bytes."""
    word_orders: Array
    """For each flip of the lanes, where the 32-bit words of a register come from."""


class Program(NamedTuple):
    """What the kernel reads."""

    outer: OuterTerms
    inner: InnerTerms
    tile_rows: int


class Sizes(NamedTuple):
    """The sizes in bytes that a program is made for."""

    row: int
    register: int
    block: int


def compile_program(strings: Strings, rows: int, real: np.dtype, sizes: Sizes) -> Program:
    """Return the program for panels of so many rows, which fill at least a block."""
    block_rows = sizes.block // sizes.row
    values_per_row = max(len(strings.flips), 1) * sizes.row // real.itemsize
    affordable_rows = 1 << (max(_MAX_PATTERN_VALUES // values_per_row, block_rows).bit_length() - 1)
    tile_rows = min(rows, _TILE_BLOCKS * block_rows, affordable_rows)
    spare_bits = min((affordable_rows // tile_rows).bit_length() - 1, _MAX_CHOOSING_BITS)

    is_outer = (strings.flips % block_rows == 0) & (strings.phases % tile_rows == 0)
    outer, inner = (Strings(*(field[chosen] for field in strings)) for chosen in (is_outer, ~is_outer))
    with np.errstate(all="ignore"):  # after an overflow, the inspection moves on to double precision
        outer_terms = _outer_terms(outer, tile_rows, real, sizes)
        return Program(outer_terms, _inner_terms(inner, tile_rows, spare_bits, real, sizes), tile_rows)


def _parts(strings: Strings) -> tuple[Array, Array]:
    """Return 0 for each imaginary string and 1 for each real one, and the part of its value that is not 0."""
    return (strings.values.imag == 0).astype(np.int64), strings.values.real + strings.values.imag


def _outer_terms(strings: Strings, tile_rows: int, real: np.dtype, sizes: Sizes) -> OuterTerms:
    parts, values = _parts(strings)
    order = np.lexsort((strings.flips, parts))
    keys, firsts = np.unique(np.column_stack([parts, strings.flips])[order], axis=0, return_index=True)
    terms = np.zeros(len(keys), OUTER)
    terms["flip"] = keys[:, 1] * sizes.row
    terms["first"] = firsts
    terms["end"] = np.append(firsts, len(order))[1:]
    imaginary = np.count_nonzero(keys[:, 0] == 0)
    return OuterTerms(terms, int(imaginary), strings.phases[order] // tile_rows, values[order].astype(real))


def _most_used_bits(masks: Array, count: int) -> Array:
    """Return at most `count` single bits, which are those that most of the masks have."""
    bits = 1 << np.arange(int(masks.max(initial=0)).bit_length())
    uses = np.count_nonzero(masks[:, None] & bits, axis=0)
    return bits[np.argsort(-uses, kind="stable")[: min(count, np.count_nonzero(uses))]]


def _inner_terms(strings: Strings, tile_rows: int, spare_bits: int, real: np.dtype, sizes: Sizes) -> InnerTerms:
    block_rows = sizes.block // sizes.row
    choosing_bits = _most_used_bits(strings.phases // tile_rows, spare_bits)
    choices = np.arange(2 ** len(choosing_bits))
    typical_tiles = (choices[:, None] >> np.arange(len(choosing_bits)) & 1) @ choosing_bits
    first_rows = np.add.outer(typical_tiles * tile_rows, np.arange(0, tile_rows, block_rows)).ravel()

    # Strings make one term if they share their part, their flips, and the signs that no list knows of.
    parts, values = _parts(strings)
    other_phases = strings.phases // tile_rows & ~choosing_bits.sum()
    terms, which = np.unique(np.column_stack([parts, strings.flips, other_phases]), axis=0, return_inverse=True)
    entries = np.zeros((len(terms), len(first_rows), block_rows))
    for term, phase, value in zip(which, strings.phases, values, strict=True):
        entries[term] += np.outer(value * signs(first_rows & phase), signs(np.arange(block_rows) & phase))

    term, block = np.nonzero(entries.any(axis=2))
    own = entries[term, block].astype(real)
    flips = terms[term, 1] * sizes.row
    registers, lane_bytes = np.divmod(flips % sizes.block, sizes.register)
    is_even = (registers == 0) & (own == own[:, :1]).all(axis=1)
    kinds = np.select([lane_bytes > 0, is_even], [PERMUTED, EVEN], FLIPPED)
    lists = block * LISTS_PER_BLOCK + terms[term, 0] * (LISTS_PER_BLOCK // 2) + kinds
    order = np.argsort(lists, kind="stable")
    starts = np.searchsorted(lists[order], np.arange(len(first_rows) * LISTS_PER_BLOCK + 1))

    patterns, numbers = _pattern_table(own, sizes.row // real.itemsize)
    places = np.arange(0, sizes.block, sizes.register)
    register_steps = (places[:, None] ^ places) - places[:, None]
    words = np.arange(sizes.register // 4, dtype=np.int32)
    items = np.zeros(len(term), INNER)
    items["flip"] = flips - lane_bytes
    items["term"] = term
    items["pattern"] = numbers * sizes.block
    items["registers"] = registers * register_steps.strides[0]
    items["lanes"] = lane_bytes // 4 * words.nbytes
    tables = patterns, register_steps, words[:, None] ^ words
    return InnerTerms(choosing_bits, terms[:, 2].copy(), items[order], starts, *tables)


def _pattern_table(patterns: Array, reals_per_row: int) -> tuple[Array, Array]:
    """Return `InnerTerms.patterns`, and each pattern's number there. Equal ones share a copy, to stay in the cache."""
    as_bytes = patterns.view(f"V{patterns.shape[1] * patterns.itemsize}")[:, 0]
    _, distinct, numbers = np.unique(as_bytes, return_index=True, return_inverse=True)
    table = aligned((2, len(distinct), patterns.shape[1] * reals_per_row), patterns.dtype)
    table[0] = patterns[distinct].repeat(reals_per_row, axis=1)
    table[1] = -table[0]
    return table, numbers
