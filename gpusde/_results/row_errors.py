"""The error budget of a value for every row, and its warning."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._algorithms.measurement import Runner
from .._algorithms.resolved.diagonal import RowValues
from .._base.common import Array, Floats
from .._base.messages import try_any_of
from .._reconstruct.errors.budget import Budget, Term
from .._reconstruct.errors.noise import noise_of_rows, noise_of_squares
from .._reconstruct.errors.report import Remedies, higher_precision, report
from . import functions
from .diagonal import Diagonal

HARMLESS = 1e-3  # a bias below this share of the typical value is not warned of


def series_rounding(rows: RowValues) -> Floats:
    """Return the rounding term of each function's series."""
    return functions.series_rounding_bound(rows.series.coefficients, rows.run.step_rounding)


def budget_of(rows: RowValues) -> tuple[Array, Floats, Budget]:
    """Return the values, their standard errors and their budget, with a column for each of the series' functions."""
    value = rows.means
    stderr = rows.stderr
    truncation = rows.series.errors
    rounding = series_rounding(rows)
    if rows.squared:  # an error e in the root moves its square by at most e (2 root + e)
        growth = 2 * np.sqrt(value) + truncation + rounding
        noise = noise_of_squares(value, stderr, rows.groups, rows.run.probes)
        return value, stderr, Budget(noise=noise, truncation=truncation * growth, rounding=rounding * growth, bounds=0)
    if np.iscomplexobj(rows.series.coefficients):
        real, imaginary = np.hsplit(value, 2)
        value = real + 1j * imaginary
        stderr = np.hypot(*np.hsplit(stderr, 2))
    # The run's own test of its bounds is far keener than the series is sensitive to them.
    noise = noise_of_rows(stderr, rows.groups, rounding)
    return value, stderr, Budget(noise=noise, truncation=truncation, rounding=rounding, bounds=0)


def checked_diagonal(
    runner: Runner, rows: RowValues, shape: tuple[int, ...], unresolved: Callable[[], str], harmless: Any = 0
) -> Diagonal:
    """Return the result, with a warning if a bias outweighs both the noise and a thousandth of the typical value.

    `unresolved` gives the remedy for truncation. A bias up to `harmless` is never warned of.
    """
    value, stderr, budget = budget_of(rows)

    def typical(part: Any) -> Floats:
        return np.asarray(np.median(np.broadcast_to(part, value.shape), axis=0))

    typical_budget = replace(budget, noise=0).map(typical)
    size = typical(np.abs(value))
    biased = typical_budget.bias > np.maximum(np.maximum(typical(stderr), HARMLESS * size), harmless)
    if biased.any():
        runner.warn(report("the typical value", size, typical_budget, _remedies(runner, rows, unresolved()), biased))
    return Diagonal(rows.run, *(part.reshape(rows.run.n, *shape) for part in (value, stderr, budget.error)))


def smoothed_diagonal(rows: RowValues, shape: tuple[int, ...]) -> Diagonal:
    """Return the result under a kernel. Any columns beyond those of f measure its blur.

    The user has asked for the blur, so it enters the error and is not warned of.
    """
    value, stderr, budget = budget_of(rows)
    own = math.prod(shape)
    error = budget.error[:, :own]
    if value.shape[1] > own:
        error = error + np.abs(value[:, own:]) + budget.error[:, own:]
    return Diagonal(rows.run, *(part[:, :own].reshape(rows.run.n, *shape) for part in (value, stderr, error)))


def _remedies(runner: Runner, rows: RowValues, unresolved: str) -> Remedies:
    """Return the advice for each term that a warning may name."""
    largest = rows.series.sizes.max() ** (2 if rows.squared else 1)
    precision = higher_precision(rows.run.dtype, bool(runner.inspection.matvec_relative_error))
    return {
        Term.TRUNCATION: f"degree {rows.run.degree} does not resolve the function. {unresolved}",
        Term.ROUNDING: f"the values are lost in the rounding of f's largest value, {largest:.2g}. "
        + try_any_of(precision, "a flatter f", "each unconnected part of the matrix by itself"),
    }
