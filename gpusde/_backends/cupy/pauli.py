"""The fused product with a Pauli sum on the device. pauli.cu explains tiles, cells and outer strings."""

import math
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.device import to_device
from ..._operators.models.pauli import Paulis, signs
from ..engine import Product
from .kernels import THREADS, WARP, Launcher, packs_in, tile_width


class _Step:
    """The step on panels of one width, with the tables that pauli.cu reads."""

    def __init__(self, source: Paulis, dtype: np.dtype[Any], width: int) -> None:
        self._launch = Launcher("pauli", dtype, shape=(width, 1))
        packs = packs_in(width, dtype)
        cells = 4 if width * dtype.itemsize < 8 else 2 if dtype.itemsize < 16 else 1  # as in pauli.cu
        flips, phases, values = source.strings
        groups, which = np.unique(flips * packs, return_inverse=True)
        phases = phases * packs
        lists = 2 * which + (phases % THREADS != 0)
        order = np.argsort(lists, kind="stable")
        cuts = np.searchsorted(lists[order], np.arange(2 * len(groups) + 1)).astype(np.int32)
        with np.errstate(over="ignore"):  # the inspection then moves on to double precision
            entries = (values[:, None] * signs(phases[:, None] & THREADS * np.arange(cells))).astype(dtype)
        self._tables = list(map(to_device, (groups, cuts, phases[order], entries[order])))
        self._sizes = source.n * packs, packs, len(groups)
        tiles = math.ceil(source.n * packs / (cells * THREADS))
        self._blocks = min(tiles, self._launch.resident_blocks("pauli_step"))

    def __call__(self, X: Array, Y: Array, coefficients: Array, partials: Array) -> int:
        """Set Y = a A X + b X + c Y, and return the number of blocks that have left partial sums."""
        arrays = coefficients, *self._tables, X, Y, partials
        self._launch.on_grid("pauli_step", self._blocks, (THREADS, 1), *self._sizes, *arrays)
        return self._blocks


class FusedPauliProduct(Product):
    """The step of a Pauli sum."""

    source: Paulis
    max_width = WARP
    scratch_panels = 0

    def __init__(self, source: Paulis, engine: Any) -> None:
        super().__init__(source, engine)
        self._steps: dict[int, _Step] = {}

    def padded(self, count: int) -> int:
        return tile_width(count)

    def prepare(self, engine: Any, count: int) -> None:
        if (width := self.padded(count)) not in self._steps:
            self._steps[width] = _Step(self.source, engine.dtype, width)

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        engine.finish(self._steps[X.shape[1]](X, Y, coefficients, engine.partials), sums)
