"""Where a matrix can have eigenvalues at all, by Gershgorin's discs."""

import math

import numpy as np

from .._common import Bounds, shortest_decimal
from .._device import device_of
from .source import Source

_SUMMATION = 256 * float(np.finfo(float).eps)  # relative error of a radius summed over a long row
_DIGITS = 12  # kept of a limit that is no round number; the rest depends on the order of summation


def narrow(source: Source, bounds: Bounds) -> Bounds:
    """The part of `bounds` that the discs reach."""
    if source.values is None:
        return bounds
    with device_of(source.values):
        lows, highs = zip(*source.partition.collect(_of_own_rows(source, bounds)), strict=True)
    return min(lows), max(highs)


def _of_own_rows(source: Source, bounds: Bounds) -> Bounds:
    """The entries were rounded, so a limit is known only within a range. A Laplacian's is 0, not -1e-16."""
    low, high = bounds
    rounding = 2 * float(np.finfo(source.dtype).eps) + _SUMMATION
    outer, inner = np.full((2, 2), math.inf)  # for the low end, and for the high end negated
    for centres, radii, sizes in source.discs():
        for end, signed in enumerate((centres, -centres)):
            limits, errors = signed - radii, rounding * sizes
            outer[end] = min(outer[end], float((limits - errors).min()))
            inner[end] = min(inner[end], float((limits + errors).min()))
        if inner[0] < low and inner[1] < -high:
            return bounds  # as for most matrices, and after a few rows
    return max(low, _limit(outer[0], inner[0])), min(high, 0.0 - _limit(outer[1], inner[1]))


def _limit(outer: float, inner: float) -> float:
    if outer == inner or not math.isfinite(outer):
        return float(outer)
    return shortest_decimal(outer - abs(outer) / 10**_DIGITS, inner)
