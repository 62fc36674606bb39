"""A function of a matrix, as an operator that is set up once and then applied to vectors."""

import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial.chebyshev import chebder
from numpy.typing import DTypeLike, NDArray

from .._algorithms.bounds import sure_bounds
from .._algorithms.measurement import Runner
from .._algorithms.near_end import clear_of_poles
from .._algorithms.ritz import RitzRuns
from .._algorithms.vectors.common import CheckedOperator, require_one_device, require_plain_run
from .._base.checks import fraction
from .._base.choices import Backend
from .._base.common import Array, Bounds, Ends, power_of_two_near
from .._base.docstrings import with_shared_docs
from .._base.messages import try_any_of
from .._base.options import Arguments, Execution, Options
from .._operators.arrays import of_the_kind_of
from .._reconstruct.errors.budget import Budget, Term
from .._reconstruct.errors.report import higher_precision
from .._results import functions, text
from .._runtime.progress import Progress
from .._runtime.session import session
from .._series import expansion
from .._series.grid import evaluate
from .vectors import Vectors

if TYPE_CHECKING:
    import cupy

_LIKELY_PRODUCTS = 2000  # a series of a hundred terms on a few blocks, by which the backend is chosen
_DEFAULT_ROUNDINGS = 4  # by default a series ends where its tail is down to so many roundings
_BETWEEN_NODES = 1.1  # a misfit's peak exceeds its largest value at four nodes a term by less than this
_MAX_UNIT = 2.0**100  # a result in single precision that is larger or smaller by more is returned in double


@with_shared_docs
class MatrixFunction:
    """The matrix f(A) from `gpusde.matrix_function`, which ``F @ V`` applies to a vector or a block of them.

    It holds on to A, and to a copy in any other form that its backend needs.

    Attributes
    ----------
    degree : int
        The degree of f's Chebyshev series, which is the number of products for each vector.
    error : float
        A bound on the 2-norm of F - f(A), with rounding. So F @ v is off by at most this times the norm of v.
    bounds : (float, float)
        The interval on which the series follows f.
    shape : (int, int)
        The shape of A.
    dtype : numpy.dtype
        The working precision, which is complex if A or f is.

    Examples
    --------
    >>> F = gpusde.matrix_function(np.diag([1.0, 4.0]), np.sqrt)
    >>> F.error < 1e-12, F.shape
    (True, (2, 2))
    """

    def __init__(self, runner: Runner, options: Options, bounds: Bounds, series: Array, error: float) -> None:
        self._operator = CheckedOperator(runner.engine, bounds, options)
        self._unit = power_of_two_near(float(np.abs(series).max()))
        self._series = series / self._unit
        self._shows_progress = options.progress if runner.engine.first == 0 else False
        self._lock = threading.Lock()  # the operator keeps its panels between calls
        self.degree = len(series) - 1
        self.error = error
        self.bounds = bounds
        self.shape = runner.source.n, runner.source.n
        self.dtype = np.result_type(runner.engine.dtype, np.complex64 if series.dtype.kind == "c" else np.float32)

    def matvec(self, V: Any) -> "NDArray[Any] | cupy.ndarray":
        """Return f(A) V, as `@` does too. With this method, SciPy's `aslinearoperator` takes F.

        Parameters
        ----------
        V : array_like
            A vector, or a block with one in each column, real or complex. For a `RowBlock` it has this rank's rows.

        Returns
        -------
        array
            The product, in V's shape and in F's precision. It is an array of V's library, on V's device.

        Raises
        ------
        TypeError
            If V does not hold numbers.
        ValueError
            If V has the wrong shape or is not finite, or its growth shows an eigenvalue outside the bounds.
        MemoryError
            If V and the result do not fit the backend's memory.

        Examples
        --------
        >>> (gpusde.matrix_function(np.diag([1.0, 4.0]), np.sqrt) @ [1, 1]).round(9).tolist()
        [1.0, 2.0]
        """
        engine = self._operator.engine
        vectors = Vectors.of("V", V, engine.source)
        unit = vectors.unit * self._unit
        with self._lock, closing(engine), engine.active():
            block = vectors.on_backend(engine, panels=4)
            parts = 2 if block.dtype.kind == "c" and engine.dtype.kind != "c" else 1
            with closing(Progress(self._shows_progress, self.degree * parts * block.shape[1], "f(A) V")) as bar:
                self._operator.count_products = partial(bar.add, engine=engine)
                product = self._operator.apply(self._series, block)
            if not 1 / _MAX_UNIT < unit < _MAX_UNIT:
                product = product.astype(np.result_type(product.dtype, float))
            return of_the_kind_of(V, (product * unit).reshape(vectors.array.shape))

    __matmul__ = matvec

    def _summary(self) -> dict[str, str]:
        error = text.rounded_up(self.error, 2)
        return {
            "n": str(self.shape[0]),
            "degree": str(self.degree),
            "error": error,
            "bounds": text.bounds_text(self.bounds),
        }

    def __repr__(self) -> str:
        return f"MatrixFunction({', '.join(f'{name}={value}' for name, value in self._summary().items())})"

    def _repr_html_(self) -> str:
        return text.html_table(self._summary())


@with_shared_docs
def matrix_function(
    A: Any,
    f: Callable[[Any], Any],
    *,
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
) -> MatrixFunction:
    """Set up f(A) for products with vectors, as in diffusion, centralities, filters, square roots and inverses.

    It is the Chebyshev series of f on bounds that hold the spectrum. Nothing in it is random.

    Parameters
    ----------
    {A}
    f : callable
        A function of an array of points, or of one number. It may give complex values. It must be finite from the
        lowest eigenvalue to the highest.
    tol : float, optional
        The `error` that is wanted, as a share of the largest abs(f) within the bounds. By default the series is taken
        down to rounding. If it cannot be reached, a warning says why.
    {vector options}

    Returns
    -------
    MatrixFunction
        An `F` for which ``F @ V`` is f(A) V, within `F.error` times the norm of each vector.

    Raises
    ------
    {vector errors}
        Also if f has a pole or is not finite within the bounds.

    Examples
    --------
    >>> L = gpusde.graphs.laplacian(gpusde.gallery.hypercube(6).adjacency)
    >>> diffusion = gpusde.matrix_function(L, lambda x: np.exp(-3 * x))
    >>> round(float((diffusion @ np.eye(64)[0]).sum()), 9)
    1.0
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    with session(A, Arguments(execution, bounds, seed), warns_of_lost_gradient=True) as (runner, options):
        require_plain_run(runner.source, options)
        require_one_device(options)
        tol = None if tol is None else fraction("tol", tol)
        if shape := functions.Function(f, (0.5, 1.0)).shape:
            raise ValueError(f"f must give one number for each point, not an array of the shape {shape}")
        runner.prepare(_LIKELY_PRODUCTS, options.dtype, 1)
        runs = RitzRuns(runner.engine, runner.inspection)
        found = sure_bounds(runner, options, runs)
        found = clear_of_poles(runner, runs, options, lambda ends: functions.Function(f, ends).misfit(), found, 0)
        series, error = runner.broadcast(lambda: _checked_series(runner, f, found, tol))
        return MatrixFunction(runner, options, found, series, error)


def _checked_series(runner: Runner, f: Callable[[Any], Any], bounds: Bounds, tol: float | None) -> tuple[Array, float]:
    """Return f's series and its error. Refuse an f that has none, and warn if the error misses `tol`."""
    function = functions.Function(f, bounds)
    inspection = runner.inspection
    advice = (
        "Lanczos could not show that the spectrum stays clear of that point. If it does, pass a known end, as in "
        "bounds=(low, None); otherwise shift the matrix, or change f there."
    )
    try:
        series, has_converged = function.within(tol / 2 if tol else _DEFAULT_ROUNDINGS * inspection.precision)
    except functions.NotFiniteError as error:
        raise ValueError(f"{error} {advice}") from None
    if not has_converged and function.has_a_pole:
        raise ValueError(f"f has a pole within the bounds {text.bounds_text(bounds)}. {advice}")

    # Rounding adds to each step's vector, and also moves the eigenvalues along f's slope.
    coefficients = series.coefficients[:, 0]
    step_rounding = inspection.rounding(bounds)
    slope = np.abs(evaluate(chebder(np.append(coefficients, 0)), len(expansion.nodes(bounds, len(coefficients))))).max()
    rounding = functions.series_rounding_bound(coefficients, inspection.epsilon) + step_rounding * slope
    budget = Budget(noise=0, truncation=_BETWEEN_NODES * series.errors[0], rounding=rounding, bounds=0)
    share = float(budget.error) / (series.sizes[0] or 1)
    if not has_converged or share > (tol or np.inf):
        larger_tol = f"tol={text.rounded_up(2 * share, 1)}" if share < 0.4 else None
        cause = "f has a jump, a kink or a pole among the eigenvalues, or right beside them. " + try_any_of(
            "a smoother f", "a known end of the spectrum in bounds=(low, None)", larger_tol
        )
        if has_converged and budget.largest() is Term.ROUNDING:
            is_coarse = bool(inspection.matvec_relative_error)
            cause = "The rest is rounding. " + try_any_of(
                higher_precision(runner.engine.dtype.name, is_coarse), larger_tol or "a flatter f"
            )
        runner.warn(f"the series of degree {len(coefficients) - 1} may miss f by {share:.2g} of its size. {cause}")
    return coefficients, float(budget.error)
