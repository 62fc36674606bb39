"""A better order for the rows of a scattered matrix."""

from dataclasses import replace

import numpy as np

from ..._base.common import Array
from ..._base.compiler import kernel
from ..._base.resources import cache_size
from ..._operators.arrays import CSR
from .compressed import CompressedLayout
from .memory import LINE, read_only
from .simd import prefetch_item
from .threads import Threads

_WINDOWS = 16  # the matrix is judged by so many samples of consecutive entries
_WINDOW = 1024  # each sample has so many entries
_STREAM = 64  # so many consecutive rows of X count as one place
_MAX_PLACES = 1 / 8  # the processor's own prefetching still follows so many places for each entry
_MAX_FRONT_SHARE = 1 / 8  # a mesh's front holds far fewer of the rows, and a network's soon holds most
_HUB_LENGTH = 8  # a row of so many times the mean length is a hub
_PREFETCH_ROWS = 8  # the distance between a prefetch and its use


def is_scattered(rows: CSR) -> bool:
    """Tell whether consecutive entries read X all over, so that the processor cannot prefetch by itself."""
    if len(rows.indptr) * LINE < 2 * cache_size():
        return False
    starts = np.linspace(0, len(rows.indices), _WINDOWS, False, dtype=int)
    windows = [rows.indices[at : at + _WINDOW] for at in starts]
    return sum(len(np.unique(window // _STREAM)) for window in windows) > _MAX_PLACES * sum(map(len, windows))


def better_order(rows: CSR) -> Array | None:
    """Return each new row's old number, or None if no order is better.

    A mesh goes breadth first, and a network by falling degree.
    """
    order = np.empty(len(rows.indptr) - 1, rows.indices.dtype)
    seen = np.zeros(len(order), bool)
    if _breadth_first(read_only(rows.indptr), read_only(rows.indices), int(_MAX_FRONT_SHARE * len(order)), seen, order):
        return order
    lengths = np.diff(rows.indptr)
    if lengths.max() < _HUB_LENGTH * lengths.mean():
        return None
    shortness = ~np.minimum(lengths, np.iinfo(np.uint16).max).astype(np.uint16)  # which NumPy sorts by radix
    return np.argsort(shortness, kind="stable").astype(order.dtype)


@kernel
def _breadth_first(indptr: Array, indices: Array, widest: int, seen: Array, order: Array) -> bool:
    """Fill in Cuthill and McKee's order, or return False as soon as the front is wider than `widest`.

    SciPy's version cannot give up early, and sorts each row's neighbors in a time that is quadratic at a hub.
    """
    root = found = 0
    for done in range(len(order)):
        if done == found:  # the next component
            while seen[root]:
                root += 1
            order[found] = root
            seen[root] = True
            found = found + 1
        if done + 2 * _PREFETCH_ROWS < found:
            prefetch_item(indptr, order[done + 2 * _PREFETCH_ROWS])
            prefetch_item(indices, indptr[order[done + _PREFETCH_ROWS]])
        for p in range(indptr[order[done]], indptr[order[done] + 1]):
            if not seen[indices[p]]:
                order[found] = indices[p]
                seen[indices[p]] = True
                found = found + 1
        if found - done > widest:
            return False
    return True


def reordered(matrix: CompressedLayout, order: Array, threads: Threads) -> CompressedLayout:
    """Return a copy of the matrix with its rows and columns in this order."""
    old = matrix.rows
    place = np.empty_like(order)
    place[order] = np.arange(len(order), dtype=order.dtype)
    indptr = np.zeros_like(old.indptr)
    np.cumsum(np.diff(old.indptr)[order], out=indptr[1:])
    data = np.empty_like(old.data) if matrix.diagonal is None else old.data[:0].copy()
    new = CSR(indptr, np.empty_like(old.indices), data)
    threads.on_entries(indptr, lambda *run: _copy_rows(*map(read_only, old), order, place, *new, *run))
    if matrix.diagonal is None:
        return CompressedLayout(new, scattered=is_scattered(new))
    degrees = None if matrix.degrees is None else matrix.degrees[order]
    rows = new._replace(data=old.data)
    return replace(matrix, rows=rows, diagonal=matrix.diagonal[order], degrees=degrees, scattered=is_scattered(new))


@kernel
def _copy_rows(
    indptr: Array,
    indices: Array,
    data: Array,
    order: Array,
    place: Array,
    new_indptr: Array,
    new_indices: Array,
    new_data: Array,
    first: int,
    last: int,
) -> None:
    """Copy some rows to their new places. If `new_data` is empty, the values are left out."""
    for i in range(first, last):
        if i + 2 * _PREFETCH_ROWS < last:
            prefetch_item(indptr, order[i + 2 * _PREFETCH_ROWS])
            prefetch_item(indices, indptr[order[i + _PREFETCH_ROWS]])
            if len(new_data):
                prefetch_item(data, indptr[order[i + _PREFETCH_ROWS]])
        shift = indptr[order[i]] - new_indptr[i]
        for p in range(new_indptr[i], new_indptr[i + 1]):
            new_indices[p] = place[indices[p + shift]]
            if len(new_data):
                new_data[p] = data[p + shift]
