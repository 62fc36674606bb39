"""The Jacobi matrix of a distribution, and the quadrature rules that come from it.

A rule here is a discrete distribution with the same moments. Gautschi's "Orthogonal Polynomials:
Computation and Approximation" has the algorithms.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.common import Floats
from .._series.grid import angles
from .._series.tridiagonal import eigenpairs

_CHUNK = 2**13  # so many points at a time stay in the cache through the whole recurrence
_TINY = 1e-100  # stands in for a pivot of exactly 0
_FLOOR_STEP = 10
"""The floor rises by this factor until the moments are a distribution's, and then once more for safety."""
_FLOOR_OF_POINTS = 1e-24
"""The floor for a distribution that is given point by point. It only keeps Lanczos from breaking down."""


class Rule(NamedTuple):
    """A quadrature rule."""

    nodes: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Jacobi:
    """The recurrence beta_k p_{k+1} = (x - alpha_k) p_k - beta_{k-1} p_{k-1} of the orthonormal polynomials.

    With m of each coefficient, it stands for moments 0 to 2m.
    """

    alphas: Floats
    betas: Floats
    floor: float
    """The share of the arcsine law that was mixed in, to drown rounding errors."""

    @property
    def order(self) -> int:
        return len(self.alphas)

    def truncated(self, order: int) -> "Jacobi":
        return Jacobi(self.alphas[:order], self.betas[:order], self.floor)

    def christoffel(self, x: Floats) -> Floats:
        """Return the Christoffel function: the most mass that any distribution with these moments can have at x."""
        points = np.ravel(x)
        chunks = [self._sum_of_squares(points[at : at + _CHUNK]) for at in range(0, len(points), _CHUNK)]
        return np.nan_to_num(1 / np.concatenate([points[:0], *chunks]), nan=0).reshape(np.shape(x))

    def _sum_of_squares(self, x: Floats) -> Floats:
        """Return the sum of the orthonormal polynomials' squares. Far from the spectrum it overflows to inf or NaN."""
        previous = np.zeros_like(x)
        current = np.ones_like(x)
        total = np.ones_like(x)
        scratch = np.empty_like(x)
        with np.errstate(over="ignore", invalid="ignore"):
            for alpha, beta, earlier in zip(self.alphas, self.betas, np.append(0, self.betas), strict=False):
                np.subtract(x, alpha, out=scratch)
                scratch *= current
                previous *= -earlier
                previous += scratch
                previous *= 1 / beta
                previous, current = current, previous
                total += np.multiply(current, current, out=scratch)
        return total

    def gauss(self) -> Rule:
        """Return the Gauss rule, of m nodes."""
        return _rule(self.alphas, self.betas[:-1])

    def rule(self, corner: float) -> Rule:
        """Return the rule of m + 1 nodes whose matrix ends in this diagonal entry. Any entry gives the same moments."""
        return _rule(np.append(self.alphas, corner), self.betas)

    def corner_through(self, x: float) -> float:
        """Return the last diagonal entry that puts a node at x, as in the Gauss-Radau rule."""
        pivot = 1.0
        square = 0.0
        for alpha, beta in zip(self.alphas.tolist(), self.betas.tolist(), strict=True):
            pivot = (alpha - x - square / pivot) or _TINY
            square = beta * beta
        return x + square / pivot

    def lobatto(self, corner: float, low: float, high: float) -> Rule:
        """Return the rule of m + 2 nodes, with `low` and `high` among them, that continues `rule(corner)`."""
        above, below = corner - self.corner_through(low), self.corner_through(high) - corner
        square = (high - low) * above * below / (above + below)
        return _rule(np.append(self.alphas, [corner, low + square / above]), np.append(self.betas, np.sqrt(square)))


def _rule(diagonal: Floats, beside: Floats) -> Rule:
    """Return the rule of a tridiagonal matrix, by the method of Golub and Welsch.

    The nodes are its eigenvalues, and the weights are the squares of the eigenvectors' first entries.
    """
    nodes, vectors = eigenpairs(diagonal, beside)
    return Rule(nodes, vectors[0] ** 2)


def from_moments(moments: Floats, min_floor: float) -> Jacobi:
    """Return the Jacobi matrix of Chebyshev moments that carry rounding errors.

    In a gap of the spectrum those errors look like negative mass, which a floor of the arcsine law fills in.
    """
    floor = min_floor
    while _wheeler(moments, floor) is None:
        floor = _raised(floor)
    return _wheeler(moments, _raised(floor)) or from_moments(moments, _raised(floor))


def _raised(floor: float) -> float:
    """Return the next higher floor. It never reaches 1, where nothing of the moments would be left."""
    return min(_FLOOR_STEP * floor, (1 + floor) / 2)


def _wheeler(moments: Floats, floor: float) -> Jacobi | None:
    """Run Wheeler's modified Chebyshev algorithm. Return None if no distribution has these moments."""
    order = (len(moments) - 1) // 2
    current = np.append(1, (1 - floor) * moments[1 : 2 * order + 1])  # <p_k, T_j> for each j
    previous = np.zeros_like(current)
    beta = 0.0
    alphas, betas = np.empty((2, order))
    for k in range(order):
        times_x = np.append(current[1], (current[:-2] + current[2:]) / 2)
        current = current[:-1]
        previous = previous[: len(times_x)]
        alpha = (times_x[k] - beta * previous[k]) / current[k]
        following = times_x - alpha * current - beta * previous
        square = following[k + 1] / current[k] / (2 if k else 1)
        if not square > 0:
            return None
        alphas[k] = alpha
        betas[k] = (beta := np.sqrt(square))
        previous = current
        current = following / beta
    return Jacobi(alphas, betas, floor)


def from_points(rule: Rule, order: int) -> Jacobi:
    """Return a rule's Jacobi matrix by Stieltjes's procedure, which is Lanczos on the diagonal matrix of its nodes."""
    spare = 2 * order + 2
    x = np.append(rule.nodes, np.cos(angles(spare)))
    current = np.sqrt(np.append(rule.weights / rule.weights.sum(), np.full(spare, _FLOOR_OF_POINTS / spare)))
    previous = np.zeros_like(x)
    beta = 0.0
    alphas, betas = np.empty((2, order))
    for k in range(order):
        following = x * current - beta * previous
        alphas[k] = following @ current
        following -= alphas[k] * current
        betas[k] = beta = float(np.linalg.norm(following))
        previous = current
        current = following / beta
    return Jacobi(alphas, betas, _FLOOR_OF_POINTS)
