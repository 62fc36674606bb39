"""The samplers' choices, and the survey of a graph."""

import numpy as np

from ..._base.common import Array
from ..._operators.adjacency import GraphSummary
from ..._operators.arrays import CSR, check_indices
from ..hashing import scramble, word

_BATCH = 2**16  # draws or entries are handled so many at a time, which keeps the temporaries in the cache


def _expand(counts: Array) -> tuple[Array, Array]:
    """Return all pairs (i, j) with j < counts[i], as two arrays."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def choose_neighbors(indptr: Array, budget: int, key: np.uint64) -> tuple[Array, Array, Array]:
    """Cut each row into `budget` nearly equal strata, and pick one entry from each.

    Returns the rows, the entries, and the sizes of their strata, which make the sum unbiased.
    """
    lengths = np.diff(indptr)
    rows, stratum = _expand(np.minimum(lengths, budget))
    base, larger = np.divmod(lengths[rows], np.minimum(lengths[rows], budget))
    starts = indptr[rows] + stratum * base + np.minimum(stratum, larger)
    sizes = base + (stratum < larger)
    offsets = (word(key, starts.astype(np.uint64)) >> 32) * sizes.astype(np.uint64) >> 32
    return rows, starts + offsets.astype(np.int64), sizes


def choose_columns(indptr: Array, indices: Array, draws: int, key: np.uint64) -> tuple[Array, Array, Array]:
    """Run Algorithm 4 of the paper: draw a vertex, then a neighbor i, and keep i with chance 1 / d_i.

    For each entry of the columns that were kept, return the column, the entry, and how often the column was kept.
    """
    lengths = np.diff(indptr).astype(np.uint64)
    hits = np.zeros(len(lengths), np.int64)
    for start in range(0, draws, _BATCH):
        counter = 3 * np.arange(start, min(start + _BATCH, draws), dtype=np.uint64)
        vertex = word(key, counter) % len(lengths)
        counter = counter[lengths[vertex] > 0]
        vertex = vertex[lengths[vertex] > 0]
        column = indices[indptr[vertex] + (word(key, counter + 1) % lengths[vertex]).astype(np.int64)]
        np.add.at(hits, column[word(key, counter + 2) % np.maximum(lengths[column], 1) == 0], 1)
    columns, position = _expand(np.where(hits > 0, np.diff(indptr), 0))
    return columns, indptr[columns] + position, hits[columns]


def _coordinates(vertices: Array) -> tuple[Array, Array]:
    """Return two fixed random numbers in [-1, 1) for each vertex, with which `GraphSummary.skew` is taken."""
    bits = scramble(vertices.astype(np.uint32))
    return (bits >> 16) / 2**15 - 1, (bits & 0xFFFF) / 2**15 - 1


def survey(rows: CSR, with_harmonic: bool) -> GraphSummary:
    """Summarise a graph in one pass over its entries."""
    n = len(rows.indptr) - 1
    lengths = np.diff(rows.indptr)
    degree = np.zeros(n)
    harmonic = np.zeros(n)
    skew = 0.0
    lightest = np.inf
    heaviest = -np.inf
    for start in range(0, len(rows.indices), _BATCH):
        j = rows.indices[start : start + _BATCH]
        weights = rows.data[start : start + _BATCH].astype(float)
        check_indices(j, n)
        i = np.searchsorted(rows.indptr, np.arange(start, start + len(j), dtype=j.dtype), "right") - 1
        xi, yi = _coordinates(i)
        xj, yj = _coordinates(j)
        with np.errstate(all="ignore"):
            np.add.at(degree, i, weights)
            skew += float(weights @ (xi * yj - xj * yi))
        lightest, heaviest = min(lightest, weights.min()), max(heaviest, weights.max())
        if with_harmonic:
            np.add.at(harmonic, i, 1 / np.maximum(lengths[j], 1))
    return GraphSummary(degree, skew, float(lightest), float(heaviest), harmonic)
