"""Sums of cos(k angle) over many k and many arbitrary angles, in time N log N.

Each angle is an offset from a point of a fine grid. In the offset's Taylor series every term is a sum on the grid,
which is one FFT. Angles on the grid itself need only the first.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.fft import dct, dst, next_fast_len

from .._base.common import Array, Floats
from . import grid

_POINTS_PER_TERM = 4  # with which no term turns by over pi / 8 within a cell, so the Taylor series falls fast
_MIN_POINTS = 1024  # a smaller grid would save no time
_MAX_DIRECT_ANGLES = 256  # up to about which the plain sum costs less than a dozen FFTs
_TOLERANCE = 1e-15  # the Taylor series stops at a term that is down to rounding


def grid_size(degree: int) -> int:
    """Return the number of nodes on which sums of this degree are taken."""
    return int(next_fast_len(max(_POINTS_PER_TERM * degree, _MIN_POINTS), real=True))


def _taylor_terms(angles: Floats, degree: int) -> Iterator[tuple[bool, Floats, Floats]]:
    """Yield for each term whether it has sines, its factor for each k, and its factor for each angle."""
    offsets = degree * (angles - grid.angles(grid_size(degree))[_cells(angles, degree)])
    of_orders = np.ones(degree + 1)
    of_angles = np.ones(len(angles))
    for power in itertools.count():
        sign = -1 if power % 4 in (1, 2) else 1  # of that derivative of the cosine
        yield bool(power % 2), of_orders, sign * of_angles
        of_orders = of_orders * np.arange(degree + 1) / degree
        of_angles = of_angles * offsets / (power + 1)
        if np.abs(of_angles).max() < _TOLERANCE:
            return


def _cells(angles: Floats, degree: int) -> Array:
    """Return the number of the grid's cell that holds each angle."""
    size = grid_size(degree)
    return (angles * (size / math.pi)).astype(int).clip(0, size - 1)


def series_at(coefficients: Array, angles: Floats) -> Array:
    """Return the sum of coefficients[..., k] cos(k angle), for each angle along the last axis."""
    degree = coefficients.shape[-1] - 1
    if len(angles) <= _MAX_DIRECT_ANGLES or not degree:
        return coefficients @ np.cos(np.outer(np.arange(degree + 1), angles))
    size = grid_size(degree)
    cells = _cells(angles, degree)
    total = 0
    for has_sines, of_orders, of_angles in _taylor_terms(angles, degree):
        own = coefficients * of_orders
        on_grid = dst(own[..., 1:], 3, n=size) if has_sines else dct(own, 3, n=size) + own[..., :1]
        total = total + on_grid[..., cells] * (of_angles / 2)
    return total


def moments_of(masses: Array, angles: Floats, degree: int) -> Array:
    """Return the sum of masses[..., i] cos(k angles[i]), for each k up to the degree along the last axis."""
    size = grid_size(degree)
    cells = _cells(angles, degree)
    moments = np.zeros((*masses.shape[:-1], degree + 1), np.result_type(masses, float))
    for has_sines, of_orders, of_angles in _taylor_terms(angles, degree):
        on_grid = np.zeros((*masses.shape[:-1], size), moments.dtype)
        for row in np.ndindex(masses.shape[:-1]):
            np.add.at(on_grid[row], cells, masses[row] * of_angles)
        if has_sines:
            moments[..., 1:] += dst(on_grid, 2)[..., :degree] * (of_orders[1:] / 2)
        else:
            moments += dct(on_grid, 2)[..., : degree + 1] * (of_orders / 2)
    return moments
