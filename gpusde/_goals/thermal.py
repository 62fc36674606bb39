"""Thermodynamics: it judges each run of probes, and then raises the degree or takes out the lowest states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._algorithms.bounds import given_bounds_error, sure_bounds
from .._algorithms.measurement import Runner
from .._algorithms.vectors.block_lanczos import TooManyVectorsError
from .._algorithms.vectors.eigenpairs import Search, default_tolerance
from .._algorithms.vectors.quadrature import in_own_basis, lanczos_matrices
from .._base.common import Array, Bounds, Floats, centre_and_radius
from .._base.messages import dtype_advice, try_any_of
from .._base.options import Options
from .._reconstruct.errors.budget import Budget
from .._reconstruct.errors.report import harmless_share, higher_degree
from .._reconstruct.thermal import Ensemble, quadrature_rules

_LOWEST = 32  # so many states are taken out; the probes' noise in the others is then small beside them
_FEW_STATES = 256  # with fewer in play, one probe's Z scatters by over a tenth, and is far from Gaussian
_MAX_PLAIN_BETA = 500  # over the half-width; beyond it, the bounds' margin would make the Gauss-Radau rule useless
_EXPONENT_OF_TOLERANCE = 14  # the first degree is for a share of exp(-14), or 1e-6, of the lowest level's weight
_MIN_DEGREE = 24  # it resolves the spectrum's shape, which is all that a high temperature sees
_MAX_DEGREE = 2048  # beyond it, the host's quadrature takes seconds for each run
_OUTSIDE = 100  # rounding alone does not carry a Gauss node so many of its errors beyond the spectrum
_SHARE_OF_NOISE = 0.1  # a truncation below this share of the noise is not worth another run
_MAX_COUNTED_NOISE = 0.01  # a larger noise, such as a single probe's infinite one, does not excuse truncation


class Thermal(NamedTuple):
    """The rows of an `Ensemble` in the matrix's units."""

    values: Floats
    stderr: Floats
    budget: Budget
    seed: int


class _Lowest(NamedTuple):
    """The states that are taken out, with their energies on [-1, 1]."""

    energies: Floats
    vectors: Array | None
    error: float
    """How far taking them out may move any level."""


def estimate_thermal(runner: Runner, options: Options, temperatures: Floats, fixed_degree: bool) -> Thermal:
    """Run probes until the truncation is negligible at all these temperatures, or warn that it is not."""
    n = runner.source.n
    runner.prepare(options.probes * options.degree, options.dtype)
    bounds = sure_bounds(runner, options)
    seed = next(runner.attempts({}, 1, lambda _: bounds)).seed
    options = replace(options, seed=seed)
    centre, radius = centre_and_radius(bounds)
    with np.errstate(divide="ignore", over="ignore"):
        betas = radius / temperatures
    coldest = float(betas.max())
    rounding = runner.inspection.rounding(bounds)
    degree = options.degree if fixed_degree else _first_degree(coldest, n)

    lowest = _Lowest(np.empty(0), None, rounding)
    may_deflate = True
    should_deflate = n <= _FEW_STATES or coldest > _MAX_PLAIN_BETA
    while True:
        if should_deflate and may_deflate:
            lowest = _find_lowest(runner, options, bounds) or lowest
            may_deflate = False
        ensemble = _run(runner, options, bounds, degree, lowest)
        values, stderr, budget = runner.broadcast(lambda: ensemble.estimate(betas))  # noqa: B023  (called at once)
        negligible = np.maximum(_SHARE_OF_NOISE * np.fmin(budget.noise, _MAX_COUNTED_NOISE), budget.rounding)
        has_converged = (budget.truncation <= np.maximum(negligible, harmless_share(rounding))).all()
        can_grow = not fixed_degree and degree < _MAX_DEGREE
        is_few = runner.allgather(ensemble.states_in_play(coldest) < _FEW_STATES)[0]
        should_deflate = may_deflate and (is_few or not (has_converged or can_grow))
        if not should_deflate:
            if has_converged or not can_grow:
                break
            degree *= 2
    if not has_converged and (budget.truncation > budget.noise + budget.rounding + harmless_share(rounding)).any():
        runner.warn(
            f"degree {degree} does not resolve the lowest temperature, so truncation is most of the error. "
            + try_any_of(higher_degree(degree), "higher temperatures")
        )

    units = np.array([[1], [radius], [1], [1]])
    with np.errstate(all="ignore"):
        values = values * units
        values[1] += centre
        # At the lowest temperatures, the two parts of -E / T may be infinite with opposite signs.
        log_z = values[0] - (centre / temperatures if centre else 0)
        from_ground = values[3] - np.where(values[1] == 0, 0, values[1] / temperatures)
        values[0] = np.where(np.isfinite(log_z), log_z, from_ground)
    return Thermal(values, stderr * units, budget * units, seed)


def _first_degree(beta: float, n: int) -> int:
    """Return the degree at which the terms of exp(-beta x), which fall as exp(-k^2 / 2 beta), become negligible."""
    return _MIN_DEGREE + int(np.sqrt(2 * min(beta, _MAX_PLAIN_BETA) * (_EXPONENT_OF_TOLERANCE + np.log(n))))


def _find_lowest(runner: Runner, options: Options, bounds: Bounds) -> _Lowest | None:
    """Return the lowest states, which are all those of a tiny matrix, or warn and return None if they cannot be had."""
    search = Search(runner, options, bounds, default_tolerance(runner.inspection, bounds))
    try:
        found = search.nearest(-np.inf, runner.source.n if runner.source.n <= 2 * _LOWEST else _LOWEST)
        cause = None if found.is_complete else "their search has not converged."
    except TooManyVectorsError as refusal:
        cause = str(refusal)
    if cause:
        runner.warn(
            f"the lowest states dominate, so the errors may be too small, and they cannot be taken out: {cause} "
            + try_any_of("higher temperatures", dtype_advice(runner.engine.dtype, 32))
        )
        return None
    centre, radius = centre_and_radius(bounds)
    error = (search.rounding + float(np.linalg.norm(found.residuals))) / radius + runner.inspection.rounding(bounds)
    return _Lowest((found.values - centre) / radius, in_own_basis(runner.engine, found.vectors), error)


def _run(runner: Runner, options: Options, bounds: Bounds, degree: int, lowest: _Lowest) -> Ensemble:
    """Run the probes on all but the lowest states, and return the ensemble."""
    n = runner.source.n
    jacobi, norms = np.zeros((1, 2, 1)), np.zeros(1)
    if len(lowest.energies) < n:
        jacobi, norms = lanczos_matrices(runner, bounds, degree, options.probes, lowest.vectors)
    low = lowest.energies[-1] - lowest.error if len(lowest.energies) else -1.0
    rules = quadrature_rules(jacobi, low, lowest.error)
    if any(options.given_ends) and np.abs(rules[0].energies).max() > 1 + _OUTSIDE * lowest.error:
        raise given_bounds_error(options.bounds, runner.engine.dtype)
    return Ensemble(n, lowest.energies, rules, norms, lowest.error)
