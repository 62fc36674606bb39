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
_STEEP = 100  # f's largest value over that at the mean eigenvalue, from which a few eigenvectors make most of the noise
_CONVERGED = 1e-11  # of a series' size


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


def root_if_steep(f: Callable[[Any], Any], bounds: Bounds, mean: float) -> series.Series | None:
    """The series of its square root, if f is steep and positive, and that root is smooth.

    The mean of |root(A) r|^2 has at most the same relative noise in every row, however small the row's value is.
    """
    integrand = Integrand(f, bounds, LEAST_TOLERANCE * centre_and_radius(bounds)[1])
    y = integrand(np.append(series.nodes(bounds, 1), np.clip(mean, *bounds)))
    if np.iscomplexobj(y) or not (y >= 0).all() or not (y.max(axis=0) > _STEEP * y[-1]).any():
        return None
    root = series.shortest(lambda x: np.sqrt(np.abs(integrand(x))), bounds, _TOLERANCE, MOST_DEGREE)
    return root if (root.errors <= _CONVERGED * root.sizes).all() else None
