"""The engine that drives the CPU's panel kernels."""

from typing import Any

import numpy as np

from ..._base.common import Array
from ..._operators.source import Source
from ..engine import BRIEF, Engine, Workload
from ..hashing import Probes
from . import kernels
from .basis import Basis
from .memory import add_up, aligned, by_part
from .products import PRODUCTS
from .threads import Threads
from .vector_product import VectorProduct

_SHARED_LENGTH = 2**19  # one thread adds fewer reals in about the time that waking another takes
_VECTORISED_LENGTH = 256  # the update repeats its coefficients to this length, for the compiler to vectorise over


class NumbaEngine(Engine):
    """The panel kernels on the CPU's threads. A product may keep the panels in a `Basis` of its own."""

    name = "numba"
    products = PRODUCTS

    def __init__(
        self, source: Source, dtype: np.dtype[Any], ranks_per_node: int = 1, workload: Workload = BRIEF
    ) -> None:
        # BLAS and the user's function have threads of their own, which ours would only disturb.
        work = source.entries + 4 * source.partition.rows if issubclass(PRODUCTS[source.kind], VectorProduct) else 0
        self.threads = Threads(work, ranks_per_node)
        self._real: np.dtype[Any] = np.finfo(dtype).dtype
        super().__init__(source, dtype, ranks_per_node, workload)
        self._basis: Basis = getattr(self.product, "basis", Basis())

    def close(self) -> None:
        super().close()
        self.threads.close()

    def _zeros(self, shape: tuple[int, int]) -> Array:
        return aligned(shape, self.dtype)

    def fill_rows(self, X: Array, probes: Probes) -> None:
        reals = X.view(self._real)
        parts = self.dtype.itemsize // self._real.itemsize
        which = int(probes.kind), np.uint64(probes.key), probes.first, probes.count
        order = self._basis.order

        def run(rows: slice) -> None:
            kernels.fill(reals[rows], parts, self.first + rows.start, None if order is None else order[rows], *which)
            self._basis.scale(X[rows], rows)

        self.threads.on_rows(self.rows, run)

    def read(self, X: Array, count: int) -> Array:
        return self._basis.read(super().read(X, count))

    def write(self, X: Array, values: Array) -> None:
        if self.placement:
            super().write(X, values)
        else:
            self._basis.write(X[: self.rows, : values.shape[1]], values)

    def _scatter(self, X: Array, rows: Array, columns: Array, values: Array) -> None:
        X[rows, columns] = values
        if self._basis.order is not None or self._basis.weights is not None:
            self.write(X, X[: self.rows].copy())

    def dual(self, X: Array) -> Array:
        return super().dual(X) if self._basis.weights is None else X * self._basis.weights[:, None]

    def add_multiple(self, X: Array, Y: Array, factor: float, coefficients: Array, unused_sums: Array) -> None:
        x, y = (panel[: self.length].view(self._real).ravel() for panel in (X, Y))
        real_factor = self._real.type(factor)
        if len(x) < _SHARED_LENGTH:
            kernels.add_multiple(x, y, real_factor)
        else:
            self.threads.on_rows(len(x), lambda part: kernels.add_multiple(x[part], y[part], real_factor))

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        table = np.tile(by_part(coefficients, self.dtype), _VECTORISED_LENGTH // X.shape[1])
        if Z is None:
            table[0] = 0
        panels = (X, Y, X if Z is None else Z, X if W is None else W)
        weights = self._basis.weights

        def run(rows: slice) -> Array:
            part = np.zeros((2, table.shape[1]))
            kernels.update(*(panel[rows].view(self._real).ravel() for panel in panels), table, part)
            if weights is not None:
                part = np.zeros((2, X.shape[1]))
                kernels.weighted_sums(panels[-1][rows], Y[rows], weights[rows], part)
            return part

        add_up(self.threads.on_rows(self.length, run), sums, self.dtype)
