"""The fused step, the fused update and the probes. Complex panels arrive as interleaved reals."""

from typing import Any

import numpy as np

from ..._common import Array
from .. import hashing
from .compiler import kernel, vectorised_kernel
from .simd import accumulate, add, combine, load, mul, prefetch, splat, store

word = kernel(hashing.word)

_AHEAD = 64  # entries between the prefetch of a row of X and its use
_PIECE = 1024  # entries summed in one run, which bounds the rounding error on a hub's row
_UNIT, _SIGNS = int(hashing.Kind.UNIT), int(hashing.Kind.SIGNS)


@kernel
def _gather(
    like: Any, indices: Array, data: Array, diagonal: Any, x: int, start: Any, stop: Any, scattered: Any
) -> Any:
    """The sum of data[p] * X[indices[p]] over a run of entries."""
    real = imaginary = splat(like, 0)
    last = np.uint64(len(indices) - 1)
    for p in range(np.uint64(start), np.uint64(stop)):  # unsigned: no test for negative indices
        if scattered is not None:
            prefetch(like, x, indices[min(np.uint64(p + np.uint64(_AHEAD)), last)])
        row = load(like, x, indices[p])
        if diagonal is None:
            real = add(mul(splat(like, data[p].real), row), real)
            imaginary = add(mul(splat(like, data[p].imag), row), imaginary)
        else:
            real = add(row, real)
    return combine(data, real, imaginary)


@kernel
def csr_steps(
    like: Any,
    indptr: Array,
    indices: Array,
    data: Array,
    diagonal: Any,
    scattered: Any,
    X: Array,
    Y: Array,
    coefficients: Array,
    tasks: Array,
    sums: Array,
) -> None:
    """For each task (start, stop, step): Y = a A X + b X + c Y on those rows; odd steps swap X and Y.

    With a `diagonal`, every entry has the value data[0], and the diagonal is added. Numba compiles the
    branches on None away.
    """
    table = coefficients.ctypes.data
    a, b, c = load(like, table, 0), load(like, table, 1), load(like, table, 2)
    weight = a if diagonal is None else mul(a, splat(like, data[0].real))
    for task in range(len(tasks)):
        step = tasks[task, 2]
        if step >= len(sums):
            continue
        x, y = (Y.ctypes.data, X.ctypes.data) if step & 1 else (X.ctypes.data, Y.ctypes.data)
        xy = yy = splat(like, 0)
        for i in range(np.uint64(tasks[task, 0]), np.uint64(tasks[task, 1])):
            start, stop = np.int64(indptr[i]), np.int64(indptr[i + np.uint64(1)])
            own = load(like, x, i)
            new = add(mul(b, own), mul(c, load(like, y, i)))
            if diagonal is not None:
                new = add(mul(mul(a, splat(like, diagonal[i])), own), new)
            while stop - start > _PIECE:
                new = add(mul(weight, _gather(like, indices, data, diagonal, x, start, start + _PIECE, scattered)), new)
                start += _PIECE
            new = add(mul(weight, _gather(like, indices, data, diagonal, x, start, stop, scattered)), new)
            store(y, i, new)
            xy, yy = add(mul(own, new), xy), add(mul(new, new), yy)
        accumulate(sums.ctypes.data, 2 * step, xy)
        accumulate(sums.ctypes.data, 2 * step + 1, yy)


@kernel
def split_diagonal(
    indptr: Array, indices: Array, data: Array, value: Any, diagonal: Array, first: int, last: int
) -> bool:
    """Whether all entries off the diagonal equal `value`. Fills in by how much those on it exceed it."""
    for i in range(first, last):
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            if indices[p] == i:
                diagonal[i] += data[p] - value
            elif data[p] != value:
                return False
    return True


@vectorised_kernel
def update(X: Array, Y: Array, Z: Array, W: Array, coefficients: Array, sums: Array) -> None:
    """Y = a Z + b X + c Y on flat arrays, whose values cycle through the columns of `coefficients`."""
    a, b, c, period = coefficients[0], coefficients[1], coefficients[2], coefficients.shape[1]
    wy, yy = sums[0], sums[1]
    for start in range(0, len(Y), period):
        for j in range(np.uint64(min(period, len(Y) - start))):
            at = np.uint64(start) + np.uint64(j)
            Y[at] = new = a[j] * Z[at] + b[j] * X[at] + c[j] * Y[at]
            wy[j] += np.float64(W[at]) * new
            yy[j] += np.float64(new) * new


@kernel
def fill(X: Array, parts: int, row: int, kind: int, key: Any, first: int, count: int) -> None:
    """Probes for the rows from `row` on; see `hashing.Kind`. An entry has `parts` reals."""
    for i in range(len(X)):
        bits = word(key, np.uint64(row + i))
        if kind == _SIGNS:
            for j in range(np.uint64(X.shape[1])):
                column = np.uint64(j) >> np.uint64(parts - 1)
                sign = 1 - 2 * np.int32(bits >> (np.uint64(first) + column & np.uint64(63)) & np.uint64(1))
                X[i, j] = sign if (np.int64(column) < count) & (np.int64(j) & (parts - 1) == 0) else 0
        elif kind == _UNIT:
            X[i] = 0
            if 0 <= row + i - first < count:
                X[i, parts * (row + i - first)] = 1
        else:
            X[i, parts - 1] = np.uint32(bits) / 2**31 - 1
            X[i, 0] = np.uint32(bits >> np.uint64(32)) / 2**31 - 1
