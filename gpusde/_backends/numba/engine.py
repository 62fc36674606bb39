"""The engine that drives the CPU kernels."""

from contextlib import closing
from typing import Any

import numpy as np

from ..._common import Array
from ..._operators.arrays import Rows, check_indices
from ..._operators.sources import Csr, Sampled, Source
from ..engine import Engine, Survey
from ..hashing import Probes
from ..numpy import NumpyEngine
from . import kernels, sampling
from .csr import CsrSteps
from .memory import LINE, aligned, frozen, like
from .schedule import Phase
from .threads import Threads


class NumbaEngine(NumpyEngine):
    """Dense products and the user's own stay with NumPy; everything else is a kernel."""

    name = "numba"

    def __init__(self, source: Source, dtype: np.dtype[Any], ranks_on_node: int = 1) -> None:
        super().__init__(source, dtype)
        self._real, self._parts = np.finfo(dtype).dtype, 2 if dtype.kind == "c" else 1
        self._vectors = isinstance(source, Csr | Sampled)
        # BLAS and the user's function have threads of their own, which ours would only disturb.
        self._threads = Threads(source.entries + 4 * self.rows if self._vectors else 0, ranks_on_node)
        self._scratch: Array = None
        if isinstance(source, Csr):
            self._steps = CsrSteps(self._matrix, self._threads, self._sent, self.stride)
        elif isinstance(source, Sampled):
            self._work_before = np.append(0, np.cumsum(np.minimum(np.diff(self._matrix[0]), source.budget) + 2))

    def _rows(self, rows: Rows) -> Rows:
        return rows._replace(data=rows.data.astype(self.dtype, copy=False))

    def close(self) -> None:
        self._threads.close()

    def widest(self) -> int:
        if not isinstance(self.source, Csr):
            return super().widest()
        # Twice the width halves the reads of the matrix. It pays once they outweigh those of the panels,
        # and then the wider panels take less memory than the copy of the matrix that we do not make.
        per_row = self.source.entries / self.source.n * (self.dtype.itemsize + 4)
        heavy = per_row > 2 * self._parts * LINE and self.source.data.dtype == self.dtype
        return (1 + heavy) * LINE // self._real.itemsize

    def padded(self, count: int) -> int:
        return 1 << (count - 1).bit_length() if self._vectors else count

    def bytes_needed(self, count: int, panels: int) -> int:
        return Engine.bytes_needed(self, count, panels)

    def panels(self, count: int, number: int) -> list[Array]:
        shape = self.height, self.padded(count)
        self._scratch = aligned(shape, self.dtype) if isinstance(self.source, Sampled) else None
        return [aligned(shape, self.dtype) for _ in range(number)]

    def _add_up(self, parts: list[Array], sums: Array) -> None:
        """Add the threads' sums, whose last axis cycles through the columns and their real and imaginary parts."""
        with np.errstate(all="ignore"):
            sums[:] = np.reshape(parts, (len(parts), *sums.shape[:-1], -1, sums.shape[-1], self._parts)).sum(
                (0, -3, -1)
            )

    def _by_part(self, coefficients: Array) -> Array:
        return coefficients.repeat(self._parts, axis=1).astype(self._real)

    def fill(self, X: Array, probes: Probes) -> None:
        reals, what = (X.view(self._real), (int(probes.kind), np.uint64(probes.key), probes.first, probes.count))
        self._threads.on_rows(
            self.rows, lambda rows: kernels.fill(reals[rows], self._parts, self.first + rows.start, *what)
        )

    def product(self, X: Array, key: int = 0) -> Array:
        graph = self.source
        if not isinstance(graph, Sampled):
            return super().product(X, key)
        *arrays, gain = self._matrix
        arguments = like(X), *arrays, graph.laplacian, graph.budget, np.uint64(key), X, self._scratch
        if gain is None:
            self._threads.on_entries(self._work_before, lambda *run: sampling.neighbor_product(*arguments, *run))
        else:
            sampling.column_product(*arguments, gain)
        return self._scratch

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        table = np.tile(self._by_part(coefficients), 256 // X.shape[1])  # long enough to vectorise
        if Z is None:
            table[0] = 0
        panels = X, Y, X if Z is None else Z, X if W is None else W

        def run(rows: slice) -> Array:
            part = np.zeros((2, table.shape[1]))
            kernels.update(*(panel[rows].view(self._real).ravel() for panel in panels), table, part)
            return part

        self._add_up(self._threads.on_rows(self.rows, run), sums)

    def step(self, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array = None, key: int = 0) -> None:
        if isinstance(self.source, Csr):
            self._run(self._steps.single, X, Y, coefficients, sums[None])
        else:
            super().step(X, Y, coefficients, sums, W, key)

    def sweep(self, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        if isinstance(self.source, Csr) and (phases := self._steps.sweep_for(X)):
            self._run(phases, X, Y, coefficients, sums)
        else:
            super().sweep(X, Y, coefficients, sums)

    def _run(self, phases: list[Phase], X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        self._add_up(self._steps.run(phases, len(sums), X, Y, self._by_part(coefficients), self.exchange), sums)


def survey(rows: Rows, with_harmonic: bool) -> Survey:
    n = len(rows.indptr) - 1
    degree, harmonic = np.zeros(n), np.zeros(n if with_harmonic else 0)
    with closing(Threads(len(rows.indices))) as threads:
        found = threads.on_entries(
            rows.indptr, lambda *run: sampling.survey_rows(*map(frozen, rows), degree, harmonic, *run)
        )
    skew, lightest, heaviest, in_range = zip(*found, strict=True)
    if not all(in_range):
        check_indices(rows.indices, n)
    return Survey(degree, sum(skew), min(lightest), max(heaviest), harmonic)
