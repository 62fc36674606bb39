"""Fused steps along the diagonals of `stencils`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel, register_bytes
from ..._operators.arrays import CSR
from .barrier import BARRIER_TASK, barrier_wait
from .compressed import step_rows
from .csr_pattern import CSRPattern
from .memory import LINE, read_only, row_type
from .simd import (
    accumulate,
    add,
    add_products,
    address,
    combine,
    is_complex,
    load,
    mul,
    next_index,
    repeat,
    splat,
    store,
    tile,
)
from .stencils import BLOCK, Stencils
from .sweeps import Steps

_REGISTERS = 8  # so many add up a group of rows: enough to hide a multiply-add's latency, and half of AVX2's


@dataclass(frozen=True)
class StencilLayout:
    """A matrix whose regular blocks of rows are stored by their diagonals."""

    rows: CSR
    """The compressed rows, for the blocks that have no stencil."""
    stencils: Stencils
    read_bytes: int
    scattered = False

    @property
    def pattern(self) -> CSRPattern:
        return CSRPattern(self.rows)

    def steps_on(self, X: Array) -> Steps:
        row = row_type(X)
        row_bytes = X.strides[0]
        group = int(np.clip(_REGISTERS * register_bytes() // row_bytes, 1, BLOCK))
        line = row * int(np.clip(LINE // row_bytes, 1, group))
        vectors = row, line, row * group, row[:1] * group
        return Steps(partial(_steps, *vectors, tuple(map(read_only, self.rows)), tuple(self.stencils)), len(line))


@inlined
def _runs(spans: Array, block: Any, even: int) -> Any:
    """Return where a run of even terms begins, where the uneven ones after it do, and where those end."""
    return np.uint64(spans[block, even]), np.uint64(spans[block, even + 1]), np.uint64(spans[block, even + 2])


@inlined
def _add_terms(row_type: Any, wide: Any, group: Any, stencils: Any, runs: Any, x: int, values: int, total: Any) -> Any:
    """Add some runs of terms to the `total` of a group of rows.

    The group's own rows of X are at the address `x`, and its columns of the values begin at the address `values`.
    """
    _, offsets, weights, numbers, _ = stencils
    term, uneven, end = runs
    while term < uneven:
        total = add(mul(splat(wide, weights[term]), load(wide, address(row_type, x, offsets[term]), 0)), total)
        term = next_index(term)
    while term < end:
        factors = load(group, values, np.int64(numbers[term]) * (BLOCK // len(group)))
        total = add(mul(repeat(wide, factors), load(wide, address(row_type, x, offsets[term]), 0)), total)
        term = next_index(term)
    return total


@inlined
def _step_block(
    row_type: Any,
    wide: Any,
    group: Any,
    stencils: Any,
    block: Any,
    X: Array,
    x: int,
    y: int,
    table: int,
    xy: Any,
    yy: Any,
) -> tuple[Any, Any]:
    """Set Y = a A X + b X + c Y on one block, whose rows are at `x` and `y`, and add its share to the two sums.

    The coefficients and the block's own rows are loaded again where they are used: AVX2 has no registers to keep them.
    """
    spans = stencils[0]
    values = stencils[4].ctypes.data
    end = address(row_type, x, BLOCK)
    first_runs = _runs(spans, block, np.int64(0))
    real_runs = _runs(spans, block, np.int64(2)) if is_complex(X) else first_runs
    while x != end:
        total = splat(wide, 0)
        if is_complex(X):
            total = combine(X, total, _add_terms(row_type, wide, group, stencils, first_runs, x, values, total))
        total = _add_terms(row_type, wide, group, stencils, real_runs, x, values, total)
        new = mul(tile(wide, load(row_type, table, 0)), total)
        new = add(mul(tile(wide, load(row_type, table, 1)), load(wide, x, 0)), new)
        new = add(mul(tile(wide, load(row_type, table, 2)), load(wide, y, 0)), new)
        store(y, 0, new)
        xy, yy = add_products(xy, load(wide, x, 0), new), add_products(yy, new, new)
        x = address(wide, x, 1)
        y = address(wide, y, 1)
        values = address(group, values, 1)
    return xy, yy


@kernel
def _steps(
    row_type: Any,
    line: Any,
    wide: Any,
    group: Any,
    rows: Any,
    stencils: Any,
    X: Array,
    Y: Array,
    coefficients: Array,
    tasks: Array,
    sums: Array,
    barrier_state: Array,
) -> None:
    """Run one thread's tasks, as `sweeps.Steps` describes.

    There are three more types of vector. A `wide` one holds several rows of a panel, a `group` one value for each of
    those rows, and a `line` their sums.
    """
    table = coefficients.ctypes.data
    spans = stencils[0]
    for task in range(len(tasks)):
        first = tasks[task, 0]
        last = tasks[task, 1]
        step = tasks[task, 2]
        if step == BARRIER_TASK:
            barrier_wait(barrier_state, first)
        if step == BARRIER_TASK or step >= len(sums):
            continue
        x, y = (Y.ctypes.data, X.ctypes.data) if step & 1 else (X.ctypes.data, Y.ctypes.data)
        xy_at = sums.ctypes.data + step * sums.strides[0]
        yy_at = sums.ctypes.data + (2 * step + 1) * sums.strides[1]
        xy = yy = splat(line, 0)
        for block in range(np.uint64(first // BLOCK), np.uint64((last + BLOCK - 1) // BLOCK)):
            row = np.int64(block) * BLOCK
            if spans[block, 0] < 0:
                end = row + BLOCK if row + BLOCK < last else last
                odd_xy, odd_yy = step_rows(row_type, rows, None, None, None, x, y, table, row, end)
                accumulate(xy_at, 0, odd_xy)
                accumulate(yy_at, 0, odd_yy)
            else:
                own_x = address(row_type, x, row)
                own_y = address(row_type, y, row)
                xy, yy = _step_block(row_type, wide, group, stencils, block, X, own_x, own_y, table, xy, yy)
        accumulate(xy_at, 0, xy)
        accumulate(yy_at, 0, yy)
