"""The entry points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ._backends.select import choose_backend
from ._common import Ends, PathLike, centre_and_radius, fraction
from ._estimators.diagonalisation import diagonalise, is_faster
from ._estimators.options import Options, check_options
from ._estimators.run import find_team, run
from ._operators.accept import accept
from ._operators.sources import Source
from ._reconstruct import methods, plan
from ._results.density import Density
from ._results.moments import Moments
from ._team import Team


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
    team = find_team(A, comm)
    with team.together():
        options = check_options(
            degree=degree,
            probes=probes,
            resolution=resolution,
            bounds=bounds,
            seed=seed,
            backend=backend,
            dtype=dtype,
            progress=progress,
            devices=devices,
            checkpoint=checkpoint,
        )
        return Moments(run(accept(A), options, team))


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
) -> Density:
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
    team = find_team(A, comm)
    with team.together():
        delta, settings = fraction("delta", delta), {"kernel": kernel, "shift": shift, "grid": grid}
        options = check_options(
            degree=degree,
            probes=probes,
            resolution=resolution,
            bounds=bounds,
            seed=seed,
            backend=backend,
            dtype=dtype,
            progress=progress,
            devices=devices,
            checkpoint=checkpoint,
        )
        source = accept(A)
        if eps is not None:
            eps = fraction("eps", eps)
            if (degree, probes, resolution) != (None, None, None):
                raise ValueError("eps chooses the degree and the probes, so it contradicts them and resolution")
            if kernel not in (None, "jackson") or shift == "paper":
                raise ValueError("eps contradicts this kernel or shift: only KPM's defaults are sure to meet it")
        of_a_run = degree, probes, resolution, eps, dtype, checkpoint, kernel, shift, grid
        nothing_asked = method == options.backend == "auto" and all(option is None for option in of_a_run)
        exact = method == "exact" or all(team.gather(nothing_asked and is_faster(source)))

        def check_degree(degree: int) -> None:
            methods.settle(method, degree, exact, **settings)

        options = replace(options, lanczos=method == "slq", check_degree=check_degree)

        def density(options: Options) -> Density:
            record = diagonalise(source, options, team) if exact else run(source, options, team)
            return Moments(record).density(method, delta=delta, **settings)

        if eps is None or exact:
            check_degree(1 if resolution else options.degree)
            return density(options)
        return _meet(eps, density, _plan(source, options, team, eps, delta), team)


def _meet(eps: float, density: Callable[[Options], Density], options: Options, team: Team) -> Density:
    while True:
        try:
            options.check_degree(options.degree)
        except ValueError as error:
            raise ValueError(
                f"eps={eps:g} needs degree {options.degree:,} and {options.probes:,} probes: {error}"
            ) from None
        result = density(options)
        if team.gather(result.error_bound <= eps * centre_and_radius(result.bounds)[1])[0]:
            return result
        # A solver fell short of the plan. The probes stay the same, so the chance of failure does too.
        options = replace(options, degree=2 * options.degree, seed=result.moments.seed, checkpoint=None)


def _plan(source: Source, options: Options, team: Team, eps: float, delta: float) -> Options:
    if not source.exact:
        raise ValueError("eps needs exact products, as inexact ones give only an estimate of the error; set degree")
    degree, probes = plan.plan(eps, delta, source.n)
    on_gpu = choose_backend(options.backend, source, float(degree) * probes / 2) == "cupy"
    plan.refuse_absurd(eps, degree, probes, source.entries + 4 * source.n, team.size * (100 if on_gpu else 1))
    return replace(options, degree=degree, probes=probes)
