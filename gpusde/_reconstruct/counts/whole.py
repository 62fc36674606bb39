"""The whole spectrum: the eigenvalues that are known exactly, merged with the rest that the probes saw."""

from typing import Any

import numpy as np

from ..._base.common import Floats
from ..._record.record import Outliers
from ..shapes import Polyline
from .cumulative import Cumulative, ExactCumulative
from .intervals import ExactIntervals, Intervals, Pair

_ROUNDINGS = 8  # of a count that came from a share


class WholeCumulative(Cumulative):
    def __init__(self, rest: Cumulative, size: int, outliers: Outliers) -> None:
        """`size` counts the eigenvalues of the rest."""
        self._rest, self._size, self._outliers = rest, size, outliers
        self._exact, self._n = ExactCumulative(outliers.values, outliers.error), size + len(outliers.values)
        self._atoms, counts = np.unique(outliers.values, return_counts=True)
        self._passed = np.append(0, np.cumsum(counts))
        """The outliers below each distinct one, and then all."""
        self._rest_below = np.maximum.accumulate(size * rest.below(self._atoms, inclusive=False).clip(0, 1))

    def outliers_below(self, x: Floats, *, inclusive: bool) -> Floats:
        return (len(self._outliers.values) * self._exact.below(x, inclusive=inclusive)).round()

    def below(self, x: Floats, *, inclusive: bool) -> Floats:
        rest = self._size * self._rest.below(x, inclusive=inclusive)
        return (rest + self.outliers_below(x, inclusive=inclusive)) / self._n

    def _place(self, p: Floats) -> tuple[Floats, Any, Any]:
        """The quantile's level in the rest, whether it lies in the rest at all, and the next distinct outlier."""
        count = p * self._n
        tolerance = _ROUNDINGS * np.finfo(float).eps * count
        following = np.searchsorted(self._rest_below + self._passed[1:], count - tolerance)
        start = np.append(self._rest_below, np.inf)[following] + self._passed[following]
        is_in_rest = (count - tolerance <= start) & (start > 0)
        return ((count - self._passed[following]) / self._size).clip(0, 1), is_in_rest, following

    def level_in_rest(self, p: Floats) -> tuple[Floats, Any]:
        """And whether the quantile lies in the rest at all."""
        return self._place(p)[:2]

    def quantile(self, p: Floats) -> Floats:
        level, is_in_rest, following = self._place(p)
        atoms = np.concatenate([[-np.inf], self._atoms, [np.inf]])
        in_rest = self._rest.quantile(level).clip(atoms[following], atoms[following + 1])
        return np.where(is_in_rest, in_rest, atoms[following + 1])

    @property
    def polyline(self) -> Polyline:
        x, heights = self._rest.polyline
        places = np.searchsorted(x, self._atoms)
        before, after = (places - 1).clip(0), places.clip(max=len(x) - 1)
        run = np.where(after > before, x[after] - x[before], np.inf)
        at_atoms = heights[before] + (heights[after] - heights[before]) * ((self._atoms - x[before]) / run)
        steps = self._size * at_atoms.repeat(2) + self._passed.repeat(2)[1:-1]
        counts = self._size * heights + self._passed[np.searchsorted(self._atoms, x, "right")]
        return np.insert(x, places.repeat(2), self._atoms.repeat(2)), np.insert(
            counts, places.repeat(2), steps
        ) / self._n


class WholeIntervals(Intervals):
    def __init__(self, rest: Intervals, outliers: Outliers) -> None:
        self._rest, self._outliers, self.n = rest, outliers, rest.n + len(outliers.values)
        self._exact = ExactIntervals(ExactCumulative(outliers.values, outliers.error))

    def count(self, a: Floats, b: Floats, inclusive: Any = True) -> Pair:
        low, high = np.add(self._rest.count(a, b, inclusive), self._exact.count(a, b, inclusive))
        return low, high

    def around(self, first: Floats, last: Floats) -> Pair:
        """The k-th of two merged lists is the least, over j, of the larger of one's j-th and the other's (k - j)-th."""
        atoms, counts = np.unique(self._outliers.values, return_counts=True)
        ends, error = np.full((2, *np.shape(first)), np.inf), self._outliers.error
        for atom, passed in zip([-np.inf, *atoms], [0, *np.cumsum(counts)], strict=True):
            places = np.array([first, last]) - passed
            rest = np.where(places > self._rest.n, np.inf, self._rest.around(*places.clip(1, self._rest.n)))
            low, high = np.where(places < 1, -np.inf, rest)
            ends = np.minimum(ends, [np.maximum(low, atom - error), np.maximum(high, atom + error)])
        return ends[0], ends[1]
