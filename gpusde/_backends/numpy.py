"""The reference backend: every kernel in a few lines of NumPy."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common import Array, to_host
from .._operators.accept import apply
from .._operators.arrays import Rows, check_indices
from .._operators.sources import Callback, Csr, Dense, Sampled, Source
from .._resources import require_memory
from .engine import Engine, Survey
from .hashing import Kind, Probes, scramble, word

_BATCH = 2**16  # draws or entries handled at a time


class NumpyEngine(Engine):
    name = "numpy"

    def __init__(self, source: Source, dtype: np.dtype[Any]) -> None:
        super().__init__(source, dtype)
        self._matrix: Any = None
        if isinstance(source, Csr):
            self._matrix = self._rows(Rows(*map(to_host, (source.indptr, source.indices, source.data))))
        elif isinstance(source, Dense):
            self._matrix = A = to_host(source.array)
            if A.dtype != dtype or not (A.flags.forc and A.flags.aligned):
                require_memory(A.size * dtype.itemsize, f"a contiguous {dtype} copy of the matrix")
                self._matrix = np.array(A, dtype)
        elif isinstance(source, Sampled):
            parts = source.indptr, source.indices, source.weights, source.scale, source.gain
            self._matrix = tuple(map(to_host, parts))

    def _rows(self, rows: Rows) -> Any:
        data = rows.data.astype(self.dtype, copy=False)
        return sp.csr_array((data, rows.indices, rows.indptr), shape=(self.rows, self.height))

    def widest(self) -> int:
        return 16 if isinstance(self.source, Csr) else super().widest()

    def bytes_needed(self, count: int, panels: int) -> int:
        return super().bytes_needed(count, panels + 2)  # NumPy's temporaries

    def fill(self, X: Array, probes: Probes) -> None:
        rows = np.arange(self.first, self.first + self.rows, dtype=np.uint64)[:, None]
        columns = np.arange(probes.first, probes.first + probes.count, dtype=np.uint64)
        words = word(np.uint64(probes.key), rows)
        if probes.kind == Kind.UNIT:
            values = rows == columns
        elif probes.kind == Kind.SIGNS:
            values = np.where(words >> columns & 1, np.int8(-1), np.int8(1))
        else:
            values = (words >> 32) / 2**31 - 1
            if self.dtype.kind == "c":
                values = values + 1j * ((words & 0xFFFFFFFF) / 2**31 - 1)
        X[: self.rows] = values

    def product(self, X: Array, key: int = 0) -> Array:
        source, A = self.source, self._matrix
        if isinstance(source, Callback):
            return apply(source, X)
        if isinstance(source, Sampled):
            return self._sampled_product(source, X, np.uint64(key))
        if isinstance(source, Csr):
            return A @ X
        # BLAS is faster with the thin factor on the left, and (X^H A)^H is A X for Hermitian A.
        with np.errstate(all="ignore"):
            transposed = (X.conj().T @ A).conj() if A.flags.c_contiguous else X.T @ A.T
        return np.ascontiguousarray(transposed.T)

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        X, Y, W = X[: self.rows], Y[: self.rows], (X if W is None else W)[: self.rows]
        with np.errstate(all="ignore"):  # the caller reads overflow from the sums
            a, b, c = coefficients.astype(Y.real.dtype)
            Y *= c
            Y += b * X
            if Z is not None:
                Y += a * Z
            sums[0] = (W.conj() * Y).real.sum(axis=0, dtype=np.float64)
            sums[1] = (Y.conj() * Y).real.sum(axis=0, dtype=np.float64)

    def _sampled_product(self, graph: Sampled, X: Array, key: np.uint64) -> Array:
        indptr, indices, weights, scale, gain = self._matrix
        if gain is None:
            owners, entries, factors = choose_neighbors(indptr, graph.budget, key)
            rows, columns = owners, indices[entries]
        else:
            owners, entries, hits = choose_columns(indptr, indices, graph.budget, key)
            rows, columns, factors = indices[entries], owners, hits * gain[owners]
        values = factors * scale[rows] * scale[columns] * (1 if weights is None else weights[entries])
        with np.errstate(all="ignore"):
            Z = sp.coo_array((values.astype(self.dtype), (rows, columns)), shape=(graph.n, graph.n)) @ X
            Z = Z.reshape(X.shape)
            return X * (scale > 0)[:, None] - Z if graph.laplacian else Z


def _expand(counts: Array) -> tuple[Array, Array]:
    """The pairs (i, j) with j < counts[i]."""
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
    """The paper's column sampler: draw a vertex, then a neighbour i, and keep i with chance 1 / d_i.

    Returns, for each entry of the columns kept: the column, the entry, and how often the column was kept.
    """
    lengths = np.diff(indptr).astype(np.uint64)
    hits = np.zeros(len(lengths), np.int64)
    for start in range(0, draws, _BATCH):
        counter = 3 * np.arange(start, min(start + _BATCH, draws), dtype=np.uint64)
        vertex = word(key, counter) % len(lengths)
        counter, vertex = counter[lengths[vertex] > 0], vertex[lengths[vertex] > 0]
        column = indices[indptr[vertex] + (word(key, counter + 1) % lengths[vertex]).astype(np.int64)]
        np.add.at(hits, column[word(key, counter + 2) % np.maximum(lengths[column], 1) == 0], 1)
    columns, position = _expand(np.where(hits > 0, np.diff(indptr), 0))
    return columns, indptr[columns] + position, hits[columns]


def _coordinates(vertices: Array) -> tuple[Array, Array]:
    bits = scramble(vertices.astype(np.uint32))
    return (bits >> 16) / 2**15 - 1, (bits & 0xFFFF) / 2**15 - 1


def survey(rows: Rows, with_harmonic: bool) -> Survey:
    """One pass over the entries, in batches that stay in the cache."""
    n, lengths = len(rows.indptr) - 1, np.diff(rows.indptr)
    degree, harmonic = np.zeros(n), np.zeros(n)
    skew, lightest, heaviest = 0.0, np.inf, -np.inf
    for start in range(0, len(rows.indices), _BATCH):
        j, weights = rows.indices[start : start + _BATCH], rows.data[start : start + _BATCH].astype(float)
        check_indices(j, n)
        i = np.searchsorted(rows.indptr, np.arange(start, start + len(j), dtype=j.dtype), "right") - 1
        (xi, yi), (xj, yj) = _coordinates(i), _coordinates(j)
        with np.errstate(all="ignore"):
            np.add.at(degree, i, weights)
            skew += float(weights @ (xi * yj - xj * yi))
        lightest, heaviest = min(lightest, weights.min()), max(heaviest, weights.max())
        if with_harmonic:
            np.add.at(harmonic, i, 1 / np.maximum(lengths[j], 1))
    return Survey(degree, skew, float(lightest), float(heaviest), harmonic)
