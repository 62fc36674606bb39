"""The entry points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ._backends.select import choose_backend
from ._common import Ends, PathLike, centre_and_radius, fraction
from ._density import Density
from ._estimators.options import DEGREE, PROBES, Options, check_options
from ._estimators.run import find_team, run
from ._io import results
from ._moments import Moments
from ._operators.accept import accept
from ._operators.sources import Source
from ._reconstruct import methods, plan
from ._team import Team


def moments(
    A: Any,
    *,
    degree: int = DEGREE,
    probes: int = PROBES,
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
        degree: The highest moment. It sets the resolution, about pi / degree of the half-width.
        probes: Random vectors to average over. From n on, the trace is exact.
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

    It takes the options of `moments` (`degree` is 128 and `probes` 16 by default), and these:

    Args:
        method: "mm" (moment matching by a linear program), "maxent" (moment matching with the largest
            entropy), "kpm" (the kernel polynomial method) or "slq" (stochastic Lanczos quadrature).
            "auto" is "mm" up to degree 128, and "maxent" above.
        eps: Choose `degree` and `probes` so that `error_bound` is at most this share of the half-width.
        delta: The chance that `error_bound` fails.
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
            degree=DEGREE if degree is None else degree,
            probes=PROBES if probes is None else probes,
            bounds=bounds,
            seed=seed,
            backend=backend,
            dtype=dtype,
            progress=progress,
            devices=devices,
            checkpoint=checkpoint,
        )
        options, source = replace(options, lanczos=method == "slq"), accept(A)
        if eps is not None:
            if degree is not None or probes is not None:
                raise ValueError("eps chooses the degree and the probes, so it contradicts giving either")
            if kernel not in (None, "jackson") or shift == "paper":
                raise ValueError("eps contradicts this kernel or shift: only KPM's defaults are sure to meet it")
            options = _plan(source, options, team, eps := fraction("eps", eps), delta)
        while True:
            try:
                methods.settle(method, options.degree, **settings)
            except ValueError as error:
                if eps is None:
                    raise
                raise ValueError(
                    f"eps={eps:g} needs degree {options.degree:,} and {options.probes:,} probes: {error}"
                ) from None
            density = Moments(run(source, options, team)).density(method, delta=delta, **settings)
            if eps is None or team.gather(density.error_bound <= eps * centre_and_radius(density.bounds)[1])[0]:
                return density
            # A solver fell short of the plan. The probes stay the same, so the chance of failure does too.
            options = replace(options, degree=2 * options.degree, seed=density.moments.seed, checkpoint=None)


def _plan(source: Source, options: Options, team: Team, eps: float, delta: float) -> Options:
    if not source.exact:
        raise ValueError("eps needs exact products, as inexact ones give only an estimate of the error; set degree")
    degree, probes = plan.plan(eps, delta, source.n)
    on_gpu = choose_backend(options.backend, source, float(degree) * probes / 2) == "cupy"
    plan.refuse_absurd(eps, degree, probes, source.entries + 4 * source.n, team.size * (100 if on_gpu else 1))
    return replace(options, degree=degree, probes=probes)


def load(path: PathLike) -> Density | Moments:
    """Read what `Density.save` or `Moments.save` wrote, in this release or any earlier one."""
    record, header, arrays = results.read(path)
    if header["kind"] == "moments":
        return Moments(record)
    try:
        return Density._restore(Moments(record), header, arrays)
    except (KeyError, TypeError) as error:
        raise results.damaged(path, error) from error
