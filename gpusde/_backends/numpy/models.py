"""The plain products with lattices and Pauli sums, against which the other backends' kernels are tested."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._operators.models.lattice import Lattice
from ..._operators.models.pauli import Paulis
from ..engine import Product
from ..hashing import Probes
from ..lattice import GridPlacement, LatticeProduct

_BATCH_ROWS = 2**14  # a Pauli sum's entries are made for so many rows at a time, which keeps them in the cache


class _ListedPlaces(GridPlacement):
    """A placement that simply lists each row's place."""

    @cached_property
    def _all(self) -> Array:
        source = self.grid.source
        sites = range(len(source.occupancy.layers) * source.sites.per_layer)
        return self.grid.places_of(np.flatnonzero(source.occupancy.as_mask(sites)))

    def fill(self, engine: Any, X: Array, probes: Probes) -> None:
        values = np.empty((engine.rows, X.shape[1]), X.dtype)
        engine.fill_rows(values, probes)
        self.write(X, values)

    def read(self, X: Array, count: int) -> Array:
        return X[self._all, :count]

    def write(self, X: Array, values: Array) -> None:
        X[self._all, : values.shape[1]] = values


class PlainLatticeProduct(LatticeProduct):
    """The step of a lattice, as one shifted slice of the panel after another."""

    max_width = 16  # beyond which the panels leave the cache for no gain
    scratch_panels = 3

    def __init__(self, source: Lattice, engine: Any) -> None:
        super().__init__(source, engine)
        self.placement = None if self.grid.is_plain else _ListedPlaces(self.grid)

    def scratch_bytes(self, count: int) -> int:
        return 5 * 8 * self.grid.height  # the hash's counters and the list of places are 64-bit integers

    def step_layers(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, layers: range) -> None:
        own = slice(layers.start, layers.stop)
        with np.errstate(all="ignore"):  # the caller reads overflow from the sums
            Z = self._multiply(self.grid.by_cell(X), layers)
        target = self.grid.by_cell(Y)[own]
        old, new, product = (each.reshape(-1, X.shape[1]) for each in (self.grid.by_cell(X)[own], target, Z))
        engine.update(old, new, coefficients, sums, product)
        target[...] = new.reshape(Z.shape)

    def _multiply(self, X: Array, layers: range) -> Array:
        """Return some layers of H X. Both are arranged as by `Grid.by_cell`."""
        grid = self.grid
        sites = self.source.sites
        hops = self.source.hops
        own = X[layers.start : layers.stop]
        Z = np.zeros(own.shape, X.dtype)
        spans = layers, range(grid.sides[1]), range(grid.sides[2])
        coordinates = np.ix_(grid.first_layer + np.array(layers), *map(np.arange, Z.shape[1:4]))
        for hop in range(len(hops.values)):
            entries = np.asarray(hops.entries(hop, sites, *coordinates[:2]), X.dtype)
            entries = np.broadcast_to(entries, (*Z.shape[:3], 1))
            for pieces in itertools.product(*map(_shifted, spans, hops.shifts[hop], grid.sides, grid.wraps)):
                targets, origins = zip(*pieces, strict=True)
                Z[*targets, hops.rows[hop]] += entries[targets] * X[*origins, hops.columns[hop]]
        if sites.disorder:
            Z += sites.energies(*coordinates).astype(X.real.dtype)[..., None] * own
        if sites.threshold:
            Z[~sites.are_present(*coordinates)] = 0
        return Z


def _shifted(cells: range, shift: int, side: int, wraps: bool) -> list[tuple[slice, slice]]:
    """Return the runs of `cells` that a shift takes to consecutive cells: each within `cells`, and where it lands."""
    runs = []
    for moved in (shift - side, shift, shift + side) if wraps else (shift,):
        start = max(cells.start, -moved)
        stop = min(cells.stop, side - moved)
        if start < stop:
            runs.append((slice(start - cells.start, stop - cells.start), slice(start + moved, stop + moved)))
    return runs


class PlainPauliProduct(Product):
    """The product with a Pauli sum, as one permutation of the rows after another."""

    source: Paulis
    max_width = 16  # as above
    scratch_panels = 1

    def multiply(self, X: Array, key: int = 0) -> Array:
        strings = self.source.strings
        groups = strings.by_flip()
        Z = np.zeros_like(X)
        with np.errstate(all="ignore"):  # the caller reads overflow from the sums
            for start in range(0, len(X), _BATCH_ROWS):
                batch = Z[start : start + _BATCH_ROWS]
                rows = start + np.arange(len(batch))
                for group in groups:
                    entries = strings.entries(group, rows).astype(X.dtype)
                    batch += entries[:, None] * X[rows ^ strings.flips[group.start]]
        return Z
