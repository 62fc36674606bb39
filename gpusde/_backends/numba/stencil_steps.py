"""Fused steps along the diagonals of `stencils`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._common import Array
from ..._compiler import inlined, kernel, register_bytes
from ..._operators.arrays import Rows
from .barrier import MEETING, meet
from .compressed import step_rows
from .memory import LINE, frozen, like
from .simd import accumulate, add, add_products, address, combine, is_complex, load, mul, repeat, splat, store, tile
from .stencils import BLOCK, Stencils
from .sweeps import Steps

_REGISTERS = 8  # that add up a group of rows: enough to hide a multiply-add's latency, and half of AVX2's


@dataclass(frozen=True)
class Stencilled:
    rows: Rows
    """For the blocks that have no stencil."""
    stencils: Stencils
    read_bytes: int
    scattered = False

    def steps_on(self, X: Array) -> Steps:
        row, row_bytes = like(X), X.strides[0]
        group = int(np.clip(_REGISTERS * register_bytes() // row_bytes, 1, BLOCK))
        line = row * int(np.clip(LINE // row_bytes, 1, group))
        vectors = row, line, row * group, row[:1] * group
        return Steps(partial(_steps, *vectors, tuple(map(frozen, self.rows)), tuple(self.stencils)), len(line))


@inlined
def _add_terms(
    like: Any, wide: Any, group: Any, stencils: Any, block: Any, run: int, part: int, x: int, total: Any
) -> Any:
    """Add the even `run` and the uneven one after it, for one `part` of a block. Its own rows of X are at `x`."""
    spans, offsets, weights, numbers, values = stencils
    for term in range(np.uint64(spans[block, run]), np.uint64(spans[block, run + 1])):
        total = add(mul(splat(wide, weights[term]), load(wide, address(like, x, offsets[term]), 0)), total)
    for term in range(np.uint64(spans[block, run + 1]), np.uint64(spans[block, run + 2])):
        factors = load(group, values.ctypes.data, np.int64(numbers[term]) * (BLOCK // len(group)) + part)
        total = add(mul(repeat(wide, factors), load(wide, address(like, x, offsets[term]), 0)), total)
    return total


@kernel
def _steps(
    like: Any,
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
    gate: Array,
) -> None:
    """A `wide` vector holds several rows of a panel, a `group` one value for each, and a `line` their sums."""
    table, spans = coefficients.ctypes.data, stencils[0]
    a, b, c = tile(wide, load(like, table, 0)), tile(wide, load(like, table, 1)), tile(wide, load(like, table, 2))
    zero, parts = splat(wide, 0), BLOCK // len(group)
    for task in range(len(tasks)):
        first, last, step = tasks[task, 0], tasks[task, 1], tasks[task, 2]
        if step == MEETING:
            meet(gate, first)
        if step == MEETING or step >= len(sums):
            continue
        x, y = (Y.ctypes.data, X.ctypes.data) if step & 1 else (X.ctypes.data, Y.ctypes.data)
        xy_at, yy_at = sums.ctypes.data + step * sums.strides[0], sums.ctypes.data + (2 * step + 1) * sums.strides[1]
        xy = yy = splat(line, 0)
        for block in range(np.uint64(first // BLOCK), np.uint64((last + BLOCK - 1) // BLOCK)):
            row = np.int64(block) * BLOCK
            if spans[block, 0] < 0:
                end = row + BLOCK if row + BLOCK < last else last
                odd_xy, odd_yy = step_rows(like, rows, None, None, None, x, y, table, row, end)
                accumulate(xy_at, 0, odd_xy)
                accumulate(yy_at, 0, odd_yy)
                continue
            for part in range(parts):
                own_x, own_y = address(like, x, row + part * len(group)), address(like, y, row + part * len(group))
                total = _add_terms(like, wide, group, stencils, block, np.int64(0), part, own_x, zero)
                if is_complex(X):
                    rotated = combine(X, zero, total)
                    total = _add_terms(like, wide, group, stencils, block, np.int64(2), part, own_x, rotated)
                own = load(wide, own_x, 0)
                new = add(mul(a, total), add(mul(b, own), mul(c, load(wide, own_y, 0))))
                store(own_y, 0, new)
                xy, yy = add_products(xy, own, new), add_products(yy, new, new)
        accumulate(xy_at, 0, xy)
        accumulate(yy_at, 0, yy)
