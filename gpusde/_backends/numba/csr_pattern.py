"""The `schedule.Pattern` of a matrix in compressed rows."""

import numpy as np

from ..._base.common import Array
from ..._base.compiler import kernel
from ..._operators.arrays import CSR
from .memory import read_only
from .schedule import CHUNK, Band
from .threads import Threads

_MAX_NEIGHBORS = 32  # a chunk that reads more chunks than this is not part of a band
_ROW_COST = 4  # a row's own reads and writes cost about as much as so many entries
_SAMPLED_ROWS = 63  # enough for a median to pass over the rows at a lattice's faces


class CSRPattern:
    """The pattern that a matrix's column indices show."""

    def __init__(self, matrix: CSR) -> None:
        self._indptr, self._indices, _ = matrix
        self.rows = len(self._indptr) - 1

    def split(self, threads: int) -> Array:
        starts = np.append(np.arange(0, self.rows, CHUNK), self.rows)
        work = self._indptr[starts] + _ROW_COST * starts
        return np.append(np.searchsorted(work, work[-1] * np.arange(threads) / threads), len(starts) - 1)

    def band(self) -> Band:
        """Return the lattice's plane and line, from the medians over a sample of the rows."""
        sample = np.random.default_rng(0).integers(self.rows, size=_SAMPLED_ROWS)
        offsets = [self._indices[self._indptr[i] : self._indptr[i + 1]] - i for i in sample]
        plane = max(1, int(np.median([row.max(initial=0) for row in offsets])))
        within_plane = [(row + plane // 2) % plane - plane // 2 for row in offsets]
        line = np.median([np.abs(row).max(initial=0) for row in within_plane])
        return Band(plane, max(int(line), CHUNK))

    def neighbor_table(self, threads: Threads) -> Array | None:
        """Return the chunks that each chunk reads, from one pass over the indices on all threads."""
        table = np.empty((-(-self.rows // CHUNK), _MAX_NEIGHBORS), np.int32)
        cuts = self.split(threads.count)
        indptr, indices = read_only(self._indptr), read_only(self._indices)

        def fill(thread: int) -> bool:
            seen = np.full(len(table) + 1, -1, np.int32)
            return bool(_list_neighbors(indptr, indices, table, seen, cuts[thread], cuts[thread + 1]))

        return table if all(threads.run(fill)) else None


@kernel
def _list_neighbors(indptr: Array, indices: Array, table: Array, seen: Array, first: int, last: int) -> bool:
    """Record in `table` the chunks that each chunk reads, with len(table) for ghost rows.

    It gives up, with False, when a chunk has too many. `seen` is scratch, with a -1 for each of those numbers.
    """
    rows = len(indptr) - 1
    for chunk in range(first, last):
        found = 0
        for slot in range(table.shape[1]):
            table[chunk, slot] = chunk
        for p in range(np.uint64(indptr[chunk * CHUNK]), np.uint64(indptr[min((chunk + 1) * CHUNK, rows)])):
            other = np.uint64(indices[p]) // np.uint64(CHUNK) if indices[p] < rows else np.uint64(len(table))
            if seen[other] != chunk:
                if found == table.shape[1]:
                    return False
                seen[other] = chunk
                table[chunk, found] = other
                found += 1
    return True
