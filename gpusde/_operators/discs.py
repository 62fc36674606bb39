"""Where a matrix can have eigenvalues at all, by Gershgorin's discs."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._base.common import Array, Bounds, Floats, centre_and_radius, shortest_decimal
from .._base.device import device_of
from .source import Source

_SUMMATION = 256 * float(np.finfo(float).eps)  # relative error of a radius summed over a long row
_DIGITS = 12  # kept of a limit that is no round number; the rest depends on the order of summation


def limits_of(centres: Array, radii: Array, errors: Array) -> Floats:
    """The low end and the negated high end, first as far out as the errors allow, and then as far in."""
    ends = centres - radii, -centres - radii
    return np.array([float((end + sign * errors).min()) for sign in (-1, 1) for end in ends])


def narrow(
    source: Source, bounds: Bounds, batches: Callable[[Source, float, float], Iterator[Floats]] | None = None
) -> Bounds:
    """The part of `bounds` that the discs reach. `batches` may stand in for `Source.disc_limits`.

    The entries were rounded, so a limit is known only within a range. A Laplacian's is 0, not -1e-16.
    """
    if source.values is None:
        return bounds
    low, high = bounds
    rounding = 2 * float(np.finfo(source.dtype).eps) + _SUMMATION
    limits = np.full(4, math.inf)
    with device_of(source.values):
        for batch in (batches or type(source).disc_limits)(source, rounding, centre_and_radius(bounds)[1]):
            limits = np.minimum(limits, batch)
            if limits[2] < low and limits[3] < -high:
                break  # as for most matrices, and after a few rows
    outer, inner = np.min(source.partition.allgather(limits), axis=0).reshape(2, 2)
    return max(low, _limit(outer[0], inner[0])), min(high, 0.0 - _limit(outer[1], inner[1]))


def _limit(outer: float, inner: float) -> float:
    if outer == inner or not math.isfinite(outer):
        return float(outer)
    return shortest_decimal(outer - abs(outer) / 10**_DIGITS, inner)
