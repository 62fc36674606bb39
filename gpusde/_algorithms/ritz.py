"""What a short Lanczos run from one fixed vector shows of the spectrum's ends."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._base.common import Bounds, Floats, centre_and_radius
from .._operators.refusals import not_finite
from .._series.tridiagonal import extreme_ritz_pairs, ritz_pairs
from .inspection import Inspection
from .lanczos import Lanczos

LANCZOS_STEPS = 20  # enough to find the ends of a spectrum to about a percent
_STEPS_IF_SMALL = 64  # a small matrix gets more
_SMALL_ROWS = 2000  # up to this n, more steps cost next to nothing
_MIN_RELATIVE_STD = 1e-6  # a matrix with one eigenvalue takes this share of it for its unit
_MISS_FACTOR = 1.648  # Kuczyński and Woźniakowski's constant


def ritz_shortfall(steps: int, n: int, chance: float) -> float:
    """Return the share of the spectrum's width by which an extreme Ritz value can fall short, but for that chance.

    Kuczyński and Woźniakowski bound the chance of a larger shortfall by 1.648 sqrt(n) exp(-sqrt(share) (2 steps - 1)).
    """
    return (_exponent(n, chance) / (2 * steps - 1)) ** 2


def steps_for(share: float, n: int, chance: float) -> int:
    """Return the steps after which `ritz_shortfall` is at most this share."""
    return math.ceil((_exponent(n, chance) / math.sqrt(share) + 1) / 2)


def _exponent(n: int, chance: float) -> float:
    return math.log(_MISS_FACTOR * math.sqrt(n) / chance)


class Ritz(NamedTuple):
    """The Ritz values of a Lanczos run, in the matrix's units and in rising order."""

    values: Floats
    residuals: Floats
    """An eigenvalue lies within this distance of each value."""
    counts: Floats
    """About how many eigenvalues each stands for, by its weight in the start vector."""

    @property
    def reach(self) -> Bounds:
        """The interval that the outermost values span with their residuals."""
        return float(self.values[0] - self.residuals[0]), float(self.values[-1] + self.residuals[-1])


class RitzRuns:
    """Lanczos runs of any length from one fixed vector. A shorter run is the start of a longer one, and so is free."""

    def __init__(self, engine: Engine, inspection: Inspection) -> None:
        self.engine = engine
        self.inspection = inspection
        self.unit = max(inspection.std, _MIN_RELATIVE_STD * abs(inspection.mean)) or 1.0
        self.usual_steps = _STEPS_IF_SMALL if engine.source.n <= _SMALL_ROWS else LANCZOS_STEPS
        self.frame = inspection.mean - self.unit, inspection.mean + self.unit
        """The interval that Lanczos maps to [-1, 1]. It need not hold the spectrum."""
        self._jacobi: Floats = np.empty((2, 0))

    @property
    def steps_taken(self) -> int:
        return int(self._jacobi.shape[1])

    def _coefficients(self, steps: int) -> Floats:
        if steps > self.steps_taken:
            self._jacobi = self._run(steps)
        return self._jacobi[:, :steps]

    def ends_after(self, steps: int) -> Bounds:
        """Return the lowest and the highest Ritz value, which cost far less than all of them with their vectors."""
        (lowest, highest), _ = extreme_ritz_pairs(*self._coefficients(steps))
        centre, radius = centre_and_radius(self.frame)
        return float(centre + radius * lowest), float(centre + radius * highest)

    def after(self, steps: int) -> Ritz:
        """Return the Ritz values after so many steps."""
        alphas, betas = self._coefficients(steps)
        values, vectors = ritz_pairs(alphas, betas)
        centre, radius = centre_and_radius(self.frame)
        residuals = radius * betas[len(values) - 1] * np.abs(vectors[-1])
        return Ritz(centre + radius * values, residuals, self.engine.source.n * vectors[0] ** 2)

    def _run(self, steps: int) -> Floats:
        """Run Lanczos for so many steps, and return its tridiagonal matrix."""
        lanczos = Lanczos(self.engine, self.frame, 2 * steps, 1)
        lanczos.start(partial(self.engine.fill, probes=Probes.generic(2)))
        while lanczos.taken < steps:
            lanczos.advance()
        self.engine.products_taken += steps
        sums = lanczos.result()
        if not np.isfinite(sums).all():
            raise not_finite(self.engine.source)
        return np.asarray(Lanczos.jacobi(sums)[0])
