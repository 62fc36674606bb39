"""Planning how a kernel's threads move through a lattice's panel. walk.cu explains slots, teams and pieces."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._base.common import Array
from ..grid import Grid
from .kernels import THREADS, WARP

_MIN_TEAM = 8  # so many threads still read whole sectors of 32 bytes
_MAX_IDLE_SHARE = 0.15  # a smaller team reads shorter runs, which pays only if a larger one would leave more idle
_MIN_STRIP_REACHES = 8  # a strip also reads one reach beyond each edge, which so many keep to a quarter of it

WALK_FIELDS = {
    "low": 3,  # the box's first plane, line and slot
    "high": 3,  # and its ends
    "sides": 3,  # the panel's planes, the lines in each, and the slots in each line
    "slot_bits": 1,  # a cell has 2 to this power slots, unless a slot has several cells
    "piece": 1,  # the slots in a piece
    "radices": 4,  # of a cursor's digits: a strip's pieces, the orbitals, a strip's lines, and the planes
    "stride": 4,  # the number of teams, in those digits
    "turns": 1,  # the pieces that each team takes
}
"""The integers in each field of the record that the kernels read. walk.cu repeats it."""


class Walk(NamedTuple):
    """One kernel's launch on one box."""

    blocks: int
    threads: tuple[int, int]
    record: Array


def team_size(line_slots: int, packs: int) -> int:
    """Return the threads in a team of the step. They cover at least one row, which has so many packs."""
    team = WARP
    while team > max(packs, _MIN_TEAM) and -line_slots % team > _MAX_IDLE_SHARE * line_slots:
        team //= 2
    return team


def plan_walk(
    grid: Grid,
    layers: range,
    index: Any,
    *,
    slots_per_cell: Fraction,
    team: int,
    piece: int,
    max_blocks: int,
    strip_slots: float,
) -> Walk:
    """Plan the walk over some layers, in which one plane of a strip has about `strip_slots` at most."""
    planes, lines, orbitals, cells = grid.shape
    sides = planes, lines, int(cells * slots_per_cell)
    box = grid.box(layers)
    box[2] = [int(end * slots_per_cell) for end in box[2].tolist()]
    box_planes, box_lines, box_slots = np.diff(box)[:, 0].tolist()
    box_pieces = math.ceil(box_slots / piece)
    reach = grid.source.hops.reach[grid.axes].tolist()

    # A hop of several planes keeps as many more in the cache. One within the planes keeps none, and needs no strips.
    fitting = strip_slots / (reach[0] * orbitals * piece) if reach[0] else math.inf
    line_strips, strip_lines = _equal_parts(box_lines, max(fitting / box_pieces, _MIN_STRIP_REACHES * reach[1]))
    min_pieces = _MIN_STRIP_REACHES * reach[2] * float(slots_per_cell) / piece
    piece_strips, strip_pieces = _equal_parts(box_pieces, max(fitting / strip_lines, min_pieces))

    radices = strip_pieces, orbitals, strip_lines, box_planes
    pieces = line_strips * piece_strips * math.prod(radices)
    teams_per_block = THREADS // team
    blocks = min(max_blocks, math.ceil(pieces / teams_per_block))
    rest, stride = blocks * teams_per_block, []
    for radix in radices[:-1]:
        rest, digit = divmod(rest, radix)
        stride.append(digit)
    turns = math.ceil(pieces / (blocks * teams_per_block))
    fields = *box.T, sides, slots_per_cell.numerator.bit_length() - 1, piece, radices, (*stride, rest), turns
    return Walk(
        blocks,
        (team, teams_per_block),
        np.array([fields], [(name, index, (size,)) for name, size in WALK_FIELDS.items()]),
    )


def _equal_parts(length: int, max_size: float) -> tuple[int, int]:
    """Return the number and the size of the fewest equal parts that cover a length."""
    count = max(1, math.ceil(length / max(max_size, 1)))
    size = math.ceil(length / count)
    return math.ceil(length / size), size
