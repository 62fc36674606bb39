"""Fused steps on compressed rows, with the shortcuts that a matrix's structure allows."""

from collections.abc import Callable

import numpy as np

from ..._common import Array
from ..._operators.arrays import Rows
from ..._resources import cache_size
from . import kernels, schedule
from .memory import LINE, aligned, frozen, like
from .threads import Threads


class CsrSteps:
    def __init__(self, rows: Rows, threads: Threads, sent: Array | None, stride: int) -> None:
        self._threads, self._sent, self._stride = threads, sent, stride
        self._rows, self._diagonal = _drop_equal_values(Rows(*map(frozen, rows)), threads)
        self._scattered = _is_scattered(rows) or None
        self.single = [schedule.one_step(rows.indptr, threads.count)]
        self._sweeps: dict[int, list[schedule.Phase] | None] = {}

    def sweep_for(self, X: Array) -> list[schedule.Phase] | None:
        """A schedule of several steps, if the work overflows the cache and the matrix is banded enough."""
        if X.shape[1] not in self._sweeps:
            size = sum(array.nbytes for array in self._rows) + 2 * X.nbytes
            worthwhile = size > 2 * cache_size() * self._threads.count and not self._scattered
            self._sweeps[X.shape[1]] = self._plan(cache_size() // 2 * len(X) // size) if worthwhile else None
        return self._sweeps[X.shape[1]]

    def _plan(self, cached_rows: int) -> list[schedule.Phase] | None:
        indptr, indices, _ = self._rows
        table, cuts = schedule.neighbour_table(len(indptr) - 1), schedule.split(indptr, self._threads.count)
        if not all(self._threads.run(lambda t: schedule.list_neighbours(indptr, indices, table, *cuts[t : t + 2]))):
            return None
        return schedule.several_steps(indptr, indices, table, cuts, self._sent, self._stride, cached_rows)

    def run(
        self,
        phases: list[schedule.Phase],
        steps: int,
        X: Array,
        Y: Array,
        coefficients: Array,
        exchange: Callable[[Array], None],
    ) -> Array:
        """Take the schedule's first steps. Returns the sums for each thread, step and real column."""
        sums = [aligned((steps, 2, coefficients.shape[1]), float) for _ in range(self._threads.count)]
        arguments = like(X), *self._rows, self._diagonal, self._scattered, X, Y, coefficients
        for step, phase in enumerate(phases[:steps]):
            exchange(Y if step % 2 else X)
            self._threads.run(lambda t, phase=phase: kernels.csr_steps(*arguments, phase[t], sums[t]))  # type: ignore[misc]
        return sums


def _drop_equal_values(rows: Rows, threads: Threads) -> tuple[Rows, Array | None]:
    """Most lattices and graphs have one value off the diagonal, so a step need not read it again and again.

    Returns rows whose `data` is that one value, for the diagonal too, and what the diagonal then lacks.
    """
    indptr, indices, data = rows
    if data.dtype.kind == "c" or not len(data):
        return rows, None
    middle = np.searchsorted(indptr, indptr[-1] // 2, "right") - 1
    at = slice(indptr[middle], indptr[middle + 1])
    value = frozen(data[at][indices[at] != middle][:1].copy())
    diagonal = np.zeros(len(indptr) - 1, data.dtype)
    if len(value) and all(
        threads.on_entries(indptr, lambda *run: kernels.split_diagonal(*rows, value[0], diagonal, *run))
    ):
        return Rows(indptr, indices, value), diagonal
    return rows, None


def _is_scattered(rows: Rows) -> bool:
    """Whether consecutive entries read X all over, so that the processor cannot prefetch by itself."""
    if len(rows.indptr) * LINE < 2 * cache_size():
        return False
    windows = [rows.indices[at : at + 1024] for at in np.linspace(0, len(rows.indices), 16, False, dtype=int)]
    return sum(len(np.unique(window // 64)) for window in windows) > sum(map(len, windows)) / 8
