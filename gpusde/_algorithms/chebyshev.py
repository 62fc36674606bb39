"""The Chebyshev vectors v_k = T_k(A) g of each start vector g, and their inner products."""

from collections.abc import Callable

import numpy as np

from .._backends.engine import Engine
from .._base.common import Array, Bounds, Floats
from .recurrence import Recurrence


class Chebyshev(Recurrence):
    """Algorithm 2 of the paper, but with two moments from each product. `doubled_moments` reads its sums."""

    def advance(self) -> None:
        self.operator.sweep(self.vectors, self.sums[self.taken : self.steps])


class NoisyChebyshev(Recurrence):
    """Algorithm 3 of the paper, for inexact products.

    It takes <g, v_k> from each step, since doubling would add the energy of the noise to every moment.
    """

    panels = 3

    def __init__(self, engine: Engine, bounds: Bounds, degree: int, count: int) -> None:
        super().__init__(engine, bounds, degree, count)
        self._probes = engine.zeros(count)

    @staticmethod
    def steps_for(degree: int) -> int:
        return degree

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        super().start(fill)
        fill(self._probes)
        self.vectors.previous.fill(0)  # the last block's noise may have overflowed
        self._keys = keys

    def advance(self) -> None:
        self.operator.step(self.vectors, self.sums[self.taken], self._probes, self._keys(self.taken))

    @staticmethod
    def moments(sums: Floats, norm: float) -> Floats:
        """Return each probe's moments, from its sums and its squared norm."""
        return np.insert(sums[:, :, 0] / norm, 0, 1, axis=1)
