"""Running a layout's kernel on all threads, for one step or for several in one sweep through the cache."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, Protocol

from ..._base.common import Array
from ..._base.compiler import has_fast_level_3
from ..._base.resources import cache_size
from . import barrier, schedule
from .memory import add_up, aligned, by_part
from .threads import Threads

_TILINGS = (2, 8, 6), (2, 4, 4), (3, 8, 0)
"""In order of preference: a cache level, the steps in a sweep, and the least width of a strip, in lattice lines.

Each step fetches a line again at a strip's edge, so narrow strips gain less from more steps than they lose.
Where level 3 is fast, only the last is used: its long strips keep the processor's prefetcher ahead.
"""


class Steps(NamedTuple):
    """A layout's kernel, for panels of one width."""

    kernel: Callable[[Array, Array, Array, Array, Array, Array], None]
    """Given X, Y, coefficients, tasks, sums and a gate, it takes each task's step. Odd steps swap X and Y."""
    lanes: int
    """The length of its sums, which cycle through a panel's real columns."""


class Layout(Protocol):
    """A matrix as one kernel reads it."""

    @property
    def pattern(self) -> schedule.Pattern: ...

    @property
    def read_bytes(self) -> int:
        """The bytes of the matrix that each step reads."""

    @property
    def scattered(self) -> bool:
        """Whether the rows of X are read all over, so that no order of steps keeps them in the cache."""

    def steps_on(self, X: Array) -> Steps:
        """Return the kernel for panels like this one."""


class Sweeps:
    """The steps of one matrix, with a schedule for each width of panel."""

    def __init__(self, layout: Layout, threads: Threads, sent: Array | None, stride: int) -> None:
        """Plan single steps. A sweep has at most `stride` steps, and `sent` lists any rows that other ranks read."""
        self._layout = layout
        self._threads = threads
        self._sent = sent
        self._stride = stride
        self._single = [schedule.one_step(layout.pattern, threads.count)]
        self._steps: dict[int, Steps] = {}
        self._plans: dict[int, list[schedule.Phase]] = {}

    def run(self, X: Array, Y: Array, coefficients: Array, sums: Array, exchange: Callable[[Array], None]) -> None:
        """Take a step for each row of `sums`. `exchange` brings a panel's ghost rows up to date."""
        width = X.shape[1]
        table = by_part(coefficients, X.dtype)
        if width not in self._steps:
            self._steps[width] = self._layout.steps_on(X)
        if len(sums) > 1 and width not in self._plans:
            self._plans[width] = self._whole_sweep(self._plan(X))
        kernel, lanes = self._steps[width]
        parts = [aligned((len(sums), 2, lanes), float) for _ in range(self._threads.count)]
        for step, phase in enumerate(self._plans[width][: len(sums)] if len(sums) > 1 else self._single):
            exchange(Y if step % 2 else X)
            self._run_phase(partial(kernel, X, Y, table), phase, parts)
        add_up(parts, sums, X.dtype)

    def _run_phase(self, kernel: Callable[..., None], phase: schedule.Phase, parts: list[Array]) -> None:
        """Run each thread's tasks of one phase, and leave its sums in its own array of `parts`."""
        barrier_state = barrier.new_barrier_state(self._threads.count)

        def job(thread: int) -> None:
            try:
                kernel(phase[thread], parts[thread], barrier_state)
            finally:  # by then all have passed the last meeting, unless this one failed
                barrier.release_forever(barrier_state)

        try:
            self._threads.run(job)
        finally:
            barrier.release_forever(barrier_state)

    def _whole_sweep(self, phases: list[schedule.Phase]) -> list[schedule.Phase]:
        """Repeat the phases to fill a sweep, and join them unless rows are exchanged between the steps.

        Threads then wait for each other inside the kernel.
        """
        phases = schedule.repeated(phases, self._stride)
        return [schedule.joined(phases)] if self._sent is None and barrier.IS_AVAILABLE else phases

    def _plan(self, X: Array) -> list[schedule.Phase]:
        """Schedule several steps at once, if the work overflows the cache and the matrix is banded enough."""
        size = self._layout.read_bytes + 2 * X.nbytes
        if size <= 2 * cache_size() * self._threads.count or self._layout.scattered or self._neighbors is None:
            return self._single
        pattern = self._layout.pattern
        band = pattern.band()
        for level, steps, min_lines in _TILINGS[-1:] if has_fast_level_3() else _TILINGS:
            strip = cache_size(level) // 2 * pattern.rows // size // (steps + 2)  # a plane for each step, and two more
            if strip >= min_lines * band.line:
                break
        cuts = pattern.split(self._threads.count)
        return schedule.several_steps(pattern.rows, self._neighbors, cuts, self._sent, steps, band.plane, strip)

    @cached_property
    def _neighbors(self) -> Array | None:
        return self._layout.pattern.neighbor_table(self._threads)
