"""A whole run: set up the engines, settle the seed and the bounds, share out the probes, judge the result."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._common import Bounds, Floats, warn
from .._operators.sources import Sampled, Source, Wrapped
from .._record import Record
from .._resources import require_memory
from .._team import Team, team_of
from . import noise
from .bounds import (
    ATTEMPTS,
    ATTEMPTS_WITH_ONE_END,
    estimate_bounds,
    missed,
    moments_allow,
    visibly_outside,
    with_given_ends,
)
from .checkpoint import Checkpoint, Position, deferred_signals
from .options import Options, check_seed
from .preparation import agree_on_matrix, prepare_engines, require_same
from .progress import Progress
from .recurrences import Chebyshev, Lanczos, NoisyChebyshev, Recurrence
from .worker import Job, Worker


def find_team(A: Any, comm: Any) -> Team:
    """The processes that take part. It comes before any check, so that they can fail together."""
    team = Team() if comm is None else team_of(comm)
    if isinstance(A, Wrapped) and (halo := A._source.halo):
        if comm is not None and team is not halo.team:
            raise ValueError("comm contradicts the RowBlock's own communicator; leave it out")
        return halo.team
    return team


def run(source: Source, options: Options, team: Team, known: Record | None = None) -> Record:
    """The moments of `source`. The probes of `known`, an earlier run, are reused where they can be."""
    options = replace(options, probes=min(options.probes, source.n))
    if known:
        options = replace(
            options, dtype=np.result_type(known.dtype, np.complex64 if source.dtype.kind == "c" else "f4")
        )
    _require_room(options)
    if options.lanczos and not source.exact:
        raise ValueError("method='slq' needs exact products; with inexact ones use 'mm', 'maxent' or 'kpm'")
    with ExitStack() as cleanup:
        return _Run(source, options, team, known, cleanup).record()


def _require_room(options: Options) -> None:
    require_memory(48 * options.probes * options.degree, f"degree {options.degree} with {options.probes} probes")


class _Run:
    def __init__(self, source: Source, options: Options, team: Team, known: Record | None, cleanup: ExitStack) -> None:
        self.source, self.options, self.team, self.known = source, options, team, known
        self.recurrence: type[Recurrence] = (
            Lanczos if options.lanczos else Chebyshev if source.exact else NoisyChebyshev
        )
        settings: dict[str, Any] = {
            "n": source.n,
            "degree": options.degree,
            "probes": options.probes,
            "bounds": None if options.bounds == (None, None) else list(options.bounds),
            "slq": options.lanczos,
            "exact": source.exact,
        }
        require_same(team, settings | {"resolution": options.resolution, "checkpoint": bool(options.checkpoint)})
        self.engines, found = prepare_engines(source, options, team, cleanup)
        self.found = agree_on_matrix(source, found, team, known)
        self.first_bounds = None if known is None else known.bounds
        if options.resolution is not None:
            self.first_bounds = self._settle_bounds(None, 0)
            self.options = options = replace(options, degree=options.degree_for(self.first_bounds))
            settings["degree"] = options.degree
            _require_room(options)

        self.checkpoints: list[Checkpoint | None] = [None] * len(self.engines)
        if options.checkpoint:
            settings |= {
                "dtype": self.engines[0].dtype.name,
                "refined_from": known and [known.degree, known.probes],  # whose probes it does not hold
                "workers": team.size * len(self.engines),
                "rows": [self.engines[0].first, self.engines[0].rows],
            }
            self.checkpoints = [
                Checkpoint(options.checkpoint, team.rank + index, settings, self.found.fingerprint)
                for index in range(len(self.engines))
            ]
        self.saved = [file and file.read(options.seed) for file in self.checkpoints]

    def record(self) -> Record:
        options = self.options
        first = self.saved[0]
        start = (first.seed, first.attempt, first.bounds) if first else (check_seed(options.seed), 0, None)
        seed, first_attempt, bounds = self.team.gather(start)[0]
        bounds = bounds or self.first_bounds
        attempts = (ATTEMPTS, ATTEMPTS_WITH_ONE_END, 1)[2 - options.bounds.count(None)]
        for attempt in range(first_attempt, attempts):
            bounds = self._settle_bounds(bounds, attempt)
            if record := self._attempt(seed, bounds, attempt):
                return record
            bounds = None
        if options.bounds != (None, None):
            raise self._missed()
        raise ValueError(
            "no bounds that were tried hold the spectrum. If the products are not exactly linear or not "
            "repeatable, use gpusde.Operator(..., exact=False); otherwise pass bounds=(low, high)."
        )

    def _settle_bounds(self, resumed: Bounds | None, attempt: int) -> Bounds:
        engine, given = self.engines[0], self.options.bounds
        with engine.active():
            if resumed is None and None in given:
                resumed = estimate_bounds(engine, self.found, attempt)
            bounds = with_given_ends(resumed or (0, 0), given)
            if given != (None, None) and visibly_outside(engine, self.found, bounds, self.options.degree):
                raise self._missed()
        return self.team.gather(bounds)[0]

    def _missed(self) -> ValueError:
        return missed(self.options.bounds, np.finfo(self.engines[0].dtype).bits == 32)

    def _attempt(self, seed: int, bounds: Bounds, attempt: int) -> Record | None:
        """None if the bounds prove too tight."""
        options, source, known = self.options, self.source, self.known
        reusable = known and (known.bounds, known.degree) == (bounds, options.degree) and source.exact
        if not reusable or options.probes == source.n:
            known = None
        slots = self.recurrence.slots_for(options.degree)
        fresh = Position(seed, bounds, attempt, np.empty((0, slots, 2)))
        sums = self._share_out(range(known.probes if known else 0, options.probes), fresh)
        if sums is None:
            return None
        norm = 1 if options.probes == source.n else source.n
        with np.errstate(all="ignore"):
            samples = self.recurrence.samples(sums, norm, options.degree)
        jacobi = Lanczos.jacobi(sums) if options.lanczos else None
        if known:
            samples = np.concatenate([known.samples, samples])
            jacobi = None if jacobi is None or known.jacobi is None else np.concatenate([known.jacobi, jacobi])
        record = Record(
            samples=samples,
            bounds=bounds,
            n=source.n,
            seed=seed,
            backend=self.team.gather(self.engines[0].name)[0],
            dtype=self.engines[0].dtype.name,
            bounds_given=(options.bounds[0] is not None, options.bounds[1] is not None),
            rounding=self.found.rounding(bounds),
            degree_asked=options.degree,
            fingerprint=self.found.fingerprint,
            share=source.share if isinstance(source, Sampled) else None,
            jacobi=jacobi,
        )
        return self._judge(record) if source.exact else self._guard(record, sums[:, :, 1] / norm)

    def _judge(self, record: Record) -> Record | None:
        rounding = self.found.rounding(record.bounds)
        if not (np.abs(record.samples).max() < 1e100 and moments_allow(record.values, rounding)):
            return None
        one_eigenvalue = self.found.spread < 8 * self.found.epsilon * abs(self.found.mean)
        if rounding * record.degree > 0.05 and not one_eigenvalue:
            warn(
                f"rounding errors are {rounding:.1g} of the spectrum's half-width, too much for degree "
                f"{record.degree}. Subtract the shift from the matrix, or work in float64."
            )
        return record

    def _guard(self, record: Record, energies: Floats) -> Record | None:
        source = self.source
        measured = noise.measure(source, record.samples, energies)
        low, high = record.bounds
        certain = isinstance(source, Sampled) and low <= source.bounds[0] and high >= source.bounds[1]
        if measured.outside and not certain:
            return None
        if len(measured.errors) <= record.degree and self.team.rank == 0:
            warn(noise.advice(source, measured, record.degree))
        return replace(record, samples=record.samples[:, : len(measured.errors)].copy(), noise=measured.errors)

    def _positions(self, fresh: Position) -> list[Position]:
        """Where each worker starts: at its checkpoint, if that belongs to this attempt."""
        wanted = fresh.seed, fresh.bounds
        positions = [old if old and (old.seed, old.bounds) == wanted else replace(fresh) for old in self.saved]
        # Ranks that share rows move in step, but a kill can fall between their saves.
        own = positions[0]
        marks = self.engines[0].team.gather((len(own.done), own.taken))
        if len(set(marks)) > 1:
            positions[0] = replace(fresh, done=own.done[: min(marks)[0]])
        return positions

    def _share_out(self, numbers: range, fresh: Position) -> Floats | None:
        options, team, engines = self.options, self.team, self.engines
        own = numbers if self.source.halo else _part(numbers, team.rank, team.size)
        total = len(own) * self.recurrence.steps_for(options.degree)
        with ExitStack() as stack:
            progress = stack.enter_context(closing(Progress(team.rank == 0 and options.progress, total)))
            job = Job(self.recurrence, options.degree, options.probes, self.source.n, team, progress, threading.Event())
            if options.checkpoint:
                stack.enter_context(deferred_signals(job.stop))
            workers = [Worker(job, *own) for own in zip(engines, self._positions(fresh), self.checkpoints, strict=True)]
            for engine in engines if len(engines) > 1 else ():
                with engine.active():
                    engine.wait()  # the workers' threads do not share this one's streams
            results = _run_together(workers, own, job.stop)
        if not self.source.halo:
            results = [result for each in team.gather(results) for result in each]
        finished = [result for result in results if result is not None]
        return np.concatenate(finished) if len(finished) == len(results) else None


def _part(numbers: range, index: int, parts: int) -> range:
    return numbers[-(-len(numbers) * index // parts) : -(-len(numbers) * (index + 1) // parts)]


def _run_together(workers: list[Worker], numbers: range, stop: threading.Event) -> list[Floats | None]:
    """One thread for each device. The first failure stops the rest."""
    if len(workers) == 1:
        return [workers[0].run(numbers)]
    failures: list[BaseException] = []

    def work(index: int) -> Floats | None:
        try:
            return workers[index].run(_part(numbers, index, len(workers)))
        except BaseException as failure:
            failures.append(failure)
            stop.set()
            return None

    with ThreadPoolExecutor(len(workers), "gpusde") as pool:
        try:
            results = list(pool.map(work, range(len(workers))))
        except KeyboardInterrupt:
            stop.set()
            raise
    if failures:
        raise failures[0]
    return results
