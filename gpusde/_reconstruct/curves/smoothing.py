"""A distribution under a Gaussian of fixed width."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._base.common import Floats
from ..._record.bulk import Bulk
from ..._series.grid import angles, density_coefficients, evaluate
from ..probe_noise import KernelNoise, grouped, stderr_of_mean
from ..shapes import Polyline

_REACH = 8  # beyond so many standard deviations, a Gaussian is below rounding
_POINT = 1e-3  # a segment of so many standard deviations is a point, to 1e-7
_MAX_PAIRS = 2**22  # so many pairs of a point and a segment take about 30 MB for each temporary
_MERGED = 1 / 64  # merging segments within so many standard deviations moves the result by 1e-5
_MAX_UNMERGED = 2**13  # fewer segments are not worth merging
RESOLVED = 2.5
"""The degree times the width on [-1, 1], from which the higher moments carry under 5% of the Gaussian."""


class Segments(NamedTuple):
    """Intervals in rising order, each with its mass spread evenly. The masses may have a second axis."""

    left: Floats
    right: Floats
    masses: Floats


def gaussian_sum(segments: Segments, x: Floats, width: float) -> Floats:
    """Return the segments' density at x, under a Gaussian of this standard deviation."""
    points = x.ravel()
    order = np.argsort(points)
    result = np.zeros((len(points), *segments.masses.shape[1:]))
    first = np.searchsorted(segments.right, points[order] - _REACH * width)
    last = np.searchsorted(segments.left, points[order] + _REACH * width, "right")
    start = 0
    size = len(points)
    while start < len(points):
        size = min(2 * size, len(points) - start)
        while size > 1 and size * (last[start + size - 1] - first[start]) > _MAX_PAIRS // 8:
            size //= 2
        rows = order[start : start + size]
        near = slice(first[start], last[start + size - 1])
        result[rows] = _kernel(segments.left[near], segments.right[near], points[rows], width) @ segments.masses[near]
        start += size
    return result.reshape(x.shape + segments.masses.shape[1:])


def _kernel(left: Floats, right: Floats, x: Floats, width: float) -> Floats:
    """Return what a unit of mass on each segment adds at each x."""
    with np.errstate(over="ignore"):
        distances = np.minimum(np.abs(x[:, None] - (left / 2 + right / 2)) / width, 1e150)
    halves = (right - left) / (2 * width)
    kernel = np.exp(-(distances**2) / 2) / np.sqrt(2 * np.pi)
    long = halves > _POINT
    within = ndtr(halves[long] - distances[:, long]) - ndtr(-halves[long] - distances[:, long])
    kernel[:, long] = within / (2 * halves[long])
    return kernel / width


def segments_of(line: Polyline, width: float) -> Segments:
    """Return a polyline's segments. Where there are very many, close ones are merged at their centre of mass."""
    x, heights = line
    masses = np.diff(heights)
    left, right, masses = (part[masses > 0] for part in (x[:-1], x[1:], masses))
    if len(masses) <= _MAX_UNMERGED:
        return Segments(left, right, masses)
    short = right - left < _MERGED * width
    bins = np.floor((left - left[0]) / (_MERGED * width))
    starts = np.flatnonzero(np.append(True, (np.diff(bins) > 0) | ~short[1:] | ~short[:-1]))
    totals = np.add.reduceat(masses, starts)
    centres = (np.add.reduceat(masses * (left / 2 + right / 2), starts) / totals).clip(left[starts], None)
    merged = short[starts]
    return Segments(np.where(merged, centres, left[starts]), np.where(merged, centres, right[starts]), totals)


def from_moments(moments: Floats, x: Floats, width: float) -> Floats:
    """Return the smoothed density on [-1, 1] of each row of moments, with the rows along the last axis.

    It takes Gauss-Chebyshev quadrature of the undamped series.
    """
    needed = int(_REACH / width) + 2 * _REACH
    size = 2 * min(needed, moments.shape[1]) + min(needed, 4 * moments.shape[1])
    weights = np.array([evaluate(density_coefficients(row[:needed]), size)[::-1] / size for row in moments])
    nodes = -np.cos(angles(size))
    return gaussian_sum(Segments(nodes, nodes, weights.T), x, width)


def sharp_standard_error(bulk: Bulk, x: Floats, width: float, heights: Floats) -> Floats:
    """Return the noise of these heights at x, under a width that is finer than the degree resolves.

    x is on [-1, 1]. The width and the heights may be in any one unit.
    """
    variance = KernelNoise(bulk).per_mass(x.clip(-1, 1), atom=True)
    return np.sqrt(variance * heights.clip(0)) / np.sqrt(np.sqrt(2 * np.pi) * width)


def standard_error(bulk: Bulk, x: Floats, width: float) -> Floats:
    """Return the noise on [-1, 1], under a width that the degree resolves."""
    errors = np.zeros(x.shape)
    if bulk.rounds > 1 and not bulk.exact_trace:
        errors = stderr_of_mean(np.moveaxis(from_moments(grouped(bulk), x, width), -1, 0))
    elif not bulk.exact_trace:  # Hutchinson's variance at its largest; a Gaussian's square is a narrower one
        squares = from_moments(bulk.values[None], x, width / np.sqrt(2))[..., 0] / (2 * np.sqrt(np.pi) * width)
        errors = np.sqrt(2 / (bulk.n * bulk.effective_probes) * squares.clip(0))
    damping = np.exp(-((np.arange(bulk.degree + 1) * width) ** 2) / 2)
    from_products = np.sqrt(2) / np.pi * bulk.product_error(damping)
    return np.maximum(errors, from_products * (np.abs(x) < 1))
