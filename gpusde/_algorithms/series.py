"""The Chebyshev series of a function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from .._base.common import Array, Bounds, Floats, centre_and_radius

_NODES_PER_TERM, _LEAST_NODES = 4, 4096  # so that what a series misses of its function shows
_ROUNDINGS = 32  # of the function's size, that rounding leaves of a series that has converged


class Series(NamedTuple):
    coefficients: Array
    """A row for each term, and a column for each function."""
    errors: Floats
    """The most by which each differs from its function."""
    sizes: Floats
    """The largest magnitude of each."""


def nodes(bounds: Bounds, degree: int) -> Floats:
    centre, radius = centre_and_radius(bounds)
    count = max(_LEAST_NODES, _NODES_PER_TERM * (degree + 1))
    return centre + radius * np.cos((np.arange(count) + 0.5) * np.pi / count)


def at_nodes(coefficients: Array, count: int) -> Array:
    """Return the values of a series at so many of the `nodes`, with a row for each."""
    return (dct(coefficients, 3, n=count, axis=0) + coefficients[0]) / 2


def side_by_side(first: Series, second: Series) -> Series:
    """Return two series of one degree as the columns of one."""
    return Series(*(np.hstack(pair) for pair in zip(first, second, strict=True)))


def expand(f: Callable[[Floats], Array], bounds: Bounds, degree: int) -> Series:
    """f gives a row of finite values for each point."""
    values = f(nodes(bounds, degree))
    coefficients = dct(values, axis=0)[: degree + 1] / len(values)
    coefficients[0] /= 2
    fitted = at_nodes(coefficients, len(values))
    sizes = np.abs(values).max(axis=0)
    return Series(coefficients, np.abs(values - fitted).max(axis=0), sizes)


def shortest(f: Callable[[Floats], Array], bounds: Bounds, tolerance: float, max_degree: int) -> Series:
    """To that share of each function's size, or else of the highest degree."""
    whole, tolerance = expand(f, bounds, max_degree), max(tolerance, _ROUNDINGS * float(np.finfo(float).eps))
    shares = (np.abs(whole.coefficients) / np.maximum(whole.sizes, np.finfo(float).tiny)).max(axis=1)
    shares[shares < np.finfo(float).eps] = 0  # the transform's own rounding
    needed = np.count_nonzero(np.cumsum(shares[::-1]) > tolerance)
    return expand(f, bounds, max(int(needed) - 1, 1))
