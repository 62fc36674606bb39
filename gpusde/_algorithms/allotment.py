"""How a given number of products is divided between the degree and the probes."""

import math
from dataclasses import replace

from .._base.options import DEGREE, PROBES, Options
from .._operators.source import Source
from .bounds import MIN_STEPS_FOR_BOUNDS, bounds_and_limits, needs_bounds
from .coloring import rounds_for
from .inspection import max_inspection_products
from .measurement import Runner
from .ritz import LANCZOS_STEPS, RitzRuns

_STEPS_PER_ROOT = 3  # the steps are so many times the root of the products, so that blur and noise both fall
_STEPS_PER_ROOT_OF_A_FUNCTION = 9  # a function is often a Hessian, whose narrow bulk and many outliers need more
_MAX_STEPS = 1024  # the proved envelopes use no more steps than this
_MIN_NOISY_DEGREE = 8  # with inexact products the probes come first, as they measure the noise, but only from here on


def require_products_for_checks(source: Source, options: Options) -> None:
    """Refuse a number of products that the checks of the matrix might use up."""
    checks = max_inspection_products(source)
    if options.products is not None and options.products <= checks:
        raise _too_few(options, "checking the matrix and finding its bounds", checks + LANCZOS_STEPS + 2)


def within_products(runner: Runner, options: Options, runs: RitzRuns) -> Options:
    """Return the options with the degree and the probes that their number of products allows."""
    must_find_bounds = needs_bounds(runner.source, options)
    if options.resolution is not None:
        if must_find_bounds:  # they come first, as they set the degree
            _allot(runner.source, replace(options, degree=1, gives_degree=True), runner.products_spent, True)
        options = with_degree(options, runs)
        must_find_bounds = False
    return _allot(runner.source, options, max(runner.allgather(runner.products_spent)), must_find_bounds)


def with_degree(options: Options, runs: RitzRuns) -> Options:
    """Return the options with the degree that any `resolution` needs, in its place."""
    if options.resolution is None:
        return options
    reach = runs.after(LANCZOS_STEPS).reach if needs_bounds(runs.engine.source, options) else runs.frame
    degree = options.degree_for(bounds_and_limits(runs, options, reach, LANCZOS_STEPS)[0])
    return replace(options, degree=degree, gives_degree=True, resolution=None)


def _allot(source: Source, options: Options, spent: int, must_find_bounds: bool) -> Options:
    """Return the options with a degree and probes that fit the products which are left after those `spent`.

    If the run `must_find_bounds` and its own steps cannot give them, a Lanczos run for them is paid first.
    """
    assert options.products is not None
    spent += source.exact  # one product may be needed afterwards, to look at the matrix's small rows
    degree_per_step = 2 if source.exact else 1
    given_steps = -(-options.degree // degree_per_step) if options.gives_degree else None
    given_probes = _whole_rounds(options.probes, options, source.n) if options.gives_probes else None

    def divide(left: int) -> tuple[int, int]:
        steps = given_steps or min(left // (given_probes or _best_probes(source, left)), _max_steps(source))
        return steps, given_probes or _rounds_within(left // max(steps, 1), options, source.n)

    steps, probes = divide(options.products - spent)
    if must_find_bounds and (not source.exact or steps < MIN_STEPS_FOR_BOUNDS):
        spent += LANCZOS_STEPS
        steps, probes = divide(options.products - spent)
    needed = spent + max(steps, 1) * max(probes, 1)
    if needed > options.products:
        sizes = [f"degree {options.degree}"] * options.gives_degree + [f"{probes} probes"] * options.gives_probes
        raise _too_few(options, " and ".join([*sizes, "the checks and bounds"]), needed)
    degree = options.degree if options.gives_degree else _usable(degree_per_step * steps, options)
    return replace(options, degree=degree, probes=probes)


def _max_steps(source: Source) -> int:
    return min(_MAX_STEPS, max(source.n, LANCZOS_STEPS)) if source.exact else DEGREE


def _best_probes(source: Source, products: int) -> int:
    """Return the number of probes that leaves the least error, if nothing else is given."""
    if not source.exact:
        return max(1, min(products // _MIN_NOISY_DEGREE, PROBES))
    factor = _STEPS_PER_ROOT_OF_A_FUNCTION if source.is_function else _STEPS_PER_ROOT
    steps = min(factor * math.sqrt(max(products, 1)), _max_steps(source))
    return max(1, round(products / steps))


def _whole_rounds(probes: int, options: Options, n: int) -> int:
    """Return the probes that run if so many are asked for."""
    return min(rounds_for(probes)[1] if options.colored else probes, n)


def _rounds_within(probes: int, options: Options, n: int) -> int:
    """Return the most probes, up to so many, that make whole rounds."""
    probes = min(probes, n)
    while probes > 0 and _whole_rounds(probes, options, n) > probes:
        probes -= 1
    return probes


def _usable(degree: int, options: Options) -> int:
    """Return the degree, halved as often as the caller's method needs."""
    try:
        options.check_degree(degree)
    except ValueError:
        if degree == 1:
            raise
        return _usable(degree // 2, options)
    return degree


def _too_few(options: Options, purpose: str, needed: int) -> ValueError:
    return ValueError(f"products={options.products} is too few for {purpose}. Pass products={needed} or more.")
