"""Counts and quantiles, with their intervals, and the warnings where the run has not resolved them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.common import Floats
from .._base.messages import warn
from .._reconstruct.counts import doubts
from .._reconstruct.counts.cumulative import Cumulative
from .._reconstruct.counts.intervals import Intervals, intervals_of
from .._reconstruct.counts.whole import WholeCumulative, WholeIntervals
from .._reconstruct.errors.report import DEGREE_GROWTH, and_others
from .._reconstruct.evidence import Evidence
from .._record.bulk import DiagonalisedBulk, NoisyBulk
from . import text
from .arguments import like_input


class Interval(tuple[Any, Any]):
    """A pair (low, high) that holds the truth with a stated chance, as from `Density.count_interval`.

    Attributes
    ----------
    is_estimate : bool
        Whether it rests on the measured noise of inexact products or of an average, and not on a proof.

    Examples
    --------
    >>> interval = gpusde.estimate(np.diag([1.0, 2.0, 4.0])).count_interval(0, 3)
    >>> interval, interval.is_estimate
    ((2.0, 2.0), False)
    """

    is_estimate = False

    def __repr__(self) -> str:
        return super().__repr__() + (" (estimate)" if self.is_estimate else "")


class Counter:
    """The counts and quantiles of one density. Only the bulk can be in doubt, and any outliers are added to it."""

    def __init__(self, bulk: Cumulative, evidence: Evidence, method: str, delta: float) -> None:
        self._evidence = evidence
        self._record = evidence.record
        self._bulk = evidence.bulk
        self._method = method
        self._confidence = text.confidence(evidence.bulk, delta)
        self._bulk_cumulative = bulk
        self._bulk_intervals = intervals_of(evidence, delta)
        outliers = self._record.outliers
        self._whole = outliers and WholeCumulative(bulk, self._bulk.n, outliers)
        self.cumulative: Cumulative = self._whole or bulk
        self.intervals: Intervals = WholeIntervals(self._bulk_intervals, outliers) if outliers else self._bulk_intervals

    def interval(self, low: Floats, high: Floats) -> Interval:
        """Return the two ends in the form that the user gets."""
        interval = Interval((like_input(low), like_input(high)))
        interval.is_estimate = not self._bulk.is_proved
        return interval

    def _estimated(self, a: Floats, b: Floats, inclusive: Any) -> tuple[Floats, Any]:
        """Return the counts, and which of them are in doubt."""
        counts = self._bulk.n * _between(self._bulk_cumulative.below, a, b, inclusive)
        if self._method == "exact":
            counts = counts.round()
        interval = self._bulk_intervals.count(a, b, inclusive)
        doubtful = doubts.doubtful_counts(self._evidence, a, b, inclusive, counts, interval)
        if self._whole:
            counts = counts + _between(self._whole.outliers_below, a, b, inclusive)
        return counts, doubtful

    def counts(self, a: Floats, b: Floats, inclusive: Any = True, *, are_bins: bool = False) -> Floats:
        """Return the counts in [a, b], or in [a, b) where `inclusive` is false, with a warning if any is unresolved.

        A histogram's bins may show its method's usual blur without one.
        """
        counts, doubtful = self._estimated(a, b, inclusive)
        low, high = self.intervals.count(a, b, inclusive)
        doubtful = doubtful | (doubts.strays(counts, (low, high)) & (not are_bins))
        if doubtful.any():
            at = np.argmax(np.where(doubtful, np.maximum(high, counts) - np.minimum(low, counts), -1))
            bracket = "]" if np.broadcast_to(inclusive, a.shape).flat[at] else ")"
            warn(
                f"the count in [{a.flat[at]:.6g}, {b.flat[at]:.6g}{bracket} is not resolved, as eigenvalues crowd at "
                f"an end of it: {counts.flat[at]:,.0f} is given, and the truth is between {low.flat[at]:,.0f} and "
                f"{high.flat[at]:,.0f} ({self._confidence}).{and_others(doubtful)} Move that end, or {self._remedy()}."
            )
        return counts

    def _doubtful_quantiles(self, p: Floats, values: Floats) -> tuple[Any, Any]:
        """Mark the quantiles that fall at a gap, and all that are in doubt."""
        level, is_in_bulk = self._whole.level_in_bulk(p) if self._whole else (p, True)
        interval = self._bulk_intervals.quantile(level)
        gaps = doubts.across_gaps(self._evidence, level, interval)
        return gaps, is_in_bulk & (gaps | doubts.doubtful_quantiles(self._evidence, level, values, interval))

    def warn_if_hidden(self, subject: str, x: Floats, *, are_values: bool = True) -> bool:
        """Warn of any of these points that lies where a graded matrix has lost its eigenvalues, and tell if one does.

        Eigenvalues there are still right to the run's resolution, so they are doubted only if no degree would help.
        """
        is_hidden = bool(doubts.hidden_at(self._evidence, x).any()) and (self._evidence.is_graded or not are_values)
        if is_hidden:
            cause = "where the eigenvalues of the smaller rows crowd"
            warn(f"{subject} is not resolved {cause}. To mend it, {self._remedy()}.")
        return is_hidden

    def quantiles(self, p: Floats) -> Floats:
        """Return the quantiles, with a warning if any is unresolved."""
        values = self.cumulative.quantile(p)
        if self.warn_if_hidden("the quantile", values):
            return values
        gaps, doubtful = self._doubtful_quantiles(p, values)
        if doubtful.any():
            low, high = self.intervals.quantile(p)
            at = np.argmax(doubtful)
            cause = "eigenvalues crowd there"
            remedy = f"Use quantile_interval, or {self._remedy()}."
            if gaps.flat[at]:
                cause = "it falls at a gap"
                remedy = "Use quantile_interval, which spans the gap."
            warn(
                f"quantile({p.flat[at]:g}) is not resolved, as {cause}: {values.flat[at]:.6g} is given, and the truth "
                f"is between {text.span(low.flat[at], high.flat[at])} ({self._confidence}).{and_others(doubtful)} "
                f"{remedy}"
            )
        return values

    def warn_of_noisy_ends(self) -> None:
        """Warn that inexact products leave the spectrum's ends open. A sampled graph's are known, so it is spared."""
        if not isinstance(self._bulk, NoisyBulk) or self._bulk.share is not None:
            return
        low, high = self.intervals.quantile(np.array([0.0, 1.0]))
        warn(
            "with inexact products the ends of this list are not resolved, as noise puts a little mass anywhere: the "
            f"lowest eigenvalue is between {text.span(low[0], high[0])}, and the highest between "
            f"{text.span(low[1], high[1])}. For those, use exact products, as on one fixed batch."
        )

    def _remedy(self) -> str:
        """Return the advice that resolves a count or a quantile, for this kind of run."""
        if self._evidence.is_graded:
            return (
                f"take the huge rows and columns out, as a penalty means them to be. Many others have a size of only "
                f"{self._record.small_row_norm:.1g}, and their eigenvalues are lost beside the largest"
            )
        if isinstance(self._bulk, DiagonalisedBulk):
            return "scale the matrix's rows and columns" if self._method in ("exact", "slq") else "use method='exact'"
        if not self._bulk.is_proved:
            return "use exact products and a higher degree"
        sharper = "use method='mm' or 'maxent', " if self._method == "kpm" else ""
        higher = f"degree={DEGREE_GROWTH * self._bulk.degree}"
        origin = self._record.origin
        if origin.single_pass and origin.products:
            higher += f" and products={DEGREE_GROWTH * origin.products}"
        return f"{sharper}raise the degree, as with {higher}, or use method='exact' if the matrix is small"


def _between(below: Callable[..., Floats], a: Floats, b: Floats, inclusive: Any) -> Floats:
    return np.where(inclusive, below(b, inclusive=True), below(b, inclusive=False)) - below(a, inclusive=False)
