"""The fused step of a lattice, with vectors along the lines of its grid.

A *tile* is consecutive cells of one orbital. An *inner* tile fills several registers, and every term holds for all its
cells. What those leave of a line goes in *outer* tiles, which fill one register or one row, and go through masks.
Each kind has two types of vector: `wide` for its rows, and `group` for one value of each cell.
"""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined, kernel
from ..._operators.models.sites import HASH_RANGE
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
from .site_vectors import hash_sites

_TILES_IN_SINGLE = 16  # the sums of so many tiles stay in the working precision, before they go to double


@inlined
def _inner_product(wide: Any, scratch: Any, first: int, end: int, x: Any) -> Any:
    """Return the sum of some terms on an inner tile, whose own rows are at the address `x`."""
    terms, weights = scratch[:2]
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
    terms, weights = scratch[:2]
    real = _inner_product(wide, scratch, runs[0][0], runs[0][1], x)
    imaginary = splat(wide, 0)
    for first, end in runs[1:]:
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
def _new_rows(row_type: Any, kind: Any, sites: Any, cell: int, table: Any, total: Any, x: Any, y: Any) -> Any:
    """Return a (H X) + b X + c Y on a tile, given the hops' `total` and its own rows of X and Y.

    `sites` has the energy of a unit of the hash, the threshold of a vacancy, and where each row of `Scratch.hashed`
    would hold the line's first cell.
    """
    wide, group = kind
    scale, threshold, energies_at, presence_at = sites
    a = load(row_type, table, 0)
    own_factors = tile(wide, load(row_type, table, 1))
    if scale:
        hashes = repeat(wide, load(group, address(row_type[:1], energies_at, cell), 0))
        own_factors = add(mul(tile(wide, mul(a, splat(row_type, scale))), hashes), own_factors)
    new = add(mul(own_factors, x), mul(tile(wide, a), total))
    new = add(mul(tile(wide, load(row_type, table, 2)), y), new)
    if threshold:
        new = mul(repeat(wide, load(group, address(row_type[:1], presence_at, cell), 0)), new)
    return new


@inlined
def _step_outer(row_type: Any, kind: Any, scratch: Any, piece: Any, sites: Any, cell: int, places: Any) -> Any:
    """Step the outer tile at this cell, and return its rows of X and its new ones of Y, or 0 for those it leaves.

    The last tile moves back to end with the piece, and leaves the cells that it shares as they are.
    """
    wide, group = kind
    runs, is_twisted, low, high = piece
    start = max(low, min(cell, high - len(group)))
    x = address(row_type, places[0], start)
    y = address(row_type, places[1], start)
    total = _outer_product(row_type, wide, group, scratch, runs, x, start)
    if is_twisted:
        total = add(load(wide, address(row_type, scratch[3].ctypes.data, start - low), 0), total)
    if len(group) > 1 and high - low < len(group):
        end_lane = (high - low) * len(row_type)
        own = load_lanes(wide, x, 0, end_lane)
        new = _new_rows(row_type, kind, sites, start, places[2], total, own, load_lanes(wide, y, 0, end_lane))
        store_lanes(y, new, 0, end_lane)
        return own, blend(new, splat(wide, 0), 0, end_lane)
    own = load(wide, x, 0)
    old = load(wide, y, 0)
    new = _new_rows(row_type, kind, sites, start, places[2], total, own, old)
    if len(group) > 1 and start < cell:
        first_lane = (cell - start) * len(row_type)
        store(y, 0, blend(new, old, first_lane, len(wide)))
        return own, blend(new, splat(wide, 0), first_lane, len(wide))
    store(y, 0, new)
    return own, new


@inlined
def _step_piece(vectors: Any, grid: Any, scratch: Any, piece: Any, sites: Any, places: Any) -> None:
    """Step one orbital on a piece of a line.

    `piece` has its three runs of terms, as in `Scratch.ends`, whether any is twisted, and its first and its end cell.
    `places` has the addresses of the line in X and in Y, of the coefficients, and of the two sums.
    """
    row_type, inner, outer, _ = vectors
    wide, group = inner
    runs, is_twisted, cell, high = piece
    first_inner = high if is_twisted else grid.reach[2]
    last_inner = min(high, grid.sides[2] - grid.reach[2]) - len(group)
    while cell < high:
        xy = yy = splat(outer[0], 0)
        stop = min(high, cell + _TILES_IN_SINGLE * len(group))
        while cell < stop:
            if first_inner <= cell <= last_inner:
                x = address(row_type, places[0], cell)
                y = address(row_type, places[1], cell)
                total = _inner_product(wide, scratch, runs[0][0], runs[1][1], x)
                rows = _new_rows(row_type, inner, sites, cell, places[2], total, load(wide, x, 0), load(wide, y, 0))
                store(y, 0, rows)
                xy, yy = add_products(xy, load(wide, x, 0), rows), add_products(yy, rows, rows)
                cell += len(group)
            else:
                own, new = _step_outer(row_type, outer, scratch, piece, sites, cell, places)
                xy, yy = add_products(xy, own, new), add_products(yy, new, new)
                cell += len(outer[1])
        accumulate(places[3], 0, xy)
        accumulate(places[4], 0, yy)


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

    `vectors` has the type of a row, the types of an inner and of an outer tile, and that of the sites that are
    hashed at once.
    """
    grid = geometry[0]
    starts = tables[0]
    _, _, ends, _, hashed = scratch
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
        energies_at = address(vectors[0][:1], hashed.ctypes.data, -low)
        sites = grid.disorder / HASH_RANGE, grid.threshold, energies_at, energies_at + hashed.strides[0]
        for plane in range(box[0, 0], box[0, 1]):
            for line in range(box[1, 0], box[1, 1]):
                wanted = line_class(grid, plane, line)
                if wanted == IRREGULAR or wanted != listed:
                    is_twisted, has_twist = list_terms(grid, tables, scratch, plane, line, X.strides[0])
                    listed = IRREGULAR if has_twist else wanted
                for orbital in range(grid.orbitals):
                    row = ((plane * grid.sides[1] + line) * grid.orbitals + orbital) * grid.sides[2]
                    first = starts[orbital]
                    whole, direct, wrapped = ends[orbital, 0], ends[orbital, 1], ends[orbital, 2]
                    runs = (first, whole), (whole, direct), (len(tables[1]) + first, wrapped)
                    if is_complex(X) and is_twisted:
                        sum_twisted(scratch, runs, old, row, low, high)
                    hash_sites(vectors[3], grid, (plane, line, low, orbital), high - low, hashed)
                    x = address(vectors[0], old.ctypes.data, row)
                    y = address(vectors[0], new.ctypes.data, row)
                    places = x, y, coefficients.ctypes.data, xy_at, yy_at
                    _step_piece(vectors, grid, scratch, (runs, is_complex(X) and is_twisted, low, high), sites, places)
