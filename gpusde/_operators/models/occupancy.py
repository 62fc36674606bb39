"""Which sites have a row. That takes a bit for each site, and only if there are vacancies."""

from collections.abc import Callable

import numpy as np

from ..._base.common import Array
from .sites import Sites

WORD_BITS = 64
BLOCK_WORDS = 8  # the rows before each block of so many words are counted ahead, which adds an eighth to the bits
_BLOCK_BITS = WORD_BITS * BLOCK_WORDS
_BATCH_SITES = 2**16  # so many are handled at a time, which keeps the temporaries in the cache
BYTES_PER_SITE = (1 + 1 / BLOCK_WORDS) / 8

Marker = Callable[[Sites, range, Array], None]
"""Given the sites, a range of their numbers and zeroed words, it sets the bit of each site that is present."""


def mark_present(sites: Sites, numbers: range, words: Array) -> None:
    """Do the work of a `Marker` in plain NumPy."""
    for start in range(0, len(numbers), _BATCH_SITES):
        batch = numbers[start : start + _BATCH_SITES]
        bits = np.packbits(sites.are_present(*sites.coordinates(np.arange(batch.start, batch.stop))), bitorder="little")
        words.view(np.uint8)[start // 8 :][: len(bits)] = bits


class Occupancy:
    """The rows of some layers. Sites and rows are both counted from the start of those layers."""

    def __init__(self, sites: Sites, layers: range, mark: Marker = mark_present) -> None:
        self.layers = layers
        numbers = range(layers.start * sites.per_layer, layers.stop * sites.per_layer)
        self.rows = len(numbers)
        self.has_vacancies = sites.threshold > 0
        blocks = -(-len(numbers) // _BLOCK_BITS) if self.has_vacancies else 0
        self.words = np.zeros(blocks * BLOCK_WORDS, np.uint64)
        """Bit k of word w is set if site 64 w + k is present."""
        self.rows_before = np.zeros(blocks + 1, np.int64)
        """The number of rows before each block of words."""
        if self.has_vacancies:
            mark(sites, numbers, self.words)
            counts = np.bitwise_count(self.words).reshape(-1, BLOCK_WORDS).sum(axis=1, dtype=np.uint16)
            np.cumsum(counts, out=self.rows_before[1:])
            self.rows = int(self.rows_before[-1])

    def as_mask(self, sites: range) -> Array:
        """Return a boolean for each of these sites, which tells whether it is present."""
        if not self.has_vacancies:
            return np.ones(len(sites), bool)
        bits = np.unpackbits(self.words.view(np.uint8)[sites.start // 8 : sites.stop // 8 + 1], bitorder="little")
        return bits[sites.start % 8 :][: len(sites)].view(bool)

    def sites_of(self, rows: Array) -> Array:
        """Return the site of each of these rows."""
        rows = np.asarray(rows, np.int64)
        if not self.has_vacancies:
            return rows
        sites = np.empty_like(rows)
        batch = _BATCH_SITES // WORD_BITS
        for start in range(0, len(rows), batch):
            wanted = rows[start : start + batch]
            blocks = np.searchsorted(self.rows_before, wanted, side="right") - 1
            bits = np.unpackbits(self.words.reshape(-1, BLOCK_WORDS)[blocks].view(np.uint8), axis=1, bitorder="little")
            is_earlier = bits.cumsum(axis=1, dtype=np.int16) <= (wanted - self.rows_before[blocks])[:, None]
            sites[start : start + batch] = blocks * _BLOCK_BITS + is_earlier.sum(axis=1)
        return sites
