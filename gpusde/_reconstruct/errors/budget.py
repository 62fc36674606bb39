"""The four terms of an error. docs/errors.md says how each quantity fills them in."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ..._base.common import Floats


class Term(Enum):
    """A term of the budget. Its value is its name in a warning."""

    NOISE = "the probes' noise"
    TRUNCATION = "truncation"
    ROUNDING = "rounding"
    BOUNDS = "doubt about the bounds"


@dataclass(frozen=True)
class Budget:
    """What may set a value apart from the truth, in the value's own units.

    Each term is a number, or an array that broadcasts against the value. No term has a default, so that a new
    quantity cannot forget one.
    """

    noise: Any
    """The error from the random probes, at about 95%."""
    truncation: Any
    """The error from the finite degree: what a series misses of a function, or a kernel's blur."""
    rounding: Any
    bounds: Any
    """The error from not knowing exactly where the spectrum ends."""

    @property
    def terms(self) -> dict[Term, Any]:
        return dict(zip(Term, (self.noise, self.truncation, self.rounding, self.bounds), strict=True))

    @property
    def bias(self) -> Floats:
        """The part of the error that more probes do not shrink."""
        return _total(self.truncation, self.rounding, self.bounds)

    @property
    def error(self) -> Floats:
        """The sum of all terms."""
        return _total(self.noise, self.bias)

    def map(self, change: Callable[..., Any], *others: "Budget") -> "Budget":
        """Return the budget whose terms are `change(term, *same_term_of_the_others)`."""
        columns = zip(*(budget.terms.values() for budget in (self, *others)), strict=True)
        with np.errstate(over="ignore", invalid="ignore"):
            return Budget(*(change(*column) for column in columns))

    def __add__(self, other: "Budget") -> "Budget":
        return self.map(np.add, other)

    def __mul__(self, factor: Any) -> "Budget":
        return self.map(lambda term: np.where(np.equal(term, 0), 0.0, term * factor))

    def largest(self) -> Term:
        """Return the largest term of a budget that holds single numbers."""
        terms = self.terms
        return max(terms, key=lambda term: _total(terms[term]).item())


def _total(*terms: Any) -> Floats:
    """Add terms up. One that could not be worked out is NaN, and makes the sum infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(np.nan_to_num(sum(terms), nan=np.inf, posinf=np.inf), float)


class _Pair(NamedTuple):
    """The two parts into which an `Estimate` unpacks."""

    value: Any
    stderr: Any


class Estimate(_Pair):
    """A value with its errors, as a Green's function or a conductivity has them.

    It unpacks into `value` and `stderr`. All three are plain numbers, or arrays of one shape.

    Attributes
    ----------
    value : float, complex or ndarray
        The estimate itself.
    stderr : float or ndarray
        Its standard error from the probes' noise.
    error : float or ndarray
        How far it may be off, at about 95%. This covers truncation, rounding and the bounds as well.

    Examples
    --------
    >>> found = gpusde.local(np.diag([0.0, 1.0]), 0).green(2, stderr=True)
    >>> value, stderr = found
    >>> bool(abs(value - 0.5) <= found.error)
    True
    """

    error: Any = np.inf

    def __new__(cls, value: Any, stderr: Any, error: Any = np.inf) -> Any:
        self = super().__new__(cls, value, stderr)
        self.error = error
        return self

    @classmethod
    def _of(cls, value: Any, stderr: Any, budget: Budget, shape: tuple[int, ...]) -> Any:
        """Return the estimate with arrays of this shape, or with plain numbers if the shape is empty."""
        parts = [np.reshape(part, shape) for part in np.broadcast_arrays(value, stderr, budget.error)]
        return cls(*(part.copy() if shape else part.item() for part in parts))

    def __float__(self) -> float:
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(value={self.value!r}, stderr={self.stderr!r}, error={self.error!r})"
