"""Stochastic Lanczos quadrature: the mean of each probe's Gauss rule."""

import numpy as np
import scipy.linalg

from .._common import Floats
from .._resources import require_memory
from .shapes import Atoms


def check_size(degree: int) -> None:
    require_memory(4 * degree**2, f"method='slq' at degree {degree}")


def gauss_rules(jacobi: Floats, degree: int) -> Atoms:
    nodes, weights = [], []
    for alphas, betas in jacobi:
        size = int(np.count_nonzero(betas[:-1])) + 1
        values, vectors = scipy.linalg.eigh_tridiagonal(alphas[:size], betas[: size - 1])
        genuine = np.abs(vectors[0]) > 1e-14  # a breakdown leaves a node that only rounding reaches
        nodes.append(values[genuine].clip(-1, 1))
        weights.append(vectors[0, genuine] ** 2)
    points, which = np.unique(np.concatenate(nodes), return_inverse=True)
    return Atoms(points, np.bincount(which, np.concatenate(weights)) / len(jacobi), degree)
