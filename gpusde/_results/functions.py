"""The user's function, as a Chebyshev series on a run's bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._algorithms import series
from .._common import Array, Bounds, Floats, centre_and_radius, one_of
from .._reconstruct.damping import KERNELS
from .._reconstruct.evidence import LEAST_TOLERANCE
from .._reconstruct.traces.integrand import Integrand

MOST_DEGREE = 4096  # that is chosen unasked
_TOLERANCE = 1e-14


def damping(kernel: str, degree: int) -> Floats:
    return KERNELS[one_of("kernel", kernel, KERNELS)](degree)


def expand(
    f: Callable[[Any], Any], bounds: Bounds, degree: int | None, kernel: str
) -> tuple[series.Series, tuple[int, ...]]:
    """And the shape of f's result. Without a degree, it goes on until it has converged."""
    integrand = Integrand(f, bounds, LEAST_TOLERANCE * centre_and_radius(bounds)[1])

    def finite(x: Floats) -> Array:
        y = integrand(x)
        if not np.isfinite(y).all():
            raise ValueError(
                f"f is not finite at {x[~np.isfinite(y).all(axis=1)][0]:.6g}, and must be so throughout the bounds "
                f"({bounds[0]:.6g}, {bounds[1]:.6g}). If no eigenvalue lies there, pass a known end, as in "
                "bounds=(low, None)."
            )
        return y

    found = (
        series.shortest(finite, bounds, _TOLERANCE, MOST_DEGREE)
        if degree is None
        else series.expand(finite, bounds, degree)
    )
    if kernel != "none":  # what is asked for is then the smoothed f, which the series is
        damped = found.coefficients * damping(kernel, len(found.coefficients) - 1)[:, None]
        found = found._replace(coefficients=damped, errors=0 * found.errors)
    return found, integrand.shape or ()
