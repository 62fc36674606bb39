"""Where a matrix can have eigenvalues at all, by Gershgorin's discs."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._base.common import Array, Bounds, Floats, centre_and_radius, shortest_decimal
from .._base.device import device_of
from .source import Source

_SUM_ERROR = 256 * float(np.finfo(float).eps)  # the relative error of a radius that is summed over a long row
_KEPT_DIGITS = 12  # further digits of a limit would depend on the order of summation, and so on the backend


def limits_of(centres: Array, radii: Array, errors: Array) -> Floats:
    """Return four minima over some discs: their low end and their negated high end, twice.

    The first pair is as far out as the errors allow, and the second as far in.
    """
    ends = centres - radii, -centres - radii
    return np.array([float((end + sign * errors).min()) for sign in (-1, 1) for end in ends])


def narrow(
    source: Source, bounds: Bounds, batches: Callable[[Source, float, float], Iterator[Floats]] | None = None
) -> Bounds:
    """Return the part of `bounds` that the discs reach. `batches` may stand in for `Source.disc_limits`.

    The entries were rounded, so a limit is known only within a range. The roundest number in it is taken, so that a
    Laplacian's limit is 0, and not -1e-16.
    """
    if not source.has_discs:
        return bounds
    low, high = bounds
    rounding = 2 * float(np.finfo(source.dtype).eps) + _SUM_ERROR
    limits = np.full(4, math.inf)
    with device_of(source.values):
        for batch in (batches or type(source).disc_limits)(source, rounding, centre_and_radius(bounds)[1]):
            limits = np.minimum(limits, batch)
            if limits[2] < low and limits[3] < -high:
                break  # as for most matrices, and after a few rows
    outer, inner = np.min(source.partition.allgather(limits), axis=0).reshape(2, 2)
    return max(low, _limit(outer[0], inner[0])), min(high, 0.0 - _limit(outer[1], inner[1]))


def _limit(outer: float, inner: float) -> float:
    """Return the roundest number between the outer and the inner estimate of a limit."""
    if outer == inner or not math.isfinite(outer):
        return float(outer)
    return shortest_decimal(outer - abs(outer) / 10**_KEPT_DIGITS, inner)
