"""Fused steps on short rows that are padded to one length, so that the loop over a row's entries is compiled away."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import kernel
from ..._operators.arrays import CSR
from .memory import row_type
from .simd import accumulate, add, combine, load, mul, splat, store
from .sweeps import Steps

_MAX_ROW_LENGTH = 8  # on longer rows the loop's own cost hardly shows
MAX_PADDING = 1.5  # padding may multiply the number of entries by this much


@dataclass(frozen=True)
class PaddedLayout:
    """A matrix in the ELLPACK format. Its kernel has no barrier, so it is for one thread."""

    indices: Array
    data: Array

    @classmethod
    def of(cls, rows: CSR) -> "PaddedLayout | None":
        """Return the layout, or None if the rows are long or uneven. The padding is zeros on the diagonal."""
        lengths = np.diff(rows.indptr)
        count = len(lengths)
        longest = int(lengths.max())
        if not 0 < longest <= _MAX_ROW_LENGTH or count * longest > MAX_PADDING * len(rows.data):
            return None
        indices = np.arange(count, dtype=rows.indices.dtype).repeat(longest).reshape(count, longest)
        data = np.zeros(indices.shape, rows.data.dtype)
        is_entry = np.arange(longest) < lengths[:, None]
        indices[is_entry] = rows.indices
        data[is_entry] = rows.data
        return cls(indices, data)

    def steps_on(self, X: Array) -> Steps:
        row = (0,) * self.data.shape[1]
        return Steps(partial(_steps, row_type(X), row, self.indices.ravel(), self.data.ravel()), len(row_type(X)))


@kernel
def _steps(
    row_type: Any,
    row: Any,
    indices: Array,
    data: Array,
    X: Array,
    Y: Array,
    coefficients: Array,
    tasks: Array,
    sums: Array,
    barrier_state: Array,
) -> None:
    """Run the tasks, as `sweeps.Steps` describes. `row` is a tuple of a row's length, which makes that a constant."""
    table = coefficients.ctypes.data
    length = np.uint64(len(row))
    a, b, c = load(row_type, table, 0), load(row_type, table, 1), load(row_type, table, 2)
    for task in range(len(tasks)):
        first = tasks[task, 0]
        last = tasks[task, 1]
        step = tasks[task, 2]
        x, y = (Y.ctypes.data, X.ctypes.data) if step & 1 else (X.ctypes.data, Y.ctypes.data)
        xy = yy = splat(row_type, 0)
        for i in range(np.uint64(first), np.uint64(last)):
            real = imaginary = splat(row_type, 0)
            for slot in range(length):
                p = i * length + slot
                neighbor = load(row_type, x, indices[p])
                real = add(mul(splat(row_type, data[p].real), neighbor), real)
                imaginary = add(mul(splat(row_type, data[p].imag), neighbor), imaginary)
            own = load(row_type, x, i)
            new = add(mul(a, combine(data, real, imaginary)), add(mul(b, own), mul(c, load(row_type, y, i))))
            store(y, i, new)
            xy, yy = add(mul(own, new), xy), add(mul(new, new), yy)
        accumulate(sums.ctypes.data, 2 * step, xy)
        accumulate(sums.ctypes.data, 2 * step + 1, yy)
