"""The Chebyshev series of a function on an interval, as in Definition 2.1 of the paper."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.common import Array, Bounds, Floats, centre_and_radius
from .grid import angles, evaluate, fit

_NODES_PER_TERM = 4  # more nodes than terms, so that what a series misses of its function shows between them
_MIN_NODES = 4096  # so that a short series is checked on a fine grid too
_CONVERGED_ROUNDINGS = 32  # a series that has converged still misses by about so many roundings of the function's size


class Series(NamedTuple):
    """The series of one or more functions, with how well each fits."""

    coefficients: Array
    """A row for each term, and a column for each function."""
    errors: Floats
    """The most by which each series differs from its function."""
    sizes: Floats
    """The largest magnitude of each function."""


def nodes(bounds: Bounds, degree: int) -> Floats:
    """Return the points at which a function is sampled for a series of this degree."""
    centre, radius = centre_and_radius(bounds)
    return centre + radius * np.cos(angles(max(_MIN_NODES, _NODES_PER_TERM * (degree + 1))))


def side_by_side(first: Series, second: Series) -> Series:
    """Return two series of one degree as the columns of one."""
    return Series(*(np.hstack(pair) for pair in zip(first, second, strict=True)))


def real_columns(coefficients: Array) -> Floats:
    """Return a complex series' real parts and then its imaginary ones, or a real series as it is."""
    return np.hstack([coefficients.real, coefficients.imag]) if np.iscomplexobj(coefficients) else coefficients


def expand(f: Callable[[Floats], Array], bounds: Bounds, degree: int) -> Series:
    """Return the series of this degree, for an f that gives a row of finite values for each point."""
    values = f(nodes(bounds, degree))
    coefficients = fit(values, degree)
    errors = np.abs(values - evaluate(coefficients, len(values))).max(axis=0)
    return Series(coefficients, errors, np.abs(values).max(axis=0))


def shortest(f: Callable[[Floats], Array], bounds: Bounds, tolerance: float, max_degree: int) -> Series:
    """Return the shortest series that is within `tolerance` of each function's size, or else that of `max_degree`."""
    epsilon = float(np.finfo(float).eps)
    longest = expand(f, bounds, max_degree)
    shares = (np.abs(longest.coefficients) / np.maximum(longest.sizes, np.finfo(float).tiny)).max(axis=1)
    shares[shares < epsilon] = 0  # this is the transform's own rounding
    tails = np.cumsum(shares[::-1])
    terms = np.count_nonzero(tails > max(tolerance, _CONVERGED_ROUNDINGS * epsilon))
    return expand(f, bounds, max(int(terms) - 1, 1))
