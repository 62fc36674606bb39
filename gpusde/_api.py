"""The entry points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ._algorithms.diagonalisation import diagonalise, is_faster
from ._algorithms.hutchinson import estimate_moments
from ._algorithms.measurement import Runner
from ._common import Ends, PathLike, centre_and_radius, fraction
from ._options import Options
from ._reconstruct import methods, plan
from ._results.density import Density
from ._results.moments import Moments
from ._runtime.session import session

_VECTOR_WORK = 4  # multiply-adds for each row of a step, beside the product


def moments(
    A: Any,
    *,
    degree: int | None = None,
    probes: int | None = None,
    resolution: float | None = None,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: str = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | str | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
) -> Moments:
    """Estimate the Chebyshev moments of a real symmetric or complex Hermitian matrix.

    Args:
        A: A NumPy, SciPy or CuPy array, sparse matrix or LinearOperator, a PyTorch or JAX tensor, an
            `Operator`, a matrix from `gpusde.graphs`, or a `distributed.RowBlock`. It is never changed.
        degree: The highest moment, 128 by default. It resolves about pi / degree of the half-width.
        probes: Random vectors to average over, 16 by default. From n on, the trace is exact.
        resolution: Choose the degree that resolves this broadening, in A's units.
        bounds: (low, high) holding the spectrum. An end that is None, as both are by default, is estimated.
        seed: One seed gives the same moments, up to rounding, wherever and however they are computed.
        backend: "cupy", "numba" or "numpy". "auto" takes the fastest that works; a named one never falls back.
        dtype: The working precision, by default A's. Single gives way to double where a large shift or
            extreme magnitudes would defeat it.
        progress: Whether to show a bar. By default, on long work in a terminal or notebook.
        devices: GPU numbers, or "all", among which to share the probes.
        comm: An mpi4py communicator, whose ranks all make this call and share the probes.
        checkpoint: A file in which to save progress, and from which the same call resumes.

    >>> moments(np.diag([-1.0, 0.0, 1.0]), degree=2, bounds=(-1, 1)).values.round(3)
    array([1.   , 0.   , 0.333])
    """
    with session(A, locals()) as (runner, options):
        return Moments(estimate_moments(runner, options))


def estimate(
    A: Any,
    *,
    method: str = "auto",
    degree: int | None = None,
    probes: int | None = None,
    resolution: float | None = None,
    eps: float | None = None,
    delta: float = 0.05,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: str = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | str | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    kernel: str | None = None,
    shift: str | None = None,
    grid: str | None = None,
) -> Density[Moments]:
    """Estimate the spectral density of a real symmetric or complex Hermitian matrix.

    It takes the options of `moments`, and these:

    Args:
        method: "mm" (moment matching by a linear program), "maxent" (moment matching with the largest
            entropy), "kpm" (the kernel polynomial method), "slq" (stochastic Lanczos quadrature) or
            "exact" (diagonalise). "auto" is "exact" for a small stored matrix if no option asks for a run
            of probes. Otherwise it is "mm" up to degree 128, and "maxent" above.
        eps: Choose `degree` and `probes` so that `error_bound` is at most this share of the half-width.
        delta: The chance that `error_bound`, or any one interval, fails.
        kernel: For "kpm": "jackson" (the default), "jackson-paper", "lorentz" or "none".
        shift: For "kpm", how far to lift the series: as "needed" (the default), as in the "paper", or "none".
        grid: For "mm": "chebyshev" (the default), or the "paper"'s even grid of degree^3 / 2 steps.

    >>> rho = estimate(np.diag(np.arange(100.0)), eps=0.02, seed=0)
    >>> rho.error_bound <= 0.02 * (rho.bounds[1] - rho.bounds[0]) / 2
    True
    """
    with session(A, locals()) as (runner, options):
        delta, settings = fraction("delta", delta), {"kernel": kernel, "shift": shift, "grid": grid}
        if eps is not None:
            eps = fraction("eps", eps)
            if (degree, probes, resolution) != (None, None, None):
                raise ValueError("eps chooses the degree and the probes, so it contradicts them and resolution")
            if kernel not in (None, "jackson") or shift == "paper":
                raise ValueError("eps contradicts this kernel or shift: only KPM's defaults are sure to meet it")
        left_to_us = method == "auto" and not (options.asks_for_probes or eps or any(settings.values()))
        exact = method == "exact" or runner.once(lambda: left_to_us and is_faster(runner.source))
        options = replace(options, check_degree=lambda degree: methods.settle(method, degree, exact, **settings))

        def density(options: Options) -> Density[Moments]:
            if resolution is None:  # else the degree is not known yet
                runner.meanwhile(partial(methods.prepare, method, options.degree, **settings))
            record = diagonalise(runner, options) if exact else estimate_moments(runner, options, method == "slq")
            return Moments(record).density(method, delta=delta, **settings)

        if eps is None or exact:
            options.check_degree(1 if resolution else options.degree)
            return density(options)
        return _to_accuracy(runner, options, eps, delta, density)


def _to_accuracy(
    runner: Runner, options: Options, eps: float, delta: float, density: Callable[[Options], Density]
) -> Density[Moments]:
    source = runner.source
    if not source.exact:
        raise ValueError("eps needs exact products, as inexact ones give only an estimate of the error; set degree")
    degree, probes = plan.plan(eps, delta, source.n)
    capacity = runner.capacity(float(degree) * probes / 2)
    plan.refuse_absurd(eps, degree, probes, source.entries + _VECTOR_WORK * source.n, capacity)

    while True:
        try:
            options.check_degree(degree)
        except ValueError as error:
            raise ValueError(f"eps={eps:g} needs degree {degree:,} and {probes:,} probes: {error}") from None
        result = density(replace(options, degree=degree, probes=probes))
        if runner.once(lambda: result.error_bound <= eps * centre_and_radius(result.bounds)[1]):  # noqa: B023
            return result
        degree *= 2  # a solver fell short of the plan; the probes stay the same, so the chance of failure does too
