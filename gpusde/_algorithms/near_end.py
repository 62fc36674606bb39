"""Keeping the bounds clear of a pole or a cut of f that lies between them and the spectrum.

The usual bounds have a margin, and for a definite matrix that margin often holds 0. No Chebyshev series of 1 / x or
log x converges on them. The pole need not be located: it is enough that f's series converges on narrower bounds.
"""

import math
from collections.abc import Callable
from functools import cache, partial

from .._base.common import Bounds
from .._base.options import Options
from .definite import MAX_LANCZOS_STEPS, ZERO_ROUNDINGS
from .measurement import Runner
from .ritz import RitzRuns

Misfit = Callable[[Bounds], float]
"""Given bounds, the share of its size by which f's longest series misses f. It is inf if f is not finite there."""

CONVERGED = 1e-11  # a misfit this small is down to rounding
_MIN_GAIN = 4  # if narrower bounds gain less, the trouble lies among the eigenvalues and not in the margin
_HALVINGS = 50  # so many halvings of the margin reach rounding


def narrowed_bounds(
    misfit: Misfit, bounds: Bounds, given: tuple[bool, bool], ritz_ends: Bounds, earlier_ends: Bounds, rounding: float
) -> Bounds | None:
    """Return bounds that leave the pole out, and yet have a margin round the outermost Ritz values.

    Those values are `ritz_ends` now, and were `earlier_ends` after half of the steps. The result is `bounds` itself if
    narrower ones would not help, and None if the Ritz values still move too much to tell. An end that was `given`
    stays.
    """
    worst = misfit(bounds)
    if worst <= CONVERGED:
        return bounds
    for moves in (True, False), (False, True), (True, True):
        if any(move and is_given for move, is_given in zip(moves, given, strict=True)):
            continue

        def with_margin(share: float, moves: tuple[bool, bool] = moves) -> Bounds:
            low, high = (
                ritz_ends[at] + share * (bounds[at] - ritz_ends[at]) if moves[at] else bounds[at] for at in (0, 1)
            )
            return low, high

        best = misfit(with_margin(0))
        if not _MIN_GAIN * best < worst:
            continue
        # The root of the best misfit is what a quarter of the distance to a pole gives.
        good_enough = math.sqrt(best) if best > CONVERGED else CONVERGED
        shares = (0.5**halvings for halvings in range(1, _HALVINGS))
        share = next((share for share in shares if misfit(with_margin(share)) <= good_enough), 0.0)
        narrower = with_margin(share / 2)
        margins = [
            (abs(narrower[at] - ritz_ends[at]), abs(ritz_ends[at] - earlier_ends[at])) for at in (0, 1) if moves[at]
        ]
        if any(margin <= rounding for margin, _ in margins):  # an eigenvalue sits on the pole
            return bounds
        return narrower if all(margin >= drift for margin, drift in margins) else None
    return bounds


def clear_of_poles(
    runner: Runner, runs: RitzRuns, options: Options, misfit: Misfit, bounds: Bounds, attempt: int
) -> Bounds:
    """Lengthen the Lanczos run until its ends have settled clear of f's trouble, and return bounds between the two.

    The measurement then tests these bounds as it does any. If they fail, the next `attempt` looks twice as long.
    """
    misfit = cache(misfit)
    if all(options.given_ends) or runner.broadcast(lambda: misfit(bounds) <= CONVERGED):
        return bounds
    rounding = ZERO_ROUNDINGS * runner.inspection.precision * max(map(abs, bounds))
    steps = max(runs.usual_steps, 2 * runs.steps_taken if attempt else 0)
    while True:
        seen = runs.ends_after(steps)
        earlier = runs.ends_after(steps // 2)
        narrower = runner.broadcast(
            partial(narrowed_bounds, misfit, bounds, options.given_ends, seen, earlier, rounding)
        )
        if narrower is not None or steps >= MAX_LANCZOS_STEPS:
            return narrower or bounds
        steps *= 2
