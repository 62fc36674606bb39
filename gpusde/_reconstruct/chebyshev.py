"""Sums of Chebyshev polynomials on the grid x_i = cos((i + 1/2) pi / size), by cosine transforms."""

import numpy as np
from scipy.fft import dct, dst

from .._base.common import Floats


def angles(size: int) -> Floats:
    return (np.arange(size) + 0.5) * np.pi / size


def cell_edges(cells: int) -> Floats:
    """From -1 to 1, with the grid's points between them."""
    return -np.cos(np.linspace(0, np.pi, cells + 1))


def cosine_sums(coefficients: Floats, cells: int) -> Floats:
    """The sum of coefficients[k] T_k at each of the `cell_edges`, along the last axis."""
    return (dct(coefficients, 1, n=cells + 1)[..., ::-1] + coefficients[..., :1]) / 2


def sine_sums(coefficients: Floats, cells: int) -> Floats:
    """The sum of coefficients[k - 1] sin(k arccos x) at each of the `cell_edges`, along the last axis."""
    inner = dst(coefficients, 1, n=cells - 1)[..., ::-1] / 2
    return np.pad(inner, [(0, 0)] * (inner.ndim - 1) + [(1, 1)])


def evaluate(coefficients: Floats, size: int) -> Floats:
    """The sum of coefficients[k] T_k(x_i), for each i."""
    return (dct(coefficients, 3, n=size) + coefficients[0]) / 2


def grid_moments(masses: Floats, degree: int) -> Floats:
    """The sum of masses[i] T_k(x_i), for each k up to the degree."""
    return dct(masses, 2)[: degree + 1] / 2


def series(moments: Floats) -> Floats:
    """The coefficients of the polynomial p for which p(x) / (pi sqrt(1 - x^2)) has these moments."""
    return np.append(moments[0], 2 * moments[1:])


def weighted_norm(errors: Floats) -> float:
    """The most that these errors in moments 1, 2, ... can move the mean of a 1-Lipschitz function."""
    return float(np.linalg.norm(errors / np.arange(1, len(errors) + 1)))
