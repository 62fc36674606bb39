"""The recurrences that a block of probes goes through, written once for all backends."""

from abc import ABC, abstractmethod

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import Probes, sample_key
from .._common import Array, Bounds, Floats, centre_and_radius


class Recurrence(ABC):
    """A block on a backend. Its whole state is `taken`, the two newest vectors `X` and `Y`, and `sums`."""

    panels = 2

    def __init__(self, engine: Engine, bounds: Bounds, degree: int, count: int) -> None:
        self.engine, self.count, self.steps = engine, count, self.steps_for(degree)
        centre, radius = centre_and_radius(bounds)
        self.X, self.Y, *self._spare = engine.panels(count, self.panels)
        self.sums = engine.xp.zeros((self.slots_for(degree), 2, self.X.shape[1]))
        self._first = engine.coefficients(self.X, 1 / radius, -centre / radius, 0)
        self._later = engine.coefficients(self.X, 2 / radius, -2 * (centre / radius), -1)
        self.taken = 0

    @staticmethod
    def steps_for(degree: int) -> int:
        return -(-degree // 2)

    @classmethod
    def slots_for(cls, degree: int) -> int:
        return cls.steps_for(degree)

    def start(self, probes: Probes, seed: int = 0, number: int = 0) -> None:
        """Begin with new probes, the first of which is probe `number` of the run with this seed."""
        self.engine.fill(self.X, probes)
        self.taken = 0

    @abstractmethod
    def advance(self) -> None:
        """Take one or a few steps."""

    def _swap(self, steps: int) -> None:
        self.taken += steps
        if steps % 2:
            self.X, self.Y = self.Y, self.X

    def result(self) -> Floats:
        """The sums on the host, with shape (probes, slots, 2)."""
        return self.engine.fetch(self.sums).transpose(2, 0, 1)[: self.count]

    @staticmethod
    @abstractmethod
    def samples(sums: Floats, norm: float, degree: int) -> Floats:
        """Each probe's moments, from its result and its squared norm."""


class Chebyshev(Recurrence):
    """The paper's Hutchinson moment estimator on v_k = T_k(A) g, with two moments from each product."""

    def advance(self) -> None:
        if self.taken == 0:
            self.engine.step(self.X, self.Y, self._first, self.sums[0])
            return self._swap(1)
        sums = self.sums[self.taken : self.taken + self.engine.stride]
        self.engine.sweep(self.X, self.Y, self._later, sums)
        self._swap(len(sums))

    @staticmethod
    def samples(sums: Floats, norm: float, degree: int) -> Floats:
        # T_{2k+1} = 2 T_k T_{k+1} - T_1 and T_{2k} = 2 T_k^2 - T_0.
        doubled = 2 * sums / norm
        doubled[:, :, 0] -= sums[:, :1, 0] / norm
        doubled[:, :, 1] -= 1
        return np.insert(doubled.reshape(len(sums), 2 * sums.shape[1])[:, :degree], 0, 1, axis=1)


class NoisyChebyshev(Recurrence):
    """The paper's estimator for inexact products. It takes <g, v_k>, as doubling would add the noise's energy."""

    panels = 3

    @staticmethod
    def steps_for(degree: int) -> int:
        return degree

    def start(self, probes: Probes, seed: int = 0, number: int = 0) -> None:
        super().start(probes)
        self.engine.fill(self._spare[0], probes)
        self.Y.fill(0)  # the last block's noise may have overflowed
        self._seed, self._number = seed, number

    def advance(self) -> None:
        coefficients = self._later if self.taken else self._first
        key = sample_key(self._seed, self._number, self.taken)
        self.engine.step(self.X, self.Y, coefficients, self.sums[self.taken], self._spare[0], key)
        self._swap(1)

    @staticmethod
    def samples(sums: Floats, norm: float, degree: int) -> Floats:
        return np.insert(sums[:, :, 0] / norm, 0, 1, axis=1)


class Lanczos(Recurrence):
    """Lanczos on each column, without reorthogonalisation, which quadrature does not need.

    X is the residual r_j, of norm beta_j. Slot 2j holds beta_j^2 and slot 2j + 1 holds alpha_j beta_j. The
    coefficients are formed on the backend, so that a device never waits for the host. A column that breaks
    down has found an invariant subspace, and is zero from then on.
    """

    @classmethod
    def slots_for(cls, degree: int) -> int:
        return 2 * cls.steps_for(degree) + 1

    def start(self, probes: Probes, seed: int = 0, number: int = 0) -> None:
        super().start(probes)
        self.engine.update(self.X, self.Y, self.engine.coefficients(self.X, 0, 1, 0), self.sums[0])
        self._coefficients = self.engine.coefficients(self.X, 0, 0, 0)
        self._norms, self._inverses = self.engine.xp.zeros((2, 2, self.X.shape[1]))
        self._alive = self.engine.xp.zeros(self._norms.shape, bool)

    def _total(self, sums: Array) -> Array:
        return sums if self.engine.team.size == 1 else self.engine.xp.asarray(self.engine.fetch(sums))

    def advance(self) -> None:
        engine, xp, j = self.engine, self.engine.xp, self.taken
        coefficients, norms, alive = self._coefficients, self._norms, self._alive
        (_, b, c), (previous, inverse) = coefficients, self._inverses
        tiny = 8 * float(np.finfo(engine.dtype).eps)
        with np.errstate(all="ignore"):  # the caller reads overflow from the sums
            # Row 0 is for beta_{j-1} and row 1 for beta_j. An inverse is 0 after a breakdown.
            xp.sqrt(self._total(self.sums[max(2 * j - 2, 0) : 2 * j + 1 : 2, 1]), out=norms)
            xp.greater(norms, tiny, out=alive)
            xp.divide(alive, xp.maximum(norms, tiny, out=norms), out=self._inverses)
            xp.multiply(self._first, inverse, out=coefficients)
            if j:
                c -= norms[1]
                c *= previous
                c *= alive[1]
            engine.step(self.X, self.Y, coefficients, self.sums[2 * j + 1])
            xp.negative(self._total(self.sums[2 * j + 1, 0]), out=b)
            b *= inverse
            b *= inverse
        c.fill(1.0)
        engine.update(self.X, self.Y, coefficients, self.sums[2 * j + 2])
        self._swap(1)

    @staticmethod
    def jacobi(sums: Floats) -> Floats:
        """Shape (probes, 2, steps): alpha_0, alpha_1, ... and beta_1, beta_2, ..., with zeros after a breakdown."""
        norms = np.sqrt(sums[:, ::2, 1])
        alphas, betas = sums[:, 1::2, 0] / np.where(norms > 0, norms, 1)[:, :-1], norms[:, 1:]
        return np.stack([alphas, betas], axis=1)

    @staticmethod
    def samples(sums: Floats, norm: float, degree: int) -> Floats:
        """Run the Chebyshev recurrence on each tridiagonal matrix, whose first 2 * steps moments are A's."""
        alphas, betas = Lanczos.jacobi(sums).transpose(1, 0, 2)
        steps = alphas.shape[1]
        X, Y = np.zeros((2, len(sums), steps + 1))
        X[:, 0] = 1
        small = np.empty((len(sums), steps, 2))
        for step in range(steps):
            Z = np.zeros_like(X)
            Z[:, :-1] = alphas * X[:, :-1] + betas * X[:, 1:]
            Z[:, 1:] += betas * X[:, :-1]
            X, Y = (2 * Z - Y if step else Z), X
            small[:, step, 0], small[:, step, 1] = (X * Y).sum(axis=1), (X * X).sum(axis=1)
        return Chebyshev.samples(small, 1, degree)
