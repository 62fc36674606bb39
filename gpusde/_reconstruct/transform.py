"""The map from masses at any points to their Chebyshev moments, as a product of two small matrices.

It is the non-uniform cosine transform of Barnett, Magland and af Klinteberg, "A parallel nonuniform fast
Fourier transform library based on an 'exponential of semicircle' kernel". Each mass is spread over a few
nodes of a coarse grid in the angle, whose cosine sums are then rid of that window's blur.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.common import Floats
from .._series.grid import angles

_OVERSAMPLING = 1.25  # the coarse grid has so many nodes for each moment
_WIDTH = 12  # the window covers so many nodes, which with that oversampling keeps six digits
_SHAPE = 0.98 * np.pi * _WIDTH * (1 - 0.5 / _OVERSAMPLING)  # the window's beta, as those authors choose it


def factors(points: Floats, degree: int) -> tuple[Floats, Any]:
    """Return a dense C and a sparse W for which (C W)[k - 1, j] is T_k(points[j]). The nodes come in mirror pairs."""
    nodes = 2 * math.ceil(max(_OVERSAMPLING * degree, _WIDTH) / 2)
    cosines = np.cos(np.outer(np.arange(1, degree + 1), angles(nodes)))
    blur = cosines @ _spreading(np.ones(1), nodes)  # as every T_k is 1 at 1
    return cosines / blur, _spreading(points, nodes)


def _spreading(points: Floats, nodes: int) -> Any:
    """Return the matrix that spreads each point's mass over the nearest nodes."""
    position = np.arccos(points)[:, None] * nodes / np.pi - 0.5
    near = np.floor(position).astype(int) + np.arange(1 - _WIDTH // 2, 1 + _WIDTH // 2)
    window = np.exp(_SHAPE * (np.sqrt(1 - ((position - near) / (_WIDTH / 2)) ** 2) - 1))
    reflected = np.minimum(np.maximum(near, -1 - near), 2 * nodes - 1 - near)  # a cosine is even about 0 and pi
    columns = np.arange(len(points)).repeat(_WIDTH)
    return sp.csr_array((window.ravel(), (reflected.ravel(), columns)), shape=(nodes, len(points)))
