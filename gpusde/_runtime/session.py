"""The `Runner` that an algorithm is given, which lasts for one public call."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._algorithms.inspection import same_matrix
from .._algorithms.measurement import Attempt, Measurement, Result, Runner
from .._base.common import Bounds
from .._base.messages import warn
from .._base.options import Arguments, Options, check_options, check_seed
from .._operators.accept import accept
from .._operators.arrays import expects_a_gradient
from .._operators.source import Matrix, Source
from .checkpoint import REMEDY, Checkpoint, WorkerState, header_of
from .engines import choose_hardware, prepare_engines
from .halo import Halo
from .progress import Progress
from .sharing import run_on_all_workers
from .slabs import RankSlab
from .team import Team, team_of

_GPU_CAPACITY = 100  # one GPU is taken to do the work of so many CPU processes, when a request is judged absurd


@contextmanager
def session(A: Any, arguments: Arguments, *, warns_of_lost_gradient: bool = False) -> Iterator[tuple[Runner, Options]]:
    """Check a public call's matrix and options, and yield its runner. An error in the block is raised on all ranks.

    `warns_of_lost_gradient` is for results that a user could expect to carry the gradient of a tensor.
    """
    team = _find_team(A, arguments.execution.comm)
    with team.together(), ExitStack() as cleanup:
        options = check_options(arguments)
        source = accept(A)
        team.require_same(_shared_settings(source, options, arguments))
        runner = _Session(source, options, team, cleanup)
        if warns_of_lost_gradient and expects_a_gradient(A):
            runner.warn(
                "the tensor requires a gradient, but the result is plain numbers, through which none flows. "
                "If that is meant, pass A.detach()."
            )
        yield runner, options


def _shared_settings(source: Source, options: Options, arguments: Arguments) -> dict[str, Any]:
    """Return what all ranks must have been given alike, or their collective calls would not match."""
    return {
        "n": source.n,
        "exact": source.exact,
        "degree": options.degree,
        "probes": options.probes,
        "products": options.products,
        "resolution": options.resolution,
        "bounds": options.bounds,
        "outliers": options.outliers,
        "colored": options.colored,
        "method": arguments.method,
        "eps": arguments.eps,
        "rtol": arguments.rtol,
        "checkpoint": bool(options.checkpoint),
    }


def _find_team(A: Any, comm: Any) -> Team:
    """Return the ranks that work on this call. This comes before any check, so that they can fail together."""
    team = Team() if comm is None else team_of(comm)
    if isinstance(A, Matrix) and isinstance(part := A._partition, Halo | RankSlab):
        if comm is not None and team is not part.team:
            raise ValueError("comm contradicts the RowBlock's own communicator; leave it out")
        return part.team
    return team


class _Session:
    """The implementation of `Runner`, whose docstrings say what each method is for."""

    def __init__(self, source: Source, options: Options, team: Team, cleanup: ExitStack) -> None:
        self.source = source
        self._options = options
        self._team = team
        self._cleanup = cleanup
        self._engines: list[Any] = []
        self._is_first_job = True
        self._chores: list[Callable[[], object]] = []
        self._measured_products = 0

    @property
    def products_spent(self) -> int:
        return self._measured_products + self.engine.products_taken

    def prepare(self, products: float, dtype: np.dtype[Any] | None, vectors: int | None = None) -> None:
        if self._engines:
            return
        options = replace(self._options, probes=vectors or self._options.probes)
        self._engines, own = prepare_engines(self.source, options, products, dtype, self._team, self._cleanup)
        self.engine = self._engines[0]
        self._cleanup.enter_context(self.engine.active())
        self.inspection, *others = self._team.allgather(own)
        if not all(same_matrix(self.inspection.fingerprint, other.fingerprint) for other in others):
            raise ValueError("the ranks hold different matrices. To split one by rows, use distributed.RowBlock.")

    def replace_source(self, source: Source) -> None:
        self.source = source
        self._engines = []

    def saved_job(self) -> dict[str, Any]:
        path = self._options.checkpoint
        return self.broadcast(lambda: header_of(path)) if path and self._is_first_job else {}

    def capacity(self, products: float) -> int:
        backend, _ = choose_hardware(self._options.backend, self._options.devices, self.source, products, self._team)
        return self._team.size * (_GPU_CAPACITY if backend == "cupy" else 1)

    def attempts(self, settings: dict[str, Any], count: int, choose: Callable[[int], Bounds]) -> Iterator[Attempt]:
        """Go on from the attempt that a checkpoint holds. All ranks take the first rank's seed and bounds."""
        self._team.require_same(settings)
        self._checkpoints = self._open_checkpoints(settings)
        self._saved = [
            file.read(self._options.seed) if file and self._is_first_job else None for file in self._checkpoints
        ]
        saved = self._saved[0]
        start = saved.attempt if saved else (0, check_seed(self._options.seed), None)
        first, seed, resumed = self._team.allgather(start)[0]
        # A further job of this session has the same seed, and takes over the checkpoint.
        self._options = replace(self._options, seed=seed)
        self._is_first_job = False
        for attempt in range(first, count):
            bounds = resumed if attempt == first and resumed else self._team.allgather(choose(attempt))[0]
            self._attempt = Attempt(attempt, seed, bounds)
            yield self._attempt

    def _open_checkpoints(self, settings: dict[str, Any]) -> list[Checkpoint | None]:
        """Return a checkpoint for each engine, or None for each if the run saves none."""
        path = self._options.checkpoint
        engine = self.engine
        workers = len(self._engines)
        if path is None:
            return [None] * workers
        settings = {"n": self.source.n, "exact": self.source.exact, "dtype": engine.dtype.name} | settings
        settings |= {"workers": self._team.size * workers, "rows": [engine.first, engine.rows]}
        fingerprint = self.inspection.fingerprint
        return [Checkpoint(path, self._team.rank + index, settings, fingerprint) for index in range(workers)]

    def measure(self, measurement: Measurement[Result]) -> Result:
        for file, saved in zip(self._checkpoints, self._saved, strict=True):
            if file and saved and saved.attempt == self._attempt and measurement.is_another_job(saved.variant):
                raise ValueError(f"the checkpoint {file.path} is from another function f. {REMEDY}")
        self._measured_products += len(measurement.numbers) * measurement.recurrence.steps_for(measurement.degree)
        states = [self._starting_state(measurement, saved) for saved in self._saved]
        with ThreadPoolExecutor(1, "gpusde") as host:
            while self._chores:
                host.submit(self._chores.pop())
            shown = self._options.progress
            sums = run_on_all_workers(measurement, self._engines, states, self._checkpoints, self._team, shown)
        return measurement.readout(sums)

    def progress(self, label: str, total: int | None) -> Callable[[int], None]:
        bar = Progress(self._options.progress if self._team.rank == 0 else False, total, label)
        self._cleanup.callback(bar.close)
        return partial(bar.add, engine=self.engine)

    def in_background(self, chore: Callable[[], object]) -> None:
        self._chores.append(chore)

    def _starting_state(self, measurement: Measurement[Any], saved: WorkerState | None) -> WorkerState:
        """Return where a worker starts, which is at its checkpoint if that belongs to this attempt."""
        state = WorkerState(self._attempt, measurement.variant, measurement.empty(), 0)
        if saved is not None and (saved.attempt, saved.variant) == (state.attempt, state.variant):
            state = saved
        # Ranks that share rows move in step, but a kill can fall between their saves.
        counts, steps = zip(*self.source.partition.allgather((state.finished, state.taken)), strict=True)
        if len(set(counts)) > 1:
            return WorkerState(state.attempt, state.variant, *measurement.truncate(state.done, min(counts)))
        if len(set(steps)) > 1:
            return replace(state, taken=0, block=None)
        return state

    def broadcast(self, compute: Callable[[], Result]) -> Result:
        return self._team.allgather(compute() if self._team.rank == 0 else None)[0]

    def allgather(self, value: Result) -> list[Result]:
        return self._team.allgather(value)

    def warn(self, message: str) -> None:
        if self._team.rank == 0:
            warn(message)
