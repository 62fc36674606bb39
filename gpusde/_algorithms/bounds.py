"""Finding an interval that holds the spectrum, and widening it when a measurement shows that it does not."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._backends.engine import Engine
from .._base.common import Bounds, Ends, centre_and_radius
from .._base.options import Options
from .._operators import discs
from .._operators.refusals import not_finite
from .._operators.source import Source
from .inspection import Inspection
from .measurement import Attempt, Measurement, Result, Runner, TightBoundsError
from .moment_test import max_tolerated_node
from .ritz import LANCZOS_STEPS, RitzRuns, ritz_shortfall

_ATTEMPTS = 5, 2, 1
"""The number of attempts with no end given, with one, and with both.

After two failures, a given end is the likelier culprit.
"""
MIN_STEPS_FOR_BOUNDS = 10  # fewer Lanczos steps may fall far short of the spectrum's ends
_SHORT_RUN_WIDENINGS = 2  # up to the usual steps, the margin is widened so often, to 3% of the half-width
_MARGIN = 0.002  # estimated bounds lie this share of the half-width beyond the Ritz values' residuals
_MARGIN_IF_INEXACT = 0.05  # the same for noisy products, whose Ritz values are far less certain
_COARSE_MARGIN = 4  # in half precision, so many errors of a product are added to the margin
_WIDENING = 4  # each further attempt multiplies the margin by this
_OFF_GRID = 0.937  # an odd factor, which keeps round spectra away from the steps of the bounds' grid
_POINT_ROUNDINGS = 64  # a spectrum within so many roundings of its centre is one eigenvalue
_MARGIN_OF_A_POINT = 1e-6  # the margin round such an eigenvalue, as a share of it
_MIN_RADIUS_ROUNDINGS = 2**11  # bounds of so many roundings of their centre leave the mapped matrix three digits
_SHORT_RUN_DEGREE = 40  # below it, the moments show a stray eigenvalue less well than Lanczos does
_GROSS_MISS = 1e3  # noisy products can only show, before the run, that given bounds miss by so many half-widths
_MISS_CHANCE = 0.05  # the chance that an eigenvalue lies beyond the `outer_limits`, to match the errors' 95%
_SURE_MISS_CHANCE = 1e-3  # the same for `sure_bounds`
_SURE_STEPS = 48  # with which those are about 5% wider than the spectrum of a million rows


class GivenBoundsError(ValueError):
    """An eigenvalue lies outside the bounds that the user gave."""


def given_bounds_error(given: Ends, dtype: np.dtype[Any]) -> GivenBoundsError:
    """Return the refusal of given bounds that a run in this precision has disproved."""
    low, high = ("None" if end is None else f"{end:.9g}" for end in given)
    message = (
        f"bounds=({low}, {high}) do not hold the spectrum: an eigenvalue lies outside. "
        "Widen them, or leave them out to have them estimated."
    )
    if np.finfo(dtype).bits == 32:
        message += " If eigenvalues sit exactly on them, single precision may have moved one out."
    return GivenBoundsError(message)


def measure_within_bounds(
    runner: Runner,
    options: Options,
    settings: dict[str, Any],
    measurement: Callable[[int, Bounds], Measurement[Result]],
) -> Result:
    """Run `measurement(seed, bounds)` with ever wider bounds, until they hold.

    `settings` tell this job from others on the same matrix, beside the degree and the bounds.
    """
    runs = RitzRuns(runner.engine, runner.inspection)
    return measure_attempts(runner, options, settings, lambda attempt: measurement(attempt.seed, attempt.bounds), runs)


def measure_attempts(
    runner: Runner,
    options: Options,
    settings: dict[str, Any],
    measurement: Callable[[Attempt], Measurement[Result]],
    runs: RitzRuns,
    first_guess: Bounds | None = None,
    adjust: Callable[[Bounds, int], Bounds] | None = None,
) -> Result:
    """Run `measurement(attempt)` with ever wider bounds, until they hold.

    The bounds come from the Lanczos `runs`, or at first from any `first_guess`. `adjust` may change each attempt's
    bounds, given those and the attempt's number.
    """
    given = options.bounds
    ends_given = sum(options.given_ends)

    def choose(attempt: int) -> Bounds:
        bounds = None if attempt else first_guess
        if bounds is None and ends_given < 2:
            bounds = estimate_bounds(runs, attempt)
        bounds = with_given_ends(bounds or (0, 0), given)
        if ends_given and _visibly_outside(runs, bounds, options.degree):
            raise given_bounds_error(given, runner.engine.dtype)
        return adjust(bounds, attempt) if adjust else bounds

    job = {"degree": options.degree, "resolution": options.resolution, "bounds": list(given) if ends_given else None}
    attempts = _ATTEMPTS[0 if options.outliers else ends_given]  # a miss may then be that of the rest's bounds
    for attempt in runner.attempts(settings | job, 1 if options.products else attempts, choose):
        with suppress(TightBoundsError):
            return runner.measure(measurement(attempt))
    if ends_given:
        raise given_bounds_error(given, runner.engine.dtype)
    if options.products:
        raise ValueError("the estimated bounds did not hold, and the products are spent; pass bounds=(low, high)")
    raise ValueError(
        "no bounds that were tried hold the spectrum. If the products are not exactly linear or not "
        "repeatable, use gpusde.Operator(..., exact=False); otherwise pass bounds=(low, high)."
    )


def needs_bounds(source: Source, options: Options) -> bool:
    """Tell whether an end of the spectrum has to be estimated."""
    return source.known_bounds is None and not all(options.given_ends)


def with_given_ends(estimated: Bounds, given: Ends) -> Bounds:
    """Return the estimated bounds, with each end that the user gave in its place."""
    low, high = (own if end is None else end for own, end in zip(estimated, given, strict=True))
    return low, high


def estimate_bounds(runs: RitzRuns, attempt: int) -> Bounds:
    """Return bounds that depend on the matrix alone. Each further attempt looks harder, and leaves a wider margin."""
    engine = runs.engine
    inspection = runs.inspection
    source = runs.engine.source
    if source.known_bounds is not None and not attempt:
        return source.known_bounds
    bounds = _round_ritz_values(runs, attempt)
    is_last = attempt == _ATTEMPTS[0] - 1
    return bounds if is_last else _within_discs(engine, inspection, bounds, attempt)


def sure_bounds(runner: Runner, options: Options, runs: RitzRuns | None = None) -> Bounds:
    """Return bounds for work that cannot simply start again. They hold for certain, or but for a small chance.

    The Ritz values are widened by the most that they can fall short, and then cut back to Gershgorin's discs.
    All ranks get the first one's bounds. A caller that goes on with the Lanczos `runs` passes its own.
    """
    runs = runs or RitzRuns(runner.engine, runner.inspection)
    source = runs.engine.source
    bounds = (0.0, 0.0) if all(options.given_ends) else source.known_bounds
    if bounds is None:
        steps = max(runs.usual_steps, _SURE_STEPS)
        ends = runs.ends_after(steps)
        share = ritz_shortfall(steps, source.n, _SURE_MISS_CHANCE)
        margin = max(
            2 * centre_and_radius(ends)[1] * share / (1 - 2 * share), min_margin(ends, runs.inspection.epsilon)
        )
        margin += _COARSE_MARGIN * runs.inspection.matvec_relative_error * max(map(abs, ends))
        bounds = _within_discs(runs.engine, runs.inspection, rounded_outwards(ends, margin), 0)
    bounds = with_given_ends(bounds, options.bounds)
    if any(options.given_ends) and _visibly_outside(runs, bounds, 0):
        raise given_bounds_error(options.bounds, runs.engine.dtype)
    return runner.allgather(bounds)[0]


def _round_ritz_values(runs: RitzRuns, attempt: int) -> Bounds:
    """Return the outermost Ritz values, widened by their residuals and a margin."""
    steps = runs.usual_steps * 2**attempt if runs.engine.source.exact else LANCZOS_STEPS
    low, high = _widened(runs, runs.after(steps).reach, attempt)
    if runs.steps_taken > steps:  # a longer run, made for another purpose, may have seen further
        lowest, highest = runs.ends_after(runs.steps_taken)
        if lowest < low or highest > high:
            return _widened(runs, (min(low, lowest), max(high, highest)), attempt)
    return low, high


def _widened(runs: RitzRuns, reach: Bounds, attempt: int) -> Bounds:
    """Return the interval that Lanczos has reached, with an attempt's margin."""
    inspection = runs.inspection
    source = runs.engine.source
    centre, radius = centre_and_radius(reach)
    margin = max(usual_margin(reach, attempt, source.exact), min_margin(reach, inspection.epsilon))
    margin += _COARSE_MARGIN * inspection.matvec_relative_error * max(map(abs, reach))
    if not math.isfinite(4 * (abs(centre) + radius + margin)):
        raise not_finite(source)
    return rounded_outwards(reach, margin)


def bounds_and_limits(runs: RitzRuns, options: Options, reach: Bounds, steps: int) -> tuple[Bounds, Bounds]:
    """Return the bounds and their `outer_limits`, from what any Lanczos run of so many steps has reached."""
    source = runs.engine.source
    if source.known_bounds is not None:
        bounds = with_given_ends(source.known_bounds, options.bounds)
        return bounds, bounds
    estimated = _widened(runs, reach, 0 if steps >= LANCZOS_STEPS else _SHORT_RUN_WIDENINGS)
    bounds = with_given_ends(_within_discs(runs.engine, runs.inspection, estimated, 0), options.bounds)
    return bounds, _limits(runs, options, steps, bounds, bounds, estimated)


def outer_limits(runs: RitzRuns, options: Options, attempt: int, whole: Bounds, bounds: Bounds) -> Bounds:
    """Return how far beyond `bounds` an eigenvalue may lie that the short Lanczos run has overlooked.

    `whole` are the bounds of the whole matrix, which differ from `bounds` if outliers were taken out. An end of them
    that was given, or was cut back to Gershgorin's discs, is certain.
    """
    source = runs.engine.source
    if source.known_bounds is not None or not source.exact or (all(options.given_ends) and whole == bounds):
        return bounds
    steps = runs.usual_steps * 2**attempt if whole == bounds else LANCZOS_STEPS
    return _limits(runs, options, steps, whole, bounds, _round_ritz_values(runs, attempt))


def _limits(runs: RitzRuns, options: Options, steps: int, whole: Bounds, bounds: Bounds, estimated: Bounds) -> Bounds:
    """Widen the bounds by what so many steps can overlook, except where `whole` is surer than was `estimated`."""
    shortfall = 2 * centre_and_radius(bounds)[1] * ritz_shortfall(steps, runs.engine.source.n, _MISS_CHANCE)
    low, high = bounds[0] - shortfall, bounds[1] + shortfall
    if options.given_ends[0] or whole[0] > estimated[0]:
        low = max(low, whole[0])
    if options.given_ends[1] or whole[1] < estimated[1]:
        high = min(high, whole[1])
    return low, high


def usual_margin(reach: Bounds, attempt: int, exact: bool = True) -> float:
    """Return the margin that an attempt adds on each side of the interval which Lanczos has reached."""
    return float(centre_and_radius(reach)[1] * (_MARGIN if exact else _MARGIN_IF_INEXACT) * _WIDENING**attempt)


def rounded_outwards(reach: Bounds, margin: float) -> Bounds:
    """Widen an interval by at least the margin, to a coarse grid on which all backends agree despite rounding."""
    grid = 2.0 ** math.floor(math.log2(_OFF_GRID * margin))
    return math.floor((reach[0] - margin) / grid) * grid, math.ceil((reach[1] + margin) / grid) * grid


def min_margin(bounds: Bounds, epsilon: float) -> float:
    """Return the margin that a spectrum needs if it is too narrow to be mapped to [-1, 1] in this precision."""
    centre, radius = centre_and_radius(bounds)
    if radius <= _POINT_ROUNDINGS * epsilon * abs(centre):
        return max(_MARGIN_OF_A_POINT * (abs(centre) or 1.0), _MIN_RADIUS_ROUNDINGS * epsilon * abs(centre))
    return max(0.0, _MIN_RADIUS_ROUNDINGS * epsilon * abs(centre) - radius)


def _within_discs(engine: Engine, inspection: Inspection, bounds: Bounds, attempt: int) -> Bounds:
    """Cut off the margin wherever the matrix is known to have no eigenvalue."""
    low, high = discs.narrow(engine.source, bounds, engine.product.disc_limits)
    if min_margin((low, high), inspection.epsilon):
        return bounds
    # Single precision can move an eigenvalue out of its disc, far enough for a high degree to show it.
    epsilon = max(inspection.epsilon, float(np.finfo(engine.source.dtype).eps))
    if attempt and epsilon > np.finfo(float).eps:
        allowance = _WIDENING ** (2 * attempt) * epsilon * max(abs(low), abs(high))
        return max(low - allowance, bounds[0]), min(high + allowance, bounds[1])
    return low, high


def _visibly_outside(runs: RitzRuns, bounds: Bounds, degree: int) -> bool:
    """Tell whether the inspection or a short Lanczos run already disproves given bounds."""
    engine = runs.engine
    inspection = runs.inspection
    centre, radius = centre_and_radius(bounds)
    if radius <= 0:  # a given end lies beyond the other, estimated one
        return True
    reach = math.hypot(inspection.mean - centre, inspection.std)
    if not engine.source.exact:
        return reach > _GROSS_MISS * radius and abs(inspection.mean - centre) > radius
    if degree < _SHORT_RUN_DEGREE and not engine.source.is_function:
        reach = max(reach, float(np.abs(runs.after(LANCZOS_STEPS).values - centre).max()))
    return reach > radius * max_tolerated_node(inspection.rounding(bounds))
