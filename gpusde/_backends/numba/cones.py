"""The Chebyshev recurrence from a few rows. After k steps it has reached only the rows within k bonds: its cone.

In the order in which they are reached, the rows form shells, each of which refers only to itself and the two beside it.
So the steps of a sweep can follow each other through the cache, one shell apart.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..._base.common import Array
from ..._base.compiler import kernel
from ..._base.resources import cache_size
from ..._operators.arrays import CSR
from . import barrier
from .compressed import CompressedLayout
from .memory import add_up, aligned, by_part, read_only
from .padded import MAX_PADDING, PaddedLayout
from .threads import Threads

_MIN_ROWS = 20_000  # on a smaller matrix whole panels are done before these kernels have loaded
_MAX_WORK = 5e10  # so many entries times columns take about half a minute, and are lost if the run is stopped
_STEPS_PER_SWEEP = 8  # as in a tiled sweep of whole panels
_MIN_BAND_ROWS = 512  # thinner shells are taken together, as each task has an overhead
_VISITS_TO_PAD = 32  # so many visits to the average row repay a padded copy of the matrix
_PANEL_ROW_TIME = 2  # a panel's row costs this beside its columns, in units of one column's time
_CONE_ROW_TIME = 5  # a cone's row costs this, in the same unit
_OUT_OF_CACHE_FACTOR = 2  # a cone is so much slower if its shells overflow the cache


def run_in_cones(
    source: Any,
    starts: Any,
    step_coefficients: Any,
    sums: Array,
    threads: Threads,
    free_bytes: float,
    should_stop: Callable[[], bool],
) -> bool:
    """Do `Product.run_from_sparse_starts`. Each thread takes start vectors of its own, in a cone of its own."""
    rows = source.host_csr if source.n >= _MIN_ROWS else None
    count = starts.shape[1]
    steps = len(sums)
    parts = np.array_split(np.arange(count), min(threads.count, count))
    copies = len(parts) * (1 + MAX_PADDING)
    needed = copies * source.bytes_in(starts.dtype) + 4 * source.n * count * starts.dtype.itemsize
    if rows is None or needed > free_bytes / 2 or not all(starts[:, part].nnz for part in parts):
        return False

    def for_each_part(job: Any) -> list[Any]:
        return threads.run(lambda thread: job(thread) if thread < len(parts) else None)[: len(parts)]

    cones = for_each_part(lambda at: _Cone(rows, starts[:, parts[at]], steps))
    work = sum(cone.ends.sum() for cone in cones) / len(cones) * count * source.entries / source.n
    if (
        max(cone.time for cone in cones) > steps * source.n * (_PANEL_ROW_TIME + count) / threads.count
        or work > _MAX_WORK
    ):
        return False
    results = for_each_part(lambda at: cones[at].sums(step_coefficients, should_stop))
    if any(result is None for result in results):
        return False
    sums[:, :, :count] = np.concatenate(results, axis=2)
    return True


class _Cone:
    """The rows within `steps` bonds of some start vectors, as a matrix of their own, shell by shell."""

    def __init__(self, rows: CSR, starts: Any, steps: int) -> None:
        seeds = np.unique(starts.indices)
        index = rows.indices.dtype
        n = len(rows.indptr) - 1
        self._starts = starts[seeds].toarray()
        self._width = 1 << (starts.shape[1] - 1).bit_length()
        places = np.full(n, -1, index)
        order = np.empty(n, index)
        places[seeds] = np.arange(len(seeds))
        order[: len(seeds)] = seeds
        self.ends = np.full(steps + 1, len(seeds))
        """The number of rows within each number of bonds."""
        own = CSR(np.zeros(n + 1, index), np.empty(len(rows.data), index), np.empty(len(rows.data), starts.dtype))
        _search(*map(read_only, rows), places, order, self.ends, *own)
        indptr = own.indptr[: self.ends[-1] + 1]
        self._rows = CSR(indptr, own.indices[: indptr[-1]], own.data[: indptr[-1]])

    @property
    def time(self) -> float:
        """The forecast time of all steps, in units of one column of one row of a panel."""
        in_a_sweep = (_STEPS_PER_SWEEP + 2) * np.diff(self.ends).max() * 2 * self._width * self._starts.itemsize
        return float(_CONE_ROW_TIME * self.ends.sum() * (_OUT_OF_CACHE_FACTOR if in_a_sweep > cache_size() else 1))

    def _layout(self) -> PaddedLayout | CompressedLayout:
        if self.ends.sum() >= _VISITS_TO_PAD * self.ends[-1] and (padded := PaddedLayout.of(self._rows)):
            return padded
        matrix = CompressedLayout(self._rows)
        return matrix.without_equal_values(Threads(0)) or matrix

    def sums(self, step_coefficients: Any, should_stop: Callable[[], bool]) -> Array | None:
        """Take all steps and return their sums, or None if the run is to stop."""
        seeds, count = self._starts.shape
        dtype = self._starts.dtype
        steps = len(self.ends) - 1
        X, Y = (aligned((self.ends[-1], self._width), dtype) for _ in range(2))
        X[:seeds, :count] = self._starts
        step, lanes = self._layout().steps_on(X)
        first, later = (by_part(np.outer(row, np.ones(self._width)), dtype) for row in step_coefficients)
        parts = aligned((steps, 2, lanes), float)
        barrier_state = barrier.new_barrier_state(1)
        cuts = np.unique([0, *self.ends[np.diff(self.ends // _MIN_BAND_ROWS, prepend=0) > 0], self.ends[-1]])
        tasks = lru_cache(maxsize=1)(partial(_tasks, cuts))  # all sweeps are alike once the cone has filled the matrix
        step(X, Y, first, tasks(self.ends[1]), parts[:1], barrier_state)
        for start in range(1, steps, _STEPS_PER_SWEEP):
            if should_stop():
                return None
            step(Y, X, later, tasks(*self.ends[start + 1 :][:_STEPS_PER_SWEEP]), parts[start:], barrier_state)
        add_up([parts], sums := np.empty((steps, 2, self._width)), dtype)
        return sums[:, :, :count]


def _tasks(cuts: Array, *ends: int) -> Array:
    """Return the tasks (first row, end row, step) of one sweep, in which the steps reach the rows before these `ends`.

    Each covers a band between two `cuts`. A band's next step follows as soon as the band after it has had this one.
    """
    bands, steps = np.indices((int(np.searchsorted(cuts, ends[-1])), len(ends))).reshape(2, -1)
    tasks = np.column_stack([cuts[bands], np.minimum(cuts[bands + 1], np.take(ends, steps)), steps])
    tasks = tasks[np.lexsort((steps, bands + steps))]
    return tasks[tasks[:, 0] < tasks[:, 1]]


@kernel
def _search(
    indptr: Array,
    indices: Array,
    data: Array,
    places: Array,
    order: Array,
    ends: Array,
    own_indptr: Array,
    own_indices: Array,
    own_data: Array,
) -> None:
    """Copy the rows in breadth-first order. The last shell's bonds to rows beyond it are left out."""
    found = ends[0]
    row = 0
    entry = 0
    for shell in range(len(ends)):
        ends[shell] = found
        while row < ends[shell]:
            for p in range(np.uint64(indptr[order[row]]), np.uint64(indptr[order[row] + 1])):
                column = np.uint64(indices[p])
                if places[column] < 0 and shell + 1 < len(ends):
                    places[column] = found
                    order[found] = column
                    found += 1
                if places[column] >= 0:
                    own_indices[entry] = places[column]
                    own_data[entry] = data[p]
                    entry += 1
            row += 1
            own_indptr[row] = entry
