"""The entry points for results that are resolved by row, by vector or by operator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._algorithms.measurement import Runner
from .._algorithms.near_end import Misfit
from .._algorithms.resolved.diagonal import row_values
from .._algorithms.resolved.elements import local_moments, weighted_moments
from .._base.checks import positive
from .._base.choices import Backend, Kernel, Probing
from .._base.common import Bounds, Ends, Floats, PathLike, centre_and_radius
from .._base.docstrings import with_shared_docs
from .._base.messages import try_any_of
from .._base.options import Arguments, Execution, Options, require_memory_for_moments
from .._operators.accept import accept_operators
from .._operators.starts import accept_start_vectors, digest
from .._reconstruct.errors.report import higher_degree
from .._results import arguments, functions, row_errors
from .._results.diagonal import Diagonal
from .._results.spectra import Spectra
from .._runtime.session import session
from .._series import expansion
from .._series.damping import kernel_weights
from .._series.expansion import real_columns

_ROW_PROBES = 64  # no mean over rows lowers their noise, so they take more than a density does
_SMALL_STEP = 2e7  # all unit vectors are the default if one step on them takes no more multiply-adds
_VECTOR_WORK = 16  # the multiply-adds for each row of such a step, beside those of the product
_GAUSSIAN_TOLERANCE = {True: 1e-14, False: 1e-4}
"""The tolerance of a Gaussian's series, by whether the trace is exact. Beside noise, less will do."""
_GAUSSIAN_DEGREE = 7  # times half-width / broadening, the degree at which a Gaussian's root has converged


@with_shared_docs
def local(
    A: Any,
    where: Any,
    *,
    left: Any = None,
    degree: int | None = None,
    resolution: float | None = None,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    memory: float | None = None,
) -> Spectra:
    """Compute the local density <v|delta(x - A)|v> at chosen rows or vectors.

    It takes no random probes, and so has no noise.

    Parameters
    ----------
    {A}
    where : array_like or sparse matrix
        Row numbers, or vectors v as columns. Plane waves give a spectral function.
    left : array_like or sparse matrix, optional
        Likewise vectors u, for <u|delta(x - A)|v>. A single one on either side goes with all on the other.
    {degree}
    {resolution}
    {run options}

    Returns
    -------
    Spectra
        A density for each row or vector.

    Raises
    ------
    {run errors}
        Also if a row is out of range, a vector has the wrong length, or the products are inexact.

    Examples
    --------
    >>> chain = np.eye(400, k=1) + np.eye(400, k=-1)
    >>> gpusde.local(chain, [0, 200], degree=200).green(3).real.round(6).tolist()  # at its end, and inside
    [0.381966, 0.447214]
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, degree, resolution=resolution)
    with session(A, given, warns_of_lost_gradient=True) as (runner, options):
        right = accept_start_vectors("where", where, runner.source.n)
        other = None if left is None else accept_start_vectors("left", left, runner.source.n)
        elements = local_moments(runner, options, right, other)
        labels = right.labels
        if other is not None:
            pairs = np.broadcast(np.array(other.labels), np.array(right.labels))
            labels = [f"{u}, {v}" for u, v in pairs]
        return Spectra(*elements, labels)


@with_shared_docs
def weighted(
    A: Any,
    operator: Any,
    *,
    degree: int | None = None,
    probes: int | None = None,
    resolution: float | None = None,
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
) -> Spectra:
    """Estimate the density under an operator O, which is tr O delta(x - A) and integrates to tr O.

    Parameters
    ----------
    {A}
    operator : matrix, array_like or list
        O, or a list of them. Each is any kind of matrix, or a diagonal as n numbers. Unless it is Hermitian, its
        density may be complex.
    {degree}
    {probes}
    {resolution}
    {probing}
    {run options}

    Returns
    -------
    Spectra
        A density for each operator.

    Raises
    ------
    {run errors}
        Also if an operator has the wrong shape, or the products are inexact.

    Examples
    --------
    >>> spin = gpusde.weighted(np.diag([-1.0, 1.0]), np.diag([1.0, -1.0]))
    >>> spin.trace(lambda x: x).value.round(6).tolist()
    [-2.0]
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, degree, probes, resolution, probing=probing)
    with session(A, given, warns_of_lost_gradient=True) as (runner, options):
        operators = accept_operators("operator", operator, runner.source)
        return Spectra(*weighted_moments(runner, options, operators), list(operators))


@with_shared_docs
def diagonal(
    A: Any,
    f: Callable[[Any], Any],
    *,
    degree: int | None = None,
    probes: int | None = None,
    kernel: Kernel = "none",
    probing: Probing | None = None,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    memory: float | None = None,
) -> Diagonal:
    """Estimate f(A)_ii for every row i, such as a charge density or a network's centralities.

    Parameters
    ----------
    {A}
    {f}
        It must be finite from the lowest eigenvalue to the highest.
    degree : int, optional
        The degree of f's Chebyshev series. By default it is as high as it takes to converge, up to 4096.
    {row probes}
    kernel : {"none", "jackson", "jackson-paper", "lorentz"}, default "none"
        A damping with which to smooth an f that jumps. The `error` covers its blur.
    {row probing}
    {run options}

    Returns
    -------
    Diagonal
        A `value`, `stderr` and `error` for each row.

    Raises
    ------
    {run errors}
        Also if f is not finite within the bounds, or the products are inexact.

    Examples
    --------
    >>> gpusde.diagonal(np.array([[0.0, 1.0], [1.0, 0.0]]), np.exp).value.round(6).tolist()  # cosh 1
    [1.543081, 1.543081]
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, degree, probes, probing=probing)
    with session(A, given, warns_of_lost_gradient=True) as (runner, options):
        options = _for_rows(runner, options, probes, probing)
        if not callable(f):
            raise TypeError(f"f must be a function, such as numpy.exp, not {f!r}")
        kernel_weights(kernel, 1)
        require_memory_for_moments(options.degree, 1)

        def misfit(bounds: Bounds) -> float:
            found = functions.Function(f, bounds).misfit(max(options.degree, functions.MAX_DEGREE))
            # A kernel's blur depends on the bounds, so under one they move only if they must.
            return found if kernel == "none" or found == math.inf else 0.0

        try:
            if kernel == "none":
                return _plain_diagonal(runner, options, f, degree and options.degree, misfit)
            return _smoothed_diagonal(runner, options, f, kernel, misfit)
        except functions.NotFiniteError as error:
            raise ValueError(
                f"{error} Lanczos could not show that the spectrum stays clear of that point. If it does, pass a "
                "known end, as in bounds=(low, None); otherwise shift the matrix, or change f there."
            ) from None


def _plain_diagonal(
    runner: Runner, options: Options, f: Callable[[Any], Any], degree: int | None, misfit: Misfit
) -> Diagonal:
    """Return the diagonal of f's undamped series, by way of f's square root if f is steep and positive."""

    def expand(bounds: Bounds) -> tuple[expansion.Series, bool]:
        function = functions.Function(f, bounds)
        plain = function.expand(degree)
        root = None if degree else function.root_if_steep(runner.inspection.mean)
        return (plain, False) if root is None else (root, True)

    rows = row_values(runner, options, {"diagonal": "none"}, expand, misfit)
    function = functions.Function(f, rows.run.bounds)
    reached = rows.run.degree

    def unresolved() -> str:
        if function.gains_from_degree(reached):
            return try_any_of(higher_degree(reached), "a smoother f")
        beside = " If the spectrum stays clear of it, pass that end, as in bounds=(low, None)." * function.has_a_pole
        cause = "It has a jump or a pole among the eigenvalues or right beside them."
        return f"{cause} {function.advice_on_smoothing}{beside}"

    return row_errors.checked_diagonal(runner, rows, function.shape, unresolved)


def _smoothed_diagonal(
    runner: Runner, options: Options, f: Callable[[Any], Any], kernel: str, misfit: Misfit
) -> Diagonal:
    """Return the diagonal of f under a kernel, with the blur measured beside it."""
    saved = runner.saved_job().get("variant")

    def expand(bounds: Bounds) -> tuple[expansion.Series, bool]:
        function = functions.Function(f, bounds)
        smoothed, blur = function.smoothed(function.expand(options.degree), kernel)
        # A checkpoint may have no totals for the blur, whose largest value must then stand in for it.
        if saved is not None and saved[1] == len(real_columns(smoothed.coefficients).T):
            return smoothed._replace(errors=blur.sizes), False
        return expansion.side_by_side(smoothed, blur), False

    rows = row_values(runner, options, {"diagonal": kernel}, expand, misfit)
    function = functions.Function(f, rows.run.bounds)
    if function.has_a_pole:
        runner.warn(f"f has a pole within the bounds, which no kernel tames. {function.advice_on_smoothing}")
    return row_errors.smoothed_diagonal(rows, function.shape)


@with_shared_docs
def local_map(
    A: Any,
    x: ArrayLike,
    *,
    broadening: float,
    degree: int | None = None,
    probes: int | None = None,
    probing: Probing | None = None,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    memory: float | None = None,
) -> Diagonal:
    """Estimate the local density of every row, at one energy or a few.

    Parameters
    ----------
    {A}
    {x}
    broadening : float
        The standard deviation of the Gaussian under which the density is taken.
    degree : int, optional
        The degree of the Gaussian's Chebyshev series. By default it is as high as it takes to converge.
    {row probes}
    {row probing}
    {run options}

    Returns
    -------
    Diagonal
        The densities, which are never negative, with the shape (n,) or (n, len(x)).

    Raises
    ------
    {run errors}
        Also if x holds no finite energy, or the products are inexact.

    Examples
    --------
    >>> gpusde.local_map(np.diag([0.0, 5.0]), 0, broadening=1).value.round(3).tolist()
    [0.399, 0.0]
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, degree, probes, probing=probing)
    with session(A, given, warns_of_lost_gradient=True) as (runner, options):
        options = _for_rows(runner, options, probes, probing)
        energies = arguments.numbers("x", x)
        width = positive("broadening", broadening)
        if not energies.size or not np.isfinite(energies).all():
            raise ValueError("x must hold one or more finite energies")
        height = (2 * np.pi) ** -0.25 / math.sqrt(width)

        def root(points: Floats) -> Floats:
            """Return the Gaussian's root.

            The mean of |root(A) r|^2 has far less noise than that of conj(r) gaussian(A) r.
            """
            with np.errstate(over="ignore"):
                return height * np.exp(-(((points[:, None] - energies.ravel()) / width) ** 2) / 4)

        def expand(bounds: Bounds) -> tuple[expansion.Series, bool]:
            enough = _GAUSSIAN_DEGREE * (centre_and_radius(bounds)[1] / width + 2)
            require_memory_for_moments(
                int(min(enough, 1e18)) if degree is None else options.degree, options.probes * energies.size
            )
            if degree is not None:
                return expansion.expand(root, bounds, options.degree), True
            tolerance = _GAUSSIAN_TOLERANCE[options.probes >= runner.source.n]
            return expansion.shortest(root, bounds, tolerance, int(enough)), True

        guess = options if degree else replace(options, degree=4 * options.degree)
        rows = row_values(runner, guess, {"map": digest(energies), "broadening": width}, expand)
        # Where no eigenvalue is near an energy, the map is what the root's own errors leave.
        harmless = row_errors.HARMLESS * height * (rows.series.errors + row_errors.series_rounding(rows))
        return row_errors.checked_diagonal(runner, rows, energies.shape, lambda: "Leave the degree out.", harmless)


def _for_rows(runner: Runner, options: Options, probes: int | None, probing: str | None) -> Options:
    """Return the options with the defaults for a value in every row: more probes, and colors where they can be had."""
    source = runner.source
    is_small = not source.is_function and source.n * (source.entries + _VECTOR_WORK * source.n) <= _SMALL_STEP
    count = options.probes if probes is not None else source.n if is_small else _ROW_PROBES
    return replace(options, probes=count, colored=source.can_be_colored if probing is None else options.colored)
