"""What all three-term recurrences on a block of start vectors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from .._backends.engine import Engine
from .._backends.prepared import PreparedOperator
from .._base.common import Array, Bounds, Floats, to_host


class Recurrence(ABC):
    """A block of `count` start vectors, on their way through `steps` steps with the matrix mapped to [-1, 1].

    The steps leave inner products in `sums`, which has the shape (slots, 2, columns) and lives on the backend.
    """

    panels = 2
    """The number of panels that it keeps."""
    temporary_panels = 0
    """The number of further panels that a step may need for a moment."""

    def __init__(self, engine: Engine, bounds: Bounds, degree: int, count: int) -> None:
        self.engine = engine
        self.count = count
        self.steps = self.steps_for(degree)
        self.operator = PreparedOperator(engine, bounds)
        self.vectors = self.operator.new_vectors(count)
        self.sums = engine.xp.zeros((self.slots_for(degree), 2, self.vectors.current.shape[1]))
        self.should_stop: Callable[[], bool] = lambda: False
        """An `advance` that can take over a second asks this as it goes, and gives up its steps if told to."""

    @staticmethod
    def steps_for(degree: int) -> int:
        """Return the number of steps that give the moments up to this degree."""
        return -(-degree // 2)

    @classmethod
    def slots_for(cls, degree: int) -> int:
        """Return the length of `sums` for this degree."""
        return cls.steps_for(degree)

    @property
    def taken(self) -> int:
        """The number of steps so far."""
        return self.vectors.order

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        """Begin with the vectors that `fill` writes into a panel. `keys` seeds each step's sampled product."""
        fill(self.vectors.current)
        self.vectors.order = 0

    @abstractmethod
    def advance(self) -> None:
        """Take one step, or a few."""

    def state(self) -> dict[str, Array]:
        """Return, on the host, all that `start` cannot bring back. The last axis runs over the start vectors."""
        return {
            "X": to_host(self.engine.read(self.vectors.current, self.count)),
            "Y": to_host(self.engine.read(self.vectors.previous, self.count)),
            "sums": to_host(self.sums[..., : self.count]),
        }

    def restore(self, state: dict[str, Array], taken: int) -> None:
        """Go on from the `state` that any engine had after so many steps. This must follow `start`."""
        self.engine.write(self.vectors.current, state["X"])
        self.engine.write(self.vectors.previous, state["Y"])
        self.sums[..., : self.count] = self.engine.put(state["sums"])
        self.vectors.order = taken

    def result(self) -> Floats:
        """Return the sums on the host, with the shape (start vectors, slots, 2)."""
        return self.engine.fetch(self.sums).transpose(2, 0, 1)[: self.count]

    def _measure_norms(self, slot: int) -> None:
        """Put the current vectors' squared norms into a slot, by copying them over the previous ones."""
        current = self.vectors.current
        self.engine.update(current, self.vectors.previous, self.engine.coefficients(current, 0, 1, 0), self.sums[slot])


class WithNorms(Recurrence):
    """A recurrence for start vectors of any length. One more slot, the last, has their squared norms."""

    @classmethod
    def slots_for(cls, degree: int) -> int:
        return super().slots_for(degree) + 1

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        super().start(fill, keys)
        self._measure_norms(-1)

    @staticmethod
    def split_norms(sums: Floats) -> tuple[Floats, Floats]:
        """Return the sums of the recurrence itself, and the start vectors' squared norms."""
        return sums[:, :-1], sums[:, -1, 1]
