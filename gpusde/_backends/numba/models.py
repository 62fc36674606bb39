"""The fused products with lattices and Pauli sums."""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import register_bytes
from ..._operators.models.lattice import Lattice
from ..._operators.models.pauli import Paulis
from ..lattice import LatticeProduct
from ..numpy.models import PlainPauliProduct
from . import pauli_steps
from .lattice_layout import LatticeLayout
from .lattice_rows import ComputedPlaces
from .memory import LINE, add_up, aligned, by_part
from .pauli_program import Program, compile_program
from .sweeps import Sweeps
from .vector_product import VectorProduct

_ROW_BYTES = LINE  # with vectors along the rows, a wider panel gains nothing, and leaves the cache sooner
_PAULI_REGISTERS = 8  # a block fills so many: enough to hide a multiply-add's latency, and half of AVX2's


class FusedLatticeProduct(VectorProduct, LatticeProduct):
    """The step of a lattice. A whole one takes several steps in each sweep through the cache."""

    def __init__(self, source: Lattice, engine: Any) -> None:
        super().__init__(source, engine)
        self.max_width = _ROW_BYTES // engine.dtype.itemsize
        self.placement = None if self.grid.is_plain else ComputedPlaces(self.grid, engine.threads)
        self._sweeps: dict[tuple[range, int], Sweeps] = {}

    def step_layers(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, layers: range) -> None:
        self._sweeps_of(engine, X, layers).run(X, Y, coefficients, sums[None], engine.exchange)

    def sweep(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        if self.source.partition.is_whole:
            self._sweeps_of(engine, X, self.grid.own_layers).run(X, Y, coefficients, sums, engine.exchange)
        else:
            super().sweep(engine, X, Y, coefficients, sums)

    def _sweeps_of(self, engine: Any, X: Array, layers: range) -> Sweeps:
        key = layers, X.shape[1]
        if key not in self._sweeps:
            layout = LatticeLayout(self.grid, layers, X.dtype, X.strides[0])
            self._sweeps[key] = Sweeps(layout, engine.threads, None, engine.stride)
        return self._sweeps[key]


class FusedPauliProduct(VectorProduct, PlainPauliProduct):
    """The step of a Pauli sum. Its flips reach across the whole panel, so no sweep can take several steps."""

    scratch_panels = 0

    def __init__(self, source: Paulis, engine: Any) -> None:
        super().__init__(source, engine)
        self.max_width = _ROW_BYTES // engine.dtype.itemsize
        self._programs: dict[int, tuple[Program, int]] = {}

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        block_bytes = max(_PAULI_REGISTERS * register_bytes(), X.strides[0])
        if X.nbytes < block_bytes:
            super().step(engine, X, Y, coefficients, sums, W, key)
            return
        if X.shape[1] not in self._programs:
            self._programs[X.shape[1]] = compile_program(self.source.strings, X, register_bytes(), block_bytes)
        program, tile_rows = self._programs[X.shape[1]]
        real = X.real.dtype
        sizes = register_bytes(), max(_ROW_BYTES, X.strides[0]), block_bytes
        register, short, wide = ((real.type(0),) * (size // real.itemsize) for size in sizes)
        table = by_part(np.tile(coefficients, sizes[1] // X.strides[0]), X.dtype)
        first_part = int(self.source.strings.values.dtype.kind != "c")
        panels = X.view(real).ravel(), Y.view(real).ravel()

        def run(tiles: slice) -> Array:
            outer = len(program.outer)
            scratch = aligned((outer,), np.int64), aligned((outer,), real), aligned(program.term_phases.shape, real)
            part = aligned((2, len(short)), float)
            ends = tiles.start, tiles.stop
            pauli_steps.step(register, short, wide, tuple(program), scratch, first_part, *panels, table, ends, part)
            return part

        add_up(engine.threads.on_rows(len(X) // tile_rows, run), sums, X.dtype)
