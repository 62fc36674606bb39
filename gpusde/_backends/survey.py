"""The one pass over a graph's entries, which each backend has a kernel for."""

from typing import NamedTuple

from .._common import Array


class Survey(NamedTuple):
    degree: Array
    skew: float
    """The sum of w_ij (x_i y_j - x_j y_i) for fixed x, y in [-1, 1): zero if the graph is undirected."""
    lightest: float
    heaviest: float
    harmonic: Array
    """For each vertex, the sum of 1 / (number of neighbours) over its neighbours; on request."""
