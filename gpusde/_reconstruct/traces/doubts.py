"""When the trace from a finished run is warned of, and what is advised."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.messages import try_any_of, warn
from ..._record.bulk import AveragedBulk, DiagonalisedBulk, LanczosBulk
from ..errors.budget import Term
from ..errors.report import Remedies, harmless_share, higher_degree, higher_precision, more_probes, report
from ..evidence import Evidence
from .domain import MayBeSingularError
from .trace import Trace, TraceAssessment, assess

_FAR_ABOVE = 5  # an error of so many standard errors is warned of; noise alone gives about half of that
_MEMBERS_TRACES = "each member's own trace, and average those"
_DOMINATED = 1 / 3  # only a few dominant eigenvalues can cause a noise of this share of the sum of |f|


def checked_trace(evidence: Evidence, f: Callable[[Any], Any]) -> Trace:
    """Return the trace of f, with a warning if its error is far above what the probes' noise explains."""
    bulk = evidence.bulk
    try:
        result = assess(evidence, f)
    except MayBeSingularError as refusal:
        raise MayBeSingularError(refusal.finding, _remedy_for_a_pole(evidence)) from None
    noise = result.budget.noise
    error = result.budget.error
    with np.errstate(over="ignore", invalid="ignore"):
        # The scatter of a few rounds of colors is often far below the noise that must be allowed for.
        usual = result.stderr if bulk.colors == 1 else np.maximum(result.stderr, noise / 2)
        far = (error > _FAR_ABOVE * usual) & (error > harmless_share(bulk.rounding) * result.size)
        dominated = (noise > _DOMINATED * result.size) & (bulk.is_proved)
    if (far | dominated).any():
        warn(report("the trace", result.value, result.budget, _remedies(evidence, result), far | dominated))
    return result.trace


def _remedy_for_a_pole(evidence: Evidence) -> str:
    """Return the advice for a pole of f that the run cannot show to be free of eigenvalues."""
    bulk = evidence.bulk
    if isinstance(bulk, AveragedBulk):
        return f"take {_MEMBERS_TRACES}"
    if evidence.is_graded:
        return "take the huge rows and columns out, beside which the others' eigenvalues are lost"
    # Singular values ignore a lower bound.
    other = "use method='exact' if the matrix is small" if evidence.record.folded else "pass tighter bounds=(low, high)"
    double = higher_precision(evidence.record.origin.dtype, bulk.has_coarse_products)
    return f"{other}, or try {higher_degree(bulk.degree)}{f', or {double}' if double else ''}"


def _remedies(evidence: Evidence, result: TraceAssessment) -> Remedies:
    """Return the advice for each term, which names only options that this kind of run can take."""
    bulk = evidence.bulk
    if isinstance(bulk, DiagonalisedBulk):
        advice = "f changes much within the eigenvalues' rounding errors. Shift or scale the matrix, or smooth f."
        return dict.fromkeys(Term, advice)
    if isinstance(bulk, AveragedBulk):
        return dict.fromkeys(Term, try_any_of(higher_precision(evidence.record.origin.dtype), _MEMBERS_TRACES)) | {
            Term.TRUNCATION: try_any_of(higher_degree(bulk.degree), _MEMBERS_TRACES),
            Term.NOISE: "the members scatter widely. Try more of them.",
        }
    exact = None if not bulk.is_proved else "method='exact' if the matrix is small"
    precision = higher_precision(evidence.record.origin.dtype, bulk.has_coarse_products)
    takes_any_option = not evidence.record.folded and bulk.is_proved  # singular values ignore a lower bound
    lanczos = "method='slq'" if takes_any_option and not isinstance(bulk, LanczosBulk) else None
    known_end = "a known end of the spectrum as in bounds=(low, None)" if takes_any_option else None
    by_itself = "gpusde.trace(A, f), which finds that end itself" if takes_any_option else None
    without_them = "gpusde.trace(A, f), which finds such eigenvalues exactly" if takes_any_option else None
    degree = higher_degree(bulk.degree)

    near_an_end = "an eigenvalue that the run has not seen may lie where f is large."
    is_finite = np.isfinite(result.budget.bounds).all()
    if not is_finite:
        near_an_end = (
            "the run finds eigenvalues that it cannot tell from a pole of f. If the matrix is singular, shift it."
        )
    return {
        Term.NOISE: "a few eigenvalues dominate f, or the probes are few. "
        + try_any_of(more_probes(bulk.probes, evidence.record.n), without_them),
        Term.TRUNCATION: f"degree {bulk.degree} does not resolve f. " + try_any_of(degree, known_end, by_itself, exact),
        Term.ROUNDING: "f is steep, or spans more digits than the moments hold. "
        + try_any_of(precision, lanczos, known_end, exact, "a smoother f"),
        Term.BOUNDS: f"{near_an_end} " + try_any_of(degree if is_finite else None, known_end, by_itself, exact),
    }
