"""The Chebyshev moments of masses at points, and moments in other bounds."""

from functools import partial

import numpy as np

from .._base.common import Array, Bounds, Floats, centre_and_radius
from . import cosines
from .grid import angles, node_masses
from .recurrence import chebyshev_terms

_MAX_TABLE_POINTS = 200  # on so few, a table of all cosines costs less than the recurrence's Python loop
_MAX_TABLE_ENTRIES = 2**16  # so that such a table stays in the cache
_MIN_FFT_SIZE = 1500  # points and moments, from about which the FFTs' N log N beats the recurrence's N^2


def atom_moments(points: Floats, masses: Array, degree: int) -> Array:
    """Return the moments of masses at points of [-1, 1], along the masses' last axis."""
    if len(points) <= _MAX_TABLE_POINTS and len(points) * degree <= _MAX_TABLE_ENTRIES:
        table = np.cos(np.outer(np.arccos(points), np.arange(degree + 1)))
        return np.einsum("...i,ik->...k", masses, table)
    if min(len(points), degree) > _MIN_FFT_SIZE:
        return cosines.moments_of(masses, np.arccos(points), degree)
    terms = chebyshev_terms(partial(np.multiply, points), masses, degree)
    return np.stack([term.sum(axis=-1) for term in terms], axis=-1)


def rescale_moments(moments: Array, bounds: Bounds, wider: Bounds) -> Array:
    """Return the same distribution's moments in wider bounds, along the last axis.

    Masses at as many nodes as there are moments stand for it exactly, by Gauss-Chebyshev quadrature.
    """
    if bounds == wider:
        return moments
    size = moments.shape[-1]
    centre, radius = centre_and_radius(bounds)
    new_centre, new_radius = centre_and_radius(wider)
    nodes = (centre - new_centre + radius * np.cos(angles(size))) / new_radius
    return atom_moments(nodes.clip(-1, 1), node_masses(moments, size), size - 1)
