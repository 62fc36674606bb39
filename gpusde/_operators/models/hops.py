"""A sample's list of hops, with the Peierls phases of a magnetic field.

Let u and v be a position's reduced coordinates along the first two lattice vectors, and f the flux through a cell. In
the Landau gauge A = f u dv, entry (i, j) gains f (u_i + u_j) (v_i - v_j) / 2 turns of phase. If the first axis has the
period L, a state gains f L v turns with each period, which is the *twist*. The second axis can then be periodic too
only if the flux through the whole torus is a whole number.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.common import Array, Floats
from .sites import Sites
from .unit_cell import MAX_DIMENSIONS, UnitCell

_FLUX_ROUNDING = 1e-12  # the total flux may miss a whole number by this share, as a quotient's rounding does


class Hops(NamedTuple):
    """The non-zero terms <c, a|H|c + R, b> that fit the sample, sorted by a. Each field has an item for each hop.

    In the cell with the coordinates (u, v, w), a hop's value gains `slopes` u + wraps (`twist` v + `offsets`) turns of
    phase, where it wraps round the first axis so many times.
    """

    rows: Array
    """The orbitals a."""
    columns: Array
    """The orbitals b."""
    shifts: Array
    """The three coordinates of R. Along a periodic axis they are reduced to at most half of the side."""
    periods: Array
    """The number of periods of the first axis that this reduction took out."""
    bonds: Floats
    """The Cartesian vector from site a to site b, with no reduction."""
    values: Array
    slopes: Floats
    offsets: Floats
    twist: float

    @property
    def has_field(self) -> bool:
        return bool(self.twist or self.slopes.any())

    @property
    def reach(self) -> Array:
        """The longest shift along each axis."""
        return np.abs(self.shifts).max(axis=0, initial=0)

    def entries(self, hop: int, sites: Sites, u: Array, v: Array) -> Array:
        """Return one hop's entries in the cells with the first two coordinates u and v, which broadcast."""
        if not self.has_field:
            return self.values[hop]
        wraps = self.periods[hop] + (u + self.shifts[hop, 0]) // sites.cells[0]
        turns = self.slopes[hop] * u + wraps * (self.twist * v + self.offsets[hop])
        return self.values[hop] * np.exp(2j * np.pi * (turns - np.rint(turns)))


def fitted_field(field: float, sites: Sites, dimensions: int) -> float:
    """Return the flux through a cell, or refuse one that does not fit the sample."""
    if field and dimensions < 2:
        raise ValueError(
            "a field needs two dimensions, as a chain's cell has no area. For a ladder, give the hoppings a second "
            "axis, and make that one open."
        )
    if not field or not all(sites.periodic[:2]):
        return field
    area = sites.cells[0] * sites.cells[1]
    quanta = field * area
    if abs(quanta - round(quanta)) > _FLUX_ROUNDING * abs(quanta):
        nearest = " and ".join(
            f"{whole}/{area} = {whole / area!r}" for whole in (math.floor(quanta), math.ceil(quanta))
        )
        raise ValueError(
            f"field={field!r} does not fit the torus: it puts {quanta:.12g} flux quanta through {sites.cells[0]} by "
            f"{sites.cells[1]} cells, which must be a whole number. The nearest fields that fit are {nearest}. "
            "With one of the two axes open, any field does."
        )
    return round(quanta) / area


def list_hops(cell: UnitCell, sites: Sites, field: float) -> Hops:
    """Return the hops of a sample in a field. Those that are longer than an open side are left out."""
    dimensions = cell.vectors.shape[1]
    sides = np.array(sites.cells)
    periodic = np.array(sites.periodic)
    all_vectors = np.pad(cell.vectors, ((0, 0), (0, MAX_DIMENSIONS - dimensions)))
    fits = (periodic | (np.abs(all_vectors) < sides)).all(axis=1)
    rows, which, columns = np.nonzero((cell.matrices * fits[:, None, None]).transpose(1, 0, 2))
    vectors = all_vectors[which]
    periods = np.where(periodic, (vectors + (sides - 1) // 2) // sides, 0)
    bonds = cell.vectors[which] @ cell.lattice + (cell.orbitals[columns] - cell.orbitals[rows])

    reduced = np.pad(cell.orbitals @ np.linalg.pinv(cell.lattice), ((0, 0), (0, MAX_DIMENSIONS - dimensions)))
    start, end = reduced[rows], vectors + reduced[columns]
    slopes = field * (start[:, 1] - end[:, 1])
    values = cell.matrices[which, rows, columns]
    if field:
        values = values * np.exp(1j * np.pi * slopes * (start[:, 0] + end[:, 0]))
    twist = field * sites.cells[0] if sites.periodic[0] else 0.0
    shifts = vectors - periods * sides
    return Hops(rows, columns, shifts, periods[:, 0], bonds, values, slopes, twist * end[:, 1], twist)
