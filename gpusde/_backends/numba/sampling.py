"""Kernels for sampled graphs. `_backends.numpy` states the same algorithms plainly."""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import allocating_kernel, kernel, vectorised_kernel
from .. import hashing
from .kernels import word
from .simd import add, load, mul, prefetch, prefetch_item, splat, store

scramble = kernel(hashing.scramble)

_BATCH = 256  # so many entries are chosen and prefetched before any is read
_HALF_WORD = np.uint64(32)  # the bits in half of a random word


@kernel
def _finish_row(row_type: Any, scale: float, laplacian: bool, x: int, z: int, i: int, total: Any) -> None:
    """Store a row's total times `scale`. For a Laplacian it is subtracted from the row of X."""
    total = mul(splat(row_type, -scale if laplacian else scale), total)
    store(z, i, add(total, load(row_type, x, i)) if laplacian and scale > 0 else total)


@kernel
def _choose(
    indptr: Array, budget: int, key: Any, first: int, last: int, entries: Array, sizes: Array, ends: Array
) -> int:
    """Pick an entry from each stratum of a batch of rows from `first`, and return the number of rows."""
    rows = chosen = 0
    while first + rows < last and rows < _BATCH and chosen < _BATCH:
        start = np.int64(indptr[first + rows])
        strata = min(indptr[first + rows + 1] - start, budget)
        base, larger = divmod(indptr[first + rows + 1] - start, max(strata, 1))
        for stratum in range(strata):
            at = np.uint64(start + stratum * base + min(stratum, larger))
            size = base + (stratum < larger)
            slot = np.uint64(chosen + stratum)
            entries[slot] = at + ((word(key, at) >> _HALF_WORD) * np.uint64(size) >> _HALF_WORD)
            sizes[slot] = size
        chosen = chosen + strata
        rows = rows + 1
        ends[rows] = chosen
    return rows


@allocating_kernel
def neighbor_product(
    row_type: Any,
    indptr: Array,
    indices: Array,
    weights: Any,
    scale: Array,
    laplacian: bool,
    budget: int,
    key: Any,
    X: Array,
    Z: Array,
    first: int,
    last: int,
) -> None:
    """Set Z = A X on the rows from `first` to before `last`, from one entry of each stratum.

    Nearly every read misses the cache. So rows go in batches, and while one batch gathers from X, the entries that the
    next has chosen are prefetched.
    """
    x = X.ctypes.data
    z = Z.ctypes.data
    entries = np.zeros((2, _BATCH + budget), np.uint64)
    factors = np.empty((2, _BATCH + budget))
    ends = np.zeros((2, _BATCH + 1), np.uint64)
    turn = 0
    rows = _choose(indptr, budget, key, first, last, entries[0], factors[0], ends[0])
    while rows:
        current = entries[turn]
        factor = factors[turn]
        end = ends[turn]
        upcoming = entries[1 - turn]
        next_rows = _choose(indptr, budget, key, first + rows, last, upcoming, factors[1 - turn], ends[1 - turn])
        for slot in range(end[rows]):
            if weights is not None:
                factor[slot] *= weights[current[slot]]
            current[slot] = indices[current[slot]]
            prefetch(row_type, x, current[slot])
            prefetch_item(scale, current[slot])
        for row in range(rows):
            total = splat(row_type, 0)
            row_scale = scale[first + row]
            for slot in range(end[row], end[row + 1]):
                prefetch_item(indices, upcoming[slot])
                if weights is not None:
                    prefetch_item(weights, upcoming[slot])
                j = current[slot]
                total = add(mul(splat(row_type, factor[slot] * scale[j] * row_scale), load(row_type, x, j)), total)
            _finish_row(row_type, np.sign(row_scale), laplacian, x, z, first + row, total)
        turn = 1 - turn
        first = first + rows
        rows = next_rows


@allocating_kernel
def _draw_columns(indptr: Array, indices: Array, draws: int, key: Any) -> Array:
    """Return how often each column is kept. A batch of neighbors is chosen and prefetched before any is read."""
    n = len(indptr) - 1
    hits = np.zeros(n, np.int64)
    entries = np.empty(_BATCH, np.int64)
    for first in range(0, draws, _BATCH):
        batch = range(first, min(first + _BATCH, draws))
        for draw in batch:
            j = np.int64(word(key, np.uint64(3 * draw)) % np.uint64(n))
            length = np.uint64(indptr[j + 1] - indptr[j])
            entries[draw - first] = indptr[j] + np.int64(word(key, np.uint64(3 * draw + 1)) % length) if length else -1
            prefetch_item(indices, entries[draw - first])
        for draw in batch:
            if entries[draw - first] >= 0:
                i = indices[entries[draw - first]]
                if word(key, np.uint64(3 * draw + 2)) % np.uint64(max(indptr[i + 1] - indptr[i], 1)) == 0:
                    hits[i] += 1
    return hits


@allocating_kernel
def column_product(
    row_type: Any,
    indptr: Array,
    indices: Array,
    weights: Any,
    scale: Array,
    laplacian: bool,
    draws: int,
    key: Any,
    X: Array,
    Z: Array,
    gain: Array,
) -> None:
    """Set Z = A X by the column sampler, which is Algorithm 4 of the paper. It scatters, so one thread runs it."""
    x = X.ctypes.data
    z = Z.ctypes.data
    n = len(scale)
    hits = _draw_columns(indptr, indices, draws, key)
    for i in range(n):
        store(z, i, splat(row_type, 0))
    for i in range(n):
        if hits[i]:
            column = load(row_type, x, i)
            share = hits[i] * gain[i] * scale[i]
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                factor = share * scale[j]
                if weights is not None:
                    factor *= weights[p]
                store(z, j, add(mul(splat(row_type, factor), column), load(row_type, z, j)))
    for i in range(n):
        _finish_row(row_type, np.sign(scale[i]), laplacian, x, z, i, load(row_type, z, i))


@kernel
def _coordinates(vertex: Any) -> tuple[Any, Any]:
    """Return a vertex's two fixed random numbers in [-1, 1), with which the skew is taken."""
    bits = scramble(np.uint32(vertex))
    return np.int32(bits >> 16) / 2**15 - 1, np.int32(bits & 0xFFFF) / 2**15 - 1


@vectorised_kernel
def survey_rows(
    indptr: Array, indices: Array, data: Array, degree: Array, harmonic: Array, first: int, last: int
) -> tuple[float, float, float, bool]:
    """Fill in `degree` and `harmonic` for some rows.

    Return their skew, their extreme weights, and whether all their indices are in range.
    """
    skew = 0.0
    lightest = np.inf
    heaviest = -np.inf
    n = len(degree)
    for i in range(first, last):
        start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        total = with_x = with_y = 0.0
        is_out_of_range = is_new_extreme = 0
        for p in range(start, stop):
            weight = np.float64(data[p])
            x, y = _coordinates(indices[p])
            total = total + weight
            with_x = with_x + weight * x
            with_y = with_y + weight * y
            is_out_of_range |= (indices[p] < 0) | (indices[p] >= n)
            is_new_extreme |= int((weight < lightest) | (weight > heaviest))
        if is_out_of_range:
            return skew, lightest, heaviest, False
        if is_new_extreme:  # rare, and kept out of the loop above because min and max would not vectorise
            for p in range(start, stop):
                lightest, heaviest = min(lightest, np.float64(data[p])), max(heaviest, np.float64(data[p]))
        if len(harmonic):
            for p in range(start, stop):
                harmonic[i] += 1 / max(indptr[indices[p] + 1] - indptr[indices[p]], 1)
        x, y = _coordinates(i)
        degree[i] = total
        skew = skew + x * with_y - y * with_x
    return skew, lightest, heaviest, True
