"""The public functions for a trace to a relative error."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from .._algorithms.measurement import Runner
from .._base.checks import fraction
from .._base.choices import Backend
from .._base.common import Ends, PathLike
from .._base.docstrings import with_shared_docs
from .._base.options import Arguments, Execution
from .._goals.determinant import log_determinant
from .._goals.traces import AdaptiveTrace
from .._reconstruct.traces.trace import Trace
from .._runtime.session import session


@with_shared_docs
def trace(
    A: Any,
    f: Callable[[Any], Any],
    *,
    rtol: float = 0.01,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    memory: float | None = None,
) -> Trace:
    """Estimate the sum of f over the eigenvalues, to a relative error.

    It raises the degree and the probes until the error is small enough. A small stored matrix is diagonalised.
    A polynomial f of a low degree takes only half that degree in products for each probe.

    Parameters
    ----------
    {A}
    {f}
    {rtol}
    {run options}

    Returns
    -------
    Trace
        The estimate of tr f(A), with its `value`, `stderr` and `error`.

    Raises
    ------
    {run errors}
        Also if f is not finite on the spectrum, or the products are inexact.

    Examples
    --------
    >>> round(gpusde.trace(np.diag([1.0, 2.0, 4.0]), lambda x: 1 / x).value, 6)
    1.75
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, rtol=rtol)
    with session(A, given, warns_of_lost_gradient=True) as (runner, options):
        if not callable(f):
            raise TypeError(f"f must be a function, such as numpy.log, not {f!r}")
        return AdaptiveTrace(runner, options, f, _checked_rtol(runner, rtol)).run()


@with_shared_docs
def logdet(
    A: Any,
    *,
    rtol: float = 0.01,
    bounds: Ends | None = None,
    seed: int | np.random.Generator | None = None,
    backend: Backend = "auto",
    dtype: DTypeLike | None = None,
    progress: bool | None = None,
    devices: Sequence[int] | Literal["all"] | None = None,
    comm: Any = None,
    checkpoint: PathLike | None = None,
    memory: float | None = None,
) -> Trace:
    """Estimate the logarithm of a positive definite matrix's determinant, to a relative error.

    Parameters
    ----------
    {A}
    {rtol}
    {run options}

    Returns
    -------
    Trace
        The estimate of log det A, with its `value`, `stderr` and `error`.

    Raises
    ------
    {run errors}
        Also if the matrix is not positive definite, or the products are inexact.

    Examples
    --------
    >>> round(float(np.exp(gpusde.logdet(np.array([[2.0, 1.0], [1.0, 4.0]])).value)), 6)
    7.0
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, rtol=rtol)
    with session(A, given, warns_of_lost_gradient=True) as (runner, options):
        return log_determinant(runner, options, _checked_rtol(runner, rtol))


def _checked_rtol(runner: Runner, rtol: float) -> float:
    """Return `rtol`, or refuse a call that could not reach any."""
    if not runner.source.exact:
        raise ValueError("Lanczos needs exact products; with inexact ones use gpusde.estimate(A).trace(f)")
    return fraction("rtol", rtol)
