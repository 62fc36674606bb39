"""Polynomials that lift a part of the spectrum above all the rest. Everything here is on [-1, 1].

A filter's value at an eigenvalue is that eigenvalue's *height*.
"""

from typing import NamedTuple

import numpy as np

from ..._base.common import Bounds, Floats
from ..._series import cosines
from ..._series.damping import jackson
from ..._series.grid import angles, node_masses

EDGE_HEIGHT = 0.6  # a window's ends get at least this; a sharper peak takes more steps, a flatter one more vectors
MIN_HEIGHT = 0.25  # all side lobes stay well below this
_MAX_DEGREE = 2**17  # it resolves a hundred thousandth of the half-width, and its series still takes little memory
_MAX_DEGREE_PER_ROW = 1 / 4  # only a cluster asks for more, and Lanczos itself then resolves it in fewer products
_OFF_CENTRE = 0.037  # the peak is moved by this share of the window, or the levels ±E would get one height
_DEGREE_STEP = 1.05  # the degree is found to this factor
_MAX_ANGLE_TIMES_DEGREE = 5  # the peak has fallen below `EDGE_HEIGHT` by then, even beside an end of the bounds
_WINDOW_POINTS = 65  # a window holds one peak at most, whose flanks so many points follow
_MIN_PEAK_DEGREE = 4  # a lower degree has no peak to speak of
_KERNEL_REACH = 3  # Jackson's kernel has nearly all its mass within so many of its widths
_ISOLATED = 1.3  # a cluster is isolated if twice its range holds fewer than so many times its eigenvalues
_NODES_PER_MOMENT = 8  # the density is summed on so fine a grid


class Filter(NamedTuple):
    """A Chebyshev series whose peak has the height 1."""

    series: Floats
    floor: float
    """A height that only the peak itself passes."""
    is_at_an_end: bool
    """Whether the peak has a single flank, so that no two eigenvalues on it get one height."""

    def heights(self, points: Floats) -> Floats:
        return np.asarray(cosines.series_at(self.series, np.arccos(np.clip(points, -1, 1))))

    def lowest_in(self, window: Bounds) -> float:
        """Return the least height within a window."""
        low, high = np.clip(window, -1, 1)
        return float(self.heights(np.linspace(low, high, _WINDOW_POINTS)).min())


def flattest(centre: float) -> Filter:
    """Return the filter of the least degree that falls with the distance from a point. At an end it is a line."""
    if abs(centre) >= 1:
        return Filter(np.array([0.5, np.sign(centre) / 2]), -np.inf, True)
    centre += _OFF_CENTRE**2
    parabola = -np.array([centre**2 + 0.5, -2 * centre, 0.5]) / (1 + abs(centre)) ** 2
    return Filter(parabola + np.array([1, 0, 0]), -np.inf, False)


def peak_over(window: Bounds, n: int, middle: float = 0) -> Filter:
    """Return the sharpest peak that keeps a window above `EDGE_HEIGHT`, for a matrix of n rows.

    It is the series of a delta function under Lanczos's sigma factors. If the window reaches an end, it peaks there.
    If it reaches both, the filter falls with the distance from the `middle`.
    """
    low, high = np.clip(window, -1, 1)
    if (low, high) == (-1, 1):
        return flattest(middle)
    first, last = np.arccos([high, low])
    centre = 0.0 if high == 1 else np.pi if low == -1 else (first + last) / 2 + _OFF_CENTRE * (last - first) / 2
    reach = max(centre - first, last - centre, _MAX_ANGLE_TIMES_DEGREE / _MAX_DEGREE)
    degree = int(min(_MAX_ANGLE_TIMES_DEGREE / reach, _MAX_DEGREE_PER_ROW * n))
    while degree >= _MIN_PEAK_DEGREE:
        orders = np.arange(degree + 1)
        series = np.where(orders, 1, 0.5) * np.cos(orders * centre) * np.sinc(orders / (degree + 1))
        peak = Filter(series / (series @ np.cos(orders * centre)), MIN_HEIGHT, bool(high == 1 or low == -1))
        if peak.heights(np.array([low, high])).min() >= EDGE_HEIGHT:
            return peak
        degree = int(degree / _DEGREE_STEP)
    return flattest(float(np.cos(centre)))


class RoughCounts:
    """The numbers of eigenvalues in windows, as Jackson's kernel blurs them. They serve only to size a job."""

    def __init__(self, moments: Floats, n: int) -> None:
        size = _NODES_PER_MOMENT * len(moments)
        masses = node_masses(moments * jackson(len(moments) - 1), size)[::-1].clip(0)
        self._points = np.concatenate([[-1], np.cos(angles(size))[::-1], [1]])
        self._below = n * np.concatenate([[0], np.cumsum(masses) - masses / 2, [masses.sum()]])
        self._blur = _KERNEL_REACH * np.pi / len(moments)

    def within(self, window: Bounds) -> float:
        low, high = np.interp(window, self._points, self._below)
        return float(high - low)

    def isolated(self, window: Bounds) -> float:
        """Return the count in and right beside a window if a gap surrounds those eigenvalues, and otherwise 0."""
        ends = np.arccos(np.clip(window, -1, 1))
        reach = (np.ptp(ends) / 2 + self._blur) * np.array([1, -1])
        near, far = (self.within(tuple(np.cos(np.clip(ends.mean() + times * reach, 0, np.pi)))) for times in (1, 2))
        return near if far < _ISOLATED * near else 0.0

    def widened(self, window: Bounds, count: float) -> Bounds:
        """Return the window with both ends moved out equally, as little as gives it so many eigenvalues."""
        margins = np.append(0, np.geomspace(np.finfo(float).eps, 2, 1000))
        margin = next((each for each in margins if self.within((window[0] - each, window[1] + each)) >= count), 2.0)
        return window[0] - margin, window[1] + margin
