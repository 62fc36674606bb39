"""The trace of a function of the matrix, from the undamped moments."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._common import Floats, centre_and_radius, warn
from .._record import Record
from .chebyshev import angles, grid_moments, series


class Trace(NamedTuple):
    """An estimate of tr f(A) and its standard error."""

    value: float
    stderr: float

    def __float__(self) -> float:
        return self.value


def _evaluate(f: Callable[[Any], Any], x: Floats, record: Record) -> Floats:
    problem = "f is not finite everywhere on the bounds ({:.6g}, {:.6g})".format(*record.bounds)
    remedy = "If the spectrum stays clear of that, pass tighter bounds=(low, high); otherwise shift the matrix."
    with np.errstate(all="ignore"):
        try:
            y = np.asarray(f(x.copy()))
        except (TypeError, ValueError):  # a function of one number, such as math.log
            try:
                y = np.array([f(point) for point in x.tolist()])
            except (ValueError, ArithmeticError) as error:
                raise ValueError(f"{problem}: {error}. {remedy}") from error
    if y.shape not in ((), x.shape) or y.dtype.kind not in "biuf":
        raise TypeError("f must give one real number for each of its arguments")
    y = np.broadcast_to(y, x.shape).astype(float)
    if len(bad := np.flatnonzero(~np.isfinite(y))):
        raise ValueError(f"{problem}: f({x[bad[0]]:.6g}) is {y[bad[0]]}. {remedy}")
    return y


def trace(record: Record, f: Callable[[Any], Any]) -> Trace:
    degree, (low, high) = record.degree, record.bounds
    centre, radius = centre_and_radius(record.bounds)
    size = max(4096, 8 * degree)
    # The grid misses the ends and zero, where poles usually are.
    points = np.append(centre + radius * np.cos(angles(size)), [low, high, np.clip(0, low, high)])
    y = _evaluate(f, points, record)
    scale = float(np.abs(y).max()) or 1.0
    expansion = series(grid_moments(y[:size] / scale, size - 1)) / size
    coefficients, tail = expansion[: degree + 1], expansion[degree + 1 :]

    estimates = record.samples @ coefficients
    if record.exact_trace:
        error = 0.0
    elif record.probes > 1:
        error = float(estimates.std(ddof=1)) / math.sqrt(record.probes)
    else:  # no scatter to measure, but the variance is at most 2 / n times that of f's values
        error = math.sqrt(2 / record.n) * float(np.ptp(y / scale)) / 2
    if record.noise is not None:
        error = max(error, float(np.linalg.norm(coefficients * record.noise)))

    # The moments beyond the degree are unknown, but none exceeds 1.
    unresolved = float(np.abs(tail).sum())
    if unresolved > max(error, 1e-6 * abs(estimates.mean()), 1e-11):
        warn(
            f"degree {degree} does not resolve f on the bounds: the trace may be off by up to "
            f"{record.n * scale * unresolved:.2g} beyond its standard error. Raise the degree or tighten the bounds."
        )
    return Trace(record.n * scale * float(estimates.mean()), record.n * scale * error)
