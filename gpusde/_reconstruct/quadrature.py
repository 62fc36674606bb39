"""Stochastic Lanczos quadrature: the mean of each probe's Gauss rule."""

import numpy as np

from .._common import Floats
from .._record import ritz_pairs
from .._resources import require_memory
from .shapes import Atoms


def check_size(degree: int) -> None:
    require_memory(4 * degree**2, f"method='slq' at degree {degree}")


def gauss_rules(jacobi: Floats, degree: int) -> Atoms:
    nodes, weights = [], []
    for alphas, betas in jacobi:
        values, vectors = ritz_pairs(alphas, betas)
        genuine = np.abs(vectors[0]) > 1e-14  # a breakdown leaves a node that only rounding reaches
        nodes.append(values[genuine].clip(-1, 1))
        weights.append(vectors[0, genuine] ** 2)
    points, which = np.unique(np.concatenate(nodes), return_inverse=True)
    return Atoms(points, np.bincount(which, np.concatenate(weights)) / len(jacobi), degree)
