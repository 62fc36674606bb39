"""A lattice's hops as lattice.cu reads them: from one slot to another, and with their phases in fixed point."""

from fractions import Fraction
from typing import Any

import numpy as np

from ..._base.common import Array, Floats
from ..grid import HOP, Grid

_SLOT_HOP = np.dtype([("list", "i8"), ("hop", HOP)])
"""Orbital o has the lists 2 o and 2 o + 1, for the hops that keep their place along the line and for the others."""


def hop_tables(grid: Grid, dtype: np.dtype[Any], index: Any, slots_per_cell: Fraction) -> tuple[Array, ...]:
    """Return where each list of hops starts, and each hop's `Hop`, its `Phase` and its matrix."""
    lists, hops, matrices = _between_slots(grid, dtype, slots_per_cell.denominator)
    planes, lines, orbitals, cells = grid.shape
    line = int(cells * slots_per_cell)
    strides = np.array([lines * orbitals * line, orbitals * line, 1])
    shifts = hops["shift"] * [1, 1, slots_per_cell.numerator]
    distances = shifts @ strides + (hops["column"] - lists // 2) * line
    wrapping = -np.sign(shifts) * strides * [planes, lines, line]
    turns = np.column_stack([hops["slope"], hops["offset"], np.full(len(hops), grid.source.hops.twist)])
    return (
        np.searchsorted(lists, np.arange(2 * orbitals + 1)).astype(np.int32),
        np.column_stack([distances, shifts, wrapping, np.zeros_like(distances)]).astype(index),
        np.column_stack([_in_fixed_point(turns), hops["periods"]]).view(np.uint64),
        matrices,
    )


def _between_slots(grid: Grid, dtype: np.dtype[Any], cells: int) -> tuple[Array, Array, Array]:
    """Return the hops between runs of so many cells: each one's list, its record, and its matrix of cells by cells.

    A hop along the line takes some of a run's cells to one run, and the others to the next. Hops between the same two
    runs share one matrix, if they have one phase.
    """
    starts, hops, values = grid.hop_tables(dtype)
    orbitals = np.arange(len(starts) - 1).repeat(np.diff(starts))
    each_cell = np.empty((len(hops), cells), _SLOT_HOP)
    each_cell["list"] = (2 * orbitals + (hops["shift"][:, 2] != 0))[:, None]
    each_cell["hop"] = hops[:, None]
    each_cell["hop"]["shift"][..., 2], targets = np.divmod(hops["shift"][:, 2:] + np.arange(cells), cells)
    distinct, which = np.unique(each_cell.ravel(), return_inverse=True)
    matrices = np.zeros((len(distinct), cells, cells), dtype)
    with np.errstate(all="ignore"):  # after an overflow, the inspection moves on to double precision
        np.add.at(matrices, (which.reshape(-1, cells), np.arange(cells), targets), values[:, None])
    return distinct["list"], distinct["hop"], matrices


def _in_fixed_point(turns: Floats) -> Array:
    """Return phases as 64-bit integers, in which 2^64 is a whole turn."""
    return np.ldexp(turns - np.rint(turns), 63).astype(np.int64) << 1
