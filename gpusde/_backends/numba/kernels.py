"""The fused update and the probes. Complex panels arrive as interleaved reals."""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel, vectorised_kernel
from .. import hashing

word = kernel(hashing.word)

_UNIT = int(hashing.Kind.UNIT)
_SIGNS = int(hashing.Kind.SIGNS)


@vectorised_kernel
def add_multiple(X: Array, Y: Array, factor: Any) -> None:
    """Add factor X to Y, on flat arrays."""
    for at in range(np.uint64(len(Y))):
        Y[at] += factor * X[at]


@vectorised_kernel
def update(X: Array, Y: Array, Z: Array, W: Array, coefficients: Array, sums: Array) -> None:
    """Set Y = a Z + b X + c Y on flat arrays, whose values cycle through the columns of `coefficients`."""
    a = coefficients[0]
    b = coefficients[1]
    c = coefficients[2]
    period = coefficients.shape[1]
    wy, yy = sums[0], sums[1]
    for start in range(0, len(Y), period):
        for j in range(np.uint64(min(period, len(Y) - start))):
            at = np.uint64(start) + np.uint64(j)
            Y[at] = new = a[j] * Z[at] + b[j] * X[at] + c[j] * Y[at]
            wy[j] += np.float64(W[at]) * new
            yy[j] += np.float64(new) * new


@vectorised_kernel
def weighted_sums(W: Array, Y: Array, weights: Array, sums: Array) -> None:
    """Take the sums of `update` again, with a weight for each row."""
    for i in range(len(Y)):
        for j in range(Y.shape[1]):
            counted = np.float64(weights[i]) * Y[i, j]
            sums[0, j] += counted * W[i, j]
            sums[1, j] += counted * Y[i, j]


@inlined
def _fill_column(X: Array, start: int, order: Any, kind: int, key: Any, first: int) -> None:
    """Do what `fill` does for one real, random column. This loop has no branch, so it runs on whole vectors."""
    for i in range(len(X)):
        row = start + i if order is None else np.int64(order[i])
        bits = word(key, np.uint64(row))
        sign = np.float64(1 - 2 * np.int32(bits >> np.uint64(first) & np.uint64(1)))
        uniform = np.uint32(bits >> np.uint64(32)) / 2**31 - 1
        X[i, 0] = 0 if row < 0 else sign if kind == _SIGNS else uniform


@kernel
def fill(X: Array, parts: int, start: int, order: Any, kind: int, key: Any, first: int, count: int) -> None:
    """Write probes of a `hashing.Kind` for the rows in `order`, or else for those from `start` on.

    An entry has `parts` reals. A negative number in `order` stands for a gap, which gets zeros.
    """
    if X.shape[1] == 1 and kind != _UNIT:
        _fill_column(X, start, order, kind, key, first)
        return
    for i in range(len(X)):
        row = start + i if order is None else np.int64(order[i])
        bits = word(key, np.uint64(row))
        if row < 0:
            for j in range(X.shape[1]):
                X[i, j] = 0
        elif kind == _SIGNS:
            for j in range(np.uint64(X.shape[1])):
                column = np.uint64(j) >> np.uint64(parts - 1)
                sign = 1 - 2 * np.int32(bits >> (np.uint64(first) + column & np.uint64(63)) & np.uint64(1))
                X[i, j] = sign if (np.int64(column) < count) & (np.int64(j) & (parts - 1) == 0) else 0
        elif kind == _UNIT:
            for j in range(X.shape[1]):
                X[i, j] = 0
            if 0 <= row - first < count:
                X[i, parts * (row - first)] = 1
        else:
            X[i, parts - 1] = np.uint32(bits) / 2**31 - 1
            X[i, 0] = np.uint32(bits >> np.uint64(32)) / 2**31 - 1
