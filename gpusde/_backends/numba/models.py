"""The fused products with lattices and Pauli sums."""

from typing import Any

from ..._base.common import Array
from ..._base.compiler import register_bytes
from ..._operators.models.lattice import Lattice
from ..._operators.models.pauli import Paulis
from ..lattice import LatticeProduct
from ..numpy.models import PlainPauliProduct
from .lattice_layout import LatticeLayout
from .lattice_rows import ComputedPlaces
from .memory import LINE
from .pauli_layout import PauliLayout, block_bytes
from .sweeps import Sweeps
from .vector_product import VectorProduct

_ROW_BYTES = LINE  # with vectors along the rows, a wider panel gains nothing, and leaves the cache sooner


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
    """The step of a Pauli sum. A panel that does not fill the kernel's registers gets the plain one."""

    scratch_panels = 0

    def __init__(self, source: Paulis, engine: Any) -> None:
        super().__init__(source, engine)
        # A row that fills a register needs no flips within it, and a wider panel only leaves the cache sooner.
        self.max_width = register_bytes() // engine.dtype.itemsize
        self._sweeps: dict[int, Sweeps] = {}

    def step(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array, key: int) -> None:
        if X.nbytes < block_bytes(X):
            super().step(engine, X, Y, coefficients, sums, W, key)
        else:
            self.sweep(engine, X, Y, coefficients, sums[None])

    def sweep(self, engine: Any, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        if X.nbytes < block_bytes(X):
            super().sweep(engine, X, Y, coefficients, sums)
            return
        width = X.shape[1]
        if width not in self._sweeps:
            self._sweeps[width] = Sweeps(PauliLayout(self.source.strings, X), engine.threads, None, engine.stride)
        self._sweeps[width].run(X, Y, coefficients, sums, engine.exchange)
