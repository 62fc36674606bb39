"""Sharing a measurement's start vectors among ranks and devices."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from typing import Any

from .._algorithms.measurement import Measurement, TightBoundsError
from .._backends.engine import Engine
from .._base.common import Floats
from .checkpoint import Checkpoint, WorkerState
from .progress import Progress
from .signals import deferred_signals
from .team import Team
from .worker import Job, Worker


def run_on_all_workers(
    measurement: Measurement[Any],
    engines: list[Engine],
    states: list[WorkerState],
    checkpoints: list[Checkpoint | None],
    team: Team,
    show_progress: bool | None,
) -> Floats:
    """Divide the start vectors among the ranks and devices, run them, and return all their sums on every rank."""
    whole = engines[0].partition.is_whole  # if not, the ranks share the rows, and each needs every vector
    own = _part(measurement.numbers, team.rank, team.size) if whole else measurement.numbers
    products = len(own) * measurement.recurrence.steps_for(measurement.degree)
    with ExitStack() as stack:
        progress = stack.enter_context(closing(Progress(show_progress if team.rank == 0 else False, products)))
        job = Job(measurement, team, progress, threading.Event(), threading.Event())
        if any(checkpoints):
            stack.enter_context(deferred_signals(job.stop, job.has_begun))
        workers = [Worker(job, *each) for each in zip(engines, states, checkpoints, strict=True)]
        results = [workers[0].run(own)] if len(workers) == 1 else _run_together(workers, own, job.stop)
    if whole:
        results = [result for each in team.allgather(results) for result in each]
    finished = [result for result in results if result is not None]
    if len(finished) < len(results):
        raise TightBoundsError
    return measurement.join(finished)


def _part(numbers: range, index: int, parts: int) -> range:
    """Return one of so many nearly equal parts of the numbers."""
    return numbers[-(-len(numbers) * index // parts) : -(-len(numbers) * (index + 1) // parts)]


def _run_together(workers: list[Worker], numbers: range, stop: threading.Event) -> list[Floats | None]:
    """Run the workers on a thread each. The first failure stops the rest."""
    for worker in workers:
        with worker.engine.active():
            worker.engine.wait()  # the new threads do not share this one's streams
    failures: list[BaseException] = []

    def work(index: int) -> Floats | None:
        try:
            return workers[index].run(_part(numbers, index, len(workers)))
        except BaseException as failure:
            failures.append(failure)
            stop.set()
            with suppress(Exception), workers[index].engine.active():
                workers[index].engine.wait()  # its queued steps still use arrays that are about to be freed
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
