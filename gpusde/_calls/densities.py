"""The public functions for a spectral density and its moments."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from .._algorithms.diagonalisation import diagonalise, is_faster
from .._algorithms.hutchinson import estimate_moments, remove_twins
from .._algorithms.outliers.deflation import Deflator
from .._base.checks import fraction
from .._base.choices import Backend, Grid, Kernel, Method, Probing, Shift
from .._base.common import Ends, PathLike
from .._base.docstrings import with_shared_docs
from .._base.options import Arguments, Execution, Options
from .._goals.accuracy import AdaptiveDensity
from .._reconstruct import methods
from .._record.record import Record
from .._results.density import Density
from .._results.moments import Moments
from .._runtime.session import session


@with_shared_docs
def moments(
    A: Any,
    *,
    degree: int | None = None,
    probes: int | None = None,
    products: int | None = None,
    resolution: float | None = None,
    outliers: int | Literal["auto"] = "auto",
    probing: Probing = "independent",
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    memory: float | None = None,
) -> Moments:
    """Estimate the Chebyshev moments of a Hermitian matrix.

    Moment k is the mean of the Chebyshev polynomial T_k over the eigenvalues, once those are mapped to [-1, 1]. It is
    estimated by Hutchinson's method, from products of the matrix with random vectors, which are called probes.

    Parameters
    ----------
    {A}
    {degree}
    {probes}
    {products}
    {resolution}
    {outliers}
    {probing}
    {run options}

    Returns
    -------
    Moments
        The moments, from which any number of densities can be made without the matrix.

    Raises
    ------
    {run errors}

    {paper}

    Examples
    --------
    >>> gpusde.moments(np.diag([-1.0, 0.0, 1.0]), degree=2, bounds=(-1, 1)).values.round(3)
    array([1.   , 0.   , 0.333])
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, degree, probes, resolution, outliers, probing, products=products)
    with session(A, given) as (runner, options):
        remove_twins(runner)
        return Moments(estimate_moments(runner, options))


@with_shared_docs
def estimate(
    A: Any,
    *,
    method: Method = "auto",
    degree: int | None = None,
    probes: int | None = None,
    products: int | None = None,
    resolution: float | None = None,
    eps: float | None = None,
    delta: float = 0.05,
    outliers: int | Literal["auto"] = "auto",
    probing: Probing = "independent",
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    memory: float | None = None,
    kernel: Kernel | None = None,
    shift: Shift | None = None,
    grid: Grid | None = None,
) -> Density[Moments]:
    """Estimate the spectral density of a Hermitian matrix.

    It measures the `moments`, and reconstructs a density from them, with a proved bound on its error.

    Parameters
    ----------
    {A}
    {method}
    {degree}
    {probes}
    {products}
    {resolution}
    eps : float, optional
        The `error_bound` that is wanted, as a share of the half-width. It chooses the degree and the probes.
    {delta}
    {outliers}
    {probing}
    {run options}
    {kpm settings}
    {grid}

    Returns
    -------
    Density
        The distribution of the eigenvalues, with its counts, quantiles, traces and picture.

    Raises
    ------
    {run errors}

    {paper}

    Examples
    --------
    >>> rho = gpusde.estimate(np.diag(np.arange(100.0)), eps=0.02, seed=0)
    >>> rho.error_bound <= 0.02 * (rho.bounds[1] - rho.bounds[0]) / 2
    True
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(
        execution, bounds, seed, degree, probes, resolution, outliers, probing, method, eps, None, products
    )
    with session(A, given) as (runner, options):
        delta = fraction("delta", delta)
        settings = {"kernel": kernel, "shift": shift, "grid": grid}
        if eps is not None:
            eps = fraction("eps", eps)
            if (degree, probes, resolution, products) != (None, None, None, None):
                raise ValueError(
                    "eps chooses the degree and the probes, so it contradicts them, resolution and products"
                )
            if kernel not in (None, "jackson") or shift == "paper":
                raise ValueError("eps contradicts this kernel or shift: only KPM's defaults are sure to meet it")
        left_to_us = method == "auto" and not (options.asks_for_probes or eps or any(settings.values()))
        exact = method == "exact" or runner.broadcast(lambda: left_to_us and is_faster(runner.source, options))
        options = replace(options, check_degree=lambda degree: methods.choose_method(method, degree, exact, **settings))

        if not exact:
            remove_twins(runner)
        deflator = None if exact else Deflator(runner, options.outliers)

        knows_degree = resolution is None and (products is None or degree is not None)

        def run(options: Options) -> Record:
            if knows_degree and not options.is_pilot:
                runner.in_background(partial(methods.prepare, method, options.degree, **settings))
            return estimate_moments(runner, options, method == "slq", deflator=deflator)

        def density(record: Record) -> Density[Moments]:
            return Moments(record).density(method, delta=delta, kernel=kernel, shift=shift, grid=grid)

        if eps is not None and not exact:
            own_method = methods.choose_method(method, 1, exact, **settings)[0]
            return AdaptiveDensity(runner, options, eps, delta, run).meet(own_method, density)
        options.check_degree(options.degree if knows_degree else 1)
        return density(diagonalise(runner, options) if exact else run(options))
