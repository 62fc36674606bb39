"""The entry points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._algorithms.diagonalisation import diagonalise, is_faster
from .._algorithms.hutchinson import estimate_moments, remove_twins
from .._algorithms.measurement import Runner
from .._algorithms.outliers.deflation import Deflator
from .._base.checks import fraction
from .._base.common import Ends, PathLike
from .._base.options import Arguments, Execution, Options
from .._goals.accuracy import AdaptiveDensity
from .._goals.determinant import log_determinant
from .._goals.traces import AdaptiveTrace
from .._reconstruct import methods
from .._reconstruct.traces.trace import Trace
from .._record.record import Record
from .._results.density import Density
from .._results.moments import Moments
from .._runtime.session import session


def moments(
    A: Any,
    *,
    degree: int | None = None,
    probes: int | None = None,
    resolution: float | None = None,
    outliers: int | str = "auto",
    probing: str = "independent",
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
        outliers: How many of the eigenvalues farthest from the bulk to find exactly, so that the degree is spent
            on the rest. "auto" takes those that narrow it enough, unless both bounds are given.
        probing: "independent", or "colored" for a sparse matrix: less noise, but a looser proved bound.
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
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint)
    given = Arguments(execution, bounds, seed, degree, probes, resolution, outliers, probing)
    with session(A, given) as (runner, options):
        remove_twins(runner)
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
    outliers: int | str = "auto",
    probing: str = "independent",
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
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint)
    given = Arguments(execution, bounds, seed, degree, probes, resolution, outliers, probing, method, eps)
    with session(A, given) as (runner, options):
        delta, settings = fraction("delta", delta), {"kernel": kernel, "shift": shift, "grid": grid}
        if eps is not None:
            eps = fraction("eps", eps)
            if (degree, probes, resolution) != (None, None, None):
                raise ValueError("eps chooses the degree and the probes, so it contradicts them and resolution")
            if kernel not in (None, "jackson") or shift == "paper":
                raise ValueError("eps contradicts this kernel or shift: only KPM's defaults are sure to meet it")
        left_to_us = method == "auto" and not (options.asks_for_probes or eps or any(settings.values()))
        exact = method == "exact" or runner.broadcast(lambda: left_to_us and is_faster(runner.source))
        options = replace(options, check_degree=lambda degree: methods.settle(method, degree, exact, **settings))

        if not exact:
            remove_twins(runner)
        deflator = None if exact else Deflator(runner, options.outliers)

        def run(options: Options) -> Record:
            if resolution is None and not options.is_pilot:  # with a resolution, the degree is not known yet
                runner.in_background(partial(methods.prepare, method, options.degree, **settings))
            return estimate_moments(runner, options, method == "slq", deflator=deflator)

        def density(record: Record) -> Density[Moments]:
            return Moments(record).density(method, delta=delta, **settings)

        if eps is not None and not exact:
            own_method = methods.settle(method, 1, exact, **settings)[0]
            return AdaptiveDensity(runner, options, eps, delta, run).meet(own_method, density)
        options.check_degree(1 if resolution else options.degree)
        return density(diagonalise(runner, options) if exact else run(options))


def trace(
    A: Any,
    f: Callable[[Any], Any],
    *,
    rtol: float = 0.01,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: str = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | str | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
) -> Trace:
    """The sum of f over the eigenvalues, from as much work as it takes to bring `.error` within `rtol` of it.

    If that cannot be done, it warns and returns its best value. f is as for `Density.trace`, and the other
    options are those of `moments`.

    >>> round(trace(np.diag([1.0, 2.0, 4.0]), lambda x: 1 / x).value, 6)
    1.75
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint)
    given = Arguments(execution, bounds, seed, rtol=rtol)
    with session(A, given, warns_of_lost_gradient=True) as (runner, options):
        if not callable(f):
            raise TypeError(f"f must be a function, such as numpy.log, not {f!r}")
        return AdaptiveTrace(runner, options, f, _checked_request(runner, rtol)).run()


def logdet(
    A: Any,
    *,
    rtol: float = 0.01,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: str = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | str | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
) -> Trace:
    """The logarithm of the determinant, as `trace` gives it. A matrix that is not positive definite is refused.

    >>> round(float(np.exp(logdet(np.array([[2.0, 1.0], [1.0, 4.0]])).value)), 6)
    7.0
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint)
    given = Arguments(execution, bounds, seed, rtol=rtol)
    with session(A, given, warns_of_lost_gradient=True) as (runner, options):
        return log_determinant(runner, options, _checked_request(runner, rtol))


def _checked_request(runner: Runner, rtol: float) -> float:
    if not runner.source.exact:
        raise ValueError("Lanczos needs exact products; with inexact ones use gpusde.estimate(A).trace(f)")
    return fraction("rtol", rtol)
