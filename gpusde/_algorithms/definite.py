"""What Lanczos can tell of the lowest eigenvalue, which may hardly show in any moment."""

import math

from .._common import Bounds
from .._operators import discs
from .measurement import Runner
from .ritz import RitzRuns

MOST_STEPS = 4096
ZERO_ROUNDINGS = 32  # of the largest eigenvalue, up to which one is zero
_MISS, _MISS_FACTOR = 1e-3, 1.648  # the chance of overlooking an eigenvalue; and Kuczyński and Woźniakowski's constant
_LEAST_STEPS = 40  # after which the largest eigenvalue is known to a few percent


def steps_for(share: float, n: int) -> int:
    """After which the extreme Ritz values are within that share of the largest eigenvalue from the extreme ones.

    For a positive definite matrix and k steps, that fails with a chance of 1.648 sqrt(n) exp(-sqrt(share) (2k - 1)).
    """
    return math.ceil((_exponent(n) / math.sqrt(share) + 1) / 2)


def _exponent(n: int) -> float:
    return math.log(_MISS_FACTOR * math.sqrt(n) / _MISS)


def not_definite(name: str, evidence: str) -> ValueError:
    return ValueError(f"{name} is not positive definite: {evidence}")


def positive_bounds(runner: Runner, name: str) -> Bounds:
    """Bounds above 0 that are all but certain, or else the matrix is refused."""
    runs, source, steps = RitzRuns(runner.engine, runner.inspection), runner.source, _LEAST_STEPS
    while True:
        lowest, highest = runner.each(runs.after(steps))[0].values[[0, -1]].tolist()
        if lowest <= ZERO_ROUNDINGS * runner.inspection.precision * abs(highest):
            sign = (
                "negative" if lowest < -ZERO_ROUNDINGS * runner.inspection.precision * abs(highest) else "0 to rounding"
            )
            raise not_definite(name, f"it has an eigenvalue that is {sign}")
        share = (_exponent(source.n) / (2 * steps - 1)) ** 2
        high = highest / (1 - share)
        low = max(lowest - share * high, discs.narrow(source, (0, high), runner.engine.product.disc_limits)[0])
        if low >= lowest / 2:
            return low, high
        if steps == MOST_STEPS:
            raise ValueError(
                f"{name} is too ill-conditioned, or not positive definite: its condition number is over "
                f"{highest / lowest:.0e}. Drop the basis functions that nearly depend on others."
            )
        steps = min(max(steps_for(lowest / high / 2, source.n), 2 * steps), MOST_STEPS)
