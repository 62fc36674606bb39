"""The order in which threads visit rows, for one step or for several steps in one sweep.

Rows are cut into chunks. Step s on a chunk reads step s - 1 on the chunk's neighbors and overwrites
step s - 2, which those same neighbors read for their step s - 1. So it may run as soon as they have all
finished step s - 1. In a banded matrix that is while their rows are still in the cache.

A lattice's band is a whole plane, too wide for the cache, so the planes are walked in strips. This choice
of order affects only speed: any order gives a correct schedule.
"""

from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.common import Array
from ..._base.compiler import kernel
from .barrier import BARRIER_TASK
from .threads import Threads

Phase = list[Array]
"""The tasks (first row, end row, step) of each thread. All threads wait for each other at the end of a phase."""

CHUNK = 64  # rows are scheduled so many at a time, which is four blocks of a stencil


def _tasks(chunks: Array, steps: Array | int, rows: int) -> Array:
    """Return the tasks (first row, end row, step) for these chunks."""
    tasks = np.empty((len(chunks), 3), np.int32 if rows < 2**31 - CHUNK else np.int64)
    tasks[:, 0] = chunks * CHUNK
    tasks[:, 1] = np.minimum((chunks + 1) * CHUNK, rows)
    tasks[:, 2] = steps
    return tasks


@kernel
def _ready_times(table: Array, owner: Array, times: Array, never: int) -> None:
    """Fill in times[s, c], which is when the thread that owns chunk c has done step s - 1 on all its neighbors.

    It is `never` if that depends on another thread or rank.
    """
    for step in range(1, len(times)):
        before = times[step - 1]
        now = times[step]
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


class Pattern(Protocol):
    """Which rows read which. This is all that a schedule needs to know of a matrix, so it need have no entries."""

    @property
    def rows(self) -> int: ...

    def split(self, threads: int) -> Array:
        """Return the chunk at which each thread's even share of the work begins, and then the number of chunks."""

    def band(self) -> Band:
        """Return the sizes of the lattice that the matrix looks like."""

    def neighbor_table(self, threads: Threads) -> Array | None:
        """Return a row for each chunk, with the chunks that it reads, or None if some chunk reads too many.

        Spare places hold the chunk's own number. The number of chunks stands for any ghost row.
        """


def one_step(pattern: Pattern, threads: int) -> Phase:
    """Return the schedule of a single step."""
    cuts = pattern.split(threads)
    return np.split(_tasks(np.arange(cuts[-1]), 0, pattern.rows), cuts[1:-1])


def _visiting_order(rows: int, plane: int, strip: int) -> Array:
    """Return the time of each chunk's first step. They go strip by strip, and within a strip plane by plane."""
    strip = max(strip, CHUNK)
    plane = max(plane, strip)
    strips = -(-plane // strip)
    layer, within = np.divmod(np.arange(0, rows, CHUNK), plane)
    return within * strips // plane * (layer[-1] + 1) + layer


def several_steps(
    rows: int, table: Array, cuts: Array, sent: Array | None, steps: int, plane: int, strip: int
) -> list[Phase]:
    """Return a phase for each step. The first holds all that threads can do alone, and the others what is left.

    `sent` lists the rows that other ranks read after each step, which therefore must not run ahead.
    """
    threads = len(cuts) - 1
    times = np.empty((steps, len(table)), np.int32)
    times[0] = _visiting_order(rows, plane, strip)
    never = int(times[0].max()) + 1
    if sent is not None:
        table[np.unique(sent // CHUNK), -1] = len(table)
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
    """Return the same schedule again and again, for so many steps."""

    def later(phase: Phase, by: int) -> Phase:
        return [tasks + np.array([0, 0, by], tasks.dtype) for tasks in phase]

    return [later(phases[step % len(phases)], step - step % len(phases)) for step in range(steps)]


def joined(phases: list[Phase]) -> Phase:
    """Return these phases as one, with a numbered barrier task between each two."""
    meetings = [np.array([[number, 0, BARRIER_TASK]], phases[0][0].dtype) for number in range(len(phases))]
    return [
        np.concatenate([part for pair in zip(meetings, own, strict=True) for part in pair][1:])
        for own in zip(*phases, strict=True)
    ]
