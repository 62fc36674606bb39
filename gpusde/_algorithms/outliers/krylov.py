"""Lanczos with full reorthogonalization and Wu and Simon's thick restart. Its vectors stay on the backend."""

import numpy as np

from ..._backends.hashing import Probes
from ..._base.common import Array, Floats, to_host
from ..._operators.refusals import not_finite
from ..projection import Projector
from ..ritz import Ritz, RitzRuns
from .choice import Mask

_FIRST_START = 3  # the fixed vectors with lower numbers are the inspection's and the bounds'
_BREAKDOWN_ROUNDINGS = 8  # a residual this small is what rounding leaves of zero


class Krylov:
    """The eigenvectors found so far, and the Krylov basis of the current round.

    The first rows of `vectors` belong to the eigenvalues that are `found`, and the basis follows them.
    """

    spare_share = 1
    """The share of the vectors that a restart needs once more."""

    def __init__(self, runs: RitzRuns, capacity: int) -> None:
        self._engine = engine = runs.engine
        self._shift = runs.inspection.mean
        self._unit = runs.unit
        self._epsilon = runs.inspection.epsilon
        self._X, self._Y = engine.panels(1, 2)
        self._projector = Projector(engine, self._X)
        self._product = engine.coefficients(self._X, 1 / self._unit, -self._shift / self._unit, 0)
        self.vectors = engine.xp.empty((capacity, engine.length), engine.dtype)
        self.found = np.empty(0)
        self.found_residuals = np.empty(0)
        self._rounds = 0

    def begin(self) -> None:
        """Begin a new round, from a new vector. One round can see only one copy of a repeated eigenvalue."""
        self._engine.fill(self._Y, Probes.generic(_FIRST_START + self._rounds))
        self._rounds += 1
        self._projection = np.empty((0, 0))
        self._start = np.empty(0)
        """The start vector's coordinates in the basis."""
        self._coupled = 0
        """The first vector that the next one's product has a large part of."""
        if len(self.found):
            self._orthogonalize(len(self.found), 0)
        else:
            identity = self._engine.coefficients(self._Y, 0, 0, 1)
            self._engine.update(self._X, self._Y, identity, self._projector.sums)
            self._read_norm()

    @property
    def is_full(self) -> bool:
        return len(self.found) + len(self._start) == len(self.vectors)

    def step(self) -> Ritz:
        """Add a vector to the basis, and return the Ritz values.

        Their residuals are 0 if the basis spans an invariant subspace, after which the round cannot go on.
        """
        engine = self._engine
        first = len(self.found)
        size = len(self._start) + 1
        engine.update(self._Y, self._X, engine.coefficients(self._X, 0, 1 / self._norm, 0), self._projector.sums)
        self.vectors[first + size - 1] = self._X[: engine.length, 0]
        engine.step(self._X, self._Y, self._product, self._projector.sums)
        engine.products_taken += 1
        self._projection = np.pad(self._projection, (0, 1))
        self._projection[-1] = self._orthogonalize(first + size, self._coupled)[first:].real
        self._start = np.append(self._start, size == 1)
        self._coupled = first + size - 1

        # Processes that share the rows must take the same decisions, whatever their LAPACK.
        values, self._rotation = engine.partition.allgather(np.linalg.eigh(self._projection))[0]
        size_of_matrix = np.abs(values).max() + abs(self._shift) / self._unit
        is_over = self._norm <= _BREAKDOWN_ROUNDINGS * self._epsilon * size_of_matrix or first + size == engine.source.n
        residuals = self._unit * self._norm * np.abs(self._rotation[-1]) * (not is_over)
        counts = (engine.source.n - first) * (self._start @ self._rotation) ** 2
        self._values = values
        self._ritz = Ritz(self._shift + self._unit * values, residuals, counts)
        return self._ritz

    def _orthogonalize(self, count: int, coupled: int) -> Array:
        """Orthogonalize Y against the first `count` vectors, and return the parts that were taken out.

        The first pass covers only those from `coupled` on. One whole pass follows, and another if that took out most of
        what was left.
        """
        total = np.zeros(count, np.result_type(self._engine.dtype, float))
        for attempt, first in enumerate((coupled, 0, 0)):
            parts = to_host(self._projector.remove(self.vectors[first:count], self._Y))[:, 0]
            total[first:] += parts
            self._read_norm()
            if attempt and np.linalg.norm(parts) < self._norm:
                break
        return total

    def _read_norm(self) -> None:
        self._norm = float(np.sqrt(self._engine.fetch(self._projector.sums)[1, 0]))
        if not np.isfinite(self._norm):
            raise not_finite(self._engine.source)

    def restart(self, wanted: Mask) -> None:
        """Shrink the basis to the wanted Ritz vectors, and half of the others from both ends."""
        places = np.arange(len(wanted))
        depth = np.where(wanted, -1, np.minimum(places, places[::-1]))
        kept = np.argsort(depth, kind="stable")[: min((len(wanted) + wanted.sum()) // 2, len(wanted) - 1)]
        first = len(self.found)
        self.vectors[first : first + len(kept)] = self._combined(self._rotation[:, kept], first)
        self._projection = np.diag(self._values[kept])
        self._start = self._start @ self._rotation[:, kept]
        self._coupled = first

    def keep(self, kept: Mask) -> None:
        """End the round. `kept` marks which to keep of the found eigenvalues, and then of the Ritz values."""
        first = len(self.found)
        coordinates = np.eye(len(kept))
        coordinates[first:, first:] = self._rotation
        self.vectors[: kept.sum()] = self._combined(coordinates[:, kept], 0)
        self.found = np.append(self.found, self._ritz.values)[kept]
        self.found_residuals = np.append(self.found_residuals, self._ritz.residuals)[kept]

    def _combined(self, coordinates: Floats, first: int) -> Array:
        """Return the combinations of the vectors from `first` on that the columns of `coordinates` give."""
        weights = self._engine.put(np.ascontiguousarray(coordinates.T, self._engine.dtype))
        return self._engine.xp.dot(weights, self.vectors[first : first + len(coordinates)])
