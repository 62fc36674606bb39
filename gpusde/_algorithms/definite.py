"""What Lanczos can tell of the lowest eigenvalue, which may hardly show in any moment."""

from .._base.common import Bounds
from .._operators import discs
from .measurement import Runner
from .ritz import RitzRuns, ritz_shortfall, steps_for

MOST_STEPS = 4096
ZERO_ROUNDINGS = 32  # of the largest eigenvalue, up to which one is zero
MISS = 1e-3  # the chance of overlooking an eigenvalue
_LEAST_STEPS = 40  # after which the largest eigenvalue is known to a few percent


def not_definite(evidence: str) -> ValueError:
    """Return the refusal of an overlap or mass matrix."""
    return ValueError(
        f"S is not positive definite: {evidence}. If it is a mass matrix with massless freedoms, and H is definite, "
        "generalized(S, H) has the eigenvalues 1 / E. If it is an overlap, drop the basis functions that depend on "
        "others."
    )


def positive_bounds(runner: Runner) -> Bounds:
    """Return bounds of S above 0 that are all but certain, or else the matrix is refused."""
    runs, source, steps = RitzRuns(runner.engine, runner.inspection), runner.source, _LEAST_STEPS
    while True:
        lowest, highest = runner.allgather(runs.ends_after(steps))[0]
        if lowest <= ZERO_ROUNDINGS * runner.inspection.precision * abs(highest):
            sign = (
                "negative" if lowest < -ZERO_ROUNDINGS * runner.inspection.precision * abs(highest) else "0 to rounding"
            )
            raise not_definite(f"it has an eigenvalue that is {sign}")
        share = ritz_shortfall(steps, source.n, MISS)
        high = highest / (1 - share)
        low = max(lowest - share * high, discs.narrow(source, (0, high), runner.engine.product.disc_limits)[0])
        if low >= lowest / 2:
            return low, high
        if steps == MOST_STEPS:
            raise ValueError(
                "S is too ill-conditioned, or not positive definite: its condition number is over "
                f"{highest / lowest:.0e}. Drop the basis functions that nearly depend on others."
            )
        steps = min(max(steps_for(lowest / high / 2, source.n, MISS), 2 * steps), MOST_STEPS)
