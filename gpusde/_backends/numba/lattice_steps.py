"""The fused step of a lattice, with vectors along the lines of its grid.

A *tile* is the consecutive cells of one orbital that fill a `wide` vector, and a `group` holds one value for each.
In an *inner* tile every term holds for all cells. The others, at the ends of a line, go through masks.
"""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel
from ..._operators.models.sites import CARRY_STEP, HASH_RANGE
from .barrier import BARRIER_TASK, barrier_wait
from .lanes import blend, load_lanes, store_lanes
from .lattice_terms import IRREGULAR, line_class, list_terms, sum_twisted
from .schedule import CHUNK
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
from .site_vectors import signed_hashes, without_vacant

_TILES_IN_SINGLE = 8  # the sums of so many tiles stay in the working precision, before they go to double


@inlined
def _inner_product(wide: Any, scratch: Any, first: int, end: int, x: Any) -> Any:
    """Return the sum of some terms on an inner tile, whose own rows are at the address `x`."""
    terms, weights, _, _ = scratch
    real = imaginary = splat(wide, 0)
    term = np.uint64(first)
    while term < np.uint64(end):
        rows = load(wide, x + np.uintp(terms[term].distance), 0)
        real = add(mul(splat(wide, weights[term].real), rows), real)
        imaginary = add(mul(splat(wide, weights[term].imag), rows), imaginary)
        term = next_index(term)
    return combine(weights, real, imaginary)


@inlined
def _outer_product(row_type: Any, wide: Any, group: Any, scratch: Any, runs: Any, x: Any, cell: int) -> Any:
    """Return the sum of all but the twisted terms, on any tile that starts at this cell."""
    terms, weights, _, _ = scratch
    real = imaginary = splat(wide, 0)
    for first, end in runs:
        number = np.uint64(first)
        while number < np.uint64(end):
            term = terms[number]
            weight = weights[number]
            number = next_index(number)
            low = term.low - cell
            high = term.high - cell
            if is_complex(weights) and term.turns:
                continue
            if low <= 0 and high >= len(group):
                rows = load(wide, x + np.uintp(term.distance), 0)
            elif low < len(group) and high > 0:
                lanes = max(low, 0) * len(row_type), min(high, len(group)) * len(row_type)
                rows = load_lanes(wide, x + np.uintp(term.distance), lanes[0], lanes[1])
            else:
                continue
            real = add(mul(splat(wide, weight.real), rows), real)
            imaginary = add(mul(splat(wide, weight.imag), rows), imaginary)
    return combine(weights, real, imaginary)


@inlined
def _counter(grid: Any, which: int, plane: int, line: int, orbital: int) -> int:
    """Return one of the hash's counters, without its key, at the start of a line."""
    steps = grid.counter_steps
    plane += grid.origin[0]
    line += grid.origin[1]
    start = steps[which, 0] * plane + steps[which, 1] * line + steps[which, 2] * grid.origin[2]
    return int(start + steps[which, 3] * orbital + which * CARRY_STEP * ((plane >> 32) + (line >> 32)))


@inlined
def _new_rows(
    row_type: Any, wide: Any, group: Any, hashing: Any, cell: int, table: Any, total: Any, x: Any, y: Any
) -> Any:
    """Return a (H X) + b X + c Y on a tile, given the hops' `total` and its own rows of X and Y."""
    scale, threshold, steps, energy_start, vacancy_start = hashing
    if scale:
        counters = energy_start[0] + cell * steps[0], energy_start[1] + cell * steps[1]
        energies = mul(signed_hashes(group, counters, steps), splat(group, scale))
        total = add(mul(repeat(wide, energies), x), total)
    if threshold:
        counters = vacancy_start[0] + cell * steps[0], vacancy_start[1] + cell * steps[1]
        total = without_vacant(group, total, counters, steps, threshold)
    new = mul(tile(wide, load(row_type, table, 0)), total)
    new = add(mul(tile(wide, load(row_type, table, 1)), x), new)
    return add(mul(tile(wide, load(row_type, table, 2)), y), new)


@inlined
def _step_piece(
    vectors: Any, grid: Any, scratch: Any, runs: Any, hashing: Any, is_twisted: bool, low: int, high: int, places: Any
) -> None:
    """Step one orbital on the cells from `low` up to `high` of a line.

    `places` has the addresses of that line in X and in Y, of the coefficients, and of the two sums.
    """
    row_type, short, wide, group = vectors
    x_line, y_line, table, xy_at, yy_at = places
    first_inner = high if is_twisted else grid.reach[2]
    last_inner = min(high, grid.sides[2] - grid.reach[2]) - len(group)
    cell = low
    while cell < high:
        xy = yy = splat(short, 0)
        stop = min(high, cell + _TILES_IN_SINGLE * len(group))
        while cell < stop:
            if first_inner <= cell <= last_inner:
                x = address(row_type, x_line, cell)
                y = address(row_type, y_line, cell)
                total = _inner_product(wide, scratch, runs[0][0], runs[0][1], x)
                new = _new_rows(row_type, wide, group, hashing, cell, table, total, load(wide, x, 0), load(wide, y, 0))
                store(y, 0, new)
                own = load(wide, x, 0)
            else:
                # The last tile moves back to end with the piece, and leaves the cells that it shares as they are.
                start = max(low, min(cell, high - len(group)))
                x = address(row_type, x_line, start)
                y = address(row_type, y_line, start)
                first_lane = (cell - start) * len(row_type)
                end_lane = min(high - start, len(group)) * len(row_type)
                total = _outer_product(row_type, wide, group, scratch, runs, x, start)
                if is_twisted:
                    total = add(load(wide, address(row_type, scratch[3].ctypes.data, start - low), 0), total)
                is_whole = end_lane == len(wide)
                own = load(wide, x, 0) if is_whole else load_lanes(wide, x, 0, end_lane)
                old = load(wide, y, 0) if is_whole else load_lanes(wide, y, 0, end_lane)
                new = _new_rows(row_type, wide, group, hashing, start, table, total, own, old)
                if is_whole:
                    store(y, 0, blend(new, old, first_lane, end_lane))
                else:
                    store_lanes(y, new, 0, end_lane)
                new = blend(new, splat(wide, 0), first_lane, end_lane)
            xy, yy = add_products(xy, own, new), add_products(yy, new, new)
            cell += len(group)
        accumulate(xy_at, 0, xy)
        accumulate(yy_at, 0, yy)


@kernel
def steps(
    vectors: Any,
    geometry: Array,
    tables: Any,
    boxes: Array,
    scratch: Any,
    X: Array,
    Y: Array,
    coefficients: Array,
    tasks: Array,
    sums: Array,
    barrier_state: Array,
) -> None:
    """Run one thread's tasks, as `sweeps.Steps` describes. Each chunk of a task stands for one of the `boxes`.

    `vectors` has the types of a row, of the `short` vector in which sums are kept, of a tile, and of a group.
    """
    grid = geometry[0]
    starts = tables[0]
    ends = scratch[2]
    hash_steps = grid.counter_steps[0, 2], grid.counter_steps[1, 2]
    listed = IRREGULAR
    is_twisted = False
    for task in range(len(tasks)):
        step = tasks[task, 2]
        if step == BARRIER_TASK:
            barrier_wait(barrier_state, tasks[task, 0])
        if step == BARRIER_TASK or step >= len(sums):
            continue
        old, new = (Y, X) if step & 1 else (X, Y)
        xy_at = sums.ctypes.data + step * sums.strides[0]
        yy_at = xy_at + sums.strides[1]
        box = boxes[tasks[task, 0] // CHUNK]
        low, high = box[2, 0], box[2, 1]
        carry = CARRY_STEP * ((grid.origin[2] + low) >> 32)  # no box straddles a multiple of 2^32
        for plane in range(box[0, 0], box[0, 1]):
            for line in range(box[1, 0], box[1, 1]):
                wanted = line_class(grid, plane, line)
                if wanted == IRREGULAR or wanted != listed:
                    is_twisted, has_twist = list_terms(grid, tables, scratch, plane, line, X.strides[0])
                    listed = IRREGULAR if has_twist else wanted
                for orbital in range(grid.orbitals):
                    row = ((plane * grid.sides[1] + line) * grid.orbitals + orbital) * grid.sides[2]
                    runs = (starts[orbital], ends[orbital, 0]), (len(tables[1]) + starts[orbital], ends[orbital, 1])
                    if is_complex(X) and is_twisted:
                        sum_twisted(scratch, runs, old, row, low, high)
                    first = _counter(grid, 0, plane, line, orbital)
                    second = _counter(grid, 1, plane, line, orbital) + carry
                    energy_start = first + grid.energy_keys[0], second + grid.energy_keys[1]
                    vacancy_start = first + grid.vacancy_keys[0], second + grid.vacancy_keys[1]
                    hashing = grid.disorder / HASH_RANGE, grid.threshold, hash_steps, energy_start, vacancy_start
                    x = address(vectors[0], old.ctypes.data, row)
                    y = address(vectors[0], new.ctypes.data, row)
                    places = x, y, coefficients.ctypes.data, xy_at, yy_at
                    _step_piece(vectors, grid, scratch, runs, hashing, is_complex(X) and is_twisted, low, high, places)
