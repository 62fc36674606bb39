"""The error budget of whatever is linear in the moments of a `Spectra`, and its warning."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._base.common import Array, Floats
from .._base.messages import try_any_of, warn
from .._reconstruct.errors.budget import Budget, Term
from .._reconstruct.errors.noise import mean_and_stderr, student_factor
from .._reconstruct.errors.report import harmless_share, higher_precision, more_probes, report
from .._record.resolved import Run

_ROUNDINGS = 4  # a Chebyshev vector may gather so many in each step
_NEIGHBORS = 9  # among so many moments an oscillation comes near its amplitude, even at the spectrum's ends


class Linear(NamedTuple):
    """Values with a row for each spectrum, and a column for each point or function."""

    value: Array
    stderr: Floats
    budget: Budget

    def without_truncation(self) -> "Linear":
        """Return the same without its truncation term. Whoever asks for a kernel has asked for its blur."""
        return self._replace(budget=replace(self.budget, truncation=0))

    @classmethod
    def joined(cls, parts: list["Linear"], axis: int) -> "Linear":
        """Concatenate results along an axis."""
        values, stderrs, (first, *others) = zip(*parts, strict=True)
        budget = first.map(lambda *terms: np.concatenate(terms, axis), *others)
        return cls(np.concatenate(values, axis), np.concatenate(stderrs, axis), budget)


def linear(run: Run, samples: Array, majorant: Floats, weights: Array, truncation: Any) -> Linear:
    """Return the sums of the moments under each column of `weights`, with their budget."""
    return with_budget(run, samples @ weights, truncation, moment_rounding(run, majorant, weights))


def with_budget(run: Run, estimates: Array, truncation: Any, rounding: Floats) -> Linear:
    """Return the mean of the independent estimates along the first axis."""
    value, stderr = mean_and_stderr(estimates, run.is_random)
    # The run's own test of its bounds is far keener than a series is sensitive to them.
    budget = Budget(noise=student_factor(len(estimates)) * stderr, truncation=truncation, rounding=rounding, bounds=0)
    return Linear(value, stderr, budget.map(lambda term: np.broadcast_to(term, value.shape)))


def moment_rounding(run: Run, majorant: Floats, weights: Array) -> Floats:
    """Return the rounding term for each spectrum and each column of `weights`.

    Rounding that repeats in each step shifts the eigenvalues, and so moves moment k by k times its amplitude. The rest
    is independent from step to step, and adds up in squares.
    """
    steps = np.arange(1, len(weights) + 1)
    sizes = np.abs(weights)
    amplitudes = maximum_filter1d(np.abs(majorant), _NEIGHBORS, axis=1)
    largest = sizes.max(axis=0, initial=np.finfo(float).tiny)
    scattered = majorant[:, :1] * largest * np.sqrt(steps @ (sizes / largest) ** 2)
    return np.asarray(_ROUNDINGS * run.step_rounding * ((steps * amplitudes) @ sizes + scattered))


def warn_of(run: Run, subject: str, found: Linear, doubtful: Any, unresolved: str) -> None:
    """Warn of the `doubtful` entries, if there are any. `unresolved` is the remedy for truncation."""
    if not np.any(doubtful):
        return
    more = "more realisations" if run.realisations > 1 else more_probes(run.probes, run.n)
    remedies = {
        Term.NOISE: f"the result cannot be told from 0. {try_any_of(more)}",
        Term.TRUNCATION: unresolved,
        Term.ROUNDING: "the result is lost in the rounding of the function's largest values within the bounds. "
        + try_any_of(
            higher_precision(run.dtype), "a flatter function", "each unconnected part of the matrix by itself"
        ),
    }
    warn(report(subject, found.value, found.budget, remedies, doubtful))


def outweighed(run: Run, error: Floats, size: Floats, natural_size: Any) -> Array:
    """Tell where an error exceeds the value's `size`, and is not negligible beside the size that it might have had."""
    return error > np.maximum(size, harmless_share(run.step_rounding) * natural_size)
