"""The trace of a function of the matrix, and how wrong it can be. docs/intervals.md explains the error.

There are two estimates. f's Chebyshev series against the moments is the better one for a smooth f. Gauss
rules need f only where eigenvalues are, and follow a pole beside the spectrum far better.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval

from ..._base.common import Array, Bounds, Floats
from ..._record.bulk import AveragedBulk, DiagonalisedBulk, LanczosBulk
from ..._series.grid import angles, evaluate, fit
from .. import jacobi, quadrature
from ..errors.blur import curve_above
from ..errors.budget import Budget, Estimate
from ..errors.noise import student_factor
from ..errors.report import harmless_share
from ..evidence import Evidence
from .domain import Domain, finite_values, landmarks
from .extremes import errors_of_rules
from .integrand import Integrand

_SETTLED = 0.1  # no better estimate is sought once the bias is below this share of the noise
_SETTLED_ROUNDINGS = 10  # a smooth f's bias stops falling at about so many roundings of the sum of |f|
_POINTS_PER_MOMENT = 8  # f is sampled so finely that what the series misses of it shows
_MIN_POINTS = 4096  # and at a low degree at so many points
_GAUSS_GROUPS = 16  # the probes are put into so many groups for their scatter, as each costs a Jacobi matrix


class Trace(Estimate):
    """An estimate of tr f(A), with its errors.

    It unpacks into `value` and `stderr`. All three are plain numbers, or arrays if f gives arrays.

    Attributes
    ----------
    value : float, complex or ndarray
        The sum of f over the eigenvalues.
    stderr : float or ndarray
        Its standard error from the probes' noise.
    error : float or ndarray
        How far it may be off, at about 95%. This covers truncation, rounding and the bounds as well.

    Examples
    --------
    >>> trace = gpusde.trace(np.diag([1.0, 2.0]), np.square)
    >>> float(trace), trace.error < 1e-12
    (5.0, True)
    """


class _MeanEstimate(NamedTuple):
    """An estimate of the mean of f over the bulk. Its parts have an entry for each of f's results."""

    mean: Array
    stderr: Floats
    budget: Budget
    """The error budget without the noise, which depends on the estimate that is chosen."""
    size: Floats
    """The mean of |f|."""
    deviation: Floats
    """The standard deviation of f's values."""


class TraceAssessment(NamedTuple):
    """A trace, before any warning. Its parts have an entry for each of f's results."""

    value: Array
    stderr: Floats
    budget: Budget
    size: Floats
    """The sum of |f|."""
    min_bias: Floats
    """The bias below which more steps would gain nothing."""
    shape: tuple[int, ...]

    @property
    def trace(self) -> Trace:
        return Trace._of(self.value, self.stderr, self.budget, self.shape)


def assess(evidence: Evidence, f: Callable[[Any], Any]) -> TraceAssessment:
    """Return the trace of f with its whole budget, from the bulk and any outliers."""
    bulk = evidence.bulk
    scale = evidence.scale
    integrand = Integrand(f, bulk.bounds, evidence.tolerance * scale.radius)
    with np.errstate(over="ignore", invalid="ignore"):  # an error may well be infinite
        if isinstance(bulk, DiagonalisedBulk):
            return exact_sum(integrand, bulk.eigenvalues, bulk.rounding * scale.radius, bulk.bounds)
        of_bulk = _of_moments(evidence, integrand)
        value, stderr, size = (bulk.n * mean for mean in (of_bulk.mean, of_bulk.stderr, of_bulk.size))
        budget = replace(of_bulk.budget, noise=_noise(evidence, integrand, of_bulk)) * bulk.n
        if (outliers := evidence.record.outliers) is not None:
            known = exact_sum(integrand, outliers.values, outliers.error, outliers.bounds)
            value = value + known.value
            budget = budget + known.budget
            size = size + known.size
    min_bias = _SETTLED_ROUNDINGS * evidence.tolerance * size
    return TraceAssessment(value, stderr, budget, size, min_bias, integrand.shape or ())


def exact_sum(integrand: Integrand, eigenvalues: Floats, error: float, bounds: Bounds) -> TraceAssessment:
    """Return the sum of f over eigenvalues that are each known to within `error`."""
    y = finite_values(integrand, eigenvalues, are_eigenvalues=True)
    size = np.abs(y).sum(axis=0)
    rounding = integrand.sensitivity(eigenvalues, y, error, bounds).sum(axis=0) + 8 * np.finfo(float).eps * size
    none = np.zeros(size.shape)
    budget = Budget(noise=none, truncation=none, rounding=rounding, bounds=none)
    return TraceAssessment(y.sum(axis=0), none, budget, size, rounding, integrand.shape or ())


def _of_moments(evidence: Evidence, integrand: Integrand) -> _MeanEstimate:
    """Return the mean of f by its series, or by Gauss rules if the series is not good enough."""
    bulk = evidence.bulk
    size = max(_MIN_POINTS, _POINTS_PER_MOMENT * bulk.degree)
    t = np.append(np.cos(angles(size)), landmarks(evidence))
    x = evidence.scale.from_unit(t)
    if evidence.markov is None:
        return _by_series(evidence, integrand, t, finite_values(integrand, x), size)
    y = integrand(x)
    series = _by_series(evidence, integrand, t, y, size) if np.isfinite(y).all() else None
    if series and not isinstance(bulk, LanczosBulk):
        negligible = _SETTLED * series.stderr + harmless_share(bulk.rounding) * series.size
        if (series.budget.bias <= negligible).all():
            return series
    gauss = _by_gauss_rules(evidence, integrand, t, y)
    return gauss if series is None else _better_of(series, gauss)


def _better_of(series: _MeanEstimate, gauss: _MeanEstimate) -> _MeanEstimate:
    """Keep the Gauss rules' estimate unless it is clearly worse. The series' bias also bounds theirs."""
    takes_series = series.budget.bias + series.stderr < (gauss.budget.bias + gauss.stderr) / 2
    apart = np.abs(gauss.mean - series.mean)
    by_way_of_series = replace(series.budget, truncation=series.budget.truncation + apart)
    is_lower = by_way_of_series.bias < gauss.budget.bias
    gauss_budget = by_way_of_series.map(partial(np.where, is_lower), gauss.budget)

    def choose(of_series: Array, of_gauss: Array) -> Array:
        return np.where(takes_series, of_series, of_gauss)

    return _MeanEstimate(
        mean=choose(series.mean, gauss.mean),
        stderr=choose(series.stderr, gauss.stderr),
        budget=series.budget.map(choose, gauss_budget),
        size=choose(series.size, gauss.size),
        deviation=choose(series.deviation, gauss.deviation),
    )


def _by_series(evidence: Evidence, integrand: Integrand, t: Floats, y: Array, size: int) -> _MeanEstimate:
    """Estimate the mean by f's Chebyshev series. `y` holds f at `size` Chebyshev nodes, and then at the landmarks."""
    bulk = evidence.bulk
    k = np.arange(evidence.bulk.degree + 1)
    unit = np.abs(y).max(axis=0)
    unit = np.where(unit > 0, unit, 1)  # so that nothing overflows
    y = y / unit

    def expand(values: Array) -> Array:
        return fit(values[:size], bulk.degree)

    coefficients = expand(y)
    on_grid = evaluate(coefficients, size)
    fitted = np.concatenate([on_grid, np.cos(np.outer(np.arccos(t[size:]), k)) @ coefficients])
    misfits = np.abs(y - fitted)
    truncation = misfits.max(axis=0)
    if isinstance(bulk, AveragedBulk):  # an average has no Gauss rules, which would weigh the misfit for it
        nearest = (np.arccos(t[size:]) / np.pi * size).astype(int).clip(max=size - 1)
        np.maximum.at(misfits, nearest, misfits[size:].copy())
        truncation = np.minimum(truncation, np.abs(bulk.values @ curve_above(misfits[:size], bulk.degree)))
    # Rounding moves an eigenvalue, and so moment k by k times as much, or by k^2 times at an edge.
    at_edges = 0.0 if not bulk.is_proved else evidence.envelopes[0].max_mass_at(np.array([-1.0, 1.0])).sum()
    rounding = bulk.rounding * ((1 + k + at_edges * k * k) @ np.abs(coefficients))

    mean = bulk.values @ coefficients
    squares = (bulk.values @ expand(np.abs(y - mean) ** 2)).clip(0)
    deviation = np.sqrt(squares) if bulk.is_proved else np.abs(y - mean).max(axis=0)
    stderr = _standard_error(
        evidence, bulk.group_means(1 if bulk.exact_trace else bulk.rounds) @ coefficients, deviation
    )
    stderr = np.maximum(stderr, bulk.product_error(coefficients))
    magnitude = np.maximum(bulk.values @ expand(np.abs(y)), np.abs(mean))
    budget = Budget(noise=0, truncation=truncation, rounding=rounding, bounds=0) * unit
    budget = replace(budget, bounds=_overlooked(evidence, integrand, lambda t: unit * chebval(t, coefficients).T))
    return _MeanEstimate(unit * mean, unit * stderr, budget, unit * magnitude, unit * deviation)


def _by_gauss_rules(evidence: Evidence, integrand: Integrand, t: Floats, y: Array) -> _MeanEstimate:
    """Estimate the mean by Gauss quadrature. `y` holds f at the points t, and need not be finite."""
    bulk = evidence.bulk
    markov = evidence.markov
    assert markov is not None
    domain = Domain(evidence, integrand, t, y)
    max_groups = 1 if bulk.exact_trace else _GAUSS_GROUPS
    if isinstance(bulk, LanczosBulk):
        rules = quadrature.gauss_rules(bulk.jacobi)
        groups = [quadrature.mean_rule(rules[part], bulk.weights_of(part)) for part in bulk.groups(max_groups)]
        whole = quadrature.mean_rule(rules, bulk.weights)
    else:
        moments = bulk.group_means(max_groups)[:, : 2 * evidence.order + 1]
        groups = [jacobi.from_moments(row, evidence.min_floor).gauss() for row in moments]
        whole = markov.gauss

    x, weights = domain.nodes(whole)
    values = domain.values(x)
    mean = weights @ values
    size = weights @ np.abs(values)
    deviation = _root_mean_square(weights, values - mean)
    stderr = _standard_error(evidence, np.array([domain.mean(rule) for rule in groups]), deviation)
    moved = integrand.sensitivity(x, values, evidence.tolerance * evidence.scale.radius, domain.ends)
    of_rules = errors_of_rules(evidence, domain, t, y, mean)
    rounding = weights @ moved + evidence.tolerance * size
    overlooked = _overlooked(evidence, integrand, lambda t: integrand(evidence.scale.from_unit(t).clip(*domain.ends)))
    budget = of_rules + Budget(noise=0, truncation=0, rounding=rounding, bounds=overlooked)
    return _MeanEstimate(mean, stderr, budget, size, deviation)


def _overlooked(evidence: Evidence, integrand: Integrand, allowed_for: Callable[[Floats], Array]) -> Any:
    """Return what eigenvalues beyond the bounds may add to the mean. The estimate has `allowed_for` some of f there."""
    t, masses = evidence.overlooked
    if not len(t):
        return 0.0
    values = integrand(evidence.scale.centre + evidence.scale.radius * t)
    # The user has vouched that f is finite on the spectrum.
    misses = np.where(np.isfinite(values), np.abs(values - allowed_for(t)), 0)
    return (masses[:, None] * misses).max(axis=0)


def _root_mean_square(weights: Floats, values: Array) -> Floats:
    unit = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    return np.asarray(unit * np.sqrt(weights @ np.abs(values / unit) ** 2))


def _largest_stderr(evidence: Evidence, deviation: Floats) -> Floats:
    """Return the most noise that Hutchinson's estimator can have: a variance of 2 / n times that of f's values."""
    return np.sqrt(2 / (evidence.bulk.n * evidence.bulk.effective_probes)) * deviation


def _standard_error(evidence: Evidence, estimates: Array, deviation: Floats) -> Floats:
    """Return the standard error of the mean of independent estimates. For a single one, it is the largest possible."""
    if evidence.bulk.exact_trace:
        return 0 * deviation
    if len(estimates) == 1:
        return _largest_stderr(evidence, deviation)
    count = len(estimates)
    return _root_mean_square(np.full(count, 1 / count / (count - 1)), estimates - estimates.mean(axis=0))


def _noise(evidence: Evidence, integrand: Integrand, estimate: _MeanEstimate) -> Floats:
    """Return the budget's noise term, which holds at about 95%."""
    bulk = evidence.bulk
    if bulk.exact_trace:
        return student_factor(np.inf, skewed=True) * estimate.stderr
    if bulk.rounds == 1:  # the standard error is then the largest possible one, not a measured one
        noise = student_factor(_GAUSS_GROUPS + 1, skewed=True) * estimate.stderr
    else:
        noise = student_factor(min(bulk.rounds, _GAUSS_GROUPS), skewed=True) * estimate.stderr
        if bulk.is_proved:  # a scatter from very few probes says less than the largest variance does
            largest = np.maximum(_largest_stderr(evidence, estimate.deviation), estimate.stderr)
            noise = np.minimum(noise, student_factor(_GAUSS_GROUPS, skewed=True) * largest)
    return np.asarray(np.maximum(noise, _shortfall(evidence, integrand, estimate.mean) + noise / 2))


def _shortfall(evidence: Evidence, integrand: Integrand, mean: Array) -> Floats:
    """Return what the mean lacks because the probes gave some eigenvalue less than its weight of 1 / n.

    Probes that nearly miss a dominant eigenvector give a low value, and a low scatter too. But an eigenvalue that was
    seen at all counts at least once.
    """
    n = evidence.bulk.n
    faint = [atom for atom in evidence.atoms if atom.mass < 1 / n]
    if not faint:
        return np.zeros(mean.shape)
    y = integrand(evidence.scale.from_unit(np.array([atom.position for atom in faint])))
    missing = np.array([1 / n - atom.mass for atom in faint])
    return _root_mean_square(missing**2, np.where(np.isfinite(y), y - mean, 0))
