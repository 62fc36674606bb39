"""The fused product with a lattice on the device."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import cupy
import numpy as np

from ..._base.common import Array
from ..._base.device import to_device
from ..._operators.models.lattice import Lattice
from ..grid import Grid
from ..hashing import Probes
from ..lattice import GridPlacement, LatticeProduct
from .hop_tables import hop_tables
from .kernels import PACK_BYTES, THREADS, WARP, Launcher, packs_in, tile_width
from .walk import Walk, plan_walk, team_size
from .window import choose_window

_MAX_SLOTS_IN_32_BITS = 2**30  # a hop's distance and its wrapping each reach across the panel, and are added


class _DevicePlaces(GridPlacement):
    """A placement whose kernels work out the row of each place."""

    def __init__(self, grid: Grid, dtype: np.dtype[Any]) -> None:
        super().__init__(grid)
        self._launch = Launcher("places", dtype)
        self._geometry = grid.geometry()
        self._walks: dict[int, Walk] = {}

    @cached_property
    def _vacancies(self) -> tuple[Array, Array]:
        occupancy = self.grid.source.occupancy
        return to_device(occupancy.words), to_device(occupancy.rows_before)

    def _run(self, name: str, columns: int, scalars: tuple[Any, ...], *arrays: Array) -> None:
        """Launch one of the kernels of places.cu on all rows, with threads for so many columns."""
        if not self.grid.own_layers:
            return
        team = min(tile_width(columns), WARP)
        if team not in self._walks:
            shape: dict[str, Any] = {"team": team, "max_blocks": self._launch.max_blocks, "strip_slots": math.inf}
            self._walks[team] = plan_walk(
                self.grid, self.grid.own_layers, np.int64, slots_per_cell=Fraction(1), piece=1, **shape
            )
        blocks, threads, walk = self._walks[team]
        self._launch.on_grid(name, blocks, threads, self._geometry, walk, *scalars, *self._vacancies, *arrays)

    def fill(self, engine: Any, X: Array, probes: Probes) -> None:
        scalars = X.shape[1], probes.count, engine.first, probes.kind, probes.key, probes.first
        self._run("fill_places", X.shape[1], scalars, X)

    def read(self, X: Array, count: int) -> Array:
        values = cupy.empty((self.grid.source.occupancy.rows, count), X.dtype)
        self._run("move_rows", count, (X.shape[1], count, False), cupy.ascontiguousarray(X), values)
        return values

    def write(self, X: Array, values: Array) -> None:
        count = values.shape[1]
        self._run("move_rows", count, (X.shape[1], count, True), X, to_device(values, X.dtype))


class _Step:
    """The step on panels of one width, with the tables that lattice.cu reads."""

    def __init__(self, grid: Grid, dtype: np.dtype[Any], width: int) -> None:
        self._grid = grid
        self._geometry = grid.geometry()
        row_bytes = width * dtype.itemsize
        cells = _cells_per_slot(grid, row_bytes)
        self._slots_per_cell = Fraction(packs_in(width, dtype), cells)
        self._slot_bytes = int(row_bytes / self._slots_per_cell)
        extent = max(int(grid.height * self._slots_per_cell), *grid.source.sites.cells)
        self._index = np.int32 if extent <= _MAX_SLOTS_IN_32_BITS else np.int64
        self._launch = Launcher("lattice", dtype, self._index, (width, cells))
        self._tables = list(map(to_device, hop_tables(grid, dtype, self._index, self._slots_per_cell)))
        self._walks: dict[range, Walk] = {}

    def walk(self, layers: range) -> Walk:
        """Return the launch on some layers. In each turn a thread reads a slot of X and one of Y for the first time."""
        if layers not in self._walks:
            team = team_size(int(self._grid.shape[3] * self._slots_per_cell), self._slots_per_cell.numerator)
            window = choose_window(self._launch, "lattice_step", 2 * self._slot_bytes * THREADS)
            self._walks[layers] = plan_walk(
                self._grid,
                layers,
                self._index,
                slots_per_cell=self._slots_per_cell,
                team=team,
                piece=team,
                max_blocks=window.blocks,
                strip_slots=window.strip_bytes / (2 * self._slot_bytes),
            )
        return self._walks[layers]

    def __call__(self, X: Array, Y: Array, coefficients: Array, partials: Array, layers: range) -> int:
        """Step some layers, and return the number of blocks that have left partial sums."""
        if not layers:
            return 0
        blocks, threads, walk = self.walk(layers)
        arrays = coefficients, *self._tables, X, Y, partials
        self._launch.on_grid("lattice_step", blocks, threads, self._geometry, walk, len(self._tables[1]), *arrays)
        return blocks


def _cells_per_slot(grid: Grid, row_bytes: int) -> int:
    """Return the cells that one load can take, and that divide a line. A slab that is cut across its lines gets one."""
    if grid.axes[2] == 0 and not grid.source.partition.is_whole:
        return 1
    return math.gcd(max(PACK_BYTES // row_bytes, 1), grid.shape[3])


class FusedLatticeProduct(LatticeProduct):
    """The step of a lattice."""

    max_width = WARP

    def __init__(self, source: Lattice, engine: Any) -> None:
        super().__init__(source, engine)
        self.placement = None if self.grid.is_plain else _DevicePlaces(self.grid, engine.dtype)
        self.steps: dict[int, _Step] = {}

    def padded(self, count: int) -> int:
        return tile_width(count)

    def prepare(self, engine: Any, count: int) -> None:
        if (width := self.padded(count)) not in self.steps:
            self.steps[width] = _Step(self.grid, engine.dtype, width)

    def step_layers(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, layers: range) -> None:
        engine.finish(self.steps[X.shape[1]](X, Y, coefficients, engine.partials, layers), sums)
