"""What two products with random vectors tell of a matrix: its scale, whether it is Hermitian, who it is."""

import math
from dataclasses import dataclass

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._common import Array, Bounds, Floats, centre_and_radius
from .._operators.accept import not_finite, not_hermitian
from .._operators.sources import Callback, Dense, Sampled
from .._record import step_rounding

_ASYMMETRY = 3e-6  # tolerated in any precision: entries often come from single precision or from text
_LARGEST_SHIFT = 64  # |mean| / spread beyond which single precision loses too many digits


class NeedsDoubleError(Exception):
    """Single precision cannot hold this matrix's range or shift."""


@dataclass(frozen=True)
class Inspection:
    mean: float
    spread: float
    """With `mean`, the mean and standard deviation of a distribution on the eigenvalues."""
    epsilon: float
    """The relative rounding error of a product."""
    defect: float
    """The measured asymmetry, in the matrix's units."""
    fingerprint: Floats
    """Three numbers that change with any entry, and how far rounding and noise can move them."""

    def rounding(self, bounds: Bounds) -> float:
        """The error of one step, as a share of the half-width."""
        return step_rounding(self.epsilon, bounds) + self.defect / centre_and_radius(bounds)[1]


def same_matrix(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first[:3] - second[:3]).max() <= max(first[3], second[3]))


class _Bench:
    """Two fixed vectors x and y, and a third, Y, on which single steps are taken and read at once."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.x, self.y, self._Y = engine.panels(1, 3)
        self._sums = engine.xp.zeros((2, 1))
        engine.fill(self.x, Probes.generic(0))
        engine.fill(self.y, Probes.generic(1))

    def step(self, X: Array, a: float, b: float, c: float) -> list[float]:
        self.engine.step(X, self._Y, self.engine.coefficients(X, a, b, c), self._sums)
        return self._read()

    def update(self, X: Array, b: float, c: float, W: Array = None) -> list[float]:
        self.engine.update(X, self._Y, self.engine.coefficients(X, 0, b, c), self._sums, W=W)
        return self._read()

    def _read(self) -> list[float]:
        return list(self.engine.fetch(self._sums)[:, 0].tolist())


def inspect(engine: Engine, can_widen_precision: bool) -> Inspection:
    """Refuse a matrix that is not finite or not Hermitian."""
    source, bench = engine.source, _Bench(engine)
    x, y = bench.x, bench.y
    xx, _ = bench.update(x, 1, 0)
    xAx, energy = bench.step(x, 1, 0, 0)
    if not math.isfinite(xAx):
        if can_widen_precision and not isinstance(source, Callback):
            raise NeedsDoubleError
        raise not_finite(source)

    # Squares overflow long before entries do, so bring Y = A x near 1 by powers of two.
    jump, factor = 2.0 ** (np.finfo(engine.dtype).maxexp // 3), 1.0
    for _ in range(3):
        if not 1 / jump**2 < energy < jump**2:
            change = jump if energy < 1 else 1 / jump
            factor *= change
            xAx, energy = bench.update(x, 0, change)
    size = math.sqrt(energy / xx) / factor
    if can_widen_precision and not 1e-25 < size < 1e25:
        raise NeedsDoubleError
    if not math.isfinite(size):
        raise not_finite(source)
    if 0 < size < 1e3 * float(np.finfo(engine.dtype).tiny):
        raise ValueError(f"the entries (about {size:.1g}) are too small for {engine.dtype}; scale the matrix up")
    mean, unit = xAx / xx / factor, size or 1.0

    # From here on B = (A - mean) / unit, so that a shift cannot hide an asymmetry.
    yBx, energy = bench.update(x, -mean / unit, 1 / (unit * factor) if size else 0, W=y)
    spread = math.sqrt(energy / xx)
    if can_widen_precision and abs(mean) / unit > _LARGEST_SHIFT * spread:
        raise NeedsDoubleError
    noise = 0.0
    if isinstance(source, Callback) and not source.exact:
        for _ in range(4):
            noise = max(bench.step(x, 1 / unit, -mean / unit, -1)[1], noise)
            bench.step(x, 1 / unit, -mean / unit, 0)
        noise = math.sqrt(noise / xx)
    asymmetry = 0.0
    if not isinstance(source, Sampled):  # its graph was checked exactly
        bench.step(y, 1 / unit, -mean / unit, 0)
        asymmetry = abs(bench.update(x, 0, 1)[0] - yBx) * math.sqrt(3 / xx)
    if not math.isfinite(asymmetry + noise):
        raise not_finite(source)

    working, given = (float(np.finfo(dtype).eps) for dtype in (engine.dtype, source.dtype))
    slack = (1000 * max(working, given) if isinstance(source, Callback) else 100 * working) + 10 * noise
    # A dense matrix was usually multiplied together, which spreads its diagonal's rounding over all entries.
    inherited = given * (100 * spread + 10 * isinstance(source, Dense))
    if asymmetry > _ASYMMETRY * spread + inherited + slack:
        raise not_hermitian(source, asymmetry)
    epsilon = max(working, given) if isinstance(source, Callback) and source.fixed_dtype else working
    tolerance = slack + 1e-14 * math.sqrt(source.n)
    fingerprint = np.array([mean / unit, spread, yBx / math.sqrt(xx), tolerance]) * size
    return Inspection(mean, spread * size, epsilon, asymmetry * size * source.exact, fingerprint)
