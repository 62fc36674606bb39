"""A regular matrix as blocks of rows, each stored by its diagonals.

The rows of a lattice, a spin chain or a structured mesh read X at the same offsets as their neighbors. Along
one diagonal, a block's rows read consecutive rows of X, so a step needs one index for all of them, and its
vectors run across rows. A row that lacks a diagonal has a zero there, which covers boundaries, vacancies and
cells of several orbitals alike. Blocks that would be mostly such zeros stay compressed rows.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel
from ..._operators.arrays import CSR
from .memory import read_only
from .simd import is_complex
from .threads import Threads

BLOCK = 16  # the values of so many rows fill a cache line, in single precision
MAX_FILL = 2.25  # a block stays compressed if it would hold more values than this for each entry
_MAX_DIAGONALS = 256  # a block may have so many, which bounds the rounding error of a row's sum
_SAMPLED_BLOCKS = 48  # a matrix is tried on so many blocks before all of it is converted
_MIN_SHARE = 0.6  # with fewer of the entries in regular blocks, the shortcuts of compressed rows gain more
_MAX_INDEX = 2**31 - 1  # offsets and spans are 32-bit integers
_INDEX_BYTES = 4  # the size of such an integer
_SPAN_BYTES = 20  # a block has up to five ends of runs
_HASH_BITS = 10  # a table has four times as many slots as a block may have diagonals
_GOLDEN = 0x9E3779B97F4A7C15
"""2^64 over the golden ratio, for Fibonacci hashing."""
_DIGEST_FACTOR = 0.7390851332  # far from any simple ratio, so that unlike rows of values get unlike digests


class Stencils(NamedTuple):
    """The regular blocks of a matrix, as lists of terms.

    A *term* is the real or the imaginary part of one diagonal of one block. It is *even* if its values are all equal.
    """

    spans: Array
    """For each block, where its runs of terms begin and end: even, then uneven, and imaginary before real.

    They are -1 if the block stays compressed.
    """
    offsets: Array
    """For each term, the column less the row."""
    weights: Array
    """The value of an even term."""
    numbers: Array
    """For an uneven term, its row of `values`."""
    values: Array
    """The uneven terms' values, with a column for each row of a block. Equal terms mostly share a row."""


def find(rows: CSR, height: int, max_fill: float, spare_bytes: float, threads: Threads) -> tuple[Stencils, int] | None:
    """Return the stencils for panels of `height` rows and their size in bytes, which is within `spare_bytes`.

    Return None if the matrix is not regular enough.
    """
    blocks = (len(rows.indptr) - 1) // BLOCK
    if not blocks or height > _MAX_INDEX or not _looks_regular(rows, height, max_fill):
        return None
    # Pages that are never written take no memory, so each thread gets its share of all that is allowed.
    real = rows.data.real.itemsize
    max_terms = rows.data.itemsize // real * MAX_FILL * len(rows.data) / BLOCK
    term_bytes = 2 * _INDEX_BYTES + real
    value_bytes = BLOCK * real
    spare_bytes = spare_bytes - blocks * _SPAN_BYTES
    terms = int(max(0, min(max_terms, spare_bytes / term_bytes, _MAX_INDEX))) // threads.count
    values = int(min(terms, max(0, spare_bytes / threads.count - terms * term_bytes) // value_bytes))
    stencils = _allocate(rows, terms * threads.count, values * threads.count)
    cuts = [cut // BLOCK for cut in threads.split_entries(rows.indptr)]

    def convert(t: int) -> list[int]:
        shares = range(t * terms, (t + 1) * terms), range(t * values, (t + 1) * values)
        return _convert(rows, height, stencils, range(cuts[t], cuts[t + 1]), *shares)

    entries, _, used_terms, used_values = np.sum(threads.run(convert), axis=0).tolist()
    if entries < _MIN_SHARE * len(rows.data):
        return None
    return stencils, stencils.spans.nbytes + used_terms * term_bytes + used_values * value_bytes


def _looks_regular(rows: CSR, height: int, max_fill: float) -> bool:
    """Tell whether a random sample of the blocks is regular enough."""
    sample = np.random.default_rng(0).integers((len(rows.indptr) - 1) // BLOCK, size=_SAMPLED_BLOCKS)
    enough = range(2 * _MAX_DIAGONALS)
    trial = _allocate(rows, len(enough), len(enough))
    counts = [_convert(rows, height, trial, range(block, block + 1), enough, enough) for block in sample.tolist()]
    entries, diagonals, *_ = np.sum(counts, axis=0)
    seen = (rows.indptr[(sample + 1) * BLOCK] - rows.indptr[sample * BLOCK]).sum()
    return bool(entries >= _MIN_SHARE * seen and BLOCK * diagonals <= max_fill * entries)


def _allocate(rows: CSR, terms: int, values: int) -> Stencils:
    """Return empty stencils with space for so many terms and rows of values."""
    runs = 4 if rows.data.dtype.kind == "c" else 2
    real = rows.data.real.dtype
    spans = np.full((-(-(len(rows.indptr) - 1) // BLOCK), runs + 1), -1, np.int32)
    offsets, numbers = np.empty((2, terms), np.int32)
    return Stencils(spans, offsets, np.empty(terms, real), numbers, np.empty((values, BLOCK), real))


class _Scratch(NamedTuple):
    """The working arrays of one thread."""

    offsets: Array
    """The offsets of the diagonals of the block in hand."""
    waiting: Array
    """The places of those diagonals that are uneven."""
    table: Array
    """The values of all those diagonals."""
    places: Array
    """A hash table from an offset to its place. What earlier blocks left in it needs no clearing."""
    recent: Array
    """A hash table of rows of `Stencils.values`."""


def _convert(rows: CSR, height: int, stencils: Stencils, blocks: range, terms: range, values: range) -> list[int]:
    """Fill in these blocks, using only these ranges of terms and values.

    Return how many entries, diagonals, terms and values they have.
    """
    offsets, waiting = np.empty((2, _MAX_DIAGONALS), np.int64)
    table = np.empty((_MAX_DIAGONALS, BLOCK), rows.data.dtype)
    tables = np.zeros(1 << _HASH_BITS, np.uint8), np.full(1 << _HASH_BITS, values.start, np.int64)
    scratch = _Scratch(offsets, waiting, table, *tables)
    ends = tuple(end for span in (blocks, terms, values) for end in (span.start, span.stop))
    return list(_fill_blocks(tuple(map(read_only, rows)), height, tuple(stencils), tuple(scratch), ends))


@kernel
def _fill_blocks(rows: Any, height: int, stencils: Any, scratch: Any, ends: Any) -> tuple[int, int, int, int]:
    """Do the work of `_convert`. A block that is irregular, or finds no space, is left as it is."""
    spans, term_offsets, weights, numbers, values = stencils
    offsets, waiting, table, places, recent = scratch
    first, last, term, term_end, value, value_end = ends
    parts = 2 if is_complex(table) else 1
    entries = 0
    diagonals = 0
    for block in range(first, last):
        row = block * BLOCK
        own_entries = rows[0][row + BLOCK] - rows[0][row]
        count = _transpose(rows, row, offsets, table)
        if count < 0:
            count = _scatter_block(rows, row, int(MAX_FILL * own_entries) // BLOCK, offsets, table, places)
        fits = count >= 0 and term + parts * count <= term_end and value + parts * count <= value_end
        for place in range(count):
            fits &= 0 <= row + offsets[place] <= height - BLOCK  # the zeros' rows of X are read too
        if not fits:
            continue
        entries = entries + own_entries
        diagonals = diagonals + count
        spans[block, 0] = term
        for part in range(parts):
            is_imaginary = part < parts - 1
            uneven = 0
            for place in range(np.uint64(count)):
                weight = _part(table[place, 0], is_imaginary)
                is_even = True
                for i in range(1, BLOCK):
                    is_even &= _part(table[place, i], is_imaginary) == weight
                if not is_even:
                    waiting[uneven] = place
                    uneven = uneven + 1
                elif weight != 0:
                    term_offsets[term] = offsets[place]
                    weights[term] = weight
                    term = term + 1
            spans[block, 2 * part + 1] = term
            for at in range(uneven):
                diagonal = np.uint64(waiting[at])
                for i in range(BLOCK):
                    values[np.uint64(value), i] = _part(table[diagonal, i], is_imaginary)
                term_offsets[term] = offsets[diagonal]
                numbers[term] = _shared(values, np.uint64(value), recent)
                value = value + (numbers[term] == value)
                term = term + 1
            spans[block, 2 * part + 2] = term
    return entries, diagonals, term - ends[2], value - ends[4]


@inlined
def _part(number: Any, is_imaginary: bool) -> Any:
    return number.imag if is_imaginary else number.real


@inlined
def _transpose(rows: Any, first: int, offsets: Array, table: Array) -> int:
    """Do quickly what `_scatter_block` does, if all rows have the same offsets in the same order, or else return -1."""
    indptr, indices, data = rows
    start = np.uint64(indptr[first])
    length = np.uint64(indptr[first + 1] - indptr[first])
    is_regular = length <= np.uint64(_MAX_DIAGONALS)
    for row in range(np.uint64(first), np.uint64(first + BLOCK)):
        is_regular &= np.uint64(indptr[row + np.uint64(1)] - indptr[row]) == length
    if is_regular:
        for p in range(start, start + np.uint64(BLOCK - 1) * length):
            is_regular &= indices[p + length] - indices[p] == 1
    if not is_regular:
        return -1
    for place in range(length):
        offsets[place] = indices[start + place] - first
        for i in range(BLOCK):
            table[place, i] = data[start + np.uint64(i) * length + place]
    return int(np.int64(length))


@inlined
def _scatter_block(rows: Any, first: int, max_diagonals: int, offsets: Array, table: Array, places: Array) -> int:
    """Sort the block from row `first` into `offsets` and `table` by its diagonals.

    Return their number, or -1 if it is over `max_diagonals`.
    """
    indptr, indices, data = rows
    count = np.uint64(0)
    one = np.uint64(1)
    for i in range(np.uint64(BLOCK)):
        row = np.uint64(first) + i
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + one])):
            offset = np.int64(indices[p]) - np.int64(row)
            slot = np.uint64(offset) * np.uint64(_GOLDEN) >> np.uint64(64 - _HASH_BITS)
            place = np.uint64(places[slot])
            if place >= count or offsets[place] != offset:
                place = np.uint64(0)
                while place < count and offsets[place] != offset:
                    place += one
                if place == count:
                    if np.int64(count) == max_diagonals or np.int64(count) == _MAX_DIAGONALS:
                        return -1
                    offsets[place] = offset
                    count = count + one
                    for j in range(BLOCK):
                        table[place, j] = 0
                places[slot] = place
            table[place, i] += data[p]
    return int(np.int64(count))


@inlined
def _shared(values: Array, new: Any, recent: Array) -> Any:
    """Return an earlier row of `values` that equals row `new`, if one is remembered, and otherwise `new`."""
    digest = 0.0
    for i in range(BLOCK):
        digest = digest * _DIGEST_FACTOR + values[new, i]
    slot = np.float64(digest).view(np.uint64) * np.uint64(_GOLDEN) >> np.uint64(64 - _HASH_BITS)
    earlier = np.uint64(recent[slot])
    is_same = True
    for i in range(BLOCK):
        is_same &= values[earlier, i] == values[new, i]
    if not is_same:
        recent[slot] = new
    return recent[slot]
