"""Saving a run as it goes, and resuming it."""

import os
import time
from dataclasses import dataclass
from typing import Any

from .._algorithms.inspection import same_matrix
from .._algorithms.measurement import Attempt
from .._base import atomic
from .._base.common import Array, Floats
from .._base.messages import warn
from .._io import archive

_SHORTEST_PAUSE = 1  # in seconds between saves, so that a short run spends little on them
_LONGEST_PAUSE = 300  # in seconds, so that a kill costs a long run at most five minutes
_BOOKKEEPING = {"kind", "library_version", "seed", "working_bounds", "attempt", "variant", "finished", "taken"}
"""The header's entries that say how far a job has come, and not which job it is."""
REMEDY = "Delete it, or name another file."
_LOSABLE_SHARE = 0.1  # a kill may cost this share of the work so far
_SAVING_SHARE = 0.05  # saving may take this share of the time


@dataclass
class WorkerState:
    """How far one worker has come."""

    attempt: Attempt
    variant: list[float] | None
    """The measurement's `variant`, which these results belong to."""
    done: Floats
    """The results of its `finished` start vectors."""
    finished: int
    taken: int = 0
    block: dict[str, Array] | None = None
    """The state of its current block after `taken` steps."""


def _exists(path: str) -> bool:
    return os.path.exists(path) and os.path.getsize(path) > 0


def _stamp(path: str) -> tuple[int, int, int] | None:
    """Return what changes whenever the file is replaced, or None if there is no file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def header_of(path: str) -> dict[str, Any]:
    """Return a checkpoint's header, or nothing if the file is none. `Checkpoint.read` says what else is wrong."""
    header = archive.read(path, with_arrays=False)[0] if os.path.isfile(path) and _exists(path) else {}
    return header if header.get("kind") == "checkpoint" else {}


class Checkpoint:
    """One worker's file: the first has the path itself, and worker k the path with `.k` added."""

    def __init__(self, path: str, worker: int, settings: dict[str, Any], fingerprint: Floats) -> None:
        self.path = f"{path}.{worker}" if worker else path
        self._settings = settings
        self._fingerprint = fingerprint
        self._may_lag = worker > 0 and settings.get("goal") is not None
        """Whether it may still hold the call's last job. A kill can fall between the workers' steps to the next one."""
        self._started = time.monotonic()
        self._next = self._started + _SHORTEST_PAUSE
        self.is_current = False
        """Whether the file holds the last position that was to be written."""
        self._has_warned = False
        self._stamp = _stamp(self.path)
        atomic.check_writable(self.path)
        atomic.remove_leftovers(self.path)

    def read(self, seed: int | None) -> WorkerState | None:
        """Return the saved state, or None if there is none. A file from other work is refused."""
        if not _exists(self.path):
            return None
        header, arrays = archive.read(self.path)
        if header.get("kind") != "checkpoint":
            raise ValueError(f"{self.path} holds a result, not a checkpoint. Name another file.")
        if header["n"] != self._settings["n"] or not same_matrix(arrays["fingerprint"], self._fingerprint):
            raise ValueError(f"the checkpoint {self.path} is from a different matrix. {REMEDY}")
        # Another kind of job may share all of this one's settings, and have more.
        others = {name: None for name in header if name not in _BOOKKEEPING}
        for name, value in (others | self._settings | ({} if seed is None else {"seed": seed})).items():
            if header.get(name) != value and self._may_lag and header.get("goal") == self._settings["goal"]:
                return None
            if header.get(name) != value:
                raise ValueError(
                    f"the checkpoint {self.path} is from other options: {name} was {header.get(name)}, "
                    f"and is now {value}. {REMEDY}"
                )
        block = arrays if header["taken"] else None
        low, high = header["working_bounds"]
        attempt = Attempt(header["attempt"], header["seed"], (low, high))
        finished = header.get("finished", len(arrays["done"]))  # from format version 3
        return WorkerState(attempt, header.get("variant"), arrays["done"], finished, header["taken"], block)

    def due(self) -> bool:
        """Tell whether it is time to save again."""
        return time.monotonic() >= self._next

    def write(self, state: WorkerState) -> None:
        """Save the state, or else warn once. The run is worth more than its checkpoint, and the disk may recover."""
        start = time.monotonic()
        header = {
            "seed": state.attempt.seed,
            "working_bounds": state.attempt.bounds,
            "attempt": state.attempt.number,
            "variant": state.variant,
            "finished": state.finished,
            "taken": state.taken,
        }
        arrays = {**(state.block or {}), "done": state.done, "fingerprint": self._fingerprint}
        self.is_current = False
        try:
            self._require_own(state.attempt.seed)
            archive.write(self.path, "checkpoint", self._settings | header, arrays)
            self.is_current = True
            self._stamp = _stamp(self.path)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warn(f"the run goes on, but its checkpoint is not saved: {error}")
        now = time.monotonic()
        at_stake = min(_LOSABLE_SHARE * (now - self._started), _LONGEST_PAUSE)
        self._next = now + max(_SHORTEST_PAUSE, at_stake, (now - start) / _SAVING_SHARE)

    def _require_own(self, seed: int) -> None:
        """Raise if another job has written the file. Two jobs may have been given one path, and both found it empty."""
        if _stamp(self.path) in (self._stamp, None):
            return
        try:
            self.read(seed)
        except ValueError:
            raise FileExistsError(f"another job has written {self.path}. Give each job a file of its own.") from None
