"""What a few products with random vectors tell of a matrix: its scale, whether it is Hermitian, its fingerprint."""

import math
from dataclasses import dataclass

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._base.common import Array, Bounds, Floats, centre_and_radius
from .._operators.refusals import not_finite, not_hermitian
from .._operators.source import Source
from .._record.record import Record
from .._series.recurrence import step_rounding

INSPECTION_PANELS = 2  # of one column each
_X, _Y = 0, 1  # the numbers of the two fixed vectors
SINGLE_RANGE = 1e-25, 1e25  # products and sums of entries of these sizes stay well within single precision
_TOLERATED_ASYMMETRY = 3e-6  # in any precision, as entries often come from single precision or from text
_ENTRY_ROUNDINGS = 100  # making the entries may have left them asymmetric by so many roundings
_MAX_SHIFT = 64  # beyond this |mean| / deviation of the spectrum, single precision loses too many digits
_MAX_ROUNDING_GAIN = 8  # a matrix that enlarges rounding errors by more needs double precision too
_MIN_SIZE = 1e3  # below so many times the least normal number, products lose digits to underflow
_NOISE_SAMPLES = 4  # an inexact product is repeated so often, to measure its noise
_NOISE_DEVIATIONS = 10  # noise may reach so many times what was measured
_SUM_ROUNDING = 1e-14  # the rounding error of an inner product, over sqrt(n)
_MAX_ROUNDING_ERROR = 0.05  # a product's error beyond this is not rounding; a deep network in bfloat16 has 0.01
_PLAIN_ROUNDINGS = 8  # a product that is off by no more roundings is as good as its type
_SINGLE = float(np.finfo(np.float32).eps)  # the latter is the least error of such a product
_MIN_SINGLE_ERROR = 1e-8  # a product that passes through single precision is off by at least this
_UNEVEN_FACTOR = 0.7310585786  # unlike a power of two, it changes every rounding
_RESCALINGS = 3  # so many rescalings, each by a third of the exponent's range, bring any size near 1


class NeedsDoubleError(Exception):
    """Single precision cannot hold this matrix's range, its shift or its smallest eigenvalue."""


@dataclass(frozen=True)
class Inspection:
    """What is known of a matrix before its run."""

    mean: float
    """The mean of the eigenvalues, as one random vector weighs them."""
    std: float
    """Their standard deviation, likewise."""
    epsilon: float
    """The relative rounding error of a product."""
    asymmetry: float
    """The measured asymmetry, in the matrix's units."""
    fingerprint: Floats
    """Three numbers that change with any entry, and how far rounding and noise can move them."""
    matvec_relative_error: float = 0.0
    """The measured relative error of a function's products, if it is far above `epsilon`, as in half precision."""

    def rounding(self, bounds: Bounds) -> float:
        """Return the error of one step, as a share of the half-width."""
        error = self.asymmetry + self.matvec_relative_error * max(map(abs, bounds))
        return step_rounding(self.epsilon, bounds) + error / centre_and_radius(bounds)[1]

    @property
    def precision(self) -> float:
        """The relative error of a product, be it the type's or the measured one."""
        return max(self.epsilon, self.matvec_relative_error)


def same_matrix(first: Floats, second: Floats) -> bool:
    """Tell whether two fingerprints agree within their tolerances."""
    return bool(np.abs(first[:3] - second[:3]).max() <= max(first[3], second[3]))


def require_same_matrix(previous: Record | None, source: Source, inspection: Inspection) -> None:
    """Refuse a matrix that is not the one from which an earlier record came."""
    size = source.n + (0 if source.twins is None else len(source.twins))
    if previous and not (previous.n == size and same_matrix(previous.origin.fingerprint, inspection.fingerprint)):
        raise ValueError("this is a different matrix from the one that the moments came from")


def max_inspection_products(source: Source) -> int:
    """Return the most products that the inspection may take, with a second try in double precision."""
    of_noise = 0 if source.shares_noise_by_seed else 2 * _NOISE_SAMPLES
    of_function = 4 if source.exact else 1
    once = 2 + (0 if source.exact else of_noise) + (of_function if source.is_function else 0)
    return once + (not source.fixed_dtype)


class _Vectors:
    """Two fixed vectors, x and y, and a third, Y, on which single steps are taken.

    x and y take turns in one panel, so that the inspection needs no more memory than a run of one probe.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._fixed, self._result = engine.panels(1, INSPECTION_PANELS)
        self._sums = engine.xp.zeros((2, 1))
        self._in_panel: int | None = None

    def _panel_with(self, vector: int) -> Array:
        if self._in_panel != vector:
            self.engine.fill(self._fixed, Probes.generic(vector))
            self._in_panel = vector
        return self._fixed

    def step(self, vector: int, a: float, b: float, c: float) -> list[float]:
        """Set Y = a A X + b X + c Y, where X is x or y, and return <X, Y> and <Y, Y>."""
        X = self._panel_with(vector)
        self.engine.products_taken += 1
        self.engine.step(X, self._result, self.engine.coefficients(X, a, b, c), self._sums)
        return self._read()

    def update(self, vector: int, b: float, c: float) -> list[float]:
        """Set Y = b X + c Y, where X is x or y, and return <X, Y> and <Y, Y>."""
        X = self._panel_with(vector)
        self.engine.update(X, self._result, self.engine.coefficients(X, 0, b, c), self._sums)
        return self._read()

    def nonlinearity(self, a: float, b: float) -> float:
        """Return the squared distance of Y, which is (a A + b) x, from the same product by way of a multiple of x."""
        X = self._panel_with(_X)
        self.engine.update(self._result, X, self.engine.coefficients(X, 0, 0, _UNEVEN_FACTOR), self._sums)
        _, energy = self.step(_X, a / _UNEVEN_FACTOR, b / _UNEVEN_FACTOR, -1)
        self._in_panel = None
        return energy

    def _read(self) -> list[float]:
        return list(self.engine.fetch(self._sums)[:, 0].tolist())


def inspect(engine: Engine, can_widen_precision: bool) -> Inspection:
    """Inspect the matrix, and refuse it unless it is finite and Hermitian.

    If it `can_widen_precision`, it raises `NeedsDoubleError` where single precision would not do.
    """
    source = engine.source
    vectors = _Vectors(engine)
    xx, _ = vectors.update(_X, 1, 0)
    mean, size, factor = _scale(vectors, xx, can_widen_precision)
    unit = size or 1.0

    # From here on B = (A - mean) / unit, so that a shift cannot hide an asymmetry.
    vectors.update(_X, -mean / unit, 1 / (unit * factor) if size else 0)
    yBx, energy = vectors.update(_Y, 0, 1)
    std = math.sqrt(energy / xx)
    if can_widen_precision and (abs(mean) / unit > _MAX_SHIFT * std or source.rounding_gain > _MAX_ROUNDING_GAIN):
        raise NeedsDoubleError
    noise = asymmetry = nonlinearity = 0.0
    product = 1 / unit, -mean / unit

    def change_on_repeating() -> float:
        """Return how much B x changes when it is computed again. Y is B x before and after."""
        _, change = vectors.step(_X, *product, -1)
        vectors.step(_X, *product, 0)
        return math.sqrt(change / xx)

    if not source.exact and not source.shares_noise_by_seed:
        noise = max(change_on_repeating() for _ in range(_NOISE_SAMPLES))
    if source.is_function:
        nonlinearity = math.sqrt(vectors.nonlinearity(*product) / xx)
    if not source.is_symmetric_by_construction:
        vectors.step(_Y, 1 / unit, -mean / unit, 0)
        xBy, _ = vectors.update(_X, 0, 1)
        asymmetry = abs(xBy - yBx) * math.sqrt(3 / xx)  # the vectors' entries have variance 1 / 3
    if not math.isfinite(asymmetry + noise + nonlinearity):
        raise not_finite(source)

    # What rounding and noise can explain is tolerated. A function's own error counts if it repeats like rounding.
    working_epsilon = max(source.rounding_gain * float(np.finfo(engine.dtype).eps), source.inaccuracy)
    given_epsilon = float(np.finfo(source.dtype).eps)
    coarser_epsilon = max(working_epsilon, given_epsilon)
    epsilon = coarser_epsilon if source.fixed_dtype else working_epsilon
    product_tolerance = (
        source.product_roundings * (coarser_epsilon if source.is_function else working_epsilon)
        + _NOISE_DEVIATIONS * noise
    )
    is_random = False
    if (
        source.exact and _NOISE_DEVIATIONS * nonlinearity > product_tolerance
    ):  # rounding repeats itself, and noise does not
        vectors.step(_X, *product, 0)
        is_random = change_on_repeating() > nonlinearity / 2 > _PLAIN_ROUNDINGS * _SINGLE
    is_rounding = nonlinearity <= _MAX_ROUNDING_ERROR and not is_random
    if is_rounding and nonlinearity > _MIN_SINGLE_ERROR:
        epsilon = max(epsilon, _SINGLE) if source.exact else epsilon
        product_tolerance = max(product_tolerance, source.product_roundings * _SINGLE, _NOISE_DEVIATIONS * nonlinearity)
    elif is_rounding:
        product_tolerance = max(product_tolerance, _NOISE_DEVIATIONS * nonlinearity)
    entry_tolerance = given_epsilon * (_ENTRY_ROUNDINGS * std + source.inherited_roundings)
    if asymmetry > _TOLERATED_ASYMMETRY * std + entry_tolerance + product_tolerance:
        raise not_hermitian(source, asymmetry, is_random=is_random, is_linear=is_rounding or not source.exact)
    tolerance = product_tolerance + _SUM_ROUNDING * math.sqrt(source.n)
    return Inspection(
        mean=mean,
        std=std * size,
        epsilon=epsilon,
        matvec_relative_error=nonlinearity
        if is_rounding and source.exact and nonlinearity > _PLAIN_ROUNDINGS * epsilon
        else 0.0,
        asymmetry=asymmetry * size if source.exact else 0.0,
        fingerprint=np.array([mean / unit, std, yBx / math.sqrt(xx), tolerance]) * size,
    )


def _scale(vectors: _Vectors, xx: float, can_widen_precision: bool) -> tuple[float, float, float]:
    """Return the Rayleigh quotient of x, |A x| / |x|, and the factor by which Y is left a multiple of A x."""
    engine = vectors.engine
    xAx, energy = vectors.step(_X, 1, 0, 0)
    if not math.isfinite(xAx):
        if can_widen_precision and not engine.source.is_function:
            raise NeedsDoubleError
        raise not_finite(engine.source)

    # Squares overflow long before entries do, so bring Y near 1 by powers of two.
    jump = 2.0 ** (np.finfo(engine.dtype).maxexp // _RESCALINGS)
    factor = 1.0
    for _ in range(_RESCALINGS):
        if not 1 / jump**2 < energy < jump**2:
            change = jump if energy < 1 else 1 / jump
            factor *= change
            xAx, energy = vectors.update(_X, 0, change)
    size = math.sqrt(energy / xx) / factor
    if can_widen_precision and not SINGLE_RANGE[0] < size < SINGLE_RANGE[1]:
        raise NeedsDoubleError
    if not math.isfinite(size):
        raise not_finite(engine.source)
    if 0 < size < _MIN_SIZE * float(np.finfo(engine.dtype).tiny):
        raise ValueError(f"the entries (about {size:.1g}) are too small for {engine.dtype}; scale the matrix up")
    return xAx / xx / factor, size, factor
