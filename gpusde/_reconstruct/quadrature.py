"""Stochastic Lanczos quadrature: the mean of each probe's Gauss rule."""

import numpy as np

from .._base.common import Floats
from .._base.resources import require_memory
from .._series.tridiagonal import ritz_pairs
from .jacobi import Rule
from .shapes import Atoms

_ROUNDING = 1e-14  # a breakdown leaves a node that only rounding reaches


def check_size(degree: int) -> None:
    require_memory(4 * degree**2, f"method='slq' at degree {degree}")


def gauss_rules(jacobi: Floats) -> list[Rule]:
    """One for each probe."""
    return [_reached(*ritz_pairs(alphas, betas)) for alphas, betas in jacobi]


def _reached(values: Floats, vectors: Floats) -> Rule:
    genuine = np.abs(vectors[0]) > _ROUNDING
    return Rule(values[genuine], vectors[0, genuine] ** 2)


def mean_rule(rules: list[Rule], weights: Floats | None) -> Rule:
    shares = np.full(len(rules), 1 / len(rules)) if weights is None else weights / weights.sum()
    nodes, which = np.unique(np.concatenate([rule.nodes for rule in rules]), return_inverse=True)
    masses = np.concatenate([share * rule.weights for rule, share in zip(rules, shares, strict=True)])
    return Rule(nodes, np.bincount(which, masses).astype(float))


def lanczos_quadrature(jacobi: Floats, weights: Floats | None) -> Atoms:
    nodes, masses = mean_rule(gauss_rules(jacobi), weights)
    return Atoms(nodes.clip(-1, 1), masses)


def pooled_rule(jacobi: Floats, weights: Floats | None) -> Rule:
    """A distribution with all the moments of the run. A Gauss rule lacks the last, which one more node brings."""
    extended = np.pad(jacobi, [(0, 0), (0, 0), (0, 1)], "edge")
    return mean_rule(gauss_rules(extended), weights)
