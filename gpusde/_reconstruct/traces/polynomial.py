"""The trace of a polynomial, which the moments up to its degree give with no truncation and in any bounds.

Sampling f could not prove it a polynomial, as a narrow window or a far kink would slip through. So f is called on a
symbol that can only be added, multiplied and raised to whole powers.
"""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate

from ..._base.common import Bounds, Floats, centre_and_radius
from ..errors.budget import Budget
from ..errors.noise import mean_and_stderr, student_factor
from ..evidence import Evidence
from .integrand import Integrand
from .trace import TraceAssessment, exact_sum

_NEGLIGIBLE = 1e-12  # a term of this share of the largest is the interpolation's own rounding
_ROUNDINGS = 4  # a step is taken to err by so many roundings, as elsewhere
_MAX_DEGREE = 16  # beyond it, the usual first run of a trace costs at most twice as much


class _Symbol:
    """A polynomial of which only the degree is known. All that a polynomial cannot do raises TypeError."""

    def __init__(self, degree: int) -> None:
        self.degree = degree

    def __add__(self, other: Any) -> "_Symbol":
        return _Symbol(max(self.degree, _degree_of(other))) if _is_term(other) else NotImplemented

    def __mul__(self, other: Any) -> "_Symbol":
        return _Symbol(self.degree + _degree_of(other)) if _is_term(other) else NotImplemented

    def __truediv__(self, other: Any) -> "_Symbol":
        return self if isinstance(other, numbers.Number) else NotImplemented

    def __pow__(self, power: Any) -> "_Symbol":
        is_whole = isinstance(power, numbers.Real) and float(power) >= 0 and float(power).is_integer()
        return _Symbol(self.degree * int(power)) if is_whole else NotImplemented

    def __neg__(self) -> "_Symbol":
        return self

    def _refuse(self, *others: Any) -> bool:
        raise TypeError("a polynomial cannot branch on its argument")

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__
    __pos__ = __neg__
    __eq__ = __ne__ = __bool__ = _refuse


def _is_term(value: Any) -> bool:
    return isinstance(value, _Symbol | numbers.Number)


def _degree_of(term: Any) -> int:
    return term.degree if isinstance(term, _Symbol) else 0


def polynomial_degree(f: Callable[[Any], Any]) -> int | None:
    """Return a bound on the degree of f, or None unless it is surely a polynomial of a low degree."""
    try:
        results = np.asarray(f(np.array([_Symbol(1)], object)), object).ravel()
    except Exception:  # whatever f does with a symbol, it will be called on numbers next
        return None
    if not len(results) or not all(map(_is_term, results)):
        return None
    degree = max(map(_degree_of, results))
    # An f that gives plain numbers has not used the symbol, but may have looked at its type.
    return degree if 0 < degree <= _MAX_DEGREE and _has_no_higher_terms(f, degree) else None


def _has_no_higher_terms(f: Callable[[Any], Any], degree: int) -> bool:
    """Confirm the degree on numbers. NumPy treats a symbol wrongly in a few functions, such as `imag`."""
    sizes = np.abs(chebinterpolate(Integrand(f, (-1.0, 1.0), 0.0), 2 * _MAX_DEGREE))
    return bool((sizes[degree + 1 :] <= _NEGLIGIBLE * sizes.max(axis=0)).all())


def assess_polynomial(evidence: Evidence, f: Callable[[Any], Any], degree: int, precision: float) -> TraceAssessment:
    """Return the trace of a polynomial, from a run of at least its degree whose products have this `precision`."""
    bulk = evidence.bulk
    integrand = Integrand(f, bulk.bounds, evidence.tolerance * evidence.scale.radius)
    coefficients = _series(integrand, bulk.bounds, degree)
    rounds = bulk.samples.reshape(1 if bulk.exact_trace else bulk.rounds, -1, bulk.degree + 1).mean(axis=1)
    stderr = mean_and_stderr(rounds[:, : degree + 1] @ coefficients, is_random=not bulk.exact_trace)[1]
    sizes = np.abs(coefficients)
    rounding = _ROUNDINGS * (precision * _sensitivities(evidence, degree) + np.finfo(float).eps) @ sizes
    noise = student_factor(bulk.rounds, skewed=True) * stderr
    budget = Budget(noise=noise, truncation=0 * noise, rounding=rounding, bounds=0 * noise) * bulk.n
    value = bulk.n * (bulk.values[: degree + 1] @ coefficients)
    size = bulk.n * sizes.sum(axis=0)
    if (outliers := evidence.record.outliers) is not None:
        known = exact_sum(integrand, outliers.values, outliers.error, outliers.bounds)
        value, budget, size = value + known.value, budget + known.budget, size + known.size
    return TraceAssessment(value, bulk.n * stderr, budget, size, budget.bias, integrand.shape or ())


def _sensitivities(evidence: Evidence, degree: int) -> Floats:
    """Return how far each moment can move if the products have a relative error of 1.

    T_k has a slope of up to k^2. Moment 1 is linear in the products, so their entries' errors cancel but for the part
    that all share. That matters for a Hessian, whose mean eigenvalue is far below its largest.
    """
    origin = abs(evidence.scale.centre) / evidence.scale.radius
    mean = abs(evidence.scale.centre / evidence.scale.radius + evidence.bulk.values[1])
    sensitivities = (1 + origin) * np.arange(degree + 1.0) ** 2
    sensitivities[1] = mean + (1 + origin) / np.sqrt(evidence.bulk.n)
    return sensitivities


def _series(integrand: Integrand, bounds: Bounds, degree: int) -> Any:
    """Return the polynomial's Chebyshev coefficients in these bounds, with a column for each of its results."""
    centre, radius = centre_and_radius(bounds)
    integrand.refuse_overflow(np.array(bounds))
    return chebinterpolate(lambda t: integrand(centre + radius * t), degree)
