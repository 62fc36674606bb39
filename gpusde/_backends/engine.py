"""The protocol between the recurrences and the kernels."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._common import Array, Floats, to_host
from .._operators.sources import Csr, Sampled, Source
from .._resources import free_memory
from .._team import Team
from .hashing import PROBES_PER_SAMPLE, SIGNS_PER_WORD, Probes


class Survey(NamedTuple):
    """What one pass over an adjacency matrix finds."""

    degree: Array
    skew: float
    """The sum of w_ij (x_i y_j - x_j y_i) for fixed x, y in [-1, 1): zero if the graph is undirected."""
    lightest: float
    heaviest: float
    harmonic: Array
    """For each vertex, the sum of 1 / (number of neighbours) over its neighbours; on request."""


class Engine(ABC):
    """One matrix, in one working precision, on one backend.

    A *panel* is a C-ordered array with a row for each row of the matrix and a column for each probe.
    `coefficients` is a float64 array with rows a, b, c and a column for each column of the panel.
    `sums` receives Re<W, Y> and <Y, Y> of the new Y, column by column, in float64. W is X unless it is given.
    All of these live on the backend, and no method but `fetch` and `wait` waits for it.
    """

    name: str
    xp: ModuleType = np
    stride = 8
    """Steps that `sweep` likes to take at once."""

    def __init__(self, source: Source, dtype: np.dtype[Any]) -> None:
        self.source, self.dtype, self.halo = source, dtype, source.halo
        self.team: Team = self.halo.team if self.halo else Team()
        """The processes among which the rows are split."""
        self.first, self.rows = (self.halo.first, self.halo.rows) if self.halo else (0, source.n)
        self.height = self.rows + (self.halo.ghosts if self.halo else 0)
        self._sent = self.xp.asarray(self.halo.sent) if self.halo else None

    def active(self) -> AbstractContextManager[Any]:
        """The context in which this engine's arrays may be used."""
        return nullcontext()

    def close(self) -> None:  # noqa: B027 (most engines hold nothing to release)
        pass

    def wait(self) -> None:  # noqa: B027 (only a device runs behind the host)
        """Return when all work so far is done."""

    def widest(self) -> int:
        """The number of probes that it pays to run at once."""
        return PROBES_PER_SAMPLE if isinstance(self.source, Sampled) else SIGNS_PER_WORD

    def padded(self, count: int) -> int:
        """Columns in the panel for `count` probes. The spare ones stay zero."""
        return count

    def free_memory(self) -> float:
        return free_memory() / self.team.node_size

    def bytes_needed(self, count: int, panels: int) -> int:
        scratch = 0 if isinstance(self.source, Csr) else 2
        return (panels + scratch) * self.height * self.padded(count) * self.dtype.itemsize

    def panels(self, count: int, number: int) -> list[Array]:
        """`number` panels of zeros for `count` probes, and whatever else steps on them need."""
        return [self.xp.zeros((self.height, self.padded(count)), self.dtype) for _ in range(number)]

    def coefficients(self, panel: Array, a: float, b: float, c: float) -> Array:
        return self.xp.asarray(np.repeat([[a], [b], [c]], panel.shape[1], axis=1).astype(np.float64))

    def fetch(self, sums: Array) -> Floats:
        """The sums on the host, added over the processes that share the rows."""
        return np.sum(self.team.gather(to_host(sums)), axis=0)

    def exchange(self, X: Array) -> None:
        if self.halo:
            self.halo.exchange(X, self._sent)

    @abstractmethod
    def fill(self, X: Array, probes: Probes) -> None:
        """Overwrite the panel with probes."""

    @abstractmethod
    def product(self, X: Array, key: int = 0) -> Array:
        """A X, valid until the next call, for a source that has no fused step. `key` seeds a sampler."""

    @abstractmethod
    def update(self, X: Array, Y: Array, coefficients: Array, sums: Array, Z: Array = None, W: Array = None) -> None:
        """Y = a Z + b X + c Y. Without Z, its term is left out."""

    def step(self, X: Array, Y: Array, coefficients: Array, sums: Array, W: Array = None, key: int = 0) -> None:
        """Y = a A X + b X + c Y. Only inexact sources are given W or `key`."""
        self.exchange(X)
        self.update(X, Y, coefficients, sums, self.product(X, key), W)

    def sweep(self, X: Array, Y: Array, coefficients: Array, sums: Array) -> None:
        """One step for each of the (at most `stride`) rows of `sums`, with X and Y swapped in between."""
        for step in range(len(sums)):
            self.step(X, Y, coefficients, sums[step])
            X, Y = Y, X
