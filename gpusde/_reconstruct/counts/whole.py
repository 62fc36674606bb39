"""The whole spectrum: the outliers, which are known exactly, merged with the bulk that the probes saw."""

from typing import Any

import numpy as np

from ..._base.common import Floats
from ..._record.record import Outliers
from ..shapes import Polyline
from .cumulative import Cumulative, ExactCumulative
from .intervals import ExactIntervals, Intervals, Pair

_ROUNDINGS = 8  # a count that came from a share may be off by so many


class WholeCumulative(Cumulative):
    """The cumulative distribution of a bulk of `size` eigenvalues, together with the outliers."""

    def __init__(self, bulk: Cumulative, size: int, outliers: Outliers) -> None:
        """Find where each distinct outlier stands within the bulk."""
        self._bulk = bulk
        self._size = size
        self._outliers = outliers
        self._exact = ExactCumulative(outliers.values, outliers.error)
        self._n = size + len(outliers.values)
        self._atoms, counts = np.unique(outliers.values, return_counts=True)
        self._passed = np.append(0, np.cumsum(counts))
        """The number of outliers below each distinct one, and then the number of all."""
        self._bulk_below = np.maximum.accumulate(size * bulk.below(self._atoms, inclusive=False).clip(0, 1))

    def outliers_below(self, x: Floats, *, inclusive: bool) -> Floats:
        """Return the number of outliers below x."""
        return (len(self._outliers.values) * self._exact.below(x, inclusive=inclusive)).round()

    def below(self, x: Floats, *, inclusive: bool) -> Floats:
        bulk = self._size * self._bulk.below(x, inclusive=inclusive)
        return (bulk + self.outliers_below(x, inclusive=inclusive)) / self._n

    def _place(self, p: Floats) -> tuple[Floats, Any, Any]:
        """Return the quantile's level in the bulk, whether it lies in the bulk at all, and the next outlier."""
        count = p * self._n
        tolerance = _ROUNDINGS * np.finfo(float).eps * count
        following = np.searchsorted(self._bulk_below + self._passed[1:], count - tolerance)
        start = np.append(self._bulk_below, np.inf)[following] + self._passed[following]
        is_in_bulk = (count - tolerance <= start) & (start > 0)
        return ((count - self._passed[following]) / self._size).clip(0, 1), is_in_bulk, following

    def level_in_bulk(self, p: Floats) -> tuple[Floats, Any]:
        """Return the quantile's level in the bulk, and whether it lies in the bulk at all."""
        return self._place(p)[:2]

    def quantile(self, p: Floats) -> Floats:
        level, is_in_bulk, following = self._place(p)
        atoms = np.concatenate([[-np.inf], self._atoms, [np.inf]])
        in_bulk = self._bulk.quantile(level).clip(atoms[following], atoms[following + 1])
        return np.where(is_in_bulk, in_bulk, atoms[following + 1])

    @property
    def polyline(self) -> Polyline:
        x, heights = self._bulk.polyline
        places = np.searchsorted(x, self._atoms)
        before, after = (places - 1).clip(0), places.clip(max=len(x) - 1)
        run = np.where(after > before, x[after] - x[before], np.inf)
        at_atoms = heights[before] + (heights[after] - heights[before]) * ((self._atoms - x[before]) / run)
        steps = self._size * at_atoms.repeat(2) + self._passed.repeat(2)[1:-1]
        counts = self._size * heights + self._passed[np.searchsorted(self._atoms, x, "right")]
        corners = np.insert(x, places.repeat(2), self._atoms.repeat(2))
        return corners, np.insert(counts, places.repeat(2), steps) / self._n


class WholeIntervals(Intervals):
    """The intervals of the bulk, together with the outliers."""

    def __init__(self, bulk: Intervals, outliers: Outliers) -> None:
        self._bulk = bulk
        self._outliers = outliers
        self.n = bulk.n + len(outliers.values)
        self._exact = ExactIntervals(ExactCumulative(outliers.values, outliers.error))

    def count(self, a: Floats, b: Floats, inclusive: Any = True) -> Pair:
        low, high = np.add(self._bulk.count(a, b, inclusive), self._exact.count(a, b, inclusive))
        return low, high

    def around(self, first: Floats, last: Floats) -> Pair:
        """Bound eigenvalues by their numbers.

        The k-th of two merged lists is the least, over j, of the larger of one's j-th and the other's (k - j)-th.
        """
        atoms, counts = np.unique(self._outliers.values, return_counts=True)
        ends = np.full((2, *np.shape(first)), np.inf)
        error = self._outliers.error
        for atom, passed in zip([-np.inf, *atoms], [0, *np.cumsum(counts)], strict=True):
            places = np.array([first, last]) - passed
            bulk = np.where(places > self._bulk.n, np.inf, self._bulk.around(*places.clip(1, self._bulk.n)))
            low, high = np.where(places < 1, -np.inf, bulk)
            ends = np.minimum(ends, [np.maximum(low, atom - error), np.maximum(high, atom + error)])
        return ends[0], ends[1]
