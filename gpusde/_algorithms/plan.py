"""The decisions about a run for a density, as plain values. Nothing here multiplies by the matrix.

A `RunPlan` holds what follows from the options. Each attempt at the bounds then has an `AttemptPlan`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends.hashing import derive_key
from .._base.common import Bounds
from .._base.options import Options, require_memory_for_moments
from .._operators.source import Source
from .._record.bulk import Bulk
from .._record.record import Record
from .coloring import colors_and_probes, rounds_for

_PILOT_BRANCH = 5  # a pilot takes its own branch of the seed, as the run that it plans needs other probes
_MAX_COARSE_DEGREE = 2048  # at a higher one, Jacobi matrices are too slow to read out for Lanczos to run unasked


@dataclass(frozen=True)
class RunPlan:
    """What all attempts at one run have in common."""

    probes: int
    colors: int
    """The number of probes in a round."""
    dtype: np.dtype[Any] | None
    """The working precision, or None for the matrix's own."""
    lanczos: bool
    may_choose_lanczos: bool
    """Whether no earlier run or checkpoint has settled the recurrence."""
    may_deflate: bool
    """Whether outliers may be taken out. A checkpoint that was begun without them must go on so."""
    first_bounds: Bounds | None
    """The bounds to try first, if an earlier run has found some."""

    def for_coarse_products(self) -> "RunPlan":
        """Return the plan for products in a low precision.

        Their Chebyshev moments belong to no distribution, while those of Lanczos always belong to one.
        """
        return replace(self, lanczos=self.lanczos or self.may_choose_lanczos)


@dataclass(frozen=True)
class AttemptPlan:
    """One attempt, once its bounds and outliers are known."""

    recurrence: str
    bounds: Bounds
    """The bounds of the bulk."""
    degree: int
    seed: int
    probes: int
    """The number in all. It is n for the exact trace."""
    reused_probes: int
    """How many of them an earlier run has measured."""


def plan_run(
    source: Source, options: Options, lanczos: bool, previous: Record | None, saved_job: dict[str, Any]
) -> RunPlan:
    """Plan a run, which may add to a `previous` one, or go on with a checkpoint's `saved_job`."""
    colors, probes = colors_and_probes(source, options, rounds_for)
    require_memory_for_moments(options.degree, probes)
    dtype = options.dtype
    first_bounds = None
    if previous is not None:
        dtype = np.result_type(previous.origin.dtype, np.complex64 if source.dtype.kind == "c" else np.float32)
        first_bounds = previous.bounds if previous.twins is None else None
    return RunPlan(
        probes=probes,
        colors=colors,
        dtype=dtype,
        lanczos=lanczos,
        may_choose_lanczos=previous is None and saved_job.get("slq", True) and options.degree <= _MAX_COARSE_DEGREE,
        may_deflate=not saved_job or saved_job.get("variant") is not None,
        first_bounds=first_bounds,
    )


def plan_attempt(
    plan: RunPlan, source: Source, options: Options, seed: int, bounds: Bounds, outliers: int, previous: Bulk | None
) -> AttemptPlan:
    """Plan the attempt in which so many `outliers` are taken out, and the bulk has these bounds."""
    bulk_size = source.n - outliers
    degree = options.degree_for(bounds)
    is_exact_trace = plan.probes >= bulk_size
    reused_probes = 0
    if previous is not None and source.exact and not is_exact_trace:
        earlier_run = previous.bounds, previous.degree, previous.n, previous.colors
        reused_probes = previous.probes if earlier_run == (bounds, degree, bulk_size, plan.colors) else 0
    recurrence = "lanczos" if plan.lanczos else "chebyshev"
    if outliers:
        recurrence = f"deflated {recurrence}"
    return AttemptPlan(
        recurrence=recurrence if source.exact else "noisy chebyshev",
        bounds=bounds,
        degree=degree,
        seed=derive_key(seed, _PILOT_BRANCH) if options.is_pilot else seed,
        probes=source.n if is_exact_trace else plan.probes,
        reused_probes=reused_probes,
    )


def job_settings(plan: RunPlan, options: Options, previous: Record | None) -> dict[str, Any]:
    """Return the settings by which a checkpoint knows this run. Their names are part of the file format."""
    return {
        "goal": options.goal,
        "pilot": options.is_pilot or None,
        "probes": plan.probes,
        "slq": plan.lanczos,
        "refined_from": None if previous is None else [previous.bulk.degree, previous.bulk.probes],
        # Checkpoints of format versions 1 and 2 lack this setting, and their results are refined with outliers=0.
        "outliers": options.outliers if previous is None else options.outliers or None,
        "probing": "colored" if options.colored else None,
    }
