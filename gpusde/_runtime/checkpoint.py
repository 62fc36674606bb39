"""Saving a run as it goes, and resuming it."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .. import _atomic as atomic
from .._algorithms.inspection import same_matrix
from .._algorithms.measurement import Attempt
from .._common import Array, Floats
from .._io import archive

_SHORTEST_PAUSE, _LONGEST_PAUSE = 1, 300  # seconds between saves
_LOSABLE_SHARE = 0.1  # of the work so far, that a kill may cost
_SAVING_SHARE = 0.05  # of the time, that saving may take


@dataclass
class Position:
    """How far one worker has come."""

    attempt: Attempt
    variant: list[float] | None
    done: Floats
    """The results of its `finished` start vectors."""
    finished: int
    taken: int = 0
    block: dict[str, Array] | None = None
    """The state of its current block after `taken` steps."""


def _exists(path: str) -> bool:
    return os.path.exists(path) and os.path.getsize(path) > 0


def header_of(path: str) -> dict[str, Any]:
    """Nothing unless it is a checkpoint. `Checkpoint` says what else is wrong with it."""
    header = archive.read(path, with_arrays=False)[0] if os.path.isfile(path) and _exists(path) else {}
    return header if header.get("kind") == "checkpoint" else {}


class Checkpoint:
    """One worker's file: the first has the path itself, and worker k the path with `.k` added."""

    def __init__(self, path: str, worker: int, settings: dict[str, Any], fingerprint: Floats) -> None:
        self.path = f"{path}.{worker}" if worker else path
        self._settings, self._fingerprint = settings, fingerprint
        self._may_lag = worker > 0 and settings.get("goal") is not None
        """A kill can fall between the first worker's step to the call's next job and another's."""
        self._started = time.monotonic()
        self._next = self._started + _SHORTEST_PAUSE
        atomic.check_writable(self.path)
        atomic.remove_leftovers(self.path)

    def read(self, seed: int | None) -> Position | None:
        if not _exists(self.path):
            return None
        header, arrays = archive.read(self.path)
        remedy = "Delete it, or name another file."
        if header.get("kind") != "checkpoint":
            raise ValueError(f"{self.path} holds a result, not a checkpoint. Name another file.")
        if header["n"] != self._settings["n"] or not same_matrix(arrays["fingerprint"], self._fingerprint):
            raise ValueError(f"the checkpoint {self.path} is from a different matrix. {remedy}")
        for name, value in (self._settings | ({} if seed is None else {"seed": seed})).items():
            if header.get(name) != value and self._may_lag and header.get("goal") == self._settings["goal"]:
                return None
            if header.get(name) != value:
                raise ValueError(
                    f"the checkpoint {self.path} is from other options: {name} was {header.get(name)}, "
                    f"and is now {value}. {remedy}"
                )
        block = arrays if header["taken"] else None
        low, high = header["working_bounds"]
        attempt = Attempt(header["attempt"], header["seed"], (low, high))
        finished = header.get("finished", len(arrays["done"]))  # from format version 3
        return Position(attempt, header.get("variant"), arrays["done"], finished, header["taken"], block)

    def due(self) -> bool:
        return time.monotonic() >= self._next

    def write(self, position: Position) -> None:
        start = time.monotonic()
        header = {
            "seed": position.attempt.seed,
            "working_bounds": position.attempt.bounds,
            "attempt": position.attempt.number,
            "variant": position.variant,
            "finished": position.finished,
            "taken": position.taken,
        }
        arrays = {**(position.block or {}), "done": position.done, "fingerprint": self._fingerprint}
        archive.write(self.path, "checkpoint", self._settings | header, arrays)
        now = time.monotonic()
        at_stake = min(_LOSABLE_SHARE * (now - self._started), _LONGEST_PAUSE)
        self._next = now + max(_SHORTEST_PAUSE, at_stake, (now - start) / _SAVING_SHARE)


@contextmanager
def deferred_signals(stop: threading.Event) -> Iterator[None]:
    """Turn SIGTERM and SIGINT into `stop`, and deliver them once the workers have saved."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []

    def catch(number: int, frame: Any) -> None:
        if caught and number == signal.SIGINT:
            raise KeyboardInterrupt  # the user insists
        caught.append(number)
        stop.set()

    numbers = [n for n in (signal.SIGTERM, signal.SIGINT) if signal.getsignal(n) not in (None, signal.SIG_IGN)]
    before = {number: signal.signal(number, catch) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
