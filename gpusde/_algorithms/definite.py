"""Showing by Lanczos that the S of H x = E S x is positive definite. Its lowest eigenvalue may show in no moment."""

from .._base.common import Bounds
from .._operators import discs
from .measurement import Runner
from .ritz import RitzRuns, ritz_shortfall, steps_for

MAX_LANCZOS_STEPS = 4096  # which settles a condition number of up to about 10^5, in seconds of work on the host
ZERO_ROUNDINGS = 32  # an eigenvalue within so many roundings of the largest one is taken for zero
MISS_CHANCE = 1e-3  # the accepted chance of overlooking an eigenvalue
_MIN_STEPS = 40  # after so many, the largest eigenvalue is known to a few percent


def not_definite(evidence: str) -> ValueError:
    """Return the refusal of an overlap or mass matrix."""
    return ValueError(
        f"S is not positive definite: {evidence}. If it is a mass matrix with massless freedoms, and H is definite, "
        "generalized(S, H) has the eigenvalues 1 / E. If it is an overlap, drop the basis functions that depend on "
        "others."
    )


def positive_bounds(runner: Runner) -> Bounds:
    """Return bounds above 0 that all but certainly hold the spectrum of S, or else refuse the matrix."""
    runs = RitzRuns(runner.engine, runner.inspection)
    source = runner.source
    steps = _MIN_STEPS
    while True:
        lowest, highest = runner.allgather(runs.ends_after(steps))[0]
        rounding = ZERO_ROUNDINGS * runner.inspection.precision * abs(highest)
        if lowest <= rounding:
            sign = "negative" if lowest < -rounding else "0 to rounding"
            raise not_definite(f"it has an eigenvalue that is {sign}")
        share = ritz_shortfall(steps, source.n, MISS_CHANCE)
        high = highest / (1 - share)
        low = max(lowest - share * high, discs.narrow(source, (0, high), runner.engine.product.disc_limits)[0])
        if low >= lowest / 2:  # which costs a series of S at most sqrt(2) times the terms that the true end would
            return low, high
        if steps == MAX_LANCZOS_STEPS:
            raise ValueError(
                "S is too ill-conditioned, or not positive definite: its condition number is over "
                f"{highest / lowest:.0e}. Drop the basis functions that nearly depend on others."
            )
        steps = min(max(steps_for(lowest / high / 2, source.n, MISS_CHANCE), 2 * steps), MAX_LANCZOS_STEPS)
