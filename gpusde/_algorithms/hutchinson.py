"""The moments of the spectral density, by Hutchinson's trace estimator as in Section 4 of the paper."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.common import Floats
from .._base.options import Options
from .._operators.source import Source
from .._record.bulk import Bulk
from .._record.record import Outliers, Record
from .allotment import require_products_for_checks, with_degree, within_products
from .bounds import given_bounds_error, measure_attempts, outer_limits
from .inspection import require_same_matrix
from .measurement import Attempt, Runner
from .outliers.deflation import Deflator
from .plan import RunPlan, job_settings, plan_attempt, plan_run
from .probe_moments import MEASUREMENTS, ProbeMoments
from .single_pass import single_pass
from .small_rows import has_a_heavy_point, small_row_norm

_TWIN_ROUNDINGS = 4  # a twin's eigenvalue is a quotient of two weights, and so is off by a few roundings
_MAX_ROWS_FOR_THE_MEAN = 2**17  # with more, the probes alone place a gap to 0.1%, and a pass over A is spared


def estimate_moments(
    runner: Runner,
    options: Options,
    lanczos: bool = False,
    previous: Record | None = None,
    deflator: Deflator | None = None,
) -> Record:
    """Plan a run of probes, carry it out, and return its record.

    The probes of `previous`, an earlier run on the same matrix, are reused where they can be. Several jobs in one call
    pass the same `deflator`, so that the bounds and the outliers are found once.
    """
    source = runner.source
    if lanczos and not source.exact:
        raise ValueError("method='slq' needs exact products; with inexact ones use 'mm', 'maxent' or 'kpm'")
    deflator = deflator or Deflator(runner, options.outliers)
    saved_job = runner.saved_job()
    plan = plan_run(source, options, lanczos, previous, saved_job)
    require_products_for_checks(source, options)
    mean = runner.broadcast(lambda: _mean_eigenvalue(source))  # before the engine takes its memory
    runner.prepare(options.products or plan.probes * options.degree / 2, plan.dtype)
    require_same_matrix(previous, source, runner.inspection)
    if options.products is not None:
        options = within_products(runner, options, deflator.runs)
        plan = plan_run(source, options, lanczos, previous, saved_job)
    if runner.inspection.matvec_relative_error:
        plan = plan.for_coarse_products()

    if _takes_a_single_pass(runner, options, previous, saved_job, deflator):
        record = single_pass(runner, with_degree(options, deflator.runs), plan, previous, deflator.runs)
    else:
        earlier = None if previous is None else previous.bulk
        measurement = partial(_measurement, runner, options, plan, earlier, deflator)
        settings = job_settings(plan, options, previous)
        record = measure_attempts(runner, options, settings, measurement, deflator.runs, plan.first_bounds)

    record = replace(record, mean=mean)
    if source.exact and runner.broadcast(lambda: has_a_heavy_point(record.bulk.values, record.bulk.n)):
        row_norm = small_row_norm(runner.engine, runner.inspection.precision)
        record = replace(record, small_row_norm=runner.allgather(row_norm)[0])
    earlier_products = 0 if previous is None or options.goal else previous.origin.products
    if earlier_products is not None:
        products = earlier_products + runner.allgather(runner.products_spent)[0]
        record = replace(record, origin=record.origin._replace(products=products))
    return record if source.twins is None else _add_twins(record, source.twins, options)


def _takes_a_single_pass(
    runner: Runner, options: Options, previous: Record | None, saved_job: dict[str, Any], deflator: Deflator
) -> bool:
    """Tell whether the probes' own steps are to give the bounds and the outliers, and warn if only for lack of room."""
    source = runner.source
    if not source.exact:
        return False
    if options.products is not None or options.single_pass:
        return True
    if previous is not None:
        return previous.origin.single_pass
    wants_a_search = source.wanted_largest and options.outliers is None and not all(options.given_ends)
    if not wants_a_search or options.goal or options.is_pilot:
        return False
    if not (saved_job.get("single_pass") if saved_job else not deflator.has_room()):
        return False
    runner.warn(
        "the outliers are read off the probes' own steps, and stay in the bulk, which blurs it. Taking them out "
        + deflator.lack_of_room(otherwise="products=, which asks for this kind of run")
    )
    return True


def _measurement(
    runner: Runner, options: Options, plan: RunPlan, previous: Bulk | None, deflator: Deflator, attempt: Attempt
) -> ProbeMoments:
    """Find the outliers within an attempt's bounds, and return the measurement of the bulk that they leave."""
    deflation = deflator.within(attempt.bounds, attempt.number, options) if plan.may_deflate else None
    bounds = attempt.bounds if deflation is None else deflation.bounds
    outliers = 0 if deflation is None else len(deflation.outliers.values)
    planned = plan_attempt(plan, runner.source, options, attempt.seed, bounds, outliers, previous)
    if previous is not None and previous.bounds == bounds:
        limits = previous.limits
    else:
        limits = outer_limits(deflator.runs, options, attempt.number, attempt.bounds, bounds)
    limits = runner.allgather(limits)[0]
    return MEASUREMENTS[planned.recurrence].of(
        runner, options, planned, plan.colors, previous, bounds=planned.bounds, deflation=deflation, limits=limits
    )


def _mean_eigenvalue(source: Source) -> float | None:
    """Return the mean of the diagonal, if that is at hand and cheap."""
    diagonal = source.diagonal() if source.n <= _MAX_ROWS_FOR_THE_MEAN and not source.on_device else None
    if diagonal is None:
        return None
    with np.errstate(all="ignore"):  # the run itself refuses entries that are not finite
        mean = float(np.mean(diagonal if source.twins is None else np.append(diagonal, source.twins)))
    return mean if np.isfinite(mean) else None


def remove_twins(runner: Runner) -> None:
    """Work on the graph without its twin vertices, if it has any. `estimate_moments` puts their eigenvalues back."""
    if runner.source.reduced is not None:
        runner.replace_source(runner.source.reduced)


def _add_twins(record: Record, twins: Floats, options: Options) -> Record:
    """Return the record with the twins' eigenvalues among its outliers."""
    low, high = record.bounds
    found = record.outliers or Outliers(np.empty(0), 0.0, record.bounds)
    if (options.given_ends[0] and twins[0] < low) or (options.given_ends[1] and twins[-1] > high):
        raise given_bounds_error(options.bounds, np.dtype(record.origin.dtype))
    bounds = min(low, float(twins[0])), max(high, float(twins[-1]))
    error = max(found.error, _TWIN_ROUNDINGS * float(np.finfo(float).eps * np.abs(bounds).max()))
    outliers = Outliers(np.sort(np.append(found.values, twins)), error, bounds, twins)
    bulk = record.bulk if record.bulk.weights is not None else replace(record.bulk, weights=np.ones(record.bulk.probes))
    return replace(record, bulk=bulk, outliers=outliers)
