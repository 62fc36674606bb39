"""How a lattice lies in a panel, which is the same on every backend.

A panel has the shape (planes, lines, orbitals, cells, columns). So the sites of one orbital along a line are
consecutive, and each hop reads whole vectors of them. Those three *grid axes* are the lattice's own, with a long one
moved last. Vacant sites keep their places, and so do a slab's ghost layers. They hold zeros between the steps.
"""

import numpy as np

from .._base.common import Array
from .._operators.models.lattice import Lattice, Slab
from .._operators.models.sites import COUNTER_STEPS

_LONG_LINE = 128  # on a line of so many cells, its two ends cost little beside the rest

GEOMETRY = np.dtype(
    [
        ("sides", "i8", 3),  # the cells along each grid axis, with any ghost layers
        ("wraps", "i8", 3),  # whether a hop that leaves the panel along this axis comes back in
        ("origin", "i8", 3),  # the coordinates, in the whole sample, of the panel's first cell
        ("low", "i8", 3),  # the first cell that is no ghost
        ("high", "i8", 3),  # the end of the cells that are no ghosts
        ("reach", "i8", 3),  # the longest shift of a hop
        ("site_strides", "i8", 3),  # what a site's number gains with each cell
        ("counter_steps", "i8", (2, 4)),  # the hash's steps, along the grid axes and for the next orbital
        ("energy_keys", "i8", 2),
        ("vacancy_keys", "i8", 2),
        ("threshold", "i8"),  # a site whose hash is below it is vacant
        ("orbitals", "i8"),
        ("field_axis", "i8"),  # the grid axis of the lattice's second one, or 0 if there is no field
        ("period", "i8"),  # the whole sample's cells along its first axis
        ("twist", "f8"),
        ("disorder", "f8"),
    ]
)
HOP = np.dtype([("column", "i8"), ("shift", "i8", 3), ("periods", "i8"), ("slope", "f8"), ("offset", "f8")])
"""With `GEOMETRY`, the records that the kernels read. `Hops` explains the fields, and lattice.cu repeats them."""


class Grid:
    """The places of one process's sites in a panel."""

    def __init__(self, source: Lattice) -> None:
        self.source = source
        sites = source.sites
        layers = source.occupancy.layers
        self.ghost_layers = source.part.reach if isinstance(source.part, Slab) else 0
        self.own_layers = range(self.ghost_layers, self.ghost_layers + len(layers))
        self.sides = (len(layers) + 2 * self.ghost_layers, *sites.cells[1:])
        """The cells along the lattice's own axes, with the ghost layers."""
        self.wraps = (sites.periodic[0] and source.part is None, *sites.periodic[1:])
        self.first_layer = layers.start - self.ghost_layers
        self.height = self.sides[0] * sites.per_layer
        line_axis = _line_axis(sites.cells, source.hops.has_field)
        self.axes = [*(axis for axis in range(3) if axis != line_axis), line_axis]
        """The lattice's axis for each grid axis."""
        planes, lines, cells = (self.sides[axis] for axis in self.axes)
        self.shape = planes, lines, sites.orbitals, cells

    @property
    def is_plain(self) -> bool:
        """Whether each row's place is its number."""
        source = self.source
        is_in_order = all(side == 1 for side in (*self.sides[self.axes[-1] + 1 :], source.sites.orbitals))
        return is_in_order and self.height == source.occupancy.rows and not self.ghost_layers

    def by_cell(self, panel: Array) -> Array:
        """Return a view of a panel with the lattice's three axes, then the orbitals, and then the columns."""
        order = [(0, 1, 3)[self.axes.index(axis)] for axis in range(3)]
        return panel.reshape(*self.shape, panel.shape[1]).transpose(*order, 2, 4)

    def places_of(self, sites: Array) -> Array:
        """Return the places of some sites, which are counted from this process's first."""
        *coordinates, orbitals = self.source.sites.coordinates(sites)
        coordinates[0] = coordinates[0] + self.ghost_layers
        plane, line, cell = (coordinates[axis] for axis in self.axes)
        return ((plane * self.shape[1] + line) * self.shape[2] + orbitals) * self.shape[3] + cell

    def box(self, layers: range) -> Array:
        """Return the first and the end cell along each grid axis, for some layers of the panel."""
        return np.array([(layers.start, layers.stop) if axis == 0 else (0, self.sides[axis]) for axis in self.axes])

    def geometry(self) -> Array:
        """Return an array of one `GEOMETRY` record."""
        source = self.source
        sites = source.sites
        record = np.zeros(1, GEOMETRY)
        along_lattice_axes = {
            "sides": self.sides,
            "wraps": self.wraps,
            "origin": (self.first_layer, 0, 0),
            "reach": source.hops.reach,
            "site_strides": (sites.per_layer, sites.cells[2] * sites.orbitals, sites.orbitals),
        }
        for name, values in along_lattice_axes.items():
            record[name] = np.array(values)[self.axes]
        record["low"], record["high"] = self.box(self.own_layers).T
        record["counter_steps"] = COUNTER_STEPS[:, [*self.axes, 3]]
        record["energy_keys"], record["vacancy_keys"] = sites.keys
        record["threshold"] = sites.threshold
        record["orbitals"] = sites.orbitals
        record["field_axis"] = self.axes.index(1) if source.hops.has_field else 0
        record["period"] = sites.cells[0]
        record["twist"] = source.hops.twist
        record["disorder"] = sites.disorder
        return record

    def hop_tables(self, dtype: np.dtype) -> tuple[Array, Array, Array]:
        """Return where each orbital's hops start, the `HOP` records, and their values.

        Of each orbital's hops, those that stay in their place along the line come first.
        """
        hops = self.source.hops
        order = np.lexsort((hops.shifts[:, self.axes[-1]] != 0, hops.rows))
        records = np.zeros(len(hops.values), HOP)
        records["column"] = hops.columns
        records["shift"] = hops.shifts[:, self.axes]
        records["periods"] = hops.periods
        records["slope"] = hops.slopes
        records["offset"] = hops.offsets
        with np.errstate(over="ignore"):  # the inspection then moves on to double precision
            values = hops.values.astype(dtype)
        return np.searchsorted(hops.rows, np.arange(self.source.sites.orbitals + 1)), records[order], values[order]


def _line_axis(cells: tuple[int, ...], has_field: bool) -> int:
    """Return the last axis that is long, or else the longest. A field's phases change along the first, so not that."""
    candidates = (2, 1) if has_field else (2, 1, 0)
    return max(candidates, key=lambda axis: min(cells[axis], _LONG_LINE))
