"""Fused steps on compressed rows, without the values where those are all alike."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel
from ..._operators.arrays import CSR
from .barrier import BARRIER_TASK, barrier_wait
from .csr_pattern import CSRPattern
from .memory import read_only, row_type
from .simd import accumulate, add, combine, load, mul, next_index, prefetch, splat, store
from .sweeps import Steps
from .threads import Threads

_PREFETCH_ENTRIES = 64  # the distance between the prefetch of a row of X and its use
_SUMMED_ENTRIES = 1024  # a row is summed in pieces of so many, which bounds the rounding error at a hub
_ROUNDINGS = 4  # a normalized graph's entry may differ from 1 / sqrt(d_i d_j) by so many roundings


@dataclass(frozen=True)
class CompressedLayout:
    """A matrix in compressed rows, as the fused step reads it."""

    rows: CSR
    diagonal: Array | None = None
    """If it is there, every entry has the value `rows.data[0]`, and this is what the diagonal then lacks."""
    degrees: Array | None = None
    """If they are there, entry (i, j) is also divided by sqrt(d_i d_j), and the panels' rows by sqrt(d_i)."""
    scattered: bool = False
    """Whether the rows of X are read all over, so that the kernel must prefetch them."""

    @property
    def read_bytes(self) -> int:
        return sum(array.nbytes for array in (*self.rows, self.diagonal, self.degrees) if array is not None)

    @property
    def pattern(self) -> CSRPattern:
        return CSRPattern(self.rows)

    def steps_on(self, X: Array) -> Steps:
        rows = tuple(map(read_only, self.rows))
        return Steps(
            partial(_steps, row_type(X), rows, self.diagonal, self.degrees, self.scattered or None), len(row_type(X))
        )

    def without_equal_values(self, threads: Threads) -> "CompressedLayout | None":
        """Return the layout without its values, or None unless those off the diagonal are all equal.

        That is so for most lattices and graphs, and a step then need not read them.
        """
        return self._without_values(self._typical_value(), None, threads)

    def without_normalized_values(self, threads: Threads) -> "CompressedLayout | None":
        """Return the layout without its values, or None unless it is an unweighted graph's normalized matrix."""
        sign = np.sign(self._typical_value())
        diagonal_entries = int((sign.real < 0).any())  # in each row; only the Laplacian is negative off it
        degrees = np.maximum(np.diff(self.rows.indptr) - diagonal_entries, 1).astype(sign.real.dtype)
        return self._without_values(sign, degrees, threads)

    def _typical_value(self) -> Array:
        """Return an entry from off the diagonal of the middle row, in an array that is empty if there is none."""
        indptr, indices, data = self.rows
        middle = min(np.searchsorted(indptr, indptr[-1] // 2, "right"), len(indptr) - 1) - 1
        at = slice(indptr[middle], indptr[middle + 1])
        return data[at][indices[at] != middle][:1]

    def _without_values(self, value: Array, degrees: Array | None, threads: Threads) -> "CompressedLayout | None":
        """Return the layout in which all entries off the diagonal are `value`, over any degrees, if that is true."""
        if value.dtype.kind == "c" or not len(value):
            return None
        diagonal = np.zeros(len(self.rows.indptr) - 1, value.dtype)
        scales = None if degrees is None else degrees**-0.5
        tolerance = _ROUNDINGS * float(np.finfo(value.dtype).eps)
        split = partial(_split_diagonal, *map(read_only, self.rows), value[0], scales, tolerance, diagonal)
        if not all(threads.on_entries(self.rows.indptr, split)):
            return None
        return replace(self, rows=self.rows._replace(data=value), diagonal=diagonal, degrees=degrees)


@kernel
def _split_diagonal(
    indptr: Array,
    indices: Array,
    data: Array,
    value: Any,
    scales: Any,
    tolerance: float,
    diagonal: Array,
    first: int,
    last: int,
) -> bool:
    """Tell whether all entries off the diagonal are `value`, times any scales.

    It also fills `diagonal` with what the entries on the diagonal have more.
    """
    for i in range(first, last):
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            expected = value
            allowed = 0.0
            if scales is not None:
                expected = value * scales[i] * scales[np.uint64(indices[p])]
                allowed = tolerance * abs(expected)
            if indices[p] == i:
                diagonal[i] += data[p] - expected
            elif not abs(data[p] - expected) <= allowed:
                return False
    return True


@inlined
def _gather(row_type: Any, rows: Any, diagonal: Any, scattered: Any, x: int, start: Any, stop: Any) -> Any:
    """Return the sum of data[p] * X[indices[p]] over a run of entries."""
    _, indices, data = rows
    real = imaginary = splat(row_type, 0)
    last = np.uint64(len(indices) - 1)
    p = np.uint64(start)  # unsigned: no test for negative indices
    while p < np.uint64(stop):
        if scattered is not None:
            ahead = p + np.uint64(_PREFETCH_ENTRIES)
            prefetch(row_type, x, indices[ahead if ahead < last else last])
        row = load(row_type, x, indices[p])
        if diagonal is None:
            real = add(mul(splat(row_type, data[p].real), row), real)
            imaginary = add(mul(splat(row_type, data[p].imag), row), imaginary)
        else:
            real = add(row, real)
        p = next_index(p)
    return combine(data, real, imaginary)


@inlined
def step_rows(
    row_type: Any,
    rows: Any,
    diagonal: Any,
    degrees: Any,
    scattered: Any,
    x: int,
    y: int,
    table: int,
    first: int,
    last: int,
) -> tuple[Any, Any]:
    """Set Y = a A X + b X + c Y on the rows from `first` to before `last`, and return their two sums.

    Numba compiles the branches on None away.
    """
    indptr, _, data = rows
    a, b, c = load(row_type, table, 0), load(row_type, table, 1), load(row_type, table, 2)
    common = a if diagonal is None else mul(a, splat(row_type, data[0].real))
    xy = yy = splat(row_type, 0)
    for i in range(np.uint64(first), np.uint64(last)):
        start, stop = np.int64(indptr[i]), np.int64(indptr[i + np.uint64(1)])
        weight = common if degrees is None else mul(common, splat(row_type, 1 / degrees[i]))
        own = load(row_type, x, i)
        new = add(mul(b, own), mul(c, load(row_type, y, i)))
        if diagonal is not None:
            new = add(mul(mul(a, splat(row_type, diagonal[i])), own), new)
        while stop - start > _SUMMED_ENTRIES:
            new = add(mul(weight, _gather(row_type, rows, diagonal, scattered, x, start, start + _SUMMED_ENTRIES)), new)
            start += _SUMMED_ENTRIES
        new = add(mul(weight, _gather(row_type, rows, diagonal, scattered, x, start, stop)), new)
        store(y, i, new)
        counted = new if degrees is None else mul(splat(row_type, degrees[i]), new)
        xy, yy = add(mul(own, counted), xy), add(mul(new, counted), yy)
    return xy, yy


@kernel
def _steps(
    row_type: Any,
    rows: Any,
    diagonal: Any,
    degrees: Any,
    scattered: Any,
    X: Array,
    Y: Array,
    coefficients: Array,
    tasks: Array,
    sums: Array,
    barrier_state: Array,
) -> None:
    """Run one thread's tasks, as `sweeps.Steps` describes."""
    for task in range(len(tasks)):
        first = tasks[task, 0]
        last = tasks[task, 1]
        step = tasks[task, 2]
        if step == BARRIER_TASK:
            barrier_wait(barrier_state, first)
        if step == BARRIER_TASK or step >= len(sums):
            continue
        x, y = (Y.ctypes.data, X.ctypes.data) if step & 1 else (X.ctypes.data, Y.ctypes.data)
        xy, yy = step_rows(row_type, rows, diagonal, degrees, scattered, x, y, coefficients.ctypes.data, first, last)
        accumulate(sums.ctypes.data, 2 * step, xy)
        accumulate(sums.ctypes.data, 2 * step + 1, yy)
