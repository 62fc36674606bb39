"""A Pauli sum, rearranged for a kernel that adds up a few registers at a time.

The kernel sees a panel as one flat array of reals, so that it is the same for every width. A *block* is the rows that
fill its registers, and a *tile* is a run of blocks. Strings that share their flips and their signs outside the tile
form a *term*, whose entries are one number for each tile, times a pattern that is the same in all tiles.

An *outer* term moves whole blocks and has no pattern. Its number is often 0, as for XX + YY in half of the tiles.
The *inner* terms are listed for each block of a tile, and left out of those in which their pattern is 0.
"""

from typing import NamedTuple

import numpy as np

from ..._base.common import Array
from ..._operators.models.pauli import Strings, signs
from .memory import aligned

_TILE_BLOCKS = 64  # with so many blocks in a tile, finding the terms' numbers costs a few percent
_MAX_PATTERN_VALUES = 2**22  # a sum of many strings gets smaller tiles, so that listing their patterns stays quick
EVEN, FLIPPED, PERMUTED = range(3)
"""An inner term in a block has one value, or a pattern, or a pattern and flips within the registers."""

OUTER = np.dtype([("flip", "i8"), ("first", "i8"), ("end", "i8")])
"""An outer term: the bits by which it moves a byte's address, and the run of the strings that give its number."""
INNER = np.dtype([("flip", "i8"), ("term", "i4"), ("pattern", "i4"), ("registers", "i4"), ("lanes", "i4")])
"""An inner term in one block. Its flips move a block's address, the registers in that, and the lanes in those."""


class Program(NamedTuple):
    """What the kernel reads. Of each pair of lists, the first is for imaginary entries and the second for real ones."""

    outer: Array
    outer_starts: Array
    phases: Array
    """For the strings of the outer terms, the bits of a tile's number that give a sign."""
    values: Array
    """Those strings' values."""
    term_phases: Array
    """For each inner term, the bits of a tile's number that give a sign."""
    inner: Array
    inner_starts: Array
    """Where the inner terms start, for each block, then each of the pair, and then each kind."""
    weights: Array
    """For each item of `inner`, its value if it is even."""
    patterns: Array
    orders: Array
    """For each flip of the lanes, where the 32-bit words of a register come from."""


def compile_program(strings: Strings, X: Array, register_bytes: int, block_bytes: int) -> tuple[Program, int]:
    """Return the program for panels like X, and the rows in a tile. X has at least a block."""
    row_bytes = X.strides[0]
    real = X.real.dtype
    block_rows = block_bytes // row_bytes
    affordable = 1 << max(_MAX_PATTERN_VALUES // max(len(strings.flips), 1), 1).bit_length() - 1
    tile_rows = min(len(X), max(block_rows, min(_TILE_BLOCKS * block_rows, affordable)))

    flips, phases, values = strings
    parts = (values.imag == 0).astype(np.int64)  # each string's value is real or imaginary
    with np.errstate(over="ignore"):  # the inspection then moves on to double precision
        sizes = (values.real + values.imag).astype(real)
    high_phases, low_phases = np.divmod(phases, tile_rows)
    is_outer = (flips % block_rows == 0) & (low_phases == 0)

    chosen = np.flatnonzero(is_outer)
    chosen = chosen[np.lexsort((flips[chosen], parts[chosen]))]
    keys, firsts = np.unique(np.column_stack([parts[chosen], flips[chosen]]), axis=0, return_index=True)
    outer = np.zeros(len(keys), OUTER)
    outer["flip"] = keys[:, 1] * row_bytes
    outer["first"] = firsts
    outer["end"] = np.append(firsts, len(chosen))[1:]
    outer_lists = outer, np.searchsorted(keys[:, 0], range(3)), high_phases[chosen], sizes[chosen]

    terms, which = np.unique(np.column_stack([parts, flips, high_phases])[~is_outer], axis=0, return_inverse=True)
    patterns = np.zeros((len(terms), tile_rows), real)
    with np.errstate(all="ignore"):
        np.add.at(patterns, which, sizes[~is_outer, None] * signs(low_phases[~is_outer, None] & np.arange(tile_rows)))
    by_block = patterns.reshape(len(terms), tile_rows // block_rows, block_rows)
    inner_lists = _inner_lists(terms, by_block, row_bytes, register_bytes)
    words = np.arange(register_bytes // 4, dtype=np.int32)
    return Program(*outer_lists, terms[:, 2].copy(), *inner_lists, words[:, None] ^ words), tile_rows


def _inner_lists(
    terms: Array, patterns: Array, row_bytes: int, register_bytes: int
) -> tuple[Array, Array, Array, Array]:
    """Return `Program.inner` and the three arrays after it. `patterns` has an axis for terms, blocks and rows."""
    _, blocks, block_rows = patterns.shape
    term, block = np.nonzero(patterns.any(axis=2))
    own = patterns[term, block]
    flips = terms[term, 1] * row_bytes
    within_block = flips % (block_rows * row_bytes)
    is_even = (within_block == 0) & (own == own[:, :1]).all(axis=1)
    kinds = np.where(within_block % register_bytes, PERMUTED, np.where(is_even, EVEN, FLIPPED))

    # Patterns that are equal share one copy, so that they stay in the level 1 cache.
    as_bytes = np.ascontiguousarray(own[~is_even]).view(f"V{block_rows * own.itemsize}")[:, 0]
    _, distinct, numbers = np.unique(as_bytes, return_index=True, return_inverse=True)
    table = aligned((len(distinct), block_rows * row_bytes // own.itemsize), own.dtype)
    table[:] = own[~is_even][distinct].repeat(row_bytes // own.itemsize, axis=1)

    inner = np.zeros(len(term), INNER)
    inner["flip"] = flips - within_block
    inner["term"] = term
    inner["pattern"][~is_even] = numbers
    inner["registers"] = within_block // register_bytes
    inner["lanes"] = within_block % register_bytes // 4
    lists = (block * 2 + terms[term, 0]) * 3 + kinds
    order = np.argsort(lists, kind="stable")
    return inner[order], np.searchsorted(lists[order], np.arange(blocks * 2 * 3 + 1)), own[order, 0], table
