"""Envelopes of the cumulative distribution P that the probes see: all that the moments prove of it.

docs/intervals.md has the inequalities. Positions are on [-1, 1].
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._base.common import Floats
from .._series.grid import cell_edges, cosine_sums, sine_sums
from .jacobi import Jacobi

_CELLS_PER_MOMENT = 16  # so many make a cell's own mass a thirtieth of the envelopes' distance
_RULE_BUDGET = 2**13  # all rules together have so many nodes, as a rule's cost grows with the square of its own
_MIN_RULES = 8  # with r rules, the envelopes are about 1 / r further apart than the best possible ones
_MAX_RULES = 32  # more would gain under 3%
_SAMPLES_PER_FLANK = 48  # each flank of a peak of the Christoffel function gets so many, in geometric steps
_SHARP_NODE = 2  # a node is a sharp peak if it is so many times as high as half way to its neighbor
_SURE_STDERRS = 3  # noise must fail by so many standard errors to explain a peak


class Envelopes(ABC):
    """A lower envelope that is at most P(< x), and an upper one that is at least P(<= x), but for `slack`."""

    grid: Floats
    """Sorted points from -1 to 1, close enough to follow the envelopes."""
    slack: float = 0.0
    """The mass that rounding may have added or removed."""
    noise: float = 0.0
    """The envelopes' standard error, from inexact products."""

    @abstractmethod
    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the lower and the upper envelope at x."""

    @abstractmethod
    def max_mass_at(self, x: Floats) -> Floats:
        """Return the most mass that the single point x can have."""

    @abstractmethod
    def max_mass_at_half_degree(self, x: Floats) -> Floats:
        """Return the same, as if only the lower half of the moments were known."""

    @cached_property
    def on_grid(self) -> tuple[Floats, Floats]:
        """Both envelopes at the points of the `grid`, made to rise."""
        lower, upper = self.at(self.grid)
        upper = np.minimum.accumulate(upper[::-1])[::-1].clip(0, 1)
        return np.minimum(np.maximum.accumulate(lower).clip(0, 1), upper), upper


class MarkovEnvelopes(Envelopes):
    """The Chebyshev-Markov-Stieltjes inequalities, which no method can improve on.

    A quadrature rule with the same moments can be made to have a node at any x. The sum of its weights below x is then
    at most P(x), and that sum with the node's own weight is at least P(x).

    Only a few rules are computed. Both sums rise with x, and they differ by the Christoffel function. So the sums at
    the nearest nodes on either side also bound P at any point between them.
    """

    def __init__(self, jacobi: Jacobi, tolerance: float) -> None:
        self.jacobi = jacobi
        self.tolerance = tolerance
        self.slack = 2 * jacobi.floor + tolerance
        self.gauss = jacobi.gauss()
        self._nodes = self._before = self._through = np.empty(0)
        self._add_rule(jacobi.corner_through(-1.0))
        for _ in range(int(np.clip(_RULE_BUDGET // jacobi.order, _MIN_RULES, _MAX_RULES)) - 1):
            self._add_rule(jacobi.corner_through(self._loosest_point()))

    def _loosest_point(self) -> float:
        """Return the middle of the two nodes between which the envelopes rise most, for their distance."""
        x = np.concatenate([[-1], self._nodes.clip(-1, 1), [1]])
        before, through = (np.concatenate([[0], sums, [1]]) for sums in (self._before, self._through))
        rise = np.minimum(np.diff(before), np.diff(through))
        weights = through - before
        noticeable = 1 / self.jacobi.order**2  # less mass than this is not worth a rule
        looseness = rise / (np.maximum(weights[:-1], weights[1:]) + noticeable)
        at = np.argmax(looseness * (np.diff(x) > self.tolerance))
        return float(x[at] + x[at + 1]) / 2

    def _add_rule(self, corner: float) -> None:
        """Merge the nodes and the running weights of one more rule into those so far."""
        nodes, weights = self.jacobi.rule(corner)
        through = np.cumsum(weights)
        order = np.argsort(np.append(self._nodes, nodes), kind="stable")
        self._nodes = np.append(self._nodes, nodes)[order]
        self._before = np.append(self._before, through - weights)[order]
        self._through = np.append(self._through, through)[order]

    def _between_nodes(self, x: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Return both envelopes at x, from the nearest nodes and the most mass that x can have."""
        at = np.searchsorted(self._nodes, x)
        lower = np.maximum(np.append(0, self._before)[at], np.append(0, self._through)[at] - most)
        upper = np.minimum(np.append(self._through, 1)[at], np.append(self._before, 1)[at] + most)
        return lower, upper

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._between_nodes(x, self.max_mass_at(x))
        floor = self.jacobi.floor
        mixed_in = floor * np.arccos(-x.clip(-1, 1)) / np.pi
        return (lower - mixed_in) / (1 - floor), (upper - mixed_in) / (1 - floor)

    def max_mass_at(self, x: Floats) -> Floats:
        return self.jacobi.christoffel(x)

    @cached_property
    def max_mass_on_grid(self) -> Floats:
        return self.max_mass_at(self.grid)

    def max_mass_at_half_degree(self, x: Floats) -> Floats:
        return self.jacobi.truncated(self.jacobi.order // 2).christoffel(x)

    @cached_property
    def grid(self) -> Floats:  # type: ignore[override]
        """A Chebyshev grid, the rules' nodes, and ever finer steps towards each sharp peak."""
        nodes = self.gauss.nodes
        gaps = np.diff(nodes.clip(-1, 1), prepend=-1, append=1)
        reach = np.maximum(np.maximum(gaps[:-1], gaps[1:]), self.tolerance)
        beside = np.minimum(self.max_mass_at(nodes - reach / 2), self.max_mass_at(nodes + reach / 2))
        sharp = self.gauss.weights > _SHARP_NODE * beside
        offsets = np.geomspace(self.tolerance, reach[sharp], _SAMPLES_PER_FLANK)
        flanks = (nodes[sharp] + np.concatenate([-offsets, offsets])).ravel()
        cells = cell_edges(2 * _CELLS_PER_MOMENT * max(self.jacobi.order, 32))
        return np.unique(np.concatenate([cells, nodes, self._nodes, flanks]).clip(-1, 1))


class VaalerEnvelopes(Envelopes):
    """Vaaler's trigonometric polynomials above and below a step.

    They are looser beside an atom than Markov's, but linear in the moments. So they cost little at any
    degree, and take moments that noise has left no distribution's. `errors` are those of such moments.
    """

    def __init__(self, moments: Floats, errors: Floats | None, slack: float) -> None:
        self._moments = moments
        self.slack = slack
        degree = len(moments) - 1
        self._cells = max(_CELLS_PER_MOMENT * degree, 1024)
        self.grid = cell_edges(self._cells)

        k = np.arange(1, degree + 1)
        u = k / (degree + 1)
        sines = 2 * (np.pi * u * (1 - u) / np.tan(np.pi * u) + u) / (np.pi * k)
        self._middle = np.linspace(0, 1, self._cells + 1) - sine_sums(sines * moments[1:], self._cells)
        self._width = self._fejer(degree)
        if errors is not None:
            # A moment's error enters the middle through a sine and the width through a cosine.
            self.noise = math.sqrt(((sines**2 + (2 * (1 - u) / (degree + 1)) ** 2) * errors[1:] ** 2).sum() / 2)

    def _fejer(self, degree: int) -> Floats:
        """Return the envelopes' distance: the mean of Fejér's kernel, scaled to a height of 1, plus its image."""
        damped = self._moments[: degree + 1] * (1 - np.arange(degree + 1) / (degree + 1))
        return ((2 * cosine_sums(damped, self._cells) - 1) * 2 / (degree + 1)).clip(0)

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        half = self._width / 2
        below = (np.searchsorted(self.grid, x, "right") - 1).clip(0, self._cells)
        above = np.searchsorted(self.grid, x).clip(0, self._cells)
        return (self._middle - half)[below], (self._middle + half)[above]

    def max_mass_at(self, x: Floats) -> Floats:
        return np.interp(x, self.grid, self._width)

    def max_mass_at_half_degree(self, x: Floats) -> Floats:
        return np.interp(x, self.grid, self._fejer((len(self._moments) - 1) // 2) + _SURE_STDERRS * self.noise)
