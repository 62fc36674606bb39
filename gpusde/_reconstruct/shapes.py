"""The three forms of a distribution on [-1, 1]: atoms, cells of a Chebyshev grid, and a Chebyshev series."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.fft import dst, next_fast_len

from .._common import Floats
from .chebyshev import angles, atom_moments, series
from .damping import jackson

Polyline = tuple[Floats, Floats]
"""The corners of a piecewise linear cumulative distribution. A repeated abscissa is a jump."""


class Shape(ABC):
    """Arguments and results are arrays. `pdf` and `cdf` are called only within [-1, 1]."""

    @property
    @abstractmethod
    def polyline(self) -> Polyline: ...

    @abstractmethod
    def pdf(self, x: Floats) -> Floats: ...

    def cdf(self, x: Floats) -> Floats:
        return np.interp(x, *self.polyline)

    def quantile(self, p: Floats) -> Floats:
        x, heights = self.polyline
        heights = np.maximum.accumulate(heights)
        after = np.searchsorted(heights, np.maximum(p, 1e-300)).clip(1, len(x) - 1)
        low, rise = heights[after - 1], np.maximum(np.diff(heights), 1e-300)[after - 1]
        return np.minimum(x[after - 1] + np.diff(x)[after - 1] * np.clip((p - low) / rise, 0, 1), x[after])


def _edges(cells: int) -> Floats:
    return -np.cos(np.linspace(0, np.pi, cells + 1))


def _running_total(masses: Floats) -> Floats:
    total = np.cumsum(np.append(0, masses))
    return total / total[-1]


def _edge(degree: int) -> float:
    return float(np.cos(min(0.05, np.pi / (2 * (degree + 1)))))


def _without_poles(shape: Shape, edge: float, x: Floats, values: Floats) -> Floats:
    """Chebyshev densities can have poles at -1 and 1. Beyond ±edge, within the resolution, give their mean."""
    below, above = shape.cdf(np.array([-edge, edge]))
    return np.where(x < -edge, below / (1 - edge), np.where(x > edge, (1 - above) / (1 - edge), values))


def staircase(points: Floats, masses: Floats) -> Polyline:
    return points.repeat(2), _running_total(masses).repeat(2)[1:-1]


@dataclass(frozen=True, eq=False)
class Series(Shape):
    """The density p(x) / (pi sqrt(1 - x^2)) that has these moments and no higher ones."""

    moments: Floats

    @cached_property
    def polyline(self) -> Polyline:
        cells = next_fast_len(max(2**14, min(128 * len(self.moments), 2**19), 16 * len(self.moments)))
        waves = np.append(0, np.append(dst(self._sine_coefficients, 1, n=cells - 1)[::-1] / 2, 0))
        return _edges(cells), np.linspace(0, 1, cells + 1) - waves

    @property
    def _sine_coefficients(self) -> Floats:
        # The antiderivative of T_k(x) / sqrt(1 - x^2) is -sin(k arccos x) / k.
        return 2 * self.moments[1:] / (np.pi * np.arange(1, len(self.moments)))

    def cdf(self, x: Floats) -> Floats:
        if x.size * len(self.moments) > 2**28:
            return super().cdf(x)
        later, latest = np.zeros_like(x), np.zeros_like(x)
        for coefficient in self._sine_coefficients[::-1]:  # Clenshaw's sum of sines
            later, latest = latest, coefficient + 2 * x * latest - later
        return np.arccos(-x) / np.pi - latest * np.sqrt((1 - x) * (1 + x))

    def pdf(self, x: Floats) -> Floats:
        inner = x.clip(-(edge := _edge(len(self.moments) - 1)), edge)
        values = chebval(inner, series(self.moments)) / (np.pi * np.sqrt(1 - inner**2))
        return _without_poles(self, edge, x, values)


@dataclass(frozen=True, eq=False)
class Cells(Shape):
    """Each mass is spread evenly over its cell of the Chebyshev grid."""

    masses: Floats
    degree: int

    @cached_property
    def polyline(self) -> Polyline:
        return _edges(len(self.masses)), _running_total(self.masses)

    def pdf(self, x: Floats) -> Floats:
        middles = angles(len(self.masses))
        widths = 2 * np.sin(middles) * np.sin(middles[0])
        return _without_poles(self, _edge(self.degree), x, np.interp(x, -np.cos(middles), self.masses / widths))


@dataclass(frozen=True, eq=False)
class Atoms(Shape):
    """Masses at sorted points. Their `pdf` is smoothed by the Jackson kernel of the degree."""

    points: Floats
    masses: Floats
    degree: int

    @cached_property
    def polyline(self) -> Polyline:
        return staircase(self.points, self.masses)

    @cached_property
    def _smooth(self) -> Series:
        return Series(atom_moments(self.points, self.masses, self.degree) * jackson(self.degree))

    def pdf(self, x: Floats) -> Floats:
        return self._smooth.pdf(x)

    def cdf(self, x: Floats) -> Floats:
        return _running_total(self.masses)[np.searchsorted(self.points, x, "right")]


def distance(first: Polyline, second: Polyline) -> float:
    """The area between two cumulative distributions, which is their Wasserstein-1 distance."""
    x = np.union1d(first[0], second[0])
    (a0, a1), (b0, b1) = _over_intervals(first, x), _over_intervals(second, x)
    start, end = a0 - b0, a1 - b1
    size = np.abs(start) + np.abs(end)
    crossing = np.divide(start**2 + end**2, size, out=size.copy(), where=start * end < 0)
    return float(np.diff(x) @ crossing / 2)


def _over_intervals(line: Polyline, x: Floats) -> tuple[Floats, Floats]:
    """The heights just inside both ends of each interval of x, which includes the line's own corners."""
    corners, heights = line
    after = np.searchsorted(corners, x[:-1], "right")
    low, high = np.maximum(after - 1, 0), np.minimum(after, len(corners) - 1)
    run, rise = np.where(high > low, corners[high] - corners[low], np.inf), heights[high] - heights[low]
    return heights[low] + rise * ((x[:-1] - corners[low]) / run), heights[low] + rise * ((x[1:] - corners[low]) / run)
