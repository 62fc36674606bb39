"""The Bastin integral over the occupied energies, on [-1, 1], from the Fourier series of its integrand."""

import numpy as np
from scipy.fft import ifft
from scipy.interpolate import CubicSpline
from scipy.special import expit

from .._common import Array, Floats
from .chebyshev import angles

_NODES_PER_MOMENT = 16
_THERMAL = np.arange(-30, 30.1, 0.5)  # in units of the temperature; the Fermi function's slope is summed there to 1e-12


class BastinIntegral:
    def __init__(self, series: Array) -> None:
        """A row for each estimate, with twice as many terms as there are moments."""
        moments = series.shape[1] // 2
        count = _NODES_PER_MOMENT * moments
        turned = series * np.exp(0.5j * np.pi * np.arange(series.shape[1]) / count)
        numerator = (ifft(turned, 2 * count, norm="forward")[:, :count]).real
        # The truncated series makes the integral diverge at its ends, so those are left out.
        kept = np.sin(angles(count)) >= min(np.pi / moments, np.sqrt(0.5))
        self._angles, self._step = angles(count)[kept], np.pi / count
        self._integrand = 8 * numerator[:, kept] / np.sin(self._angles) ** 3
        self._ends = self._angles[0] - self._step / 2, self._angles[-1] + self._step / 2
        self._antiderivative = CubicSpline(self._angles, self._integrand, axis=1).antiderivative()

    def _at_zero_temperature(self, fermi: Floats) -> Floats:
        angle = np.arccos(fermi.clip(-1, 1)).clip(*self._ends)
        return np.asarray(self._antiderivative([self._ends[1]]) - self._antiderivative(angle))

    def __call__(self, fermi: float, temperature: float) -> Floats:
        if not temperature:
            return self._at_zero_temperature(np.array([fermi]))[:, 0]
        if temperature < self._step:  # the nodes would not follow the Fermi function
            slope = expit(_THERMAL) * expit(-_THERMAL)
            return self._at_zero_temperature(fermi + temperature * _THERMAL) @ slope / slope.sum()
        return np.asarray(self._step * self._integrand @ expit((fermi - np.cos(self._angles)) / temperature))
