"""A tight-binding model as a source."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.common import Array, Bounds, Floats, centre_and_radius, power_of_two_near
from .. import discs
from ..geometry import Geometry
from ..source import Commutator, Partition
from .hops import Hops
from .model import Entries, Model
from .occupancy import Occupancy
from .sites import Sites
from .unit_cell import UnitCell

_TIGHT = 0.01  # bands that come within this share of the half-width of the discs' ends leave Lanczos nothing to gain
_SAME_PLACE = 1e-6  # as a share of the sample's size; positions in single precision agree to about that
_BATCH_ROWS = 2**16  # positions are made so many at a time, which keeps the temporaries small


class Slab(Partition):
    """The rows of some consecutive layers. `_runtime.slabs` gives one to each rank.

    Its panels have `reach` *ghost layers* on each side of its own, which hold other ranks' rows during a step.
    The methods take a view of a panel whose first axis runs over all these layers.
    """

    is_whole = False
    reach: int

    def start_exchange(self, layers: Array) -> None:
        """Send the layers that other ranks read, and return without waiting."""
        raise NotImplementedError

    def advance_exchange(self) -> None:
        """Let the messages move on, which many MPI libraries do only when they are called."""
        raise NotImplementedError

    def finish_exchange(self, layers: Array) -> None:
        """Wait for the messages, and fill in the ghost layers."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False)
class Lattice(Model):
    """A unit cell that is repeated over some `sites`. Under MPI, a process has only the layers of its `occupancy`."""

    kind = "lattice"

    unit_cell: UnitCell
    sites: Sites
    hops: Hops
    occupancy: Occupancy

    @property
    def entries(self) -> int:
        return self.n * len(self.hops.values) // self.sites.orbitals + self.n * bool(self.sites.disorder)

    @property
    def dimensions(self) -> int:
        return len(self.unit_cell.lattice)

    def list_entries(self) -> Iterator[Entries]:
        sites = self.sites
        hops = self.hops
        shape = *sites.cells, sites.orbitals
        present = self.occupancy.as_mask(range(sites.count))
        row_numbers = np.where(present, np.cumsum(present) - 1, -1).reshape(shape)
        coordinates = np.ix_(*map(np.arange, sites.cells))
        for hop in range(len(hops.values)):
            rows = row_numbers[..., hops.rows[hop]]
            columns = np.roll(row_numbers[..., hops.columns[hop]], -hops.shifts[hop], (0, 1, 2))
            exists = (rows >= 0) & (columns >= 0)
            for axis in np.flatnonzero(~np.array(sites.periodic)):
                other_end = coordinates[axis] + hops.shifts[hop, axis]
                exists &= (other_end >= 0) & (other_end < sites.cells[axis])
            values = np.broadcast_to(hops.entries(hop, sites, *coordinates[:2]), sites.cells)
            yield rows[exists], columns[exists], values[exists]
        if sites.disorder:
            energies = sites.energies(*np.ix_(*map(np.arange, shape)))
            yield np.arange(self.n), np.arange(self.n), energies.ravel()[present]

    def term_limits(self, rounding: float) -> Floats:
        hops = self.hops
        is_on_site = (hops.rows == hops.columns) & ~hops.bonds.any(axis=1)
        centres = np.bincount(hops.rows, hops.values.real * is_on_site, self.sites.orbitals)
        radii = np.bincount(hops.rows, np.abs(hops.values) * ~is_on_site, self.sites.orbitals) + self.sites.disorder / 2
        return discs.limits_of(centres, radii, rounding * radii)

    @cached_property
    def known_bounds(self) -> Bounds | None:
        """The ends of Gershgorin's discs, for a large clean torus whose bands reach them."""
        sites = self.sites
        is_clean = not (sites.disorder or sites.vacancies or self.hops.has_field)
        if self.small_copy is not None or not is_clean or not all(sites.periodic):
            return None
        # Bands that reach the discs mostly do so at the centre or a corner of the Brillouin zone.
        corners = itertools.product(*((0, side // 2 / side) for side in sites.cells[: self.dimensions]))
        levels = self.unit_cell.bands(np.array(list(corners)))
        lowest, highest = float(levels.min()), float(levels.max())
        centre, radius = centre_and_radius((lowest, highest))
        if _TIGHT * radius <= math.sqrt(np.finfo(np.float32).eps) * abs(centre):
            return None  # rounding would call for a margin
        widest = lowest - _TIGHT * radius, highest + _TIGHT * radius
        low, high = discs.narrow(replace(self, part=None), widest)
        return (low, high) if widest[0] < low and high < widest[1] else None

    def positions(self, rows: range) -> Floats:
        """Return the Cartesian positions of some rows, which are counted from this process's first."""
        cell = self.unit_cell
        positions = np.empty((len(rows), cell.lattice.shape[1]))
        first_site = self.occupancy.layers.start * self.sites.per_layer
        for start in range(0, len(rows), _BATCH_ROWS):
            batch = rows[start : start + _BATCH_ROWS]
            ends = self.occupancy.sites_of(np.array([batch[0], batch[-1]]))
            numbers = ends[0] + np.flatnonzero(self.occupancy.as_mask(range(ends[0], ends[1] + 1)))
            *coordinates, orbitals = self.sites.coordinates(first_site + numbers)
            corners = np.column_stack(coordinates[: self.dimensions]) @ cell.lattice
            positions[start : start + _BATCH_ROWS] = corners + cell.orbitals[orbitals]
        return positions

    @property
    def volume(self) -> float:
        return self.unit_cell.volume * math.prod(self.sites.cells)

    @property
    def periods(self) -> Floats | None:
        """The periods of the sample as rows, or None if all its axes are open."""
        return periods_of(self.unit_cell, self.sites)

    def commutator(self, geometry: Geometry, axis: int, warn: Callable[[str], None]) -> Commutator:
        """Return the model's own commutator, unless the user has put the sites elsewhere."""
        if self._is_placed_as(geometry):
            return self.own_commutator(axis)
        if self.small_copy is None and (geometry.cell is not None or self.periods is not None):
            raise ValueError(
                "the positions or the cell are not the periodic model's own, so the bonds that wrap round cannot be "
                "found. Give tight_binding the lattice and the orbitals, and leave positions and cell out."
            )
        return super().commutator(geometry, axis, warn)

    def own_commutator(self, axis: int) -> Commutator:
        """Return K as a lattice whose hops are those of H times their lengths along a Cartesian axis."""
        hops = self.hops
        values = hops.values * hops.bonds[:, axis]
        unit = power_of_two_near(np.abs(values).max(initial=0))
        fields: list[Array] = [field[values != 0] for field in hops._replace(values=values / unit)[:-1]]
        moving = Hops(*fields, twist=hops.twist)  # type: ignore[misc]
        return Commutator(replace(self, hops=moving, sites=replace(self.sites, disorder=0.0)), None, unit)

    def _is_placed_as(self, geometry: Geometry) -> bool:
        """Tell whether these are the model's own positions and periods."""
        own = self.partition
        positions = geometry.positions[own.first :][: own.rows]
        pairs = (positions, self.positions(range(own.rows))), (geometry.cell, self.periods)
        tolerance = _SAME_PLACE * np.abs(geometry.positions).max()
        return all(own.allgather(all(_agree(given, ours, tolerance) for given, ours in pairs)))

    def advice_on_size(self, share: float) -> str:
        return advice_on_cells(self.sites, self.dimensions, share)


def _agree(first: Floats | None, second: Floats | None, tolerance: float) -> bool:
    if first is None or second is None:
        return first is second
    return first.shape == second.shape and np.allclose(first, second, 0, tolerance)


def periods_of(cell: UnitCell, sites: Sites) -> Floats | None:
    """Return the periods of a sample as rows, or None if all its axes are open."""
    dimensions = len(cell.lattice)
    periodic = np.array(sites.periodic[:dimensions])
    return (np.array(sites.cells[:dimensions])[:, None] * cell.lattice)[periodic] if periodic.any() else None


def advice_on_cells(sites: Sites, dimensions: int, share: float) -> str:
    """Name a sample of like shape that has at most this share of the cells."""
    cells = list(sites.cells[:dimensions])
    wanted = share * math.prod(cells)
    for done, axis in enumerate(np.argsort(cells)):  # the shortest side first, as it cannot go below one cell
        factor = (wanted / math.prod(cells)) ** (1 / (dimensions - done))
        cells[axis] = max(1, int(factor * cells[axis]))
    return f"cells={tuple(cells)}, which would fit"
