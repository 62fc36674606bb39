"""Which eigenvalues are outliers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.common import Bounds, Floats
from ..ritz import Ritz

Mask = NDArray[np.bool_]

MOST = 32  # that are taken unasked, as each adds to the cost of every step
_MOST_SHARE = 1 / 4  # of all eigenvalues
_PRICE = 0.02  # by which each must narrow the rest, on average; a band's edge narrows it far less
_GAP, _NO_GAP = 0.12, 0.7
"""Of the rest's width, the gap that sets an outlier apart. A tail without one must narrow the rest by that factor."""
_SIMPLE = 8  # a count is a squared normal number, which stays below this for 199 of 200 simple eigenvalues
_SAME = 1e-6  # of the range, within which two Ritz values are one
_GHOST = 0.01  # a count below which a Ritz value that has not converged is on its way to be a copy
_INTO_THE_GAP = 0.05  # of the way to the rest, within which a value counts as a copy of the innermost outlier


class Split(NamedTuple):
    outliers: Mask
    shrink: float
    """The width of the rest, over that of all."""


def best_split(ritz: Ritz, n: int, min_width: float, most: int = MOST) -> Split:
    """The values at both ends whose removal narrows the rest most, for their number."""
    counts, size = np.where(ritz.counts < _SIMPLE, 1, ritz.counts), len(ritz.values)
    below, above = (np.append(0, np.cumsum(side))[: min(size, most + 1)] for side in (counts, counts[::-1]))
    lows, highs = (ritz.values - ritz.residuals)[: len(below)], (ritz.values + ritz.residuals)[::-1][: len(above)]
    widths = np.maximum(highs - lows[:, None], max(min_width, np.finfo(float).tiny))
    taken, places = below[:, None] + above, np.arange(len(below))
    allowed = (taken <= min(most, _MOST_SHARE * n)) & (places[:, None] + places < size)
    low_gaps = np.append(np.inf, lows[1:] - ritz.values[: len(below) - 1])
    high_gaps = np.append(np.inf, ritz.values[::-1][: len(above) - 1] - highs[1:])
    tails = 1 * (low_gaps[:, None] < _GAP * widths) + (high_gaps < _GAP * widths)
    costs = np.log(widths) + _PRICE * taken - tails * np.log(_NO_GAP)
    low, high = np.unravel_index(np.where(allowed, costs, np.inf).argmin(), widths.shape)
    place = np.arange(size)
    return Split((place < low) | (place >= size - high), float(widths[low, high] / widths[0, 0]))


def merge_ghosts(ritz: Ritz) -> Ritz:
    """Plain Lanczos finds an outlier again and again, and shares its weight among the copies."""
    near = _SAME * np.ptp(ritz.values)
    values, residuals, counts = (part[(ritz.counts > _GHOST) | (ritz.residuals <= near)] for part in ritz)
    starts = np.flatnonzero(np.append(True, np.diff(values) > near))
    return Ritz(values[starts], np.minimum.reduceat(residuals, starts), np.add.reduceat(counts, starts))


def simple_ends(counts: Floats, most: int) -> Mask:
    """The values at both ends that stand for one eigenvalue each. At least one value is left."""
    is_simple, places = counts < _SIMPLE, np.arange(len(counts))
    at_ends = np.logical_and.accumulate(is_simple) | np.logical_and.accumulate(is_simple[::-1])[::-1]
    return at_ends & (np.minimum(places, places[::-1]) < min(most, len(counts) - 1) // 2)


def median(ritz: Ritz) -> float:
    return float(np.interp(ritz.counts.sum() / 2, np.cumsum(ritz.counts) - ritz.counts / 2, ritz.values))


def farthest(values: Floats, centre: float, number: int) -> Mask:
    """A tie goes to the earlier."""
    mask = np.zeros(len(values), bool)
    mask[np.argsort(-np.abs(values - centre), kind="stable")[:number]] = True
    return mask


def among(eigenvalues: Floats, number: int | None, max_shrink: float) -> Floats:
    """Those of a whole sorted spectrum."""
    if number is not None:
        return eigenvalues[farthest(eigenvalues, float(np.median(eigenvalues)), number)]
    exact = Ritz(eigenvalues, 0 * eigenvalues, np.ones(len(eigenvalues)))
    split = best_split(exact, len(eigenvalues), _SAME * float(np.ptp(eigenvalues)))
    return eigenvalues[split.outliers & (split.shrink <= max_shrink)]


class RitzSelector(ABC):
    """What a search is after. `found` holds the eigenvalues that it has so far, and `ritz` what it sees of the rest."""

    steps_per_round: int

    @abstractmethod
    def wanted(self, ritz: Ritz, found: Floats) -> Mask: ...

    def is_sure(self, ritz: Ritz, found: Floats, tolerance: float) -> bool:
        """Whether the Ritz values that are not wanted will stay so."""
        return True

    @abstractmethod
    def settle(self, ritz: Ritz, found: Floats, converged: Mask) -> Mask | None:
        """At the end of a round, which to keep of the found and then the Ritz values. None gives up."""


class ConvergedSelector(RitzSelector):
    """The first round takes those of its `candidates` that converge, and later ones only their copies."""

    steps_per_round = 64

    def __init__(self, candidates: Callable[[Ritz], Mask], most: int) -> None:
        self._candidates, self._most = candidates, most
        self._rest: Bounds | None = None

    def wanted(self, ritz: Ritz, found: Floats) -> Mask:
        if self._rest is None:
            return self._candidates(ritz)
        beyond = (ritz.values < self._rest[0]) | (ritz.values > self._rest[1])
        return beyond & (len(found) + beyond.sum() <= self._most)

    def settle(self, ritz: Ritz, found: Floats, converged: Mask) -> Mask:
        ready = self.wanted(ritz, found) & converged
        below, above = np.logical_and.accumulate(ready), np.logical_and.accumulate(ready[::-1])[::-1]
        if self._rest is None:
            self._rest = (
                _edge(ritz.values, int(below.sum()), -np.inf),
                _edge(ritz.values[::-1], int(above.sum()), np.inf),
            )
        return np.append(np.ones(len(found), bool), below | above)


def _edge(values: Floats, taken: int, otherwise: float) -> float:
    return values[taken - 1] + _INTO_THE_GAP * (values[taken] - values[taken - 1]) if taken else otherwise


class FarthestSelector(RitzSelector):
    """So many, farthest from the centre."""

    def __init__(self, number: int, centre: float, steps: int, margin: float) -> None:
        """A new value must beat a found one by the `margin`, or two equal ones would take turns."""
        self._number, self._centre, self.steps_per_round, self._margin = number, centre, steps, margin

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
        ends, nearest = others[[0, -1]], self._distances(ritz, found)[self._best(ritz, found)].min()
        return bool((np.abs(ritz.values[ends] - self._centre) + ritz.residuals[ends] <= nearest + tolerance).all())

    def settle(self, ritz: Ritz, found: Floats, converged: Mask) -> Mask | None:
        return self._best(ritz, found) if converged[self.wanted(ritz, found)].all() else None
