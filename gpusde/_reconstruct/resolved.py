"""What is linear in moments that need not be a distribution's, as a weight for each moment and point."""

import numpy as np
from scipy.fft import dct
from scipy.special import erfc

from .._common import Array, Floats
from .chebyshev import angles, series

_NODES_PER_WIDTH = 2  # with which a Gaussian's own series has no aliases, beside one for each moment
_FINEST = 0.01  # of the degree's resolution; a narrower Gaussian is a point to the series


def delta_weights(t: Floats, damping: Floats) -> Floats:
    """Of the damped series at points t. It is taken as 0 from the poles at -1 and 1 outwards."""
    inside = np.abs(t) < 1
    angle = np.arccos(np.where(inside, t, 0))
    return (
        series(damping)[:, None] * np.cos(np.outer(np.arange(len(damping)), angle)) * inside / (np.pi * np.sin(angle))
    )


def gaussian_weights(t: Floats, width: float, degree: int) -> Floats:
    width = max(width, _FINEST * np.pi / degree)
    nodes = np.cos(angles(2 * degree + int(_NODES_PER_WIDTH * np.pi / width) + 16))
    with np.errstate(over="ignore"):
        heights = np.exp(-(((nodes[:, None] - t) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)
    return series(np.ones(degree + 1))[:, None] * dct(heights, axis=0)[: degree + 1] / (2 * len(nodes))


def gaussian_misfit(width: float, degree: int) -> float:
    """Return the most by which the series misses a Gaussian. Its terms fall slowest for one at the centre."""
    return float(erfc(degree * width / np.sqrt(2)) / (np.sqrt(2 * np.pi) * width))


def _root(z: Array) -> Array:
    """Of z^2 - 1, on the branch that goes with z. One square root would take the other where Re z < 0."""
    return np.sqrt(z - 1) * np.sqrt(z + 1)


def decay(z: Array) -> Array:
    """The factor from one term of the resolvent's series to the next."""
    return 1 / (z + _root(z))


def resolvent_weights(z: Array, damping: Floats) -> Array:
    return series(damping)[:, None] * decay(z) ** np.arange(len(damping))[:, None] / _root(z)


def resolvent_truncation(z: Array, weights: Array, majorant: Floats) -> Floats:
    """Return a bound on what the undamped series misses of the resolvent, for each of the majorant's rows.

    At an eigenvalue x the series misses at most `tail` / |z - x|. By the Cauchy-Schwarz inequality, the majorant's
    integral of 1 / |z - x| is at most the root of its mass times that of 1 / |z - x|^2, which is |Im G(z) / Im z|.
    """
    ratio, masses = np.abs(decay(z)), majorant[:, :1]
    tail = ratio ** (len(weights) - 1) * (1 + ratio) / np.abs(_root(z))
    at_worst = masses * tail / np.abs(z - z.real.clip(-1, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse_squares = (np.abs((majorant @ weights).imag) + at_worst) / np.abs(z.imag)
        return np.asarray(np.fmin(at_worst, tail * np.sqrt(masses) * np.sqrt(inverse_squares)))
