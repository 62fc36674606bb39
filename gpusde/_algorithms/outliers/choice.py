"""Which eigenvalues are outliers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.common import Bounds, Floats
from ..ritz import Ritz

Mask = NDArray[np.bool_]

MAX_OUTLIERS = 32  # no more are taken unasked, as each adds to the cost of every step
_MAX_SHARE = 1 / 4  # outliers may be at most this share of all eigenvalues
_MIN_NARROWING = 0.02  # each must narrow the bulk by this share on average; a band's edge narrows it far less
_GAP = 0.12  # a gap of this share of the bulk's width sets an outlier apart
_TAIL_NARROWING = 0.7  # a tail that has no such gap must narrow the bulk by this factor
_MAX_SIMPLE_COUNT = 8  # a count is a squared normal number, which is lower for 199 of 200 simple eigenvalues
_SAME = 1e-6  # two Ritz values within this share of the range are one
_GHOST_COUNT = 0.01  # a Ritz value with a lower count that has not converged is on its way to be a copy
_INTO_THE_GAP = 0.05  # a value within this share of the way to the bulk is a copy of the innermost outlier


class Split(NamedTuple):
    """A division of Ritz values into outliers and bulk."""

    outliers: Mask
    shrink: float
    """The width of the bulk, over that of all values."""


def best_split(ritz: Ritz, n: int, min_width: float, max_outliers: int = MAX_OUTLIERS) -> Split:
    """Choose the values at both ends whose removal narrows the bulk most, for their number.

    Each table has a row for each number of values taken from below, and a column for each taken from above.
    """
    size = len(ritz.values)
    choices = min(size, max_outliers + 1)
    counts = np.where(ritz.counts < _MAX_SIMPLE_COUNT, 1, ritz.counts)
    below, above = (np.append(0, np.cumsum(side))[:choices] for side in (counts, counts[::-1]))
    taken = below[:, None] + above
    places = np.arange(choices)
    allowed = (taken <= min(max_outliers, _MAX_SHARE * n)) & (places[:, None] + places < size)

    lows = (ritz.values - ritz.residuals)[:choices]
    highs = (ritz.values + ritz.residuals)[::-1][:choices]
    widths = np.maximum(highs - lows[:, None], max(min_width, np.finfo(float).tiny))

    low_gaps = np.append(np.inf, lows[1:] - ritz.values[: choices - 1])
    high_gaps = np.append(np.inf, ritz.values[::-1][: choices - 1] - highs[1:])
    sides_without_gap = 1 * (low_gaps[:, None] < _GAP * widths) + (high_gaps < _GAP * widths)

    costs = np.log(widths) + _MIN_NARROWING * taken - sides_without_gap * np.log(_TAIL_NARROWING)
    low, high = np.unravel_index(np.where(allowed, costs, np.inf).argmin(), widths.shape)
    place = np.arange(size)
    return Split((place < low) | (place >= size - high), float(widths[low, high] / widths[0, 0]))


def merge_ghosts(ritz: Ritz) -> Ritz:
    """Merge the copies that plain Lanczos makes of an outlier, and among which it shares that outlier's weight."""
    near = _SAME * np.ptp(ritz.values)
    values, residuals, counts = (part[(ritz.counts > _GHOST_COUNT) | (ritz.residuals <= near)] for part in ritz)
    starts = np.flatnonzero(np.append(True, np.diff(values) > near))
    return Ritz(values[starts], np.minimum.reduceat(residuals, starts), np.add.reduceat(counts, starts))


def simple_ends(counts: Floats, limit: int) -> Mask:
    """Mark the values at both ends that each stand for one eigenvalue. At least one value is left unmarked."""
    is_simple = counts < _MAX_SIMPLE_COUNT
    places = np.arange(len(counts))
    at_ends = np.logical_and.accumulate(is_simple) | np.logical_and.accumulate(is_simple[::-1])[::-1]
    return at_ends & (np.minimum(places, places[::-1]) < min(limit, len(counts) - 1) // 2)


def median(ritz: Ritz) -> float:
    """Estimate the median eigenvalue."""
    return float(np.interp(ritz.counts.sum() / 2, np.cumsum(ritz.counts) - ritz.counts / 2, ritz.values))


def farthest(values: Floats, centre: float, number: int) -> Mask:
    """Mark so many of the values that are farthest from the centre. A tie goes to the earlier one."""
    mask = np.zeros(len(values), bool)
    mask[np.argsort(-np.abs(values - centre), kind="stable")[:number]] = True
    return mask


def outliers_among(eigenvalues: Floats, number: int | None, max_shrink: float) -> Floats:
    """Return the outliers of a whole sorted spectrum: so many, or with None those that narrow it enough."""
    if number is not None:
        return eigenvalues[farthest(eigenvalues, float(np.median(eigenvalues)), number)]
    exact = Ritz(eigenvalues, 0 * eigenvalues, np.ones(len(eigenvalues)))
    split = best_split(exact, len(eigenvalues), _SAME * float(np.ptp(eigenvalues)))
    return eigenvalues[split.outliers & (split.shrink <= max_shrink)]


class RitzSelector(ABC):
    """The rule by which a search chooses its eigenvalues.

    In each method, `found` holds the eigenvalues that earlier rounds kept, and `ritz` is what this round sees of the
    others.
    """

    steps_per_round: int

    @abstractmethod
    def wanted(self, ritz: Ritz, found: Floats) -> Mask:
        """Mark the Ritz values that must converge."""

    def is_sure(self, ritz: Ritz, found: Floats, tolerance: float) -> bool:
        """Tell whether the Ritz values that are not wanted will stay so."""
        return True

    @abstractmethod
    def settle(self, ritz: Ritz, found: Floats, converged: Mask) -> Mask | None:
        """Mark which of the found values, and then of the Ritz values, to keep after a round. None gives up."""


class ConvergedSelector(RitzSelector):
    """A selector whose first round takes the `candidates` that converge. Later rounds take only their copies."""

    steps_per_round = 64

    def __init__(self, candidates: Callable[[Ritz], Mask], limit: int) -> None:
        self._candidates = candidates
        self._limit = limit
        self._bulk: Bounds | None = None

    def wanted(self, ritz: Ritz, found: Floats) -> Mask:
        if self._bulk is None:
            return self._candidates(ritz)
        beyond = (ritz.values < self._bulk[0]) | (ritz.values > self._bulk[1])
        return beyond & (len(found) + beyond.sum() <= self._limit)

    def settle(self, ritz: Ritz, found: Floats, converged: Mask) -> Mask:
        ready = self.wanted(ritz, found) & converged
        below, above = np.logical_and.accumulate(ready), np.logical_and.accumulate(ready[::-1])[::-1]
        if self._bulk is None:
            self._bulk = (
                _edge(ritz.values, int(below.sum()), -np.inf),
                _edge(ritz.values[::-1], int(above.sum()), np.inf),
            )
        return np.append(np.ones(len(found), bool), below | above)


def _edge(values: Floats, taken: int, otherwise: float) -> float:
    """Return the point just inside the last value that was taken, beyond which a value counts as a copy."""
    return values[taken - 1] + _INTO_THE_GAP * (values[taken] - values[taken - 1]) if taken else otherwise


class FarthestSelector(RitzSelector):
    """A selector that takes a given number of eigenvalues, which are those farthest from the centre."""

    def __init__(self, number: int, centre: float, steps: int, margin: float) -> None:
        """Make a new value beat a found one by the `margin`, or two equal ones would take turns."""
        self._number = number
        self._centre = centre
        self.steps_per_round = steps
        self._margin = margin

    def _distances(self, ritz: Ritz, found: Floats) -> Floats:
        return np.append(np.abs(found - self._centre) + self._margin, np.abs(ritz.values - self._centre))

    def _best(self, ritz: Ritz, found: Floats) -> Mask:
        return farthest(self._distances(ritz, found) + 2 * self._margin, 0, self._number)

    def wanted(self, ritz: Ritz, found: Floats) -> Mask:
        return self._best(ritz, found)[len(found) :]

    def is_sure(self, ritz: Ritz, found: Floats, tolerance: float) -> bool:
        others = np.flatnonzero(~self.wanted(ritz, found))
        if len(found) < self._number or not len(others):
            return True  # another round follows
        ends = others[[0, -1]]
        nearest = self._distances(ritz, found)[self._best(ritz, found)].min()
        return bool((np.abs(ritz.values[ends] - self._centre) + ritz.residuals[ends] <= nearest + tolerance).all())

    def settle(self, ritz: Ritz, found: Floats, converged: Mask) -> Mask | None:
        return self._best(ritz, found) if converged[self.wanted(ritz, found)].all() else None
