"""Time evolution by Chebyshev series, from each time to the next."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from scipy.special import jv

from ..._base.common import Array, Bounds, Floats, centre_and_radius
from .common import CheckedOperator

_MAX_PHASE = 4096  # in radians of the half-width; a longer stretch saves under 4% of the steps, and its table is large
_TAIL_SCALES = 12  # beyond its argument x, J_k(x) falls to rounding within so many times the cube root of x
_MIN_TAIL = 20  # and within so many terms if x is small


def propagator_series(phase: float, epsilon: float) -> Array:
    """Return the series of exp(-i phase x) on [-1, 1], down to rounding, by the Jacobi-Anger expansion.

    Its terms are in turn real and imaginary, so that each adds to only one part of the result.
    """
    orders = np.arange(int(abs(phase) + _TAIL_SCALES * np.cbrt(abs(phase))) + _MIN_TAIL)
    sizes = np.where(orders, 2, 1) * jv(orders, phase)
    terms = np.count_nonzero(np.cumsum(np.abs(sizes[::-1])) > epsilon / 4)
    return (sizes * np.array([1, -1j, -1, 1j])[orders % 4])[:terms]


class Evolution:
    """The path from time 0 to some times, outwards in each direction."""

    def __init__(self, bounds: Bounds, times: Floats, epsilon: float) -> None:
        self._centre, self._radius = centre_and_radius(bounds)
        self._times = times
        self._series = lru_cache(4)(lambda phase: propagator_series(phase, epsilon))
        order = np.argsort(np.abs(times), kind="stable")
        self._directions = order[times[order] >= 0], order[times[order] < 0]

    def _stretches(self, numbers: Array) -> Iterator[tuple[int, int, float]]:
        """Yield for each of these times its number, and the count and the phase of the equal stretches up to it."""
        phases = self._radius * np.diff(self._times[numbers], prepend=0)
        for number, phase in zip(numbers.tolist(), phases.tolist(), strict=True):
            count = int(np.ceil(abs(phase) / _MAX_PHASE))
            yield number, count, phase / max(count, 1)

    def steps(self) -> list[int]:
        """Return the products for each real vector, in each direction."""
        return [
            sum(count * (len(self._series(phase)) - 1) for _, count, phase in self._stretches(numbers))
            for numbers in self._directions
        ]

    def run(self, operator: CheckedOperator, start: Array, keep: Callable[[int, Array, complex], None]) -> None:
        """Pass each time's number, its states and their common phase to `keep`.

        The states lack that phase, which is the one of the bounds' centre. They are valid only during the call.
        """
        for numbers in self._directions:
            states = start.astype(np.result_type(start.dtype, np.complex64), copy=False)
            for number, count, phase in self._stretches(numbers):
                for _ in range(count):
                    states = operator.apply(self._series(phase), states)
                keep(number, states, complex(np.exp(-1j * self._centre * self._times[number])))
