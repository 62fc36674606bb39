"""The forms of a distribution on [-1, 1]: atoms, cells of a Chebyshev grid, a Chebyshev series, and a polygon."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.fft import next_fast_len

from .._base.common import Floats
from .._series.grid import angles, cell_edges, cosine_sums, density_coefficients, sine_sums

_MAX_POLE_ANGLE = 0.14  # in radians, which covers the last hundredth of the half-width
_LEVEL = 0.4  # in a level band with noise, the mean beside a bound may differ by this share from the density before it
_MAX_TERMS = 2**26  # so many are summed directly in a fraction of a second; beyond that a fine grid is interpolated

Polyline = tuple[Floats, Floats]
"""The corners of a piecewise linear cumulative distribution. A repeated abscissa is a jump."""


class Shape(ABC):
    """A distribution on [-1, 1]. Its methods take and give arrays, and are called only within that interval."""

    @property
    @abstractmethod
    def polyline(self) -> Polyline:
        """The corners of its cumulative distribution."""

    def cdf(self, x: Floats) -> Floats:
        return one_sided_limits(self.polyline, x)[1]

    def quantile(self, p: Floats) -> Floats:
        x, heights = self.polyline
        heights = np.maximum.accumulate(heights)
        after = np.searchsorted(heights, np.maximum(p, 1e-300)).clip(1, len(x) - 1)
        low = heights[after - 1]
        rise = np.maximum(np.diff(heights), 1e-300)[after - 1]
        return np.minimum(x[after - 1] + np.diff(x)[after - 1] * np.clip((p - low) / rise, 0, 1), x[after])


def _running_total(masses: Floats) -> Floats:
    total = np.cumsum(np.append(0, masses))
    return total / total[-1]


def pole_edge(degree: int, widths: float = 2) -> float:
    """Return the point so many of Jackson's widths before 1, beyond which that kernel piles mass into a pole."""
    return float(np.cos(min(_MAX_POLE_ANGLE, widths * np.pi / (degree + 1))))


def _without_poles(shape: Shape, degree: int, density: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Return the density at x, with a straight line of the same mass in its place beside each end."""
    sides = np.array([-1.0, 1.0])

    def inner_and_mean(edges: Floats) -> tuple[Floats, Floats]:
        below, above = shape.cdf(edges)
        return density(edges), np.array([below, 1 - above]) / (1 - np.abs(edges))

    # A level band that runs right up to the bound has nothing there to resolve, so more of the pole is evened out.
    wide = sides * pole_edge(degree, 4)
    inner, means = inner_and_mean(wide)
    edges = np.where(np.abs(means - inner) < _LEVEL * inner, wide, sides * pole_edge(degree))
    inner, means = inner_and_mean(edges)
    inner = np.minimum(inner, 2 * np.abs(means))
    outer = 2 * means - inner
    lines = np.interp(x, [-1, *edges, 1], [outer[0], *inner, outer[1]])
    return np.where((x < edges[0]) | (x > edges[1]), lines, density(x.clip(*edges)))


def staircase(points: Floats, masses: Floats) -> Polyline:
    """Return the cumulative distribution of masses at sorted points."""
    return points.repeat(2), _running_total(masses).repeat(2)[1:-1]


@dataclass(frozen=True, eq=False)
class Series(Shape):
    """The density p(x) / (pi sqrt(1 - x^2)) that has these moments and no higher ones."""

    moments: Floats

    @cached_property
    def polyline(self) -> Polyline:
        cells = next_fast_len(max(2**14, min(128 * len(self.moments), 2**19), 16 * len(self.moments)))
        return cell_edges(cells), np.linspace(0, 1, cells + 1) - sine_sums(self._sine_coefficients, cells)

    @property
    def _sine_coefficients(self) -> Floats:
        # The antiderivative of T_k(x) / sqrt(1 - x^2) is -sin(k arccos x) / k.
        return 2 * self.moments[1:] / (np.pi * np.arange(1, len(self.moments)))

    def cdf(self, x: Floats) -> Floats:
        if x.size * len(self.moments) > _MAX_TERMS:
            return super().cdf(x)
        later = np.zeros_like(x)
        latest = np.zeros_like(x)
        for coefficient in self._sine_coefficients[::-1]:  # Clenshaw's sum of sines
            later, latest = latest, coefficient + 2 * x * latest - later
        return np.arccos(-x) / np.pi - latest * np.sqrt((1 - x) * (1 + x))

    def pdf(self, x: Floats) -> Floats:
        return _without_poles(self, len(self.moments) - 1, self._density, x)

    def _density(self, x: Floats) -> Floats:
        if x.size * len(self.moments) > _MAX_TERMS:
            cells = len(self.polyline[0]) - 1
            sums = np.interp(x, cell_edges(cells), cosine_sums(density_coefficients(self.moments), cells))
            return sums / (np.pi * np.sqrt(1 - x**2))
        return np.asarray(chebval(x, density_coefficients(self.moments)) / (np.pi * np.sqrt(1 - x**2)))


@dataclass(frozen=True, eq=False)
class Cells(Shape):
    """Masses that are each spread evenly over a cell of the Chebyshev grid."""

    masses: Floats
    degree: int

    @cached_property
    def polyline(self) -> Polyline:
        return cell_edges(len(self.masses)), _running_total(self.masses)

    def pdf(self, x: Floats) -> Floats:
        middles = angles(len(self.masses))
        widths = 2 * np.sin(middles) * np.sin(middles[0])
        return _without_poles(self, self.degree, lambda x: np.interp(x, -np.cos(middles), self.masses / widths), x)


@dataclass(frozen=True, eq=False)
class Atoms(Shape):
    """Masses at sorted points."""

    points: Floats
    masses: Floats

    @cached_property
    def polyline(self) -> Polyline:
        return staircase(self.points, self.masses)

    def to_polygon(self) -> "Polygon":
        """Spread each mass over the part of [-1, 1] that is nearest to its point, as suits a grid."""
        edges = np.concatenate([[-1], self.points[1:] / 2 + self.points[:-1] / 2, [1]])
        return Polygon(edges, self.masses)


@dataclass(frozen=True, eq=False)
class Polygon(Shape):
    """Masses that are each spread evenly from one point to the next. Where the two are equal, that is an atom."""

    points: Floats
    masses: Floats

    @cached_property
    def polyline(self) -> Polyline:
        return self.points, _running_total(self.masses)


_KINDS: dict[str, Any] = {"atoms": Atoms, "cells": Cells, "series": Series, "polygon": Polygon}


def stored(shape: Shape) -> tuple[str, dict[str, Floats]]:
    """Return the name of a shape's kind, and its arrays, for a file."""
    kind = type(shape).__name__.lower()
    return kind, {field.name: getattr(shape, field.name) for field in fields(_KINDS[kind]) if field.name != "degree"}


def restored(kind: str, arrays: dict[str, Floats], degree: int) -> Shape:
    """Return the shape that `stored` has described."""
    shape: Shape = Cells(degree=degree, **arrays) if kind == "cells" else _KINDS[kind](**arrays)
    return shape


def one_sided_limits(line: Polyline, x: Floats) -> tuple[Floats, Floats]:
    """Return the heights just before and just after each x."""
    corners, heights = line
    first, last = np.searchsorted(corners, x), np.searchsorted(corners, x, "right") - 1
    on_corner = first <= last
    between = np.interp(x, corners, heights)
    before, after = heights.take(first, mode="clip"), heights.take(last, mode="clip")
    return np.where(on_corner, before, between), np.where(on_corner, after, between)


def distance(first: Polyline, second: Polyline) -> float:
    """Return the area between two cumulative distributions, which is their Wasserstein-1 distance."""
    x = np.union1d(first[0], second[0])
    a0, a1 = _over_intervals(first, x)
    b0, b1 = _over_intervals(second, x)
    start, end = a0 - b0, a1 - b1
    size = np.abs(start) + np.abs(end)
    crossing = np.divide(start**2 + end**2, size, out=size.copy(), where=start * end < 0)
    return float(np.diff(x) @ crossing / 2)


def _over_intervals(line: Polyline, x: Floats) -> tuple[Floats, Floats]:
    """Return the heights just inside both ends of each interval of x, which includes the line's own corners."""
    corners, heights = line
    after = np.searchsorted(corners, x[:-1], "right")
    low, high = np.maximum(after - 1, 0), np.minimum(after, len(corners) - 1)
    run = np.where(high > low, corners[high] - corners[low], np.inf)
    rise = heights[high] - heights[low]
    return heights[low] + rise * ((x[:-1] - corners[low]) / run), heights[low] + rise * ((x[1:] - corners[low]) / run)


def span_of(mass: Floats | float, x: Floats, heights: Floats) -> Floats:
    """Return how far one must go from each x to gather this mass, on the denser side."""
    left = x - np.interp(heights - mass, heights, x, left=-np.inf)
    right = np.interp(heights + mass, heights, x, right=np.inf) - x
    return np.minimum(np.abs(left), np.abs(right))
