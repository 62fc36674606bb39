"""The trace of a function of the matrix, and how wrong it can be. docs/intervals.md explains the error.

There are two estimates. f's Chebyshev series against the moments is the better one for a smooth f. Gauss
rules need f only where eigenvalues are, and follow a pole beside the spectrum far better.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import stdtrit

from ..._common import Array, Bounds, Floats, warn
from ..._record import Record
from .. import jacobi, quadrature
from ..chebyshev import angles
from ..evidence import Evidence
from .domain import Domain, finite_values, landmarks
from .extremes import truncation_error
from .integrand import Integrand

_CONFIDENCE = 0.99  # one-sided, of Student's t. Sums of squares are skewed, so in effect the two sides give over 95%.
_FAR_ABOVE = 5  # times the standard error, from which the error is warned of; noise alone gives about half of that
_HARMLESS, _HARMLESS_ROUNDINGS = 1e-6, 1000  # of the sum of |f|: an error below either is never warned of
_DOMINATED = 1 / 3  # of that sum: noise that only a few dominant eigenvalues can cause
_SETTLED = 0.1  # of the noise: truncation below which no better estimate is sought
_SETTLED_ROUNDINGS = 10  # of the sum of |f|, about which a smooth f's bias stops falling
_POINTS_PER_MOMENT, _LEAST_POINTS = 8, 4096  # at which f is sampled, so that what the series misses of it shows
_GAUSS_GROUPS = 16  # of probes, each of which costs a Jacobi matrix


class _Pair(NamedTuple):
    value: Any
    stderr: Any


class Trace(_Pair):
    """An estimate of tr f(A). It unpacks into `value` and `stderr`, which are arrays if f gives arrays.

    `stderr` is the noise of the probes. `error` also covers truncation and rounding, at about 95%.
    """

    error: Any = np.inf

    def __new__(cls, value: Any, stderr: Any, error: Any = np.inf) -> "Trace":
        self = super().__new__(cls, value, stderr)
        self.error = error
        return self

    def __float__(self) -> float:
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

    def __repr__(self) -> str:
        return f"Trace(value={self.value!r}, stderr={self.stderr!r}, error={self.error!r})"


class _Estimate(NamedTuple):
    """Of the mean of f. Each has an entry for each of f's results."""

    mean: Array
    stderr: Floats
    bias: Floats
    """What truncation and rounding may add."""
    size: Floats
    """The mean of |f|."""
    deviation: Floats
    """Of f's values."""


class Assessment(NamedTuple):
    """A trace, before any warning. Its parts have an entry for each of f's results."""

    value: Array
    stderr: Floats
    noise: Floats
    bias: Floats
    """With the noise, it makes the error."""
    size: Floats
    """The sum of |f|."""
    rounding: Floats
    """A bias below this is no smaller after more steps."""
    shape: tuple[int, ...]

    @property
    def error(self) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.nan_to_num(self.noise + self.bias, nan=np.inf, posinf=np.inf)

    @property
    def trace(self) -> Trace:
        parts = [part.reshape(self.shape) for part in (self.value, self.stderr, self.error)]
        return Trace(*(part if part.ndim else part.item() for part in parts))


def trace(evidence: Evidence, f: Callable[[Any], Any]) -> Trace:
    assessment = assess(evidence, f)
    with np.errstate(over="ignore", invalid="ignore"):
        _warn_of_large_errors(evidence, assessment)
    return assessment.trace


def assess(evidence: Evidence, f: Callable[[Any], Any]) -> Assessment:
    record, scale = evidence.record, evidence.scale
    integrand = Integrand(f, record.bounds, evidence.tolerance * scale.radius)
    with np.errstate(over="ignore", invalid="ignore"):  # an error may well be infinite
        if record.eigenvalues is not None:
            return _exact(integrand, record.eigenvalues, record.rounding * scale.radius, record.bounds)
        rest = _of_moments(evidence, integrand)
        means = rest.mean, rest.stderr, _noise(evidence, integrand, rest), rest.bias, rest.size
        value, stderr, noise, bias, size = (record.n * mean for mean in means)
        if record.outliers is not None:
            known = _exact(integrand, record.outliers.values, record.outliers.error, record.outliers.bounds)
            value, bias, size = value + known.value, bias + known.bias, size + known.size
    return Assessment(
        value, stderr, noise, bias, size, _SETTLED_ROUNDINGS * evidence.tolerance * size, integrand.shape or ()
    )


def _exact(integrand: Integrand, eigenvalues: Floats, error: float, bounds: Bounds) -> Assessment:
    y = finite_values(integrand, eigenvalues, are_eigenvalues=True)
    size = np.abs(y).sum(axis=0)
    bias = integrand.sensitivity(eigenvalues, y, error, bounds).sum(axis=0) + 8 * np.finfo(float).eps * size
    return Assessment(
        y.sum(axis=0), np.zeros(size.shape), np.zeros(size.shape), bias, size, bias, integrand.shape or ()
    )


def _of_moments(evidence: Evidence, integrand: Integrand) -> _Estimate:
    record = evidence.record
    size = max(_LEAST_POINTS, _POINTS_PER_MOMENT * record.degree)
    t = np.append(np.cos(angles(size)), landmarks(evidence))
    x = evidence.scale.from_unit(t)
    if evidence.markov is None:
        return _by_series(evidence, t, finite_values(integrand, x), size)
    y = integrand(x)
    series = _by_series(evidence, t, y, size) if np.isfinite(y).all() else None
    if (
        series
        and record.jacobi is None
        and (series.bias <= _SETTLED * series.stderr + _harmless(evidence, series.size)).all()
    ):
        return series
    gauss = _by_gauss_rules(evidence, integrand, t, y)
    if series is None:
        return gauss
    # Each estimate's bias also bounds the other's. The Gauss rule is kept unless it is clearly worse.
    apart = np.abs(gauss.mean - series.mean)
    better = series.bias + series.stderr < (gauss.bias + gauss.stderr) / 2
    gauss = gauss._replace(bias=np.fmin(gauss.bias, series.bias + apart))
    return _Estimate(*(np.where(better, *pair) for pair in zip(series, gauss, strict=True)))


def _by_series(evidence: Evidence, t: Floats, y: Array, size: int) -> _Estimate:
    """`t` is a Chebyshev grid of this size, and then some landmarks."""
    record, k = evidence.record, np.arange(evidence.record.degree + 1)
    unit = np.abs(y).max(axis=0)
    unit = np.where(unit > 0, unit, 1)  # so that nothing overflows
    y = y / unit

    def expand(values: Array) -> Array:
        return dct(values[:size], 2, axis=0)[: len(k)] / size / np.where(k, 1, 2)[:, None]

    coefficients = expand(y)
    on_grid = (dct(coefficients, 3, n=size, axis=0) + coefficients[0]) / 2
    fitted = np.concatenate([on_grid, np.cos(np.outer(np.arccos(t[size:]), k)) @ coefficients])
    truncation = np.abs(y - fitted).max(axis=0)
    # Rounding moves an eigenvalue, and so moment k by k times as much, or by k^2 times at an edge.
    at_edges = 0.0 if record.noise is not None else evidence.envelopes[0].most_at(np.array([-1.0, 1.0])).sum()
    rounding = record.rounding * ((1 + k + at_edges * k * k) @ np.abs(coefficients))

    mean = record.values @ coefficients
    squares = (record.values @ expand(np.abs(y - mean) ** 2)).clip(0)
    deviation = np.sqrt(squares) if record.noise is None else np.abs(y - mean).max(axis=0)
    stderr = _standard_error(
        evidence, record.group_means(1 if record.exact_trace else record.rounds) @ coefficients, deviation
    )
    if record.product_noise is not None:
        stderr = np.maximum(stderr, np.linalg.norm(record.product_noise[:, None] * coefficients, axis=0))
    magnitude = np.maximum(record.values @ expand(np.abs(y)), np.abs(mean))
    return _Estimate(*(unit * part for part in (mean, stderr, truncation + rounding, magnitude, deviation)))


def _by_gauss_rules(evidence: Evidence, integrand: Integrand, t: Floats, y: Array) -> _Estimate:
    """`y` holds f at the points t, and need not be finite."""
    record, markov = evidence.record, evidence.markov
    assert markov is not None
    domain, most = Domain(evidence, integrand, t, y), 1 if record.exact_trace else _GAUSS_GROUPS
    if record.jacobi is not None:
        rules = quadrature.gauss_rules(record.jacobi)
        groups = [quadrature.mean_rule(rules[part], record.weights_of(part)) for part in record.groups(most)]
        whole = quadrature.mean_rule(rules, record.weights)
    else:
        moments = record.group_means(most)[:, : 2 * evidence.order + 1]
        groups = [jacobi.from_moments(row, evidence.least_floor).gauss() for row in moments]
        whole = markov.gauss

    x, weights = domain.nodes(whole)
    values = domain.values(x)
    mean, size = weights @ values, weights @ np.abs(values)
    deviation = _root_mean_square(weights, values - mean)
    stderr = _standard_error(evidence, np.array([domain.mean(rule) for rule in groups]), deviation)
    moved = integrand.sensitivity(x, values, evidence.tolerance * evidence.scale.radius, domain.ends)
    rounding = weights @ moved + evidence.tolerance * size
    return _Estimate(mean, stderr, truncation_error(evidence, domain, t, y, mean) + rounding, size, deviation)


def _root_mean_square(weights: Floats, values: Array) -> Floats:
    unit = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    return np.asarray(unit * np.sqrt(weights @ np.abs(values / unit) ** 2))


def _largest_stderr(evidence: Evidence, deviation: Floats) -> Floats:
    """Hutchinson's variance is at most 2 / n times that of f's values."""
    return np.sqrt(2 / (evidence.record.n * evidence.record.worth)) * deviation


def _standard_error(evidence: Evidence, estimates: Array, deviation: Floats) -> Floats:
    if evidence.record.exact_trace:
        return 0 * deviation
    if len(estimates) == 1:
        return _largest_stderr(evidence, deviation)
    count = len(estimates)
    return _root_mean_square(np.full(count, 1 / count / (count - 1)), estimates - estimates.mean(axis=0))


def _noise(evidence: Evidence, integrand: Integrand, estimate: _Estimate) -> Floats:
    record, normal = evidence.record, stdtrit(np.inf, _CONFIDENCE)
    if record.exact_trace or record.rounds == 1:
        noise = (normal if record.exact_trace else stdtrit(_GAUSS_GROUPS, _CONFIDENCE)) * estimate.stderr
    else:
        noise = stdtrit(min(record.rounds, _GAUSS_GROUPS) - 1, _CONFIDENCE) * estimate.stderr
        if record.noise is None:  # a scatter from very few probes says less than the largest variance does
            largest = np.maximum(_largest_stderr(evidence, estimate.deviation), estimate.stderr)
            noise = np.minimum(noise, stdtrit(_GAUSS_GROUPS - 1, _CONFIDENCE) * largest)
    return (
        noise if record.exact_trace else np.maximum(noise, _shortfall(evidence, integrand, estimate.mean) + noise / 2)
    )


def _shortfall(evidence: Evidence, integrand: Integrand, mean: Array) -> Floats:
    """Probes that nearly miss a dominant eigenvector give a low value and a low scatter too.

    But an eigenvalue that was seen at all counts at least once.
    """
    n = evidence.record.n
    faint = [atom for atom in evidence.atoms if atom.mass < 1 / n]
    if not faint:
        return np.zeros(mean.shape)
    y = integrand(evidence.scale.from_unit(np.array([atom.position for atom in faint])))
    missing = np.array([1 / n - atom.mass for atom in faint])
    return _root_mean_square(missing**2, np.where(np.isfinite(y), y - mean, 0))


def _harmless(evidence: Evidence, size: Floats) -> Floats:
    return max(_HARMLESS, min(_HARMLESS_ROUNDINGS * evidence.record.rounding, 1e-3)) * size


def _warn_of_large_errors(evidence: Evidence, estimate: Assessment) -> None:
    record, noise, error = evidence.record, estimate.noise, estimate.error
    # The scatter of a few rounds of colours is often far below the noise that must be allowed for.
    usual = estimate.stderr if record.colours == 1 else np.maximum(estimate.stderr, noise / 2)
    far = (error > _FAR_ABOVE * usual) & (error > _harmless(evidence, estimate.size))
    dominated = (noise > _DOMINATED * estimate.size) & (record.noise is None)
    if not (far | dominated).any():
        return
    at = int(np.argmax(np.nan_to_num((far | dominated) * error / np.maximum(estimate.size, np.finfo(float).tiny))))
    value, stderr, wrong = (part[at] for part in (estimate.value, estimate.stderr, error))
    which = "the trace" if len(error) == 1 else f"entry {at} of the trace"
    figures = f"{which}, {value:.4g}, may be off by {wrong:.2g}; its standard error is {stderr:.2g}."
    if record.eigenvalues is not None:
        warn(f"f changes much within the eigenvalues' rounding errors: {figures} Shift or scale the matrix.")
    elif np.isinf(estimate.bias[at]):
        warn(
            f"the run finds eigenvalues that it cannot tell from a pole of f: {figures} If the matrix is singular, "
            "shift it; if not, pass a known end as in bounds=(low, None), or use method='exact' if it is small."
        )
    elif noise[at] > estimate.bias[at]:
        warn(f"a few eigenvalues dominate f, or the probes are few: {figures} Use more probes.")
    else:
        warn(f"degree {record.degree} does not resolve f: {figures} Try {_remedies(record)}.")


def _remedies(record: Record) -> str:
    apply = {
        "a higher degree": True,
        "method='slq'": not record.folded,
        "products in a higher precision": record.is_coarse,
        "dtype='float64'": np.finfo(record.dtype).bits < 64 and not record.is_coarse,
        "a known end of the spectrum as in bounds=(low, None)": not record.folded,
        "or method='exact' if the matrix is small": True,
    }
    return ", ".join(remedy for remedy, applies in apply.items() if applies)
