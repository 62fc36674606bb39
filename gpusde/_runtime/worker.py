"""One engine's share of the start vectors, block by block."""

import threading
import weakref
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._algorithms.measurement import Measurement
from .._algorithms.recurrence import Recurrence
from .._backends.engine import Engine
from .._base.common import Floats
from .._base.messages import byte_size, dtype_advice, try_any_of
from .checkpoint import Checkpoint, WorkerState
from .progress import Progress
from .team import Team

ADVISED_MEMORY_SHARE = 0.85  # a size that is said to fit leaves room for the small arrays, and for other processes


@dataclass(frozen=True)
class Job:
    """What all workers have in common."""

    measurement: Measurement[Any]
    team: Team
    progress: Progress
    stop: threading.Event
    has_begun: threading.Event
    """It is set once there are steps that a checkpoint would save."""


class Worker:
    """The runner of one engine's start vectors, which goes on from any saved state, and saves its progress."""

    def __init__(self, job: Job, engine: Engine, state: WorkerState, checkpoint: Checkpoint | None) -> None:
        self.engine = engine
        self._job = job
        self._measurement = job.measurement
        self._checkpoint = checkpoint
        self._state = state
        self._results = [state.done]
        self._finished = state.finished
        self._gather_over_rows = engine.partition.allgather
        """It gathers a value from the ranks that share the rows, and so must all decide alike."""
        self._max_width = max(min(self._gather_over_rows(engine.product.max_width)), job.measurement.min_block_width)
        self._block: Recurrence | None = None

    def run(self, numbers: range) -> Floats | None:
        """Return the results of these start vectors, or None as soon as some have diverged."""
        measurement = self._measurement
        with self.engine.active():
            self._job.progress.add(self._finished * measurement.recurrence.steps_for(measurement.degree), self.engine)
            self._save(None)
            while rest := numbers[self._finished :]:
                sums = self._run_widest(rest.start, min(len(rest), measurement.max_block_width(rest.start)))
                if measurement.diverged(sums):
                    return None
                assert self._block is not None
                measurement.keep(self._results, self._block, rest[: len(sums)], sums)
                self._finished += len(sums)
            self._save(None)
        return measurement.join(self._results)

    def _run_widest(self, first: int, max_count: int) -> Floats:
        """Run a block from start vector `first` on, as wide as pays and fits the memory, and return its sums."""
        engine = self.engine
        measurement = self._measurement
        while True:
            saved = self._state.block
            count = saved["sums"].shape[-1] if saved else min(max_count, self._max_width)
            needed = engine.bytes_needed(count, measurement.panels)
            try:
                if self._block is None or self._block.count != count:
                    self._block = None  # its memory counts as free
                    if not all(self._gather_over_rows(engine.fits_in_memory(needed))):
                        raise _BlockTooLargeError
                    self._block = measurement.block(engine, count)
                return self._run_block(self._block, range(first, first + count))
            except MemoryError as error:
                if not engine.partition.is_whole and not isinstance(error, _BlockTooLargeError):
                    raise  # the other ranks have gone on with this width
                if count == 1:
                    raise out_of_memory(engine, needed) from error
                self._block = self._state.block = None
                self._max_width = 1 << ((count - 1).bit_length() - 1)  # the next lower power of two

    def _run_block(self, block: Recurrence, numbers: range) -> Floats:
        """Take a block through all its steps, or through those that its saved state has left."""
        state = self._state
        self._measurement.start(block, numbers)
        if state.block:
            block.restore(state.block, state.taken)
            state.block = None
        # A strong reference would close a cycle, and keep the block's memory until Python next collects garbage.
        block.should_stop = partial(Worker._should_stop, weakref.proxy(self))
        shown = 0
        while block.taken < block.steps:
            block.advance()
            self._job.has_begun.set()
            self._job.progress.add((block.taken - shown) * block.count, self.engine)
            shown = block.taken
            self._pause(block)
        return block.result()

    def _should_stop(self) -> bool:
        stop = self._job.stop.is_set()
        return any(self._gather_over_rows(stop)) if self._checkpoint else stop

    def _pause(self, block: Recurrence) -> None:
        """Between steps, heed the other ranks, save if it is time, and stop if asked."""
        self._job.team.poll()
        stop = self._job.stop.is_set()
        if self._checkpoint:
            stop, due = np.any(self._gather_over_rows((stop, self._checkpoint.due())), axis=0)
            if stop or due:
                self._save(block)
        if stop:
            is_saved = self._checkpoint is not None and self._checkpoint.is_current
            raise InterruptedError(f"the run was stopped{'; its checkpoint is saved' if is_saved else ''}")

    def _save(self, block: Recurrence | None) -> None:
        """Write the checkpoint, with the state of any block that is under way."""
        not_yet_resumed = block is None and self._state.block
        if not self._checkpoint or not_yet_resumed:
            return
        self._results = [self._measurement.join(self._results)]
        state = replace(self._state, done=self._results[0], finished=self._finished, taken=0)
        if block:
            state = replace(state, taken=block.taken, block=block.state())
        self._checkpoint.write(state)


class _BlockTooLargeError(MemoryError):
    """All ranks that share the rows have agreed that a block does not fit."""


def out_of_memory(engine: Engine, needed: int) -> MemoryError:
    """Return the error for an engine on which not even one probe fits."""
    where = "GPU" if engine.name == "cupy" else "host"
    free = engine.usable_memory()
    source = engine.source
    smaller = source.advice_on_size(ADVISED_MEMORY_SHARE * max(free, 1) / needed)
    split = "splitting the rows with gpusde.distributed.RowBlock" if source.partition.is_whole else "more ranks"
    single = None if source.fixed_dtype else dtype_advice(engine.dtype, 32)
    limit = engine.advice_on_limit(needed)
    others = "freeing some memory" if source.is_function else split if source.can_be_split else None
    return MemoryError(
        f"even one probe needs {byte_size(needed)} of {where} memory beside the matrix, and {byte_size(free)} is "
        f"{'allowed' if limit else 'free'}. " + try_any_of(limit, smaller, single, None if limit else others)
    )
