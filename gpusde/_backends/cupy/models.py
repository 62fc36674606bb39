"""The fused products with lattices and Pauli sums on the device."""

import math
from functools import cache, cached_property
from typing import Any

import cupy
import numpy as np

from ..._base.common import Array
from ..._base.device import to_device
from ..._operators.models.lattice import Lattice
from ..._operators.models.pauli import Paulis
from ..engine import Product
from ..grid import Grid
from ..hashing import Probes
from ..lattice import GridPlacement, LatticeProduct
from .kernels import THREADS, WARP, WARPS, Launcher, tile_width

_PIECE_TURNS = 16  # as in lattice.cu
_TILE_TURNS = 4  # as in pauli.cu


class _PieceLauncher:
    """The kernels of lattice.cu on one grid, each of which gives a warp to each piece of a box."""

    def __init__(self, grid: Grid, dtype: np.dtype[Any]) -> None:
        self._launch = Launcher("lattice", dtype)
        self._grid = grid
        self._geometry = to_device(grid.geometry().view(np.int64))
        self._box = cache(lambda layers: to_device(grid.box(layers)))

    def __call__(self, name: str, layers: range, columns: int, before: tuple[Any, ...], *after: Array) -> int:
        """Launch on some layers, with the geometry and the box between these arguments, and return the blocks.

        No more blocks start than run at once, so that they move through the panel together.
        """
        tile = tile_width(columns)
        planes, lines, cells = np.diff(self._grid.box(layers))[:, 0].tolist()
        pieces = planes * lines * self._grid.shape[2] * math.ceil(cells / (_PIECE_TURNS * WARP // tile))
        if not pieces:
            return 0
        blocks = min(math.ceil(pieces / WARPS), self._launch.resident_blocks(name))
        self._launch.on_grid(name, blocks, (tile, THREADS // tile), *before, self._geometry, self._box(layers), *after)
        return blocks


class _DevicePlaces(GridPlacement):
    """A placement whose kernels work out the row of each place."""

    def __init__(self, grid: Grid, launch: _PieceLauncher) -> None:
        super().__init__(grid)
        self._launch = launch

    @cached_property
    def _vacancies(self) -> tuple[Array, Array]:
        occupancy = self.grid.source.occupancy
        return to_device(occupancy.words), to_device(occupancy.rows_before)

    def fill(self, engine: Any, X: Array, probes: Probes) -> None:
        scalars = X.shape[1], probes.count, engine.first, probes.kind, probes.key, probes.first
        self._launch("fill_places", self.grid.own_layers, X.shape[1], scalars, *self._vacancies, X)

    def read(self, X: Array, count: int) -> Array:
        values = cupy.empty((self.grid.source.occupancy.rows, count), X.dtype)
        self._move(cupy.ascontiguousarray(X), values, to_panel=False)
        return values

    def write(self, X: Array, values: Array) -> None:
        self._move(X, to_device(values, X.dtype), to_panel=True)

    def _move(self, X: Array, values: Array, *, to_panel: bool) -> None:
        for start in range(
            0, values.shape[1], WARP
        ):  # the eigenvectors of outliers may be more than a warp has columns
            count = min(WARP, values.shape[1] - start)
            scalars = X.shape[1], values.shape[1], start, to_panel
            self._launch("move_rows", self.grid.own_layers, count, scalars, *self._vacancies, X, values)


class FusedLatticeProduct(LatticeProduct):
    """The step of a lattice."""

    max_width = WARP

    def __init__(self, source: Lattice, engine: Any) -> None:
        super().__init__(source, engine)
        self._launch = _PieceLauncher(self.grid, engine.dtype)
        self.placement = None if self.grid.is_plain else _DevicePlaces(self.grid, self._launch)
        starts, hops, values = self.grid.hop_tables(engine.dtype)
        self._tables = to_device(starts), to_device(hops.view(np.int64)), to_device(values)

    def step_layers(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, layers: range) -> None:
        width = X.shape[1]
        blocks = self._launch(
            "lattice_step", layers, width, (width, coefficients), *self._tables, X, Y, engine.partials
        )
        engine.finish(blocks, sums)


class FusedPauliProduct(Product):
    """The step of a Pauli sum."""

    source: Paulis
    max_width = WARP
    scratch_panels = 0

    def __init__(self, source: Paulis, engine: Any) -> None:
        super().__init__(source, engine)
        self._launch = Launcher("pauli", engine.dtype)
        self._tables: dict[int, list[Array]] = {}

    def prepare(self, engine: Any, count: int) -> None:
        """Sort each group's outer strings first. Which those are depends on the rows in a tile, and so on the width."""
        if count in self._tables:
            return
        flips, phases, values = self.source.strings
        groups, which = np.unique(flips, return_inverse=True)
        lists = 2 * which + (phases % _tile_rows(count) != 0)
        order = np.argsort(lists, kind="stable")
        cuts = np.searchsorted(lists[order], np.arange(2 * len(groups) + 1)).astype(np.int32)
        with np.errstate(over="ignore"):  # the inspection then moves on to double precision
            tables = groups, cuts, phases[order], values[order].astype(engine.dtype)
        self._tables[count] = list(map(to_device, tables))

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        rows, width = X.shape
        tables = self._tables[width]
        blocks = min(math.ceil(rows / _tile_rows(width)), self._launch.resident_blocks("pauli_step"))
        threads = tile_width(width), THREADS // tile_width(width)
        arguments = rows, width, len(tables[0]), coefficients, *tables, X, Y, engine.partials
        self._launch.on_grid("pauli_step", blocks, threads, *arguments)
        engine.finish(blocks, sums)


def _tile_rows(width: int) -> int:
    return _TILE_TURNS * THREADS // tile_width(width)
