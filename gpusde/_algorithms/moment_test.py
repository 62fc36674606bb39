"""Tests of whether moments can come from a spectrum that lies within its bounds."""

import numpy as np
import scipy.linalg

from .._base.common import Floats

_LONGEST_TOEPLITZ = 4096  # the test's time grows with the square, so higher moments are only held to their size
_HARMLESS_OVERSHOOT = 1e-7  # an eigenvalue may pass the bounds by this share of the half-width
_HARMLESS_AT_DEGREE = 0.01  # or by this over degree^2, if that is less, since T_k grows as k^2 outside the bounds
_MAX_EXCESS = 0.1  # no moment may pass 1 by more than this, whatever the rounding
_ROUNDINGS = 4  # a moment may gather so many roundings in each step
_MAX_NODES = 256  # a Gauss rule of so many is tested; at higher degrees the Toeplitz test is the keener one
_TOLERATED_SHARE = 1e-6  # a Ritz value or Gauss node may lie this share of the half-width outside
_TOLERATED_ROUNDINGS = 100  # and so many roundings further


def max_tolerated_node(rounding: float) -> float:
    """Return how far from the centre, in half-widths, a Ritz value may lie without disproving the bounds."""
    return 1 + _TOLERATED_SHARE + _TOLERATED_ROUNDINGS * rounding


def moments_allow(values: Floats, rounding: float) -> bool:
    """Tell whether some distribution on [-1, 1] has these moments, up to rounding.

    Exact products give the moments of a true distribution, however few the probes. By the theorem of Carathéodory and
    Toeplitz it fits on [-1, 1] just when the matrix of mu_|j-k| is positive semidefinite. That shows a single stray
    eigenvalue long before a moment exceeds 1.
    """
    k = np.arange(len(values))
    overshoot = rounding + min(_HARMLESS_OVERSHOOT, _HARMLESS_AT_DEGREE / len(values) ** 2)
    excess = np.minimum(2 * overshoot * k**2 + _ROUNDINGS * rounding * k, _MAX_EXCESS)
    if not (np.abs(values) <= 1 + excess).all():
        return False
    size = min(len(values), _LONGEST_TOEPLITZ)
    values = values[:size]
    k = k[:size]
    # Mass m at 1 + e gives the matrix an eigenvalue of -m e size^3 / 6. Fejér's kernel bounds m.
    at_edges = 4 * float(values[::2] @ (1 - k[::2] / size) - 0.5) / size
    from_overshoot = overshoot * size**3 / 3 * max(at_edges, 0)
    if not _positive_definite(values, from_overshoot + _ROUNDINGS * rounding * size**2):
        return False
    return _gauss_nodes_are_inside(values, rounding)


def _gauss_nodes_are_inside(moments: Floats, rounding: float) -> bool:
    """Test the Gauss nodes, which show a stray eigenvalue that the Toeplitz test's allowance for overshoot hides.

    They are the eigenvalues of the pencil of <T_j, x T_k> and <T_j, T_k>, so two Cholesky factorisations tell.
    """
    nodes = min(len(moments) // 2, _MAX_NODES)
    orders = np.arange(2 * nodes - 1)
    times_x = (moments[orders + 1] + moments[np.abs(orders - 1)]) / 2
    # LAPACK factors a packed triangle in one thread. Waking BLAS's threads would take far longer than this test.
    j, k = np.tril_indices(nodes)
    allowance = _ROUNDINGS * rounding * (2 * nodes) ** 2 * (j == k)
    for side in -1, 1:
        weighted = max_tolerated_node(rounding) * moments[orders] + side * times_x
        products = (weighted[j + k] + weighted[np.abs(j - k)]) / 2
        if nodes and scipy.linalg.lapack.dpptrf(nodes, products + allowance)[1]:
            return False
    return True


def ritz_values_are_inside(jacobi: Floats, rounding: float) -> bool:
    """Test the eigenvalues of each probe's Lanczos matrix, by the signs of its pivots (Sturm's count).

    `jacobi` has the shape (probes, 2, steps). Unlike the moments, it shows a stray eigenvalue in single precision too.
    """
    sides = np.array([[-1], [1]])
    pivots = np.ones((2, len(jacobi)))
    squares = np.zeros(len(jacobi))
    for alphas, betas in jacobi.transpose(2, 1, 0):
        pivots = max_tolerated_node(rounding) + sides * alphas - squares / pivots
        if not (pivots > 0).all():
            return False
        squares = betas**2
    return True


def _positive_definite(column: Floats, shift: float) -> bool:
    """Tell, by Schur's algorithm, whether a Toeplitz matrix plus `shift` times the identity is positive definite."""
    upper, lower = np.append(column[0] + shift, column[1:-1]), column[1:]
    while len(lower):
        reflection = lower[0] / upper[0]
        if not abs(reflection) < 1:
            return False
        upper, lower = (upper - reflection * lower)[:-1], (lower - reflection * upper)[1:]
    return True
