"""Singular values, as the upper half of the spectrum that they form with their negatives.

For a set of positive numbers, that spectrum's count is theirs, and its bound on the probes' noise is wider than theirs.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._base.common import Floats
from .._reconstruct.counts.cumulative import Cumulative
from .._reconstruct.counts.intervals import Intervals, Pair
from .._reconstruct.shapes import Polyline, distance
from .._reconstruct.traces.doubts import checked_trace
from .._reconstruct.traces.trace import Trace
from . import text
from .counting import Counter
from .density import Density

_ABOVE_HALF = 4 * np.finfo(float).eps  # a level stays this far above 1/2, so that its quantile is a positive eigenvalue


def _level(p: Floats) -> Floats:
    """Return the level, in the spectrum with both signs, of the singular values' level p."""
    return np.maximum((1 + p) / 2, 0.5 + _ABOVE_HALF)


class _FoldedCumulative(Cumulative):
    """The singular values' distribution, from that with both signs."""

    def __init__(self, both: Cumulative) -> None:
        self._both = both

    def below(self, x: Floats, *, inclusive: bool) -> Floats:
        return (2 * self._both.below(x, inclusive=inclusive) - 1).clip(0) * (x >= 0 if inclusive else x > 0)

    def quantile(self, p: Floats) -> Floats:
        return np.abs(self._both.quantile(_level(p)))

    @property
    def polyline(self) -> Polyline:
        x, heights = self._both.polyline
        at_zero = self.below(np.zeros(1), inclusive=True)
        return np.append([0, 0], x[x > 0]), np.concatenate([[0], at_zero, (2 * heights[x > 0] - 1).clip(0)])


def _positive_part(a: Floats, b: Floats, inclusive: Any) -> tuple[Any, Any, tuple[Floats, Floats, Any]]:
    """Return whether [a, b] starts at 0 or below, whether it is empty, and the set to count with both signs.

    That set is [a, b] itself if a is positive, and otherwise all that lies beyond b.
    """
    from_zero = a <= 0
    is_empty = np.where(inclusive, b < 0, b <= 0)
    beyond = np.where(inclusive, np.nextafter(b.clip(0), np.inf), b.clip(0))
    low, high = np.where(from_zero, beyond, a), np.where(from_zero, np.inf, b)
    return from_zero, is_empty, (np.where(is_empty, np.inf, low), high, inclusive | from_zero)


class _FoldedIntervals(Intervals):
    """The singular values' intervals, from those with both signs."""

    def __init__(self, both: Intervals) -> None:
        self._both = both
        self.n = both.n // 2

    def count(self, a: Floats, b: Floats, inclusive: Any = True) -> Pair:
        from_zero, is_empty, counted = _positive_part(a, b, inclusive)
        ends = np.minimum(self._both.count(*counted), self.n)
        low, high = np.where(is_empty, 0, np.where(from_zero, self.n - ends[::-1], ends))
        return low, high

    def around(self, first: Floats, last: Floats) -> Pair:
        low, high = self._both.around(self.n + first, self.n + last)
        return np.maximum(low, 0), np.maximum(high, 0)


class _FoldedCounter(Counter):
    """The singular values' counts and quantiles, with the doubts of the spectrum with both signs."""

    def fold(self) -> None:
        self.cumulative = _FoldedCumulative(self.cumulative)
        self.intervals = _FoldedIntervals(self.intervals)

    def _estimated(self, a: Floats, b: Floats, inclusive: Any) -> tuple[Floats, Any]:
        from_zero, is_empty, counted = _positive_part(a, b, inclusive)
        counts, doubtful = super()._estimated(*counted)
        counts = np.minimum(counts, self.intervals.n)
        return np.where(is_empty, 0, np.where(from_zero, self.intervals.n - counts, counts)), doubtful

    def _doubtful_quantiles(self, p: Floats, values: Floats) -> tuple[Any, Any]:
        gaps, doubtful = super()._doubtful_quantiles(_level(p), values)
        low, high = self.intervals.quantile(p)
        return gaps, doubtful & (~gaps | (p * self.intervals.n >= 1)) & (high > low)


class _FoldedHeights:
    """The singular values' curve, which is twice that with both signs from 0 on."""

    def __init__(self, both: Any) -> None:
        self._both = both
        self.warn_if_too_fine = both.warn_if_too_fine

    def warn_if_unresolved(self, x: Floats) -> None:
        self._both.warn_if_unresolved(x[x >= 0])

    def pdf(self, x: Floats, broadening: float | None) -> Floats:
        return np.asarray(2 * self._both.pdf(x, broadening) * (x >= 0))

    def stderr(self, x: Floats, broadening: float | None) -> Floats:
        return np.asarray(2 * self._both.stderr(x, broadening) * (x >= 0))

    def abscissae(self, broadening: float | None) -> Floats:
        return np.union1d(0, self._both.abscissae(broadening).clip(0))


class FoldedDensity(Density[Any]):
    """The density of singular values. A broadening is reflected at 0."""

    _counter_class = _FoldedCounter
    _axis = "singular value $\\sigma$", "density $\\rho(\\sigma)$", "share of singular values $\\leq \\sigma$"

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        assert isinstance(self._counter, _FoldedCounter)
        self._both = self._cumulative
        self._counter.fold()
        self._cumulative = self._counter.cumulative
        self._heights = _FoldedHeights(self._heights)  # type: ignore[assignment]
        self.bounds = (0.0, self.bounds[1])
        self.n = self.n // 2

    @property
    def outliers(self) -> Floats:
        both = super().outliers
        return both[len(both) // 2 :]

    @cached_property
    def error_bound(self) -> float:
        """The bound for both halves together. It is twice the upper half's error, but for any lack of symmetry."""
        x, heights = self._both.polyline
        return float(super().error_bound + distance((x, heights), (-x[::-1], 1 - heights[::-1])) / 2)

    def eigenvalues(self, n: int | None = None, *, method: Literal["optimal", "greedy"] = "optimal") -> Floats:
        if method != "greedy":
            return super().eigenvalues(n, method=method)
        count = len(super().eigenvalues(n))
        return np.sort(np.abs(self._greedy_list(2 * count)[count:]))

    def trace(self, f: Callable[[Any], Any]) -> Trace:
        if not callable(f):
            return super().trace(f)
        return checked_trace(self._evidence, lambda x: np.asarray(f(abs(x))) / 2)

    def _run_text(self) -> str:
        return f"singular values, n={self.n}, degree={self._bulk.degree}, bounds={text.bounds_text(self.bounds)}"

    def _summary(self) -> dict[str, str]:
        lines = super()._summary() | {"n": f"{self.n:,} singular values", "bounds": text.bounds_text(self.bounds)}
        return lines | ({"outliers": f"{len(self.outliers)} found exactly"} if "outliers" in lines else {})
