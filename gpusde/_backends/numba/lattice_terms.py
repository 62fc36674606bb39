"""A lattice's hops as one line of its grid sees them.

There each hop is a *term*: a weight, and the distance in bytes from a site's row to the row that it reads. A term holds
for a run of the line's cells. A hop that wraps round the line has a second, *wrapped* term for the other cells.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.common import Array
from ..._base.compiler import inlined
from .memory import aligned
from .simd import is_complex, like

TERM = np.dtype([("distance", "i8"), ("low", "i8"), ("high", "i8"), ("turns", "f8")])
"""A term holds for the cells from `low` up to `high`. Where a field twists it, its weight gains `turns` with each."""
IRREGULAR = -1
"""The `line_class` of a line whose terms are those of no other."""


class Scratch(NamedTuple):
    """The working arrays of one thread.

    An orbital's terms start where its hops do, and its wrapped terms there in the second half of the arrays.
    """

    terms: Array
    weights: Array
    ends: Array
    """For each orbital, where its terms that hold for the whole line end, where its others do, and its wrapped ones."""
    twisted: Array
    """The sum of the twisted terms, over one piece of a line."""
    hashed: Array
    """For the sites of that piece, a row with the hashes of their energies, and one with 0 for a vacancy or else 1."""

    @classmethod
    def of(cls, hops: int, orbitals: int, cells: int, has_twist: bool, X: Array) -> "Scratch":
        """Return the arrays for pieces of at most so many cells, in panels like X."""
        ends = aligned((orbitals, 3), np.int64)
        twisted = aligned((cells if has_twist else 0, X.shape[1]), X.dtype)
        return cls(
            aligned((2 * hops,), TERM), aligned((2 * hops,), X.dtype), ends, twisted, aligned((2, cells), X.real.dtype)
        )


@inlined
def line_class(grid: Any, plane: int, line: int) -> int:
    """Return a number that is equal for lines with the same terms, unless those have a twist, or `IRREGULAR`."""
    if not (grid.reach[0] <= plane < grid.sides[0] - grid.reach[0]):
        return IRREGULAR
    if not (grid.reach[1] <= line < grid.sides[1] - grid.reach[1]):
        return IRREGULAR
    return plane if grid.field_axis else 0


@inlined
def _moved(grid: Any, axis: int, cell: int, shift: int) -> int:
    """Return where a shift takes a cell, or -1 if that is off an open end."""
    target = cell + shift
    if target < 0:
        return target + grid.sides[axis] if grid.wraps[axis] else -1
    if target >= grid.sides[axis]:
        return target - grid.sides[axis] if grid.wraps[axis] else -1
    return target


@inlined
def _phase(turns: float) -> complex:
    angle = 2 * math.pi * (turns - np.rint(turns))
    return complex(math.cos(angle), math.sin(angle))


@inlined
def list_terms(grid: Any, tables: Any, scratch: Any, plane: int, line: int, row_bytes: int) -> tuple[bool, bool]:
    """Fill in the terms of all orbitals on one line.

    Tell whether any is twisted along the line, and whether any has a twist at all.
    """
    starts, hops, values = tables
    terms, weights, ends = scratch[:3]
    cells = grid.sides[2]
    is_twisted = has_twist = False
    for orbital in range(grid.orbitals):
        whole = direct = starts[orbital]
        wrapped = len(hops) + direct
        for number in range(starts[orbital], starts[orbital + 1]):
            hop = hops[number]
            other_plane = _moved(grid, 0, plane, hop.shift[0])
            other_line = _moved(grid, 1, line, hop.shift[1])
            if other_plane < 0 or other_line < 0:
                continue
            weights[direct] = values[number]
            turns = 0.0
            if is_complex(values) and grid.field_axis:
                u = grid.origin[0] + plane
                wraps = hop.periods + (u + hop.shift[0] >= grid.period) - (u + hop.shift[0] < 0)
                v = line if grid.field_axis == 1 else 0
                phase = _phase(hop.slope * u + wraps * (grid.twist * v + hop.offset))
                weights[direct] = like(values, values[number] * phase)
                turns = wraps * grid.twist if grid.field_axis == 2 else 0.0
                is_twisted |= turns != 0
                has_twist |= wraps != 0
            lines_on = ((other_plane - plane) * grid.sides[1] + other_line - line) * grid.orbitals
            shift = hop.shift[2]
            distance = ((lines_on + hop.column - orbital) * cells + shift) * row_bytes
            _set(terms[direct], distance, max(0, -shift), min(cells, cells - shift), turns)
            if shift and grid.wraps[2]:
                weights[wrapped] = weights[direct]
                if shift > 0:
                    _set(terms[wrapped], distance - cells * row_bytes, cells - shift, cells, turns)
                else:
                    _set(terms[wrapped], distance + cells * row_bytes, 0, -shift, turns)
                wrapped += 1
            whole += whole == direct and not (shift or turns)
            direct += 1
        ends[orbital, 0] = whole
        ends[orbital, 1] = direct
        ends[orbital, 2] = wrapped
    return is_twisted, has_twist


@inlined
def _set(term: Any, distance: int, low: int, high: int, turns: float) -> None:
    term.distance = distance
    term.low = low
    term.high = high
    term.turns = turns


@inlined
def sum_twisted(scratch: Any, runs: Any, X: Array, first_row: int, low: int, high: int) -> None:
    """Add up the twisted terms on the cells from `low` up to `high` of the line that starts at `first_row`.

    Only the few lines at a torus's seam have any, so this is a plain loop.
    """
    terms, weights, _, twisted, _ = scratch
    for cell in range(high - low):
        for column in range(X.shape[1]):
            twisted[cell, column] = 0
    for start, stop in runs:
        for number in range(start, stop):
            term = terms[number]
            if not term.turns:
                continue
            first = max(low, term.low)
            weight = weights[number] * _phase(term.turns * first)
            rotation = _phase(term.turns)
            for cell in range(first, min(high, term.high)):
                row = first_row + cell + term.distance // X.strides[0]
                for column in range(X.shape[1]):
                    twisted[cell - low, column] += like(X, weight * X[row, column])
                weight *= rotation
