"""One engine's share of the probes, block by block."""

import threading
from dataclasses import dataclass, replace

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import SIGNS_PER_WORD, Probes
from .._common import Floats, byte_size, to_host
from .._operators.accept import not_finite
from .._team import Team
from .checkpoint import Checkpoint, Position
from .noise import probes_per_product
from .progress import Progress
from .recurrences import Recurrence


@dataclass(frozen=True)
class Job:
    """What all workers have in common."""

    recurrence: type[Recurrence]
    degree: int
    probes: int
    n: int
    team: Team
    progress: Progress
    stop: threading.Event

    @property
    def norm(self) -> int:
        """A probe's squared norm. From n probes on, they are the unit vectors."""
        return 1 if self.probes >= self.n else self.n


class Worker:
    def __init__(self, job: Job, engine: Engine, position: Position, checkpoint: Checkpoint | None) -> None:
        self._job, self._engine, self._checkpoint = job, engine, checkpoint
        self._position, self._results = position, [position.done]
        self._widest = min(engine.team.gather(engine.widest()))
        self._block: Recurrence | None = None

    def run(self, numbers: range) -> Floats | None:
        """The results for these probes, or None as soon as one shows that the bounds are too tight."""
        job, source = self._job, self._engine.source
        group = SIGNS_PER_WORD if source.exact else probes_per_product(source, job.probes)
        first = numbers.start + len(self._position.done)
        with self._engine.active():
            job.progress.add((first - numbers.start) * job.recurrence.steps_for(job.degree), self._engine)
            self._save(None)
            while first < numbers.stop:
                room = min(numbers.stop - first, group - first % group, SIGNS_PER_WORD - first % SIGNS_PER_WORD)
                result = self._run_widest(first, room)
                if source.exact and self._blew_up(result):
                    return None
                self._results.append(result)
                first += len(result)
            self._save(None)
        return np.concatenate(self._results)

    def _blew_up(self, result: Floats) -> bool:
        """Within the bounds no vector outgrows its probe, and outside them one grows step by step."""
        for sums in result.transpose(1, 0, 2) if not np.abs(result).max() <= 2 * self._job.n else ():
            if not np.isfinite(sums).all():
                raise not_finite(self._engine.source)
            if sums[:, 1].max() > 2 * self._job.n:
                return True
        return False

    def _run_widest(self, first: int, room: int) -> Floats:
        """Run as many probes as pay and fit."""
        engine, saved = self._engine, self._position.block
        while True:
            count = saved[0].shape[1] if saved else min(room, self._widest)
            needed = engine.bytes_needed(count, self._job.recurrence.panels)
            try:
                if self._block is None or self._block.count != count:
                    self._block = None
                    if not all(engine.team.gather(needed <= 0.95 * engine.free_memory())):
                        raise _NoRoomError
                    self._block = self._job.recurrence(engine, self._position.bounds, self._job.degree, count)
                return self._run_block(self._block, range(first, first + count))
            except MemoryError as error:
                if engine.team.size > 1 and not isinstance(error, _NoRoomError):
                    raise  # the other ranks have gone on with this width
                self._block, self._widest, saved = None, 1 << max((count - 1).bit_length() - 1, 0), None
                self._position.block = None
                if count == 1:
                    raise out_of_memory(engine, needed) from error

    def _run_block(self, block: Recurrence, numbers: range) -> Floats:
        job, engine, position = self._job, self._engine, self._position
        probes = Probes.units(numbers) if job.probes >= job.n else Probes.signs(position.seed, numbers)
        block.start(probes, position.seed, numbers.start)
        if position.block:
            for array, saved in zip((block.X, block.Y, block.sums), position.block, strict=True):
                array[: len(saved), ..., : block.count] = engine.xp.asarray(saved)
            block.taken, position.block = position.taken, None
        shown = 0
        while block.taken < block.steps:
            block.advance()
            job.progress.add((block.taken - shown) * block.count, engine)
            shown = block.taken
            self._pause(block)
        return block.result()

    def _pause(self, block: Recurrence) -> None:
        """Between steps: heed the other ranks, save if it is time, and stop if asked."""
        self._job.team.poll()
        stop = self._job.stop.is_set()
        if self._checkpoint:
            votes = self._engine.team.gather((stop, self._checkpoint.due()))
            stop, due = np.any(votes, axis=0)
            if stop or due:
                self._save(block)
        if stop:
            raise InterruptedError("the run was stopped" + ("; its checkpoint is saved" * bool(self._checkpoint)))

    def _save(self, block: Recurrence | None) -> None:
        if not self._checkpoint or (block is None and self._position.block):
            return
        self._results = [np.concatenate(self._results)]
        position = replace(self._position, done=self._results[0], taken=0)
        if block:
            rows = self._engine.rows
            X, Y, sums = (to_host(a)[..., : block.count] for a in (block.X[:rows], block.Y[:rows], block.sums))
            position = replace(position, taken=block.taken, block=(X, Y, sums))
        self._checkpoint.write(position)


class _NoRoomError(MemoryError):
    """All ranks that share the rows have agreed that a block does not fit."""


def out_of_memory(engine: Engine, needed: int) -> MemoryError:
    where = "GPU" if engine.name == "cupy" else "host"
    return MemoryError(
        f"even one probe needs {byte_size(needed)} of {where} memory beside the matrix, and "
        f"{byte_size(engine.free_memory())} is free. Try dtype='float32', or split the rows with "
        "gpusde.distributed.RowBlock."
    )
