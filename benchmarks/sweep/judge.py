"""Asking every question about one drawn matrix, and judging the answers and the advice."""

import warnings
from typing import NamedTuple

import numpy as np

from . import of_densities, of_resolved, of_vectors, of_within_products  # noqa: F401  (they register their questions)
from .advice import options_in
from .matrices import FAMILIES, draw_problem
from .questions import QUESTIONS

LEAST_HELD = 0.93  # of the answers that came with no warning
FAR_OFF = 10  # stated errors
MOST_EASY_WARNED = 0.05
TRUTHS_ROUNDING = 1e-12  # of the truth itself, which LAPACK gives
GAIN = 0.8  # of the error or of the miss, to which advice must bring it down if the warning stays


class Attempt(NamedTuple):
    doubt: str
    """The warnings or the refusal, if any."""
    ratios: np.ndarray
    """For each entry, how far it is off over its stated error."""
    error: float
    miss: float


class Outcome(NamedTuple):
    quantity: str
    doubt: str
    held: float
    """The share of the answer's entries that are within their errors."""
    worst: float
    """The largest of the `Attempt.ratios`."""
    is_easy: bool
    advice_helped: bool | None
    """None if there was no doubt, or its advice names no option, as when it is to change the matrix."""
    description: str


def attempt(question, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", UserWarning)
        try:
            answer = question.ask(**options)
        except ValueError as refusal:
            return Attempt(str(refusal), np.array([np.inf]), np.inf, np.inf)
    if answer is None:
        return None
    misses = np.atleast_1d(np.abs(answer.value - question.truth))
    errors = answer.error + TRUTHS_ROUNDING * np.abs(question.truth).max() + np.finfo(float).tiny
    doubt = " ".join(str(warning.message) for warning in caught)
    with np.errstate(over="ignore"):
        return Attempt(doubt, misses / errors, float(np.median(errors)), float(np.median(misses)))


def advice_helps(question, first):
    """Try the advised options one at a time, as a user would, until one helps."""
    advised = options_in(first.doubt)
    for name, value in advised.items():
        options = question.options | {name: value}
        if name == "resolution":
            options.pop("degree", None)
        if name == "degree" and options.get("method") == "mm":
            options["method"] = "maxent"  # which gives the same errors and warnings in far less time
        second = attempt(question, options)
        if not second.doubt or second.error < GAIN * first.error or second.miss < GAIN * first.miss:
            return True
    return False if advised else None


def outcomes(seed, quantities=QUESTIONS):
    """Return the outcome of each question about this seed's matrix. The families take turns."""
    problem = draw_problem(np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)])
    found = []
    for number, (quantity, draw) in enumerate(QUESTIONS.items()):
        question = draw(problem, np.random.default_rng([seed, number])) if quantity in quantities else None
        first = question and attempt(question, question.options)
        if first is None:
            continue
        found.append(
            Outcome(
                quantity=quantity,
                doubt=first.doubt,
                held=float(np.mean(first.ratios <= 1)),
                worst=float(first.ratios.max()),
                is_easy=problem.is_well_conditioned and question.is_smooth,
                advice_helped=advice_helps(question, first) if first.doubt else None,
                description=f"seed {seed}: {problem.description}, {question.options}",
            )
        )
    return found


def shortfalls(found):
    """Yield a line for each way in which these outcomes break the promise."""
    for quantity in QUESTIONS:
        held = [each.held for each in found if each.quantity == quantity and not each.doubt]
        if held and np.mean(held) < LEAST_HELD:
            yield f"{quantity}: the error held in only {np.mean(held):.1%}"
    for each in found:
        if not each.doubt and each.worst > FAR_OFF:
            yield f"{each.quantity}: silently off by {each.worst:.3g} errors, {each.description}"
        if each.advice_helped is False:
            yield f"{each.quantity}: the advice did not help, {each.description}: {each.doubt}"
    easy = [bool(each.doubt) for each in found if each.is_easy]
    if easy and np.mean(easy) >= MOST_EASY_WARNED:
        yield f"{np.mean(easy):.1%} of the easy questions were warned of"
