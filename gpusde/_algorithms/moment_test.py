"""Whether moments can come from a spectrum that lies within its bounds."""

import numpy as np

from .._common import Floats

_LONGEST_TOEPLITZ = 4096  # as the test's time grows with the square; higher moments are only held to their size
_HARMLESS, _HARMLESS_AT_DEGREE = 1e-7, 0.01  # overshoot, and overshoot times degree^2: the growth of T_k outside
_MOST_EXCESS = 0.1  # of a moment over 1, whatever the rounding
_ROUNDINGS = 4  # of each step, that a moment may gather


def moments_allow(values: Floats, rounding: float) -> bool:
    """Whether some distribution on [-1, 1] has these moments, up to rounding.

    Exact products give the moments of a true distribution, however few the probes. By the theorem of
    Carathéodory and Toeplitz it fits on [-1, 1] just when the matrix of mu_|j-k| is positive semidefinite.
    That shows a single stray eigenvalue long before a moment exceeds 1.
    """
    k = np.arange(len(values))
    overshoot = rounding + min(_HARMLESS, _HARMLESS_AT_DEGREE / len(values) ** 2)
    excess = np.minimum(2 * overshoot * k**2 + _ROUNDINGS * rounding * k, _MOST_EXCESS)
    if not (np.abs(values) <= 1 + excess).all():
        return False
    size = min(len(values), _LONGEST_TOEPLITZ)
    values, k = values[:size], k[:size]
    # Mass m at 1 + e gives the matrix an eigenvalue of -m e size^3 / 6. Fejér's kernel bounds m.
    at_edges = 4 * float(values[::2] @ (1 - k[::2] / size) - 0.5) / size
    from_overshoot = overshoot * size**3 / 3 * max(at_edges, 0)
    return _positive_definite(values, from_overshoot + _ROUNDINGS * rounding * size**2)


def _positive_definite(column: Floats, shift: float) -> bool:
    """Schur's algorithm on the Toeplitz matrix plus `shift` times the identity."""
    upper, lower = np.append(column[0] + shift, column[1:-1]), column[1:]
    while len(lower):
        reflection = lower[0] / upper[0]
        if not abs(reflection) < 1:
            return False
        upper, lower = (upper - reflection * lower)[:-1], (lower - reflection * upper)[1:]
    return True
