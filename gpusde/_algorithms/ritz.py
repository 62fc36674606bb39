"""What a short Lanczos run from one fixed vector shows of the spectrum's ends."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._common import Bounds, Floats, centre_and_radius
from .._operators.refusals import not_finite
from .._record import ritz_pairs
from .inspection import Inspection
from .lanczos import Lanczos

STEPS = 20
_STEPS_IF_SMALL, _SMALL = 64, 2000  # up to this n, more steps cost next to nothing
_LEAST_SPREAD = 1e-6  # of the mean, which is taken for the unit of a matrix with one eigenvalue


class Ritz(NamedTuple):
    """In the matrix's units, and in rising order."""

    values: Floats
    residuals: Floats
    """An eigenvalue lies within this of each."""
    counts: Floats
    """About how many eigenvalues each stands for, by its weight in the start vector."""

    @property
    def reach(self) -> Bounds:
        return float(self.values[0] - self.residuals[0]), float(self.values[-1] + self.residuals[-1])


class RitzRuns:
    """A shorter run is the start of a longer one, and costs nothing after it."""

    def __init__(self, engine: Engine, inspection: Inspection) -> None:
        self.engine, self.inspection = engine, inspection
        self.unit = max(inspection.spread, _LEAST_SPREAD * abs(inspection.mean)) or 1.0
        self.usual_steps = _STEPS_IF_SMALL if engine.source.n <= _SMALL else STEPS
        self._frame = inspection.mean - self.unit, inspection.mean + self.unit
        self._jacobi: Floats = np.empty((2, 0))

    def after(self, steps: int) -> Ritz:
        if steps > self._jacobi.shape[1]:
            self._jacobi = self._run(steps)
        alphas, betas = self._jacobi[:, :steps]
        values, vectors = ritz_pairs(alphas, betas)
        centre, radius = centre_and_radius(self._frame)
        residuals = radius * betas[len(values) - 1] * np.abs(vectors[-1])
        return Ritz(centre + radius * values, residuals, self.engine.source.n * vectors[0] ** 2)

    def _run(self, steps: int) -> Floats:
        lanczos = Lanczos(self.engine, self._frame, 2 * steps, 1)
        lanczos.start(partial(self.engine.fill, probes=Probes.generic(2)))
        while lanczos.taken < steps:
            lanczos.advance()
        sums = lanczos.result()
        if not np.isfinite(sums).all():
            raise not_finite(self.engine.source)
        return np.asarray(Lanczos.jacobi(sums)[0])
