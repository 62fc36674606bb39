"""The order in which threads visit rows, for one step or for several steps in one sweep.

Rows are cut into chunks. Step s on a chunk reads step s - 1 on the chunk's neighbors and overwrites
step s - 2, which those same neighbors read for their step s - 1. So it may run as soon as they have all
finished step s - 1. In a banded matrix that is while their rows are still in the cache.

A lattice's band is a whole plane, too wide for the cache, so the planes are walked in strips. This choice
of order affects only speed: any order gives a correct schedule.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base.common import Array
from ..._base.compiler import kernel
from .barrier import BARRIER_TASK
from .memory import read_only
from .threads import Threads

Phase = list[Array]
"""For each thread, its tasks (first row, end row, step). Threads meet at the end of a phase."""

_CHUNK = 64
_MOST_NEIGHBORS = 32
_ROW_COST = 4  # a row's own reads and writes, in entries
_SAMPLE = 63  # rows that show the band


def split(indptr: Array, threads: int) -> Array:
    """Chunk numbers that divide the work evenly."""
    starts = np.append(np.arange(0, len(indptr) - 1, _CHUNK), len(indptr) - 1)
    work = indptr[starts] + _ROW_COST * starts
    return np.append(np.searchsorted(work, work[-1] * np.arange(threads) / threads), len(starts) - 1)


def _tasks(chunks: Array, steps: Array | int, rows: int) -> Array:
    tasks = np.empty((len(chunks), 3), np.int32 if rows < 2**31 - _CHUNK else np.int64)
    tasks[:, 0], tasks[:, 1], tasks[:, 2] = chunks * _CHUNK, np.minimum((chunks + 1) * _CHUNK, rows), steps
    return tasks


def one_step(indptr: Array, threads: int) -> Phase:
    return np.split(_tasks(np.arange((cuts := split(indptr, threads))[-1]), 0, len(indptr) - 1), cuts[1:-1])


@kernel
def _list_neighbors(indptr: Array, indices: Array, table: Array, seen: Array, first: int, last: int) -> bool:
    """Record in `table` the chunks that each chunk reads, with len(table) for ghost rows.

    Gives up, with False, when a chunk has too many. `seen` is scratch: a -1 for each of those numbers.
    """
    rows = len(indptr) - 1
    for chunk in range(first, last):
        found = 0
        for slot in range(table.shape[1]):
            table[chunk, slot] = chunk
        for p in range(np.uint64(indptr[chunk * _CHUNK]), np.uint64(indptr[min((chunk + 1) * _CHUNK, rows)])):
            other = np.uint64(indices[p]) // np.uint64(_CHUNK) if indices[p] < rows else np.uint64(len(table))
            if seen[other] != chunk:
                if found == table.shape[1]:
                    return False
                seen[other], table[chunk, found] = chunk, other
                found += 1
    return True


def neighbor_table(indptr: Array, indices: Array, threads: Threads) -> Array | None:
    """For each chunk, those that it reads. None if some read too many."""
    table, cuts = np.empty((-(-(len(indptr) - 1) // _CHUNK), _MOST_NEIGHBORS), np.int32), split(indptr, threads.count)

    def run(t: int) -> bool:
        seen = np.full(len(table) + 1, -1, np.int32)
        return bool(_list_neighbors(read_only(indptr), read_only(indices), table, seen, cuts[t], cuts[t + 1]))

    return table if all(threads.run(run)) else None


@kernel
def _ready_times(table: Array, owner: Array, times: Array, never: int) -> None:
    """times[s, c]: when the thread that owns chunk c has done step s - 1 on all its neighbors."""
    for step in range(1, len(times)):
        before, now = times[step - 1], times[step]
        for chunk in range(len(table)):
            now[chunk] = before[chunk]
        for chunk in range(len(table)):
            for other in table[chunk]:
                if other == len(table):
                    now[chunk] = never
                elif other != chunk:  # both ways, since stored zeros need not be symmetric
                    same = owner[other] == owner[chunk]
                    now[chunk] = max(now[chunk], before[other] if same else never)
                    now[other] = max(now[other], before[chunk] if same else never)


class Band(NamedTuple):
    """The sizes, in rows, of the lattice that a matrix looks like."""

    plane: int
    line: int
    """How far a row reaches sideways within the planes. It is at least a chunk."""


def band_of(indptr: Array, indices: Array) -> Band:
    """From the medians of a sample, which pass over the rows that wrap round."""
    sample = np.random.default_rng(0).integers(len(indptr) - 1, size=_SAMPLE)
    offsets = [indices[indptr[i] : indptr[i + 1]] - i for i in sample]
    plane = max(1, int(np.median([each.max(initial=0) for each in offsets])))
    line = np.median([np.abs((each + plane // 2) % plane - plane // 2).max(initial=0) for each in offsets])
    return Band(plane, max(int(line), _CHUNK))


def _visiting_order(rows: int, plane: int, strip: int) -> Array:
    """For each chunk, the time of its first step: strip by strip, and within a strip plane by plane."""
    strip = max(strip, _CHUNK)
    plane = max(plane, strip)
    strips = -(-plane // strip)
    layer, within = np.divmod(np.arange(0, rows, _CHUNK), plane)
    return within * strips // plane * (layer[-1] + 1) + layer


def several_steps(
    rows: int, table: Array, cuts: Array, sent: Array | None, steps: int, plane: int, strip: int
) -> list[Phase]:
    """A phase for each step. The first holds all that threads can do alone; the others, what is left.

    `sent` lists the rows that other ranks read after each step, which therefore must not run ahead.
    """
    threads = len(cuts) - 1
    times = np.empty((steps, len(table)), np.int32)
    times[0] = _visiting_order(rows, plane, strip)
    never = int(times[0].max()) + 1
    if sent is not None:
        table[np.unique(sent // _CHUNK), -1] = len(table)
    _ready_times(table, np.repeat(np.arange(threads), np.diff(cuts)), times, never)

    alone = []
    for first, last in pairwise(cuts):
        own = times[:, first:last].ravel()
        order = np.argsort(own, kind="stable")[: np.count_nonzero(own < never)]
        step, chunk = np.divmod(order, max(last - first, 1))
        alone.append(_tasks(first + chunk, step, rows))
    left = (_tasks(np.flatnonzero(times[step] == never), step, rows) for step in range(1, steps))
    return [alone, *(np.array_split(tasks, threads) for tasks in left)]


def repeated(phases: list[Phase], steps: int) -> list[Phase]:
    """The same schedule again and again, for so many steps."""

    def later(phase: Phase, by: int) -> Phase:
        return [tasks + np.array([0, 0, by], tasks.dtype) for tasks in phase]

    return [later(phases[step % len(phases)], step - step % len(phases)) for step in range(steps)]


def joined(phases: list[Phase]) -> Phase:
    """One phase, with a numbered meeting between each two of these."""
    meetings = [np.array([[number, 0, BARRIER_TASK]], phases[0][0].dtype) for number in range(len(phases))]
    return [
        np.concatenate([part for pair in zip(meetings, own, strict=True) for part in pair][1:])
        for own in zip(*phases, strict=True)
    ]
