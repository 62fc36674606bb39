"""The engine that drives the CPU kernels."""

from contextlib import closing
from typing import Any

import numpy as np

from ..._common import Array
from ..._operators.arrays import Rows, check_indices
from ..._operators.sources import Csr, Sampled, Source
from ..._resources import cache_size
from ..engine import Engine, Survey
from ..hashing import Probes
from ..numpy import NumpyEngine
from . import kernels, sampling, schedule
from .threads import Threads

_LINE = 64  # bytes in a cache line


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
            self._single = [schedule.one_step(self._matrix.indptr, self._threads.count)]
            self._scattered = _is_scattered(self._matrix) or None
            self._sweeps: dict[int, list[schedule.Phase] | None] = {}

    def _rows(self, rows: Rows) -> Rows:
        return Rows(*map(_frozen, (rows.indptr, rows.indices, rows.data.astype(self.dtype, copy=False))))

    def close(self) -> None:
        self._threads.close()

    def widest(self) -> int:
        if not isinstance(self.source, Csr):
            return super().widest()
        # Twice the width halves the reads of the matrix. It pays once they outweigh those of the panels,
        # and then the wider panels take less memory than the copy of the matrix that we do not make.
        per_row = self.source.entries / self.source.n * (self.dtype.itemsize + 4)
        heavy = per_row > 2 * self._parts * _LINE and self.source.data.dtype == self.dtype
        return (1 + heavy) * _LINE // self._real.itemsize

    def padded(self, count: int) -> int:
        return 1 << (count - 1).bit_length() if self._vectors else count

    def bytes_needed(self, count: int, panels: int) -> int:
        return Engine.bytes_needed(self, count, panels)

    def panels(self, count: int, number: int) -> list[Array]:
        shape = self.height, self.padded(count)
        self._scratch = _aligned(shape, self.dtype) if isinstance(self.source, Sampled) else None
        return [_aligned(shape, self.dtype) for _ in range(number)]

    def _like(self, X: Array) -> tuple[Any, ...]:
        return (self._real.type(0),) * (self._parts * X.shape[1])

    def _by_column(self, sums: Array, columns: int) -> Array:
        """Add up the last axis, which cycles through the columns and their real and imaginary parts."""
        return sums.reshape(*sums.shape[:-1], -1, columns, self._parts).sum(axis=(-3, -1))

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
        arguments = self._like(X), *arrays, graph.laplacian, graph.budget, np.uint64(key), X, self._scratch
        if gain is None:
            self._threads.on_entries(
                self._entries_read(graph), lambda first, last: sampling.neighbor_product(*arguments, first, last)
            )
        else:
            sampling.column_product(*arguments, gain)
        return self._scratch

    def _entries_read(self, graph: Sampled) -> Array:
        if not hasattr(self, "_read"):
            self._read = np.append(0, np.cumsum(np.minimum(np.diff(self._matrix[0]), graph.budget) + 2))
        return self._read

    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        columns = X.shape[1]
        table = np.tile(coefficients.repeat(self._parts, axis=1).astype(self._real), 256 // columns)
        if Z is None:
            table[0] = 0
        panels = X, Y, X if Z is None else Z, X if W is None else W

        def run(rows: slice) -> Array:
            part = np.zeros((2, table.shape[1]))
            kernels.update(*(panel[rows].view(self._real).ravel() for panel in panels), table, part)
            return part

        with np.errstate(all="ignore"):
            sums[:] = self._by_column(sum(self._threads.on_rows(self.rows, run)), columns)

    def step(self, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array = None, key: int = 0) -> None:
        if isinstance(self.source, Csr):
            self._run(self._single, X, Y, coefficients, sums[None])
        else:
            super().step(X, Y, coefficients, sums, W, key)

    def sweep(self, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        if isinstance(self.source, Csr) and (phases := self._plan_sweep(X.shape[1])):
            self._run(phases, X, Y, coefficients, sums)
        else:
            super().sweep(X, Y, coefficients, sums)

    def _plan_sweep(self, columns: int) -> list[schedule.Phase] | None:
        """A schedule of several steps, if the matrix overflows the cache and is banded enough for one."""
        if columns not in self._sweeps:
            indptr, indices, data = self._matrix
            size = indptr.nbytes + indices.nbytes + data.nbytes + 2 * self.rows * columns * self.dtype.itemsize
            self._sweeps[columns] = None
            if size > 2 * cache_size() * self._threads.count and not self._scattered:
                table, cuts = schedule.neighbour_table(self.rows), schedule.split(indptr, self._threads.count)
                if all(self._threads.run(lambda t: schedule.list_neighbours(indptr, indices, table, *cuts[t : t + 2]))):
                    self._sweeps[columns] = schedule.several_steps(
                        indptr, indices, table, cuts, self._sent, self.stride, cache_size() // 2 * self.rows // size
                    )
        return self._sweeps[columns]

    def _run(self, phases: list[schedule.Phase], X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        table = coefficients.repeat(self._parts, axis=1).astype(self._real)
        parts = [_aligned((len(sums), 2, table.shape[1]), np.dtype(float)) for _ in range(self._threads.count)]
        arguments = self._like(X), *self._matrix, self._scattered, X, Y, table
        for step, phase in enumerate(phases[: len(sums)]):
            self.exchange(Y if step % 2 else X)
            self._threads.run(lambda thread: kernels.csr_steps(*arguments, phase[thread], parts[thread]))  # noqa: B023
        with np.errstate(all="ignore"):
            sums[:] = self._by_column(sum(parts), X.shape[1])


def _frozen(array: Array) -> Array:
    """A read-only view. Numba would compile once more for a writable one."""
    view = array.view()
    view.flags.writeable = False
    return view


def _aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Zeros that start on a cache line. NumPy asks for huge pages for large arrays."""
    raw = np.zeros(int(np.prod(shape)) * dtype.itemsize + 2 * _LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % _LINE)


def _is_scattered(rows: Rows) -> bool:
    """Whether consecutive entries read X all over, so that the processor cannot prefetch by itself."""
    if len(rows.indptr) * _LINE < 2 * cache_size():
        return False
    windows = [rows.indices[at : at + 1024] for at in np.linspace(0, len(rows.indices), 16, False, dtype=int)]
    return sum(len(np.unique(window // 64)) for window in windows) > sum(map(len, windows)) / 8


def survey(rows: Rows, with_harmonic: bool) -> Survey:
    n = len(rows.indptr) - 1
    degree, harmonic = np.zeros(n), np.zeros(n if with_harmonic else 0)
    with closing(Threads(len(rows.indices))) as threads:
        found = threads.on_entries(
            rows.indptr, lambda *run: sampling.survey_rows(*map(_frozen, rows), degree, harmonic, *run)
        )
    skew, lightest, heaviest, in_range = zip(*found, strict=True)
    if not all(in_range):
        check_indices(rows.indices, n)
    return Survey(degree, sum(skew), min(lightest), max(heaviest), harmonic)
