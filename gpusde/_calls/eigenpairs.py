"""The entry point for eigenpairs."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._algorithms.bounds import sure_bounds
from .._algorithms.measurement import Runner
from .._algorithms.small_rows import small_row_norm
from .._algorithms.vectors.block_lanczos import TooManyVectorsError
from .._algorithms.vectors.common import require_one_device, require_plain_run
from .._algorithms.vectors.eigenpairs import Found, Search, default_tolerance
from .._base.checks import fraction, whole_number
from .._base.choices import Backend
from .._base.common import Bounds, Ends, centre_and_radius, to_host
from .._base.docstrings import with_shared_docs
from .._base.messages import dtype_advice, try_any_of
from .._base.options import Arguments, Execution
from .._operators.source import Matrix
from .._reconstruct.errors.report import higher_precision
from .._results import text
from .._results.eigenpairs import Eigenpairs
from .._runtime.session import session

_LIKELY_PRODUCTS = 10_000  # a hundred vectors through a filter of a hundred terms, by which the backend is chosen
_LIKELY_BLOCK = 8
_FEW_DIGITS = 0.01  # a residual above this share of a value, and of the matrix's small rows, hides what those rows do


@with_shared_docs
def eigenpairs(
    A: Any,
    *,
    window: tuple[float, float] | None = None,
    near: float | None = None,
    count: int | None = None,
    tol: float | None = None,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | None = None,
    comm: Any = None,
    checkpoint: None = None,
    memory: float | None = None,
) -> Eigenpairs:
    """Find all eigenpairs in a window, or those nearest to a point or to an end of the spectrum.

    It takes products alone, and no factorisation. Every copy of a repeated eigenvalue is found.

    Parameters
    ----------
    {A}
    window : (float, float), optional
        The closed interval whose eigenpairs are wanted. Either end may be infinite.
    near : float, optional
        The point to which the wanted eigenvalues are nearest. With -inf they are the lowest, and with inf the highest.
    count : int, optional
        How many are wanted, with `near`. If that cuts a repeated eigenvalue, any of its copies may be given.
    tol : float, optional
        The largest residual, as a share of the spectrum's half-width. By default it is about 1e-10 in double precision,
        and 1e-4 in single. If it is not reached, a warning says so.
    {vector options}

    Returns
    -------
    Eigenpairs
        The `values` in rising order, the `vectors` as columns, and their `residuals`. A window may hold none.

    Raises
    ------
    {vector errors}
        Also if the window is empty or reversed, or is given together with `near` or `count`.

    Examples
    --------
    >>> H = gpusde.gallery.lattice((12, 12)).matrix
    >>> len(gpusde.eigenpairs(H, window=(-0.1, 0.1)).values)
    22
    >>> gpusde.eigenpairs(H, near=-np.inf, count=2).values.round(3).tolist()
    [-4.0, -3.732]
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    with session(A, Arguments(execution, bounds, seed), warns_of_lost_gradient=True) as (runner, options):
        require_plain_run(runner.source, options)
        require_one_device(options)
        if (window is None) == (near is None) or (near is None) != (count is None):
            raise ValueError("pass either window=(a, b), or both near= and count=, such as near=-np.inf, count=5")
        ends = None if window is None else _window(window)
        wanted = None if ends else (_point("near", near), _count(count, runner.source.n))
        tol = None if tol is None else fraction("tol", tol)
        runner.prepare(_LIKELY_PRODUCTS, options.dtype, _LIKELY_BLOCK)
        held = sure_bounds(runner, options)
        tol = tol or default_tolerance(runner.inspection, held)
        search = Search(runner, options, held, tol)
        try:
            found = search.nearest(*wanted) if wanted else search.in_window(ends or held)
        except TooManyVectorsError as error:
            fewer = "a smaller count" if wanted else "narrower windows, one after another"
            raise MemoryError(f"{error} {try_any_of(fewer, dtype_advice(runner.engine.dtype, 32))}") from None
        _warn_of_doubts(runner, found, tol, centre_and_radius(held)[1])

        vectors = found.vectors
        if isinstance(A, Matrix) and len(found.values):
            vectors = A._original_vectors(runner.engine, vectors).copy()
        stays_on_device = runner.source.on_device or options.backend == "cupy"
        return Eigenpairs(found.values, vectors if stays_on_device else to_host(vectors), found.residuals)


def _point(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, which may be infinite, not {value!r}")
    if math.isnan(value):
        raise ValueError(f"{name} is NaN")
    return float(value)


def _window(window: Any) -> Bounds:
    if not np.iterable(window) or len(tuple(window)) != 2:
        raise TypeError(f"window must be two numbers (a, b), not {window!r}")
    low, high = (_point("an end of window", end) for end in window)
    if low > high:
        raise ValueError(f"the window ({low:g}, {high:g}) is reversed: its lower end comes first")
    if low == high:
        raise ValueError(f"the window ({low:g}, {high:g}) is empty; give it a width, or pass near={low:g} and a count")
    return low, high


def _count(count: Any, n: int) -> int:
    if whole_number("count", count) > n:
        raise ValueError(f"count={count} is more than the matrix's {n} eigenvalues")
    return int(count)


def _warn_of_doubts(runner: Runner, found: Found, tol: float, radius: float) -> None:
    """Warn if a pair may be missing, has missed the tolerance, or is lost in it."""
    share = found.residuals.max(initial=0) / radius
    larger_tol = f"tol={text.rounded_up(min(2 * max(share, tol), 0.5), 1)}"
    if not found.is_complete:
        runner.warn(
            "the search has not converged, as the eigenvalues lie too close together for it. Some may be missing, and "
            f"the residuals reach {share:.1g} of the half-width. {try_any_of(larger_tol, 'fewer pairs')}"
        )
    elif share > tol:
        is_coarse = bool(runner.inspection.matvec_relative_error)
        runner.warn(
            f"the residuals reach {share:.1g} of the half-width, and so miss tol={tol:.1g}. "
            + try_any_of(higher_precision(runner.engine.dtype.name, is_coarse), larger_tol)
        )
    elif (found.residuals > _FEW_DIGITS * np.abs(found.values)).any():
        row_norm = small_row_norm(runner.engine, runner.inspection.precision)
        if row_norm and found.residuals.max() > _FEW_DIGITS * row_norm:
            runner.warn(
                f"many rows have a norm of only {row_norm:.1g}, and the residuals reach {found.residuals.max():.1g}, "
                "so their eigenvalues are not told apart. If the other rows are huge by a penalty, take those out."
            )
