"""Densities and resolvents at any points, from moments that may be signed or complex."""

import numpy as np
import scipy.sparse as sp
from scipy.special import erfc

from .._base.common import Array, Floats
from .._series import cosines
from .._series.grid import angles, density_coefficients, node_masses

_NODES_PER_WIDTH = 2  # with so many, beside two for each moment, a Gaussian's own series has no aliases
_REACH = 9  # at so many standard deviations, a Gaussian has fallen below rounding
_SPARE = 32  # a Gaussian as wide as the bounds needs so many terms and nodes
_PAIRS_AT_ONCE = 2**22  # so many pairs of a point and a node take about 30 MB for each temporary
_FINEST = 0.01  # a Gaussian below this share of the degree's resolution is a point to the series


def under_kernel(moments: Array, t: Floats, damping: Floats) -> Array:
    """Return the damped series at points t, along the last axis. It is 0 from the poles at -1 and 1 outwards."""
    inside = np.abs(t) < 1
    angle = np.arccos(np.where(inside, t, 0))
    return cosines.series_at(moments * density_coefficients(damping), angle) * (inside / (np.pi * np.sin(angle)))


def under_gaussian(moments: Array, t: Floats, width: float) -> Array:
    """Return the density under a Gaussian at points t, along the last axis.

    The moments are those of signed masses at Chebyshev's nodes, of which each point sees only the nearest.
    """
    width = max(width, _FINEST * np.pi / (moments.shape[-1] - 1))
    moments = moments[..., : int(_REACH / width) + _SPARE]  # the Gaussian's own series has no more
    count = 2 * moments.shape[-1] + int(_NODES_PER_WIDTH * np.pi / width) + _SPARE
    nodes = np.cos(angles(count))[::-1]
    masses = node_masses(moments, count)[..., ::-1]
    firsts, ends = np.searchsorted(nodes, [t - _REACH * width, t + _REACH * width])
    parts = []
    for piece in np.array_split(np.arange(len(t)), 1 + int((ends - firsts).sum()) // _PAIRS_AT_ONCE):
        lengths = ends[piece] - firsts[piece]
        starts = np.append(0, np.cumsum(lengths))
        near = np.arange(starts[-1]) + (firsts[piece] - starts[:-1]).repeat(lengths)
        heights = np.exp(-(((nodes[near] - t[piece].repeat(lengths)) / width) ** 2) / 2)
        parts.append(masses.reshape(-1, count) @ sp.csc_array((heights, near, starts), (count, len(piece))))
    return np.hstack(parts).reshape(*moments.shape[:-1], len(t)) / (np.sqrt(2 * np.pi) * width)


def gaussian_misfit(width: float, degree: int) -> float:
    """Return the most by which the series misses a Gaussian. Its terms fall slowest for one at the centre."""
    return float(erfc(degree * width / np.sqrt(2)) / (np.sqrt(2 * np.pi) * width))


def _root(z: Array) -> Array:
    """Return the root of z^2 - 1 on the branch that goes with z. One square root would miss it where Re z < 0."""
    return np.sqrt(z - 1) * np.sqrt(z + 1)


def decay(z: Array) -> Array:
    """Return the factor from one term of the resolvent's series to the next."""
    return 1 / (z + _root(z))


def resolvent_weights(z: Array, degree: int) -> Array:
    """Return the Chebyshev series of 1 / (z - x), with a column for each z."""
    return density_coefficients(np.ones(degree + 1))[:, None] * decay(z) ** np.arange(degree + 1)[:, None] / _root(z)


def resolvent_truncation(z: Array, weights: Array, majorant: Floats) -> Floats:
    """Return a bound on what the undamped series misses of the resolvent, for each of the majorant's rows.

    At an eigenvalue x the series misses at most `tail` / |z - x|. By the Cauchy-Schwarz inequality, the majorant's
    integral of 1 / |z - x| is at most the root of its mass times that of 1 / |z - x|^2, which is |Im G(z) / Im z|.
    """
    ratio = np.abs(decay(z))
    masses = majorant[:, :1]
    tail = ratio ** (len(weights) - 1) * (1 + ratio) / np.abs(_root(z))
    with np.errstate(divide="ignore", invalid="ignore"):
        at_worst = masses * tail / np.abs(z - z.real.clip(-1, 1))
        inverse_squares = (np.abs((majorant @ weights).imag) + at_worst) / np.abs(z.imag)
        return np.asarray(np.fmin(at_worst, tail * np.sqrt(masses) * np.sqrt(inverse_squares)))
