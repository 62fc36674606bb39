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
    """Of the start vectors. They may be run in any grouping, anywhere, so each must depend on its number alone."""
    bounds: Bounds
    degree: int
    seed: int

    @abstractmethod
    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        """Overwrite the panel with these start vectors."""

    @abstractmethod
    def readout(self, sums: Floats) -> Result:
        """From the sums of all start vectors, with shape (vectors, slots, 2). It may raise `TightBoundsError`."""

    @property
    def variant(self) -> list[float] | None:
        """Numbers that its sums depend on, beside the job's settings, the seed and the attempt's bounds."""
        return None

    def is_another_job(self, variant: list[float] | None) -> bool:
        """Tell whether sums of that other `variant` were asked for by another call, and so must be left alone."""
        return False

    @property
    def min_block_width(self) -> int:
        """Of a block, up to 16, if it pays to have more start vectors than the engine would take."""
        return 1

    def max_block_width(self, first: int) -> int:
        """The most start vectors, from this one on, that may share a panel."""
        return SIGNS_PER_WORD - first % SIGNS_PER_WORD

    def diverged(self, sums: Floats) -> bool:
        """Whether the sums of a few start vectors already show that the bounds are too tight."""
        return False

    @property
    def panels(self) -> int:
        """That a block needs."""
        return self.recurrence.panels + self.recurrence.temporary_panels

    def block(self, engine: Engine, count: int) -> Recurrence:
        return self.recurrence(engine, self.bounds, self.degree, count)

    def start(self, block: Recurrence, numbers: range) -> None:
        block.start(partial(self.fill, block.engine, numbers), partial(sample_key, self.seed, numbers.start))

    def empty(self) -> Floats:
        """The results of no start vector."""
        return np.empty((0, self.recurrence.slots_for(self.degree), 2))

    def keep(self, results: list[Floats], block: Recurrence, numbers: range, sums: Floats) -> None:
        """Add a finished block to the results so far."""
        results.append(sums)

    def join(self, results: list[Floats]) -> Floats:
        """What `readout` is given."""
        return np.concatenate(results)

    def truncate(self, results: Floats, count: int) -> tuple[Floats, int]:
        """To the results of at most so many start vectors, and their number."""
        return results[:count], count


class Attempt(NamedTuple):
    number: int
    seed: int
    bounds: Bounds


class Runner(Protocol):
    """`_runtime.session` gives one."""

    source: Source
    engine: Engine
    """For single steps. Its sums cover the whole matrix."""
    inspection: Inspection

    def prepare(self, products: float, dtype: np.dtype[Any] | None, vectors: int | None = None) -> None:
        """Make the `engine` and the `inspection`, for about so many products on these `vectors`, or on the probes."""

    def replace_source(self, source: Source) -> None:
        """Work on another matrix. `prepare` must follow, even if it came before."""

    def saved_job(self) -> dict[str, Any]:
        """The settings and the `variant` of an earlier call's job, which the next one can go on with. Or nothing."""

    def capacity(self, products: float) -> int:
        """The computing power at hand for so many products, in CPU processes."""

    def attempts(self, settings: dict[str, Any], count: int, choose: Callable[[int], Bounds]) -> Iterator[Attempt]:
        """At the job that these settings identify."""

    def measure(self, measurement: Measurement[Result]) -> Result:
        """Run it, as the current attempt."""

    def in_background(self, chore: Callable[[], object]) -> None:
        """Have the host do this during the next measurement. It may only save time, as its errors are dropped."""

    def broadcast(self, compute: Callable[[], Result]) -> Result:
        """The value that counts for the whole job."""

    def allgather(self, value: Result) -> list[Result]:
        """That of every process of the job."""

    def warn(self, message: str) -> None: ...
