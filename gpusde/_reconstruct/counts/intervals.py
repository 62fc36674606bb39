"""Intervals that hold the true counts and quantiles, in the matrix's units. docs/intervals.md has the proof.

They rest on the run alone, so they are the same for every method.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.common import Floats
from ..._record.bulk import AveragedBulk
from ..bound import ProbeError, noise_deviations
from ..evidence import Evidence
from .cumulative import ExactCumulative, ceil_count, exact_cumulative, floor_count

Pair = tuple[Floats, Floats]


class Intervals(ABC):
    """The intervals for a spectrum of n eigenvalues. Each comes as a low and a high end."""

    n: int

    @abstractmethod
    def count(self, a: Floats, b: Floats, inclusive: Any = True) -> Pair:
        """Bound the number of eigenvalues in [a, b], or in [a, b) where `inclusive` is false."""

    def quantile(self, p: Floats) -> Pair:
        """Bound a quantile. Every x with a share p below it is inside, so the interval spans a gap at that level."""
        return self.around(*ordinals(p, self.n))

    @abstractmethod
    def around(self, first: Floats, last: Floats) -> Pair:
        """Return a point below eigenvalue number `first`, counted from 1, and one above number `last`."""


class _FromShares(Intervals):
    """Intervals that come from bounds on the cumulative distribution."""

    is_mean = False
    """Whether counts are means over several matrices, and so no whole numbers."""

    @abstractmethod
    def _below(self, x: Floats, inclusive: bool) -> Pair:
        """Bound the share of the probes' weight that lies below x."""

    def _with_noise(self, low: Floats, high: Floats) -> Pair:
        """Widen bounds on the probes' share of a set into bounds on its true share."""
        return low, high

    def count(self, a: Floats, b: Floats, inclusive: Any = True) -> Pair:
        least_a, most_a = self._below(a, False)
        least_b, most_b = np.where(inclusive, self._below(b, True), self._below(b, False))
        low, high = self._with_noise((least_b - most_a).clip(0, 1), (most_b - least_a).clip(0, 1))
        # Subtracting shares has cost digits that a whole number must not lose.
        spare = 8 * np.finfo(float).eps
        if self.is_mean:
            return self.n * low, self.n * high
        low, high = ceil_count(self.n * (low - spare).clip(0)), floor_count(self.n * (high + spare))
        return np.minimum(low, high), np.maximum(low, high)


class MomentIntervals(_FromShares):
    """The intervals from a run's moments, which hold with chance 1 - delta."""

    def __init__(self, evidence: Evidence, delta: float) -> None:
        self._evidence = evidence
        self._delta = delta
        self.n = evidence.bulk.n
        self.is_mean = isinstance(evidence.bulk, AveragedBulk)

    def _on_unit(self, t: Floats, delta: float) -> Pair:
        """Bound the probes' cumulative distribution at points of [-1, 1], by all envelopes together."""
        low, high = np.zeros_like(t), np.ones_like(t)
        for envelopes in self._evidence.envelopes:
            allowance = envelopes.slack + noise_deviations(delta) * envelopes.noise
            lower, upper = envelopes.at(np.stack([t - self._evidence.tolerance, t + self._evidence.tolerance]))
            low, high = np.maximum(low, lower[0] - allowance), np.minimum(high, upper[1] + allowance)
        return np.minimum(low, high).clip(0, 1), np.maximum(low, high).clip(0, 1)

    def _below(self, x: Floats, inclusive: bool) -> Pair:
        low, high = self._evidence.reach
        none, every = (x < low, x >= high) if inclusive else (x <= low, x > high)
        least, most = self._on_unit(self._evidence.scale.to_unit(x.clip(low, high)), self._delta)
        return np.where(none, 0, np.where(every, 1, least)), np.where(none, 0, np.where(every, 1, most))

    def count(self, a: Floats, b: Floats, inclusive: Any = True) -> Pair:
        """Bound a count. One that covers all of the spectrum, or none of it, has no noise."""
        low, high = self._evidence.reach
        none = (a > high) | np.where(inclusive, b < low, b <= low)
        every = (a <= low) & np.where(inclusive, b >= high, b > high)
        least, most = super().count(a, b, inclusive)
        return np.where(every, self.n, least), np.where(none, 0, most)

    def _with_noise(self, low: Floats, high: Floats, delta: float | None = None) -> Pair:
        """Return the range of all S with |S - P| <= c sqrt(S (1 - S)) + extra, for some P between low and high."""
        c, extra = ProbeError.of(self._evidence.bulk, delta or self._delta)
        low, high = (low - extra).clip(0), (high + extra).clip(max=1)

        def root(share: Floats, sign: int) -> Floats:
            return (share + c * c / 2 + sign * c * np.sqrt(share * (1 - share) + c * c / 4)) / (1 + c * c)

        return root(low, -1).clip(0, 1), root(high, 1).clip(0, 1)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Points x, and rising bounds on the eigenvalues up to each.

        A quantile has two ends, so each gets delta / 2.
        """
        scale = self._evidence.scale
        t = np.union1d(self._evidence.grid, self._evidence.overlooked.nodes)
        low, high = self._with_noise(*self._on_unit(t, self._delta / 2), self._delta / 2)
        low, high = np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]
        x = np.where(np.abs(t) > 1, scale.centre + scale.radius * t, scale.from_unit(t))
        return x, ceil_count(self.n * low), floor_count(self.n * high)

    def around(self, first: Floats, last: Floats) -> Pair:
        x, least, most = self._table
        low, high = np.searchsorted(most, first) - 1, np.searchsorted(least, last)
        return x.take(np.minimum(low, high), mode="clip"), x.take(np.maximum(low, high), mode="clip")


class ExactIntervals(_FromShares):
    """The intervals of known eigenvalues. They are single numbers, except among eigenvalues that have no digits."""

    def __init__(self, cumulative: ExactCumulative, *, is_graded: bool = False) -> None:
        """Take an eigenvalue that rounding cannot tell from 0 to be 0, unless the matrix `is_graded`."""
        self._cumulative = cumulative
        self.n = len(cumulative.eigenvalues)
        self._is_graded = is_graded

    def _below(self, x: Floats, inclusive: bool) -> Pair:
        values = self._cumulative.eigenvalues
        error = self._cumulative.error
        share = self._cumulative.below(x, inclusive=inclusive)
        errors = error * ((values != 0) | self._is_graded)
        least = np.searchsorted(np.maximum.accumulate(values + errors), x) / self.n
        most = np.searchsorted(np.maximum.accumulate(values - errors), x, "right") / self.n
        sure = (self._cumulative.tie(x) == error) | ((x == 0) & (not self._is_graded))
        return np.where(sure, share, least), np.where(sure, share, most)

    def around(self, first: Floats, last: Floats) -> Pair:
        values = self._cumulative.eigenvalues
        error = self._cumulative.error
        return values[first.astype(int) - 1] - error, values[last.astype(int) - 1] + error


def ordinals(p: Floats, n: int) -> Pair:
    """Return the numbers, from 1, of the eigenvalues at which the share p is reached and is passed."""
    return ceil_count(n * p).clip(1, n), (floor_count(n * p) + 1).clip(1, n)


def intervals_of(evidence: Evidence, delta: float) -> Intervals:
    """Return the intervals for a run's bulk."""
    exact = exact_cumulative(evidence)
    return MomentIntervals(evidence, delta) if exact is None else ExactIntervals(exact, is_graded=evidence.is_graded)
