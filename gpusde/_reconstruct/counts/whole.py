"""The whole spectrum: the outliers below, the rest that the probes saw, and the outliers above."""

from typing import Any

import numpy as np

from ..._common import Floats
from ..._record import Outliers
from ..shapes import Polyline
from .cumulative import Cumulative, ExactCumulative, whole_above
from .intervals import ExactIntervals, Intervals, Pair, ordinals


class WholeCumulative(Cumulative):
    def __init__(self, rest: Cumulative, size: int, outliers: Outliers) -> None:
        """`size` counts the eigenvalues of the rest."""
        self._rest, self._size, self._outliers = rest, size, outliers
        self._exact, self._n = ExactCumulative(outliers.values, outliers.error), size + len(outliers.values)
        self._between = np.concatenate([[-np.inf], outliers.values, [np.inf]])[outliers.below :][:2]
        """The rest's margin may reach a few roundings past an outlier, but its eigenvalues do not."""

    def outliers_below(self, x: Floats, *, inclusive: bool) -> Floats:
        return (len(self._outliers.values) * self._exact.below(x, inclusive=inclusive)).round()

    def below(self, x: Floats, *, inclusive: bool) -> Floats:
        rest = self._size * self._rest.below(x, inclusive=inclusive)
        return (rest + self.outliers_below(x, inclusive=inclusive)) / self._n

    def level_in_rest(self, p: Floats) -> tuple[Floats, Any]:
        """And whether the quantile lies in the rest at all."""
        place = whole_above(p * self._n).clip(1) - self._outliers.below
        return ((p * self._n - self._outliers.below) / self._size).clip(0, 1), (place >= 1) & (place <= self._size)

    def quantile(self, p: Floats) -> Floats:
        level, is_in_rest = self.level_in_rest(p)
        outlier = _outlier(self._outliers, self._size, whole_above(p * self._n).clip(1))
        return np.where(is_in_rest, self._rest.quantile(level).clip(*self._between), outlier)

    @property
    def polyline(self) -> Polyline:
        (x, heights), (values, below, *_) = self._rest.polyline, self._outliers
        steps = np.arange(len(values) + 1).repeat(2)[1:-1]
        x = np.insert(values.repeat(2), 2 * below, x.clip(*self._between))
        counts = [steps[: 2 * below], below + self._size * heights, self._size + steps[2 * below :]]
        return x, np.concatenate(counts) / self._n


def _outlier(outliers: Outliers, size: int, ordinal: Floats) -> Floats:
    """The eigenvalue with this number, from 1, if it is an outlier."""
    return outliers.values.take(
        np.where(ordinal <= outliers.below, ordinal, ordinal - size).astype(int) - 1, mode="clip"
    )


class WholeIntervals:
    def __init__(self, rest: Intervals, outliers: Outliers) -> None:
        self._rest, self._outliers = rest, outliers
        self._exact = ExactIntervals(ExactCumulative(outliers.values, outliers.error))

    def count(self, a: Floats, b: Floats, inclusive: Any = True) -> Pair:
        low, high = np.add(self._rest.count(a, b, inclusive), self._exact.count(a, b, inclusive))
        return low, high

    def quantile(self, p: Floats) -> Pair:
        outliers, size = self._outliers, self._rest.n
        numbers = np.array(ordinals(p, size + len(outliers.values)))
        places = numbers - outliers.below
        exact = _outlier(outliers, size, numbers)
        of_outliers = exact[0] - outliers.error, exact[1] + outliers.error
        low, high = np.where((places >= 1) & (places <= size), self._rest.around(*places.clip(1, size)), of_outliers)
        return low, high
