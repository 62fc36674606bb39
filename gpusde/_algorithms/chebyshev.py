"""The Chebyshev recurrence v_{k+1} = 2 A v_k - v_{k-1}, from v_0 = g and v_1 = A g."""

from collections.abc import Callable

import numpy as np

from .._base.common import Array, Floats
from .recurrence import Recurrence


class Chebyshev(Recurrence):
    """The paper's Algorithm 2, but with two moments from each product."""

    @property
    def stride(self) -> int:
        return self.engine.stride

    def advance(self) -> None:
        if self.taken == 0:
            self.engine.step(self.X, self.Y, self._first, self.sums[0])
            return self._swap(1)
        sums = self.sums[self.taken : min(self.taken + self.stride, self.steps)]
        self.engine.sweep(self.X, self.Y, self._later, sums)
        self._swap(len(sums))


class NoisyChebyshev(Recurrence):
    """The paper's Algorithm 3, for inexact products. It takes <g, v_k>, as doubling would add the noise's energy."""

    panels = 3

    @staticmethod
    def steps_for(degree: int) -> int:
        return degree

    def start(self, fill: Callable[[Array], None], keys: Callable[[int], int] = int) -> None:
        super().start(fill)
        fill(self._spare[0])
        self.Y.fill(0)  # the last block's noise may have overflowed
        self._keys = keys

    def advance(self) -> None:
        coefficients = self._later if self.taken else self._first
        self.engine.step(self.X, self.Y, coefficients, self.sums[self.taken], self._spare[0], self._keys(self.taken))
        self._swap(1)

    @staticmethod
    def moments(sums: Floats, norm: float) -> Floats:
        return np.insert(sums[:, :, 0] / norm, 0, 1, axis=1)
