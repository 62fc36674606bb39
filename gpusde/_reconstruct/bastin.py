"""The Bastin integral over the occupied energies, on [-1, 1], from the Fourier series of its integrand."""

import numpy as np
from scipy.fft import ifft
from scipy.interpolate import CubicSpline
from scipy.special import expit

from .._base.common import Array, Floats
from .._record.resolved import KuboSeries, Run
from .._series.grid import angles
from .errors.budget import Budget
from .errors.noise import mean_and_stderr, student_factor

_NODES_PER_MOMENT = 16  # so fine a grid of angles makes the quadrature's error negligible
_THERMAL = np.arange(-30, 30.1, 0.5)
"""Offsets in units of the temperature, on which the Fermi function's slope sums to within 1e-12."""
_SLOW_GAIN = 2  # a Lorentzian's blur falls by this factor when the degree doubles
_FAST_GAIN = 4
"""Jackson's falls by this factor."""
_CUT_IN_SINGLE = 0.07  # half of the angle that a padding of 1% leaves; nearer to the bounds, rounding takes over
_UNSETTLED = 0.25  # a change of this share of the value shows that the degree had not resolved the levels
_OVERSHOOT = 2 / 3  # the plateaus of graphene and of Haldane's model were still off by at most this share of it
_MIN_DEGREE = 16  # a quarter of a lower degree has too few moments to show a trend
_NOT_SHRINKING = 0.75  # a change of more than this share of the one before shows no limit yet
_SLIGHT = 0.05  # a change below this share of the value may exceed the one before by chance
_NEGLIGIBLE = 1e-4  # this share of a quantum is far above the errors of the integral's own quadrature
_BLUR_SAFETY = 1.5  # the extrapolated blur is multiplied by this, as it may not yet fall by a steady factor


class BastinIntegral:
    """The integral up to any Fermi level, for each of several independent estimates."""

    def __init__(self, series: Array, min_cut: float) -> None:
        """Tabulate the integrand. Its series has a row for each estimate, and two terms for each moment."""
        moments = series.shape[1] // 2
        count = _NODES_PER_MOMENT * moments
        turned = series * np.exp(0.5j * np.pi * np.arange(series.shape[1]) / count)
        numerator = (ifft(turned, 2 * count, norm="forward")[:, :count]).real
        # The truncated series makes the integral diverge at its ends, so those are left out.
        self.cut = min(max(np.pi / moments, min_cut), np.sqrt(0.5))
        """The sine of the angle that is left out."""
        kept = np.sin(angles(count)) >= self.cut
        self._angles = angles(count)[kept]
        self._step = np.pi / count
        self._integrand = 8 * numerator[:, kept] / np.sin(self._angles) ** 3
        self._ends = self._angles[0] - self._step / 2, self._angles[-1] + self._step / 2
        self._antiderivative = CubicSpline(self._angles, self._integrand, axis=1).antiderivative()
        self.limits = np.cos(self._ends)[::-1]
        """The lowest and the highest energy that it covers."""
        self.variation = float(self._step * np.abs(self._integrand).sum(axis=1).mean())
        """The integral of the integrand's magnitude."""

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


class _OneDegree:
    """The integral at one degree, and what it leaves out at its two cuts.

    The integrand's symmetric part is the derivative of the Kubo-Greenwood sum. So that sum's values at the cuts are
    what is left out, and they follow from its value at the centre.
    """

    def __init__(self, series: KuboSeries, unit: float, min_cut: float) -> None:
        self.integral = BastinIntegral(series.terms / unit, min_cut)
        self._at_cuts = np.zeros((len(series.terms), 2))
        if series.anchor is not None:
            symmetric = BastinIntegral(series.terms.real / unit, min_cut)
            low = 8 * series.anchor / unit - symmetric(0, 0)
            self._at_cuts = np.stack([low, low + symmetric(1, 0)], axis=1)

    def __call__(self, fermi: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        """Return the integral and the part left out, with a row for each estimate and a column for each level."""
        values = [self.integral(*pair) for pair in zip(fermi, temperature, strict=True)]
        depths = fermi - self.integral.limits[:, None]
        with np.errstate(all="ignore"):
            occupied = np.where(temperature > 0, expit(depths / temperature), depths > 0)
        return np.reshape(values, (len(fermi), len(self._at_cuts))).T, self._at_cuts * [1, -1] @ occupied


class KuboEstimator:
    """A conductivity with its error budget, from the series of the `kubo_degrees`.

    From a single series the blur is not known, and so the error is infinite.
    """

    def __init__(
        self, series: list[KuboSeries], unit: float, *, has_long_tails: bool, quantum: float, run: Run
    ) -> None:
        """Divide the series by `unit`. A kernel with long tails leaves out so much at the cuts that it is added."""
        precision = np.finfo(run.dtype)
        min_cut = _CUT_IN_SINGLE if precision.bits < 64 and not has_long_tails else 0
        self._degrees = [_OneDegree(each, unit, min_cut) for each in series]
        self._has_long_tails = has_long_tails
        self._is_random = run.is_random
        self._quantum = quantum
        self._measures_blur = len(series) > 1 and run.degree >= _MIN_DEGREE

        # Rounding in the steps shifts the levels. That in the table is magnified where the integrand has its poles.
        integral = self._degrees[0].integral
        moments = run.degree + 1
        in_table = float(precision.eps) * series[0].size / unit * moments / integral.cut**2
        self._min_rounding = in_table + run.step_rounding * integral.variation
        self._relative_rounding = run.step_rounding * moments

    def __call__(self, fermi: Floats, temperature: Floats) -> tuple[Floats, Floats, Budget]:
        """Return the value, its standard error and its budget, for each pair of a level and a temperature."""
        parts = [degree(fermi, temperature) for degree in self._degrees]
        samples = [integral + left_out * self._has_long_tails for integral, left_out in parts]
        value, stderr = mean_and_stderr(samples[0], self._is_random)
        rounding = self._min_rounding + self._relative_rounding * np.abs(value)
        budget = Budget(
            noise=student_factor(len(samples[0])) * stderr,
            truncation=self._truncation(samples, rounding),
            rounding=rounding,
            bounds=0 if self._has_long_tails else np.abs(parts[0][1].mean(axis=0)),
        )
        return value, stderr, budget

    def _truncation(self, samples: list[Floats], rounding: Floats) -> Floats:
        """Return the blur, from each degree's independent estimates."""
        if not self._measures_blur:
            return np.full(rounding.shape, np.inf)
        whole, half, quarter = (each.mean(axis=0) for each in samples)
        blur = _blur(whole, half, quarter, _SLOW_GAIN if self._has_long_tails else _FAST_GAIN)
        # Changes that do not shrink have no sum. So it is in a clean band, and in a gap that is not yet resolved.
        change, noise = mean_and_stderr(samples[0] - samples[1], self._is_random)
        slight = _SLIGHT * np.abs(whole) + _NEGLIGIBLE * self._quantum
        is_real = np.abs(change) > student_factor(len(samples[0])) * noise + rounding + slight
        is_growing = (
            is_real & (np.abs(whole) > np.abs(half)) & (np.abs(change) > _NOT_SHRINKING * np.abs(half - quarter))
        )
        return np.where(is_growing, np.maximum(blur, np.abs(whole)) + self._quantum, blur)


def _blur(whole: Floats, half: Floats, quarter: Floats, best_gain: float) -> Floats:
    """Return the sum of all further changes, if each doubling of the degree gains what the last one did."""
    last = np.abs(whole - half)
    before = np.abs(half - quarter)
    gain = np.divide(before, last, out=np.full_like(last, np.inf), where=last > 0).clip(_SLOW_GAIN, best_gain)
    # The last change may be small by chance, so it counts as no less than the best gain would leave.
    extrapolated = _BLUR_SAFETY * np.maximum(last, before / _FAST_GAIN) / (gain - 1)
    # A plateau overshoots before it settles, and at the top of that hump two degrees agree.
    overshoot = np.where(before > _UNSETTLED * np.abs(half), _OVERSHOOT * np.minimum(before, np.abs(half)), 0)
    return np.asarray(np.maximum(extrapolated, overshoot))
