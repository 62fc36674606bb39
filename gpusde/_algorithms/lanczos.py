"""The Lanczos recurrence beta_{j+1} q_{j+1} = (A - alpha_j) q_j - beta_j q_{j-1}."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._base.common import Array, Floats
from .._series.recurrence import chebyshev_terms, doubled_moments
from .recurrence import Recurrence


class Lanczos(Recurrence):
    """Lanczos on each column, without reorthogonalization, which quadrature does not need.

    The current vector is the residual r_j, of norm beta_j. Slot 2j of the sums holds beta_j^2, and slot 2j + 1 holds
    alpha_j beta_j. The coefficients are formed on the backend, so that a device never waits for the host. A column that
    breaks down has found an invariant subspace, and is zero from then on.
    """

    @classmethod
    def slots_for(cls, degree: int) -> int:
        return 2 * cls.steps_for(degree) + 1

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        super().start(fill)
        self._measure_norms(0)
        self._lanczos_state: Array = None

    def advance(self) -> None:
        engine = self.engine
        vectors = self.vectors
        j = self.taken
        if self._lanczos_state is None:  # it follows from the last two norms, so a block can go on from its sums
            first_state = [0, 0, 0, 0, self.operator.scale, self.operator.shift]
            self._lanczos_state = engine.put(np.outer(first_state, np.ones(vectors.current.shape[1])))
            for slot in range(max(2 * j - 2, 0), 2 * j + 1, 2):
                engine.normalize(self._lanczos_state, engine.total(self.sums[slot]))
        engine.lanczos_step(vectors.current, vectors.previous, self._lanczos_state, self.sums[2 * j + 1 : 2 * j + 3])
        vectors.count_steps(1)

    @staticmethod
    def jacobi(sums: Floats) -> Floats:
        """Return each probe's alpha_0, alpha_1, ... and beta_1, beta_2, ..., with the shape (probes, 2, steps).

        They are zero after a breakdown.
        """
        norms = np.sqrt(sums[:, ::2, 1])
        alphas = sums[:, 1::2, 0] / np.where(norms > 0, norms, 1)[:, :-1]
        betas = norms[:, 1:]
        return np.stack([alphas, betas], axis=1)

    @staticmethod
    def moments(jacobi: Floats, degree: int) -> Floats:
        """Return the Chebyshev moments of each tridiagonal matrix, whose first 2 * steps moments are A's."""
        alphas, betas = jacobi.transpose(1, 0, 2)
        steps = alphas.shape[1]

        def multiply(X: Floats) -> Floats:
            product = np.zeros_like(X)
            product[:, :-1] = alphas * X[:, :-1] + betas * X[:, 1:]
            product[:, 1:] += betas * X[:, :-1]
            return product

        first_unit_vectors = np.zeros((len(jacobi), steps + 1))
        first_unit_vectors[:, 0] = 1
        sums = np.empty((len(jacobi), steps, 2))
        for step, (X, Y) in enumerate(pairwise(chebyshev_terms(multiply, first_unit_vectors, steps))):
            sums[:, step, 0] = (X * Y).sum(axis=1)
            sums[:, step, 1] = (Y * Y).sum(axis=1)
        return doubled_moments(sums, 1, degree)
