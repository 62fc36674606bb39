"""What all three-term recurrences on a block of vectors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from .._backends.engine import Engine
from .._base.common import Array, Bounds, Floats, centre_and_radius, to_host


class Recurrence(ABC):
    """A block of start vectors, after `taken` steps with the matrix mapped from the bounds to [-1, 1].

    `X` is the newest vector and `Y` the one before. `sums` has two inner products in each of its slots.
    """

    panels, temporary_panels = 2, 0

    def __init__(self, engine: Engine, bounds: Bounds, degree: int, count: int) -> None:
        self.engine, self.count, self.steps = engine, count, self.steps_for(degree)
        centre, radius = centre_and_radius(bounds)
        self.X, self.Y, *self._spare = engine.panels(count, self.panels)
        self.sums = engine.xp.zeros((self.slots_for(degree), 2, self.X.shape[1]))
        self.mapping = a, b = 1 / radius, -centre / radius
        """The mapped matrix is a A + b."""
        self._first, self._later = engine.coefficients(self.X, a, b, 0), engine.coefficients(self.X, 2 * a, 2 * b, -1)
        self.taken = 0
        self.should_stop: Callable[[], bool] = lambda: False
        """An `advance` that can take over a second asks this as it goes, and gives up its steps if told to."""

    @staticmethod
    def steps_for(degree: int) -> int:
        return -(-degree // 2)

    @classmethod
    def slots_for(cls, degree: int) -> int:
        return cls.steps_for(degree)

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        """Begin with the vectors that `fill` writes into a panel. `keys` seeds each step's sampled product."""
        fill(self.X)
        self.taken = 0

    def state(self) -> dict[str, Array]:
        """All that `start` cannot bring back, on the host. The last axis runs over the start vectors."""
        panels = {"X": self.engine.read(self.X, self.count), "Y": self.engine.read(self.Y, self.count)}
        return {name: to_host(array) for name, array in (panels | {"sums": self.sums[..., : self.count]}).items()}

    def restore(self, state: dict[str, Array], taken: int) -> None:
        """After `start`, go on from the `state` that any engine had after so many steps."""
        self.engine.write(self.X, state["X"])
        self.engine.write(self.Y, state["Y"])
        self.sums[..., : self.count] = self.engine.put(state["sums"])
        self.taken = taken

    @abstractmethod
    def advance(self) -> None:
        """Take one or a few steps."""

    def _swap(self, steps: int) -> None:
        self.taken += steps
        if steps % 2:
            self.X, self.Y = self.Y, self.X

    def result(self) -> Floats:
        """The sums on the host, with shape (vectors, slots, 2)."""
        return self.engine.fetch(self.sums).transpose(2, 0, 1)[: self.count]


class WithNorms(Recurrence):
    """For start vectors of any length. Its last slot has their squared norms."""

    @classmethod
    def slots_for(cls, degree: int) -> int:
        return super().slots_for(degree) + 1

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        super().start(fill, keys)
        self.engine.update(self.X, self.Y, self.engine.coefficients(self.X, 0, 1, 0), self.sums[-1])

    @staticmethod
    def split_norms(sums: Floats) -> tuple[Floats, Floats]:
        """The sums of the recurrence itself, and the start vectors' squared norms."""
        return sums[:, :-1], sums[:, -1, 1]
