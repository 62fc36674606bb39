"""What every backend's product with a lattice shares: its grid, and the order of a slab's step."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._base.common import Array
from .._operators.models.lattice import Lattice, Slab
from .engine import Placement, Product
from .grid import Grid

_INTERIOR_PARTS = 3  # MPI is let in between so many parts: enough for a large message's request, answer and data


class GridPlacement(Placement):
    """The places of a lattice's rows. Each backend adds its own way to move values to and from them."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.height = grid.height

    def places(self, rows: Array) -> Array:
        return self.grid.places_of(self.grid.source.occupancy.sites_of(rows))


class LatticeProduct(Product):
    """The fused step of a lattice. A backend gives `step_layers`."""

    source: Lattice
    scratch_panels = 0

    def __init__(self, source: Lattice, engine: Any) -> None:
        self.source = source
        self.grid = Grid(source)

    def step_layers(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, layers: range) -> None:
        """Do `Engine.step` on some layers of the panels, and take the sums over those."""
        raise NotImplementedError

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        """Step a whole lattice at once. A slab steps its interior while its ghost layers are on their way."""
        own = self.grid.own_layers
        slab = self.source.part
        if not isinstance(slab, Slab):
            self.step_layers(engine, X, Y, coefficients, sums, own)
            return
        part = engine.xp.empty_like(sums)
        sums.fill(0)

        def add(layers: range) -> None:
            if layers:
                self.step_layers(engine, X, Y, coefficients, part, layers)
                with np.errstate(all="ignore"):  # the caller reads overflow from the sums
                    sums[...] += part

        start = min(own.start + slab.reach, own.stop)
        stop = max(own.stop - slab.reach, start)
        all_layers = self.grid.by_cell(X)
        slab.start_exchange(all_layers)
        for ends in pairwise(start + (stop - start) * at // _INTERIOR_PARTS for at in range(_INTERIOR_PARTS + 1)):
            add(range(*ends))
            slab.advance_exchange()
        slab.finish_exchange(all_layers)
        add(range(own.start, start))
        add(range(stop, own.stop))
        all_layers[: own.start] = 0
        all_layers[own.stop :] = 0
