"""Finding a lattice's vacancies, and moving values between its rows and their places in a panel."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel
from ..._operators.models import sites as hashed
from ..._operators.models.occupancy import BLOCK_WORDS, WORD_BITS
from ..._operators.models.sites import CARRY_STEP, COUNTER_STEPS, Sites
from ..grid import Grid
from ..hashing import Probes
from ..lattice import GridPlacement
from . import kernels
from .lanes import count_bits
from .memory import read_only
from .threads import Threads

_BATCH = 2**15  # so many places get their rows' numbers at a time, which stay in the level 2 cache

mix = inlined(hashed.mix)


def mark_present(sites: Sites, numbers: range, words: Array) -> None:
    """Do the work of an `occupancy.Marker` on all threads."""
    shape = np.array([*sites.cells, sites.orbitals])

    def run(part: slice) -> None:
        own = numbers[part.start * WORD_BITS : part.stop * WORD_BITS]
        if own:
            at = np.array(np.unravel_index(own.start, shape))
            _mark(shape, at, len(own), sites.keys[1], sites.threshold, words[part])

    with closing(Threads(len(numbers))) as threads:
        threads.on_rows(len(words), run)


@kernel
def _mark(shape: Array, at: Array, count: int, keys: Array, threshold: int, words: Array) -> None:
    """Set the bits of `count` sites, from the one with the coordinates and the orbital `at` on."""
    axis = 2
    while axis and shape[axis] == 1:
        axis -= 1
    done = 0
    while done < count:
        # Take the sites up to the end of the last axis that is not trivial, or to a multiple of 2^32 cells.
        first, second = keys[0], keys[1]
        for each in range(3):
            first += COUNTER_STEPS[0, each] * at[each]
            second += COUNTER_STEPS[1, each] * at[each] + CARRY_STEP * (at[each] >> 32)
        cells = min(shape[axis], (at[axis] | 0xFFFFFFFF) + 1) - at[axis]
        stop = min(count, done + cells * shape[3] - at[3])
        for orbital in range(shape[3]):
            skipped = orbital < at[3]
            own_first = first + COUNTER_STEPS[0, 3] * orbital + COUNTER_STEPS[0, axis] * skipped
            own_second = second + COUNTER_STEPS[1, 3] * orbital + COUNTER_STEPS[1, axis] * skipped
            for site in range(done + orbital - at[3] + skipped * shape[3], stop, shape[3]):
                is_present = mix(np.uint32(own_first), np.uint32(own_second)) >= threshold
                words[np.uint64(site) >> np.uint64(6)] |= np.uint64(is_present) << np.uint64(site & 63)
                own_first += COUNTER_STEPS[0, axis]
                own_second += COUNTER_STEPS[1, axis]
        done = stop
        at[3] = 0
        at[axis] += cells
        for each in range(axis, 0, -1):
            if at[each] == shape[each]:
                at[each] = 0
                at[each - 1] += 1


class ComputedPlaces(GridPlacement):
    """A placement that works out the rows of a few places at a time."""

    def __init__(self, grid: Grid, threads: Threads) -> None:
        super().__init__(grid)
        occupancy = grid.source.occupancy
        self._tables = grid.geometry(), occupancy.words, occupancy.rows_before
        self._threads = threads

    def _in_batches(self, first_row: int, job: Callable[[slice, Array], None]) -> None:
        """Run job(places, their rows) over a whole panel. The rows count from `first_row`, and a gap has -1."""

        def run(part: slice) -> None:
            rows = np.empty(min(_BATCH, part.stop - part.start), np.int64)
            for start in range(part.start, part.stop, _BATCH):
                own = rows[: part.stop - start]
                _number_rows(*self._tables, start, first_row, own)
                job(slice(start, start + len(own)), own)

        self._threads.on_rows(self.height, run)

    def fill(self, engine: Any, X: Array, probes: Probes) -> None:
        reals = X.view(X.real.dtype)
        parts = X.itemsize // reals.itemsize
        which = int(probes.kind), np.uint64(probes.key), probes.first, probes.count
        self._in_batches(engine.first, lambda places, rows: kernels.fill(reals[places], parts, 0, rows, *which))

    def read(self, X: Array, count: int) -> Array:
        values = np.empty((self.grid.source.occupancy.rows, count), X.dtype)
        self._in_batches(0, lambda places, rows: _gather(X[places], rows, values))
        return values

    def write(self, X: Array, values: Array) -> None:
        values = read_only(np.asarray(values, X.dtype))
        self._in_batches(0, lambda places, rows: _scatter(X[places], rows, values))


@inlined
def _row_of(words: Array, rows_before: Array, site: int) -> int:
    """Return a site's row, or -1 if it is vacant."""
    word = np.uint64(site) // np.uint64(WORD_BITS)
    up_to_site = words[word] << np.uint64(WORD_BITS - 1 - site % WORD_BITS)
    if np.int64(up_to_site) >= 0:  # the site's own bit is now the sign
        return -1
    block = word // np.uint64(BLOCK_WORDS)
    row = rows_before[block] + count_bits(up_to_site) - 1
    for earlier in range(block * np.uint64(BLOCK_WORDS), word):
        row += count_bits(words[earlier])
    return int(row)


@kernel
def _number_rows(geometry: Array, words: Array, rows_before: Array, place: int, first_row: int, rows: Array) -> None:
    """Fill in the rows of consecutive places, from this one on."""
    grid = geometry[0]
    done = 0
    while done < len(rows):
        rest, first_cell = divmod(place + done, grid.sides[2])
        rest, orbital = divmod(rest, grid.orbitals)
        plane, line = divmod(rest, grid.sides[1])
        is_own = grid.low[0] <= plane < grid.high[0] and grid.low[1] <= line < grid.high[1]
        start = (plane - grid.low[0]) * grid.site_strides[0] + (line - grid.low[1]) * grid.site_strides[1] + orbital
        own = rows[done : done + grid.sides[2] - first_cell]
        # The loop over the sites has no branch, so it runs on whole vectors.
        for at in range(len(own)):
            cell = first_cell + at
            is_site = is_own & (grid.low[2] <= cell) & (cell < grid.high[2])
            own[at] = first_row + start + (cell - grid.low[2]) * grid.site_strides[2] if is_site else -1
        for at in range(len(own) if len(words) else 0):
            row = _row_of(words, rows_before, own[at] - first_row) if own[at] >= 0 else -1
            own[at] = row if row < 0 else first_row + row
        done += len(own)


@kernel
def _gather(X: Array, rows: Array, values: Array) -> None:
    for place in range(len(rows)):
        if rows[place] >= 0:
            for column in range(values.shape[1]):
                values[np.uint64(rows[place]), column] = X[place, column]


@kernel
def _scatter(X: Array, rows: Array, values: Array) -> None:
    for place in range(len(rows)):
        if rows[place] >= 0:
            for column in range(values.shape[1]):
                X[place, column] = values[np.uint64(rows[place]), column]
