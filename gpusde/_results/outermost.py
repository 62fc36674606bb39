"""A density's outliers, for each kind of run."""

import numpy as np

from .._algorithms.outliers import choice
from .._algorithms.outliers.deflation import MAX_SHRINK_IF_COSTLY
from .._algorithms.ritz import Ritz
from .._base.common import Floats
from .._base.messages import warn
from .._reconstruct.ends import Ends, ends_of
from .._reconstruct.evidence import Evidence
from .._record.bulk import DiagonalisedBulk


def outliers_of(evidence: Evidence) -> Floats:
    """Return the outliers that a search has found, or that the eigenvalues or a single pass show."""
    record = evidence.record
    asked = record.origin.outliers_asked
    if isinstance(record.bulk, DiagonalisedBulk):
        return choice.outliers_among(record.bulk.eigenvalues, asked, MAX_SHRINK_IF_COSTLY)
    ends = ends_of(evidence)
    return record.extremes if ends is None else evidence.scale.from_unit(_converged(ends, asked))


def _converged(ends: Ends, asked: int | None) -> Floats:
    """Return so many of the outermost Ritz values, or with None the usual number, as far as they have converged."""
    centre = choice.median(Ritz(ends.values, 0 * ends.values, ends.counts))
    chosen = choice.farthest(ends.values, centre, asked or choice.MAX_OUTLIERS) & ends.has_converged
    if asked and chosen.sum() < asked:
        warn(
            f"only {chosen.sum()} of the {asked} outermost eigenvalues have converged. "
            "Pass more products, or a higher degree."
        )
    if not ends.is_simple[chosen].all():
        copies = ", ".join(f"{count:.2g}" for count in ends.counts[chosen])
        warn(
            f"some of these outliers seem to be repeated, and each is listed once. The probes weigh them as {copies} "
            "eigenvalues. To count them exactly, leave products= out, and give the search for outliers room."
        )
    return np.asarray(ends.values[chosen])
