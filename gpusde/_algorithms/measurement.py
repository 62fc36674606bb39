"""What an algorithm asks to have run, and what it may ask of whoever runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import SIGNS_PER_WORD, sample_key
from .._base.common import Array, Bounds, Floats
from .._operators.source import Source
from .inspection import Inspection
from .recurrence import Recurrence

Result = TypeVar("Result")


class TightBoundsError(Exception):
    """A measurement has shown that an eigenvalue lies outside its bounds."""


@dataclass(frozen=True, kw_only=True)
class Measurement(ABC, Generic[Result]):
    """Start vectors, the recurrence that each goes through, and the readout of their sums."""

    recurrence: ClassVar[type[Recurrence]]

    numbers: range
    """The start vectors' numbers. They may run in any grouping, anywhere, so each depends on its number alone."""
    bounds: Bounds
    degree: int
    seed: int

    @abstractmethod
    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        """Overwrite the panel with these start vectors."""

    @abstractmethod
    def readout(self, sums: Floats) -> Result:
        """Return the result, from the sums of all start vectors. It may raise `TightBoundsError`.

        Unless `keep` and `join` are overridden, the sums have the shape (vectors, slots, 2).
        """

    @property
    def variant(self) -> list[float] | None:
        """Numbers that its sums depend on, beside the job's settings, the seed and the attempt's bounds."""
        return None

    def is_another_job(self, variant: list[float] | None) -> bool:
        """Tell whether sums of that other `variant` were asked for by another call, and so must be left alone."""
        return False

    @property
    def min_block_width(self) -> int:
        """The least width of a block, up to 16, if it pays to run more start vectors than the engine would."""
        return 1

    def max_block_width(self, first: int) -> int:
        """Return the most start vectors, from this one on, that may share a panel."""
        return SIGNS_PER_WORD - first % SIGNS_PER_WORD

    def diverged(self, sums: Floats) -> bool:
        """Tell whether the sums of a few start vectors already show that the bounds are too tight."""
        return False

    @property
    def panels(self) -> int:
        """The number of panels that a block needs."""
        return self.recurrence.panels + self.recurrence.temporary_panels

    def block(self, engine: Engine, count: int) -> Recurrence:
        """Return a recurrence for a block of `count` start vectors."""
        return self.recurrence(engine, self.bounds, self.degree, count)

    def start(self, block: Recurrence, numbers: range) -> None:
        """Fill a block with these start vectors, and bring it to its first step."""
        block.start(partial(self.fill, block.engine, numbers), partial(sample_key, self.seed, numbers.start))

    def empty(self) -> Floats:
        """Return the results of no start vector."""
        return np.empty((0, self.recurrence.slots_for(self.degree), 2))

    def keep(self, results: list[Floats], block: Recurrence, numbers: range, sums: Floats) -> None:
        """Add a finished block to the results so far."""
        results.append(sums)

    def join(self, results: list[Floats]) -> Floats:
        """Combine the results of blocks, or of workers, into what `readout` is given."""
        return np.concatenate(results)

    def truncate(self, results: Floats, count: int) -> tuple[Floats, int]:
        """Return the results of at most the first `count` start vectors, and the number of those that are kept."""
        return results[:count], count


class Attempt(NamedTuple):
    """One try at a job, with the bounds that it tries. A job that outgrows them tries again."""

    number: int
    seed: int
    bounds: Bounds


class Runner(Protocol):
    """What an algorithm may ask of the machine. `_runtime.session` gives one.

    Under MPI, all ranks must call each method together.
    """

    source: Source
    engine: Engine
    """The engine for single steps. Its sums cover the whole matrix."""
    inspection: Inspection

    @property
    def products_spent(self) -> int:
        """The products of this call so far. What every rank repeats counts once, and a failed attempt in full."""

    def prepare(self, products: float, dtype: np.dtype[Any] | None, vectors: int | None = None) -> None:
        """Make the `engine` and the `inspection`, for about so many products on these `vectors`, or on the probes."""

    def replace_source(self, source: Source) -> None:
        """Work on another matrix. `prepare` must follow, even if it came before."""

    def saved_job(self) -> dict[str, Any]:
        """Return the settings and the `variant` of the checkpoint's job, if the next job can go on with it."""

    def capacity(self, products: float) -> int:
        """Return the computing power at hand for so many products, in units of one CPU process."""

    def attempts(self, settings: dict[str, Any], count: int, choose: Callable[[int], Bounds]) -> Iterator[Attempt]:
        """Yield up to `count` attempts at the job that these settings identify. `choose` gives each one's bounds."""

    def measure(self, measurement: Measurement[Result]) -> Result:
        """Run a measurement as the current attempt, and return its readout."""

    def progress(self, label: str, total: int | None) -> Callable[[int], None]:
        """Return a function that counts products which are taken outside a measurement, and may show a bar."""

    def in_background(self, chore: Callable[[], object]) -> None:
        """Have the host do this during the next measurement. It may only save time, as its errors are dropped."""

    def broadcast(self, compute: Callable[[], Result]) -> Result:
        """Compute a value on the first rank, and return it on all."""

    def allgather(self, value: Result) -> list[Result]:
        """Return the value that each rank passes, in the order of the ranks."""

    def warn(self, message: str) -> None:
        """Issue a warning on the first rank alone."""
