"""Sums of Chebyshev polynomials on the grid x_i = cos((i + 1/2) pi / size), by cosine transforms."""

import numpy as np
from scipy.fft import dct

from .._common import Floats


def angles(size: int) -> Floats:
    return (np.arange(size) + 0.5) * np.pi / size


def evaluate(coefficients: Floats, size: int) -> Floats:
    """The sum of coefficients[k] T_k(x_i), for each i."""
    return (dct(coefficients, 3, n=size) + coefficients[0]) / 2


def grid_moments(masses: Floats, degree: int) -> Floats:
    """The sum of masses[i] T_k(x_i), for each k up to the degree."""
    return dct(masses, 2)[: degree + 1] / 2


def series(moments: Floats) -> Floats:
    """The coefficients of the polynomial p for which p(x) / (pi sqrt(1 - x^2)) has these moments."""
    return np.append(moments[0], 2 * moments[1:])


def atom_moments(points: Floats, masses: Floats, degree: int) -> Floats:
    moments, previous, current = np.empty(degree + 1), points * masses, masses
    for k in range(degree + 1):
        moments[k] = current.sum()
        previous, current = current, 2 * points * current - previous
    return moments


def weighted_norm(errors: Floats) -> float:
    """The most that these errors in moments 1, 2, ... can move the mean of a 1-Lipschitz function."""
    return float(np.linalg.norm(errors / np.arange(1, len(errors) + 1)))
