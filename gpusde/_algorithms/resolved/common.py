"""What these measurements share: exact products, padded bounds, and the test of those bounds."""

from dataclasses import dataclass

import numpy as np

from ..._base.common import Bounds, Floats, centre_and_radius
from ..._base.options import Options
from ..._operators.source import Source
from ..._record.resolved import Run
from ..._series.recurrence import doubled_moments
from ..measurement import Measurement, Result, Runner
from ..moment_test import moments_allow

BOUNDS_PADDING = 0.02  # the share of the half-width that is added, since a damped series has a pole at its bounds


def require_exact(source: Source) -> None:
    """Refuse a matrix whose products are inexact."""
    if not source.exact:
        raise ValueError("this needs exact products, not a sampled graph or an Operator with exact=False")


def padded_bounds(bounds: Bounds, options: Options, padding: float = BOUNDS_PADDING) -> Bounds:
    """Return the bounds with each estimated end moved out by this share of the half-width."""
    below, above = (0 if given else padding * centre_and_radius(bounds)[1] for given in options.given_ends)
    return bounds[0] - below, bounds[1] + above


@dataclass(frozen=True, kw_only=True)
class Resolved(Measurement[Result]):
    """A measurement whose result is resolved by row, by vector or by operator."""

    runner: Runner

    def outside_bounds(self, sums: Floats, norms: Floats) -> bool:
        """Tell from some start vectors' Chebyshev sums and squared norms whether an eigenvalue lies outside."""
        if not norms.any():
            return False
        with np.errstate(all="ignore"):
            pooled = doubled_moments(sums.sum(axis=0, keepdims=True), norms.sum(), 2 * sums.shape[1])[0]
        return not moments_allow(pooled, self.runner.inspection.rounding(self.bounds))

    def run(self, probes: int) -> Run:
        """Return the description of this run. `probes` is 0 if the start vectors were given."""
        runner = self.runner
        backend = runner.broadcast(lambda: runner.engine.name)
        dtype = runner.engine.dtype.name
        rounding = runner.inspection.rounding(self.bounds)
        return Run(runner.source.n, self.bounds, self.degree, probes, self.seed, backend, dtype, rounding=rounding)
