"""Fast transforms between a Chebyshev series and its values on a grid.

There are two grids. The *nodes* are x_i = cos((i + 1/2) pi / size), which fall from 1 to -1. The *cell edges* lie
between them, and rise from -1 to 1. Section 2 of the paper introduces the polynomials T_k and their series.
"""

import numpy as np
from scipy.fft import dct, dst

from .._base.common import Array, Floats


def angles(size: int) -> Floats:
    """Return the angles whose cosines are the nodes."""
    return (np.arange(size) + 0.5) * np.pi / size


def evaluate(coefficients: Array, size: int) -> Array:
    """Return the sum of coefficients[k] T_k at each of `size` nodes, along the first axis."""
    return (dct(coefficients, 3, n=size, axis=0) + coefficients[0]) / 2


def fit(values: Array, degree: int) -> Array:
    """Return the series of this degree that best fits values at the nodes, along the first axis."""
    coefficients = dct(values, axis=0)[: degree + 1] / len(values)
    coefficients[0] /= 2
    return coefficients


def grid_moments(masses: Floats, degree: int) -> Floats:
    """Return the moments, up to this degree, of masses at the nodes."""
    return dct(masses, 2)[: degree + 1] / 2


def node_masses(moments: Array, size: int) -> Array:
    """Return signed masses at `size` nodes that have these moments, along the last axis."""
    return dct(moments, 3, n=size) / size


def density_coefficients(moments: Floats) -> Floats:
    """Return the series of the polynomial p for which p(x) / (pi sqrt(1 - x^2)) has these moments."""
    return np.append(moments[0], 2 * moments[1:])


def cell_edges(cells: int) -> Floats:
    """Return the edges of the cells that each hold one node."""
    return -np.cos(np.linspace(0, np.pi, cells + 1))


def cosine_sums(coefficients: Floats, cells: int) -> Floats:
    """Return the sum of coefficients[k] T_k at each cell edge, along the last axis."""
    return (dct(coefficients, 1, n=cells + 1)[..., ::-1] + coefficients[..., :1]) / 2


def sine_sums(coefficients: Floats, cells: int) -> Floats:
    """Return the sum of coefficients[k - 1] sin(k arccos x) at each cell edge, along the last axis."""
    inner = dst(coefficients, 1, n=cells - 1)[..., ::-1] / 2
    return np.pad(inner, [(0, 0)] * (inner.ndim - 1) + [(1, 1)])


def weighted_norm(errors: Floats) -> float:
    """Return the most that these errors in moments 1, 2, ... can move the mean of a 1-Lipschitz function.

    Term k of such a function's series falls as 1 / k, as in Fact 3.3 of the paper.
    """
    return float(np.linalg.norm(errors / np.arange(1, len(errors) + 1)))
