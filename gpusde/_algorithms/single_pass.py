"""A run in which the probes' own Lanczos steps also give the bounds, so that every product goes into the moments.

Lanczos needs no bounds to run, only a unit. So it cannot fail and start again, and it keeps just two vectors.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.common import Bounds, Floats, centre_and_radius
from .._base.options import Options
from .._operators.refusals import not_finite
from .._record.bulk import LanczosBulk
from .._record.record import Record
from .._series.tridiagonal import extreme_ritz_pairs
from .bounds import MIN_STEPS_FOR_BOUNDS, bounds_and_limits, given_bounds_error, needs_bounds
from .lanczos import Lanczos
from .measurement import Runner, TightBoundsError
from .plan import RunPlan, job_settings, plan_attempt
from .probe_moments import LanczosMoments
from .ritz import LANCZOS_STEPS, RitzRuns


def single_pass(runner: Runner, options: Options, plan: RunPlan, previous: Record | None, runs: RitzRuns) -> Record:
    """Take each probe through Lanczos, and return the record. The probes of `previous` are reused if they can be."""
    settings = job_settings(replace(plan, lanczos=True), options, previous) | {
        "single_pass": True,
        "degree": options.degree,
        "bounds": list(options.bounds) if any(options.given_ends) else None,
    }
    attempt = next(runner.attempts(settings, 1, lambda _: runs.frame))
    earlier = None if previous is None else previous.bulk
    # Earlier probes fit whatever their bounds were, as a Jacobi matrix is easily mapped to others.
    planned = plan_attempt(plan, runner.source, options, attempt.seed, (earlier or attempt).bounds, 0, earlier)
    measurement = _SinglePass.of(
        runner, options, planned, plan.colors, earlier, bounds=attempt.bounds, deflation=None, limits=None, runs=runs
    )
    try:
        return runner.measure(measurement)
    except TightBoundsError:
        raise given_bounds_error(options.bounds, runner.engine.dtype) from None


@dataclass(frozen=True, kw_only=True)
class _SinglePass(LanczosMoments):
    """The measurement, whose `bounds` only set the unit and the origin in which Lanczos works."""

    runs: RitzRuns

    def diverged(self, sums: Floats) -> bool:
        if not np.isfinite(sums).all():
            raise not_finite(self.runner.source)
        return False

    def readout(self, sums: Floats) -> Record:
        jacobi = Lanczos.jacobi(sums)
        if isinstance(self.kept, LanczosBulk):
            jacobi = np.concatenate([_mapped(self.kept.jacobi, self.kept.bounds, self.bounds), jacobi])
        bounds, limits = self.runner.allgather(bounds_and_limits(self.runs, self.options, *self._reach(jacobi)))[0]
        if not bounds[0] < bounds[1]:  # a given end lies beyond the other, estimated one
            raise TightBoundsError
        jacobi = _mapped(jacobi, self.bounds, bounds)
        settled = replace(self, bounds=bounds, limits=limits, kept=None)
        with np.errstate(all="ignore"):
            bulk = settled._bulk(LanczosBulk, Lanczos.moments(jacobi, self.degree), jacobi=jacobi)
            if any(self.options.given_ends):
                settled._require_inside(bulk)
        settled._warn_of_rounding(bulk)
        record = settled._record(bulk)
        return replace(record, origin=record.origin._replace(single_pass=True))

    def _reach(self, jacobi: Floats) -> tuple[Bounds, int]:
        """Return the interval that Lanczos has reached, and the steps of the run that has reached it."""
        centre, radius = centre_and_radius(self.bounds)
        steps = jacobi.shape[2]
        if steps >= MIN_STEPS_FOR_BOUNDS:
            values, residuals = np.array([extreme_ritz_pairs(*each) for each in jacobi]).transpose(1, 2, 0)
            lowest, highest = values[0].argmin(), values[1].argmax()
            ends = values[0, lowest] - residuals[0, lowest], values[1, highest] + residuals[1, highest]
        elif self.options.goal == "trace" or not needs_bounds(self.runner.source, self.options):
            # A polynomial's trace is the same in any bounds, so those of Gershgorin for these matrices will do.
            alphas, betas = jacobi.transpose(1, 0, 2)
            ends = alphas.min() - 2 * betas.max(), alphas.max() + 2 * betas.max()
        else:
            return self.runs.after(LANCZOS_STEPS).reach, LANCZOS_STEPS
        return (float(centre + radius * ends[0]), float(centre + radius * ends[1])), steps


def _mapped(jacobi: Floats, old: Bounds, new: Bounds) -> Floats:
    """Return Jacobi matrices that were on [-1, 1] for the `old` bounds, for the `new` ones."""
    old_centre, old_radius = centre_and_radius(old)
    new_centre, new_radius = centre_and_radius(new)
    mapped = jacobi * (old_radius / new_radius)
    mapped[:, 0] += (old_centre - new_centre) / new_radius
    return mapped
