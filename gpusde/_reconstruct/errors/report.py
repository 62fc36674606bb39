"""The warning for a budget that is too large: it names the largest term, and the option that shrinks it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.messages import dtype_advice
from .budget import Budget, Term

Remedies = Mapping[Term, str]
"""For each term, a sentence or two on why it is large here and what shrinks it."""

DEGREE_GROWTH = 4  # advice raises the degree by this, which shows a gain even if the error falls as 1 / degree
PROBE_GROWTH = 16  # advice raises the probes by this, which quarters the noise
_HARMLESS_IN_DOUBLE = 1e-6  # six digits satisfy any use of a stochastic estimate
_HARMLESS_ROUNDINGS = 1000  # in a lower precision, so many roundings are harmless
_MAX_HARMLESS = 1e-3  # but three digits must stay


def harmless_share(rounding: float) -> float:
    """Return the share of a quantity's natural size up to which an error is never warned of."""
    return max(_HARMLESS_IN_DOUBLE, min(_HARMLESS_ROUNDINGS * rounding, _MAX_HARMLESS))


def report(subject: str, value: Any, budget: Budget, remedies: Remedies, doubtful: Any = True) -> str:
    """Return the warning for the doubtful entry whose error is largest beside its value.

    `subject` names the quantity, as "the trace" does.
    """
    value, doubtful, error = np.broadcast_arrays(value, doubtful, budget.error)
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(error / np.abs(value))
    at = np.unravel_index(np.argmax(np.where(doubtful, ratios, -1)), value.shape)
    term = budget.map(lambda term: np.broadcast_to(term, value.shape)[at]).largest()
    if value.size > 1:
        subject = f"entry {', '.join(map(str, at))} of {subject}"
    figures = f"{subject}, {value[at]:.4g}, may be off by {error[at]:.2g}.{and_others(doubtful)}"
    return f"{figures} The largest term is {term.value}: {remedies[term]}"


def and_others(doubtful: Any) -> str:
    """Return the sentence that counts the doubtful entries beside the one that is named, if there are any."""
    others = int(doubtful.sum()) - 1
    return f" The same goes for {others} more." if others else ""


def more_probes(probes: int, n: int) -> str:
    return f"more probes, as with probes={min(PROBE_GROWTH * probes, n)}"


def higher_degree(degree: int) -> str:
    return f"a higher degree, as with degree={DEGREE_GROWTH * degree}"


def higher_precision(dtype: str, is_coarse: bool = False) -> str | None:
    """Return the advice that lowers the rounding errors of a run, or None if it ran in double precision."""
    if is_coarse:
        return "products in a higher precision"
    return dtype_advice(dtype, 64)
