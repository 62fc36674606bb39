"""Where a stored matrix can have eigenvalues at all, by Gershgorin's discs."""

import math
from collections.abc import Iterator

import numpy as np

from .._common import Array, Bounds, centre_and_radius, namespace, on_device, shortest_decimal
from .arrays import Rows, by_entry, device_of
from .sources import Csr, Dense, Source

_BATCH_ON_HOST = 2**17  # entries at a time, so that the temporaries stay in the cache
_BATCH_ON_DEVICE = 2**24  # each batch makes the host wait, so they are few
_SUMMATION = 256 * float(np.finfo(float).eps)  # relative error of a radius summed over a long row
_DIGITS = 12  # kept of a limit that is no round number; the rest depends on the order of summation

_Discs = Iterator[tuple[Array, Array]]
"""Centres and radii, for a batch of rows at a time."""


def narrow(source: Source, bounds: Bounds) -> Bounds:
    """The part of `bounds` that the discs of this process's rows reach."""
    if not isinstance(source, Csr | Dense):
        return bounds
    with device_of(source.stored):
        discs = _sparse_discs(source) if isinstance(source, Csr) else _dense_discs(source.array)
        rounding = 2 * float(np.finfo(source.dtype).eps) + _SUMMATION
        # A normalized matrix's diagonal was rounded too, also in a row that holds nothing else.
        normalized = isinstance(source, Csr) and source.similarity is not None
        return _reach(discs, bounds, rounding, centre_and_radius(bounds)[1] if normalized else 0.0)


def _reach(discs: _Discs, bounds: Bounds, rounding: float, least_size: float) -> Bounds:
    """The entries were rounded, so a limit is known only within a range. A Laplacian's is 0, not -1e-16."""
    low, high = bounds
    outer, inner = np.full((2, 2), math.inf)  # for the low end, and for the high end negated
    for centres, radii in discs:
        for end, signed in enumerate((centres, -centres)):
            limits, errors = signed - radii, rounding * (radii + least_size)
            outer[end] = min(outer[end], float((limits - errors).min()))
            inner[end] = min(inner[end], float((limits + errors).min()))
        if inner[0] < low and inner[1] < -high:
            return bounds  # as for most matrices, and after a few rows
    return max(low, _limit(outer[0], inner[0])), min(high, 0.0 - _limit(outer[1], inner[1]))


def _limit(outer: float, inner: float) -> float:
    if outer == inner or not math.isfinite(outer):
        return float(outer)
    return shortest_decimal(outer - abs(outer) / 10**_DIGITS, inner)


def _batch(array: Array) -> int:
    return _BATCH_ON_DEVICE if on_device(array) else _BATCH_ON_HOST


def _dense_discs(matrix: Array) -> _Discs:
    xp, n = namespace(matrix), len(matrix)
    if matrix.flags.f_contiguous:
        matrix = matrix.T
    height = max(1, _batch(matrix) // n)
    for start in range(0, n, height):
        rows = matrix[start : start + height]
        entries = rows.astype(complex if rows.dtype.kind == "c" else float, order="C")
        diagonal = entries.reshape(-1)[start :: n + 1]
        centres = diagonal.real.copy()
        diagonal.fill(0)
        yield centres, xp.abs(entries).sum(axis=1)


def _sparse_discs(source: Csr) -> _Discs:
    """With a `similarity` v, those of diag(v)^-1 A diag(v), which has the same eigenvalues."""
    xp, count = namespace(source.data), len(source.indptr) - 1
    height = max(1, _batch(source.data) * count // max(len(source.data), count, 1))
    for start in range(0, count, height):
        indptr = source.indptr[start : start + height + 1]
        part = slice(int(indptr[0]), int(indptr[-1]))
        columns = source.indices[part]
        entries = source.data[part].astype(complex if source.dtype.kind == "c" else float)
        centres, radii = xp.zeros((2, len(indptr) - 1))
        rows = by_entry(Rows(indptr - part.start, columns, entries), xp.arange(len(centres)))
        on_diagonal = columns == rows + start
        sizes = xp.abs(entries) * ~on_diagonal
        if source.similarity is not None:
            sizes *= source.similarity[columns]
        xp.add.at(centres, rows, entries.real * on_diagonal)
        xp.add.at(radii, rows, sizes)
        if source.similarity is not None:
            radii /= source.similarity[start : start + height]
        yield centres, radii
