"""Stochastic Lanczos quadrature: the mean of each probe's Gauss rule."""

import numpy as np

from .._base.common import Floats
from .._base.resources import require_memory
from .._series.tridiagonal import ritz_pairs
from .jacobi import Rule
from .shapes import Atoms

_ROUNDING = 1e-14  # a smaller first entry of an eigenvector belongs to a node that only rounding has reached


def check_size(degree: int) -> None:
    """Refuse a degree whose eigenvectors would not fit the memory."""
    require_memory(4 * degree**2, f"method='slq' at degree {degree}")


def gauss_rules(jacobi: Floats) -> list[Rule]:
    """Return the Gauss rule of each probe's Jacobi matrix."""
    return [_reached(*ritz_pairs(alphas, betas)) for alphas, betas in jacobi]


def _reached(values: Floats, vectors: Floats) -> Rule:
    """Return the rule without the nodes that a breakdown has left."""
    genuine = np.abs(vectors[0]) > _ROUNDING
    return Rule(values[genuine], vectors[0, genuine] ** 2)


def mean_rule(rules: list[Rule], weights: Floats | None) -> Rule:
    """Return the mean of some rules, which weigh the same unless there are `weights`."""
    shares = np.full(len(rules), 1 / len(rules)) if weights is None else weights / weights.sum()
    nodes, which = np.unique(np.concatenate([rule.nodes for rule in rules]), return_inverse=True)
    masses = np.concatenate([share * rule.weights for rule, share in zip(rules, shares, strict=True)])
    return Rule(nodes, np.bincount(which, masses).astype(float))


def lanczos_quadrature(jacobi: Floats, weights: Floats | None) -> Atoms:
    """Return the mean of the probes' Gauss rules, within [-1, 1]."""
    nodes, masses = mean_rule(gauss_rules(jacobi), weights)
    return Atoms(nodes.clip(-1, 1), masses)


def pooled_rule(jacobi: Floats, weights: Floats | None) -> Rule:
    """Return a distribution that has all the run's moments. A Gauss rule lacks the last, so each gets one more node."""
    extended = np.pad(jacobi, [(0, 0), (0, 0), (0, 1)], "edge")
    return mean_rule(gauss_rules(extended), weights)
