"""The density of a matrix's singular values."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .._algorithms.bounds import GivenBoundsError
from .._algorithms.diagonalisation import diagonalise
from .._algorithms.hutchinson import estimate_moments
from .._algorithms.measurement import Runner
from .._base.checks import fraction, whole_number
from .._base.choices import Backend, Kernel, Method, Shift
from .._base.common import Bounds, Ends, PathLike, centre_and_radius
from .._base.docstrings import with_shared_docs
from .._base.options import DEGREE, Arguments, Execution, Options, check_options
from .._base.resources import require_memory
from .._operators.gram import Gram, gram_of
from .._operators.source import Matrix
from .._reconstruct import methods
from .._reconstruct.quadrature import gauss_rules
from .._reconstruct.scale import Scale
from .._record.bulk import LanczosBulk, ProbedBulk
from .._record.record import Outliers, Record
from .._results.density import Density
from .._results.moments import Moments
from .._runtime.session import session
from .._series.moments import atom_moments, rescale_moments

_FAST_WORK = 2e9  # up to this m n min(m, n), LAPACK beats a default run
_COPIES = 3
"""LAPACK needs memory for so many copies of the dense matrix."""


class _Squared(Matrix):
    """A Gram matrix, as an `A`."""

    def __init__(self, gram: Gram) -> None:
        self._source = gram.source


@with_shared_docs
def singular_values(
    A: Any,
    *,
    method: Method = "auto",
    degree: int | None = None,
    probes: int | None = None,
    delta: float = 0.05,
    outliers: int | Literal["auto"] = "auto",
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
) -> Density[Moments]:
    """Estimate the density of the min(m, n) singular values of any matrix.

    The moments are those of the singular values and their negatives. A small matrix is decomposed instead.

    Parameters
    ----------
    A : matrix
        A dense or sparse matrix of any shape, or a LinearOperator that has an adjoint.
    method : {"auto", "mm", "maxent", "kpm", "exact"}, default "auto"
        How moments become a density, as for `estimate`.
    degree : int, optional
        The highest moment, 256 by default. It resolves about pi / degree of the largest singular value.
    {probes}
    {delta}
    {outliers}
    bounds : (float or None, float or None), optional
        The second is a limit to the largest singular value, which is estimated by default. The first is ignored.
    {seed}
    {backend}
    {dtype}
    {long runs}
    {kpm settings}

    Returns
    -------
    Density
        The distribution of the singular values.

    Raises
    ------
    TypeError
        If an argument has the wrong type.
    MemoryError
        If not even one vector fits beside the matrix.
    ValueError
        If the matrix is empty or not finite, its adjoint is missing or wrong, a singular value is above the
        bounds, or an option is out of range or contradicts another.

    Examples
    --------
    >>> gpusde.singular_values(np.array([[3.0, 0, 0], [0, 0, -4]])).eigenvalues().tolist()
    [3.0, 4.0]
    """
    execution = Execution(backend, dtype, progress, devices, comm, checkpoint, memory)
    given = Arguments(execution, bounds, seed, degree, probes, outliers=outliers, method=method)
    options = check_options(given)
    gram = gram_of(A)
    settings = {"kernel": kernel, "shift": shift}
    if method == "slq":
        raise ValueError("method='slq' is not offered for singular values; use 'maxent', 'mm' or 'kpm'")
    is_small = gram.stored is not None and math.prod(gram.stored.shape) * gram.source.n <= _FAST_WORK
    is_exact = method == "exact" or (method == "auto" and is_small and not (options.asks_for_probes or kernel or shift))
    even = 2 * DEGREE if degree is None else 2 * math.ceil(whole_number("degree", degree) / 2)
    methods.choose_method(method, even, is_exact, **settings)
    fraction("delta", delta)
    if is_exact:
        record = _decomposed(gram, options)
    else:
        record = _probed(gram, given._replace(degree=even // 2), options.bounds[1])
    return Moments(record).density(method, delta=delta, kernel=kernel, shift=shift)


def _probed(gram: Gram, given: Arguments, high: float | None) -> Record:
    """Run probes on the Gram matrix. `high` is any upper bound that was given for the singular values."""
    if high is not None and high <= 0:
        raise ValueError(f"the upper bound of singular values must be positive, not {high:g}")
    squared_bounds = 0, None if high is None else (high / gram.unit) ** 2
    with session(_Squared(gram), given._replace(bounds=squared_bounds)) as (runner, options):
        try:
            return _unfolded(_squares(runner, options), gram.unit)
        except GivenBoundsError:
            if high is None:
                raise
            message = f"bounds do not hold the singular values: one is above {high:g}. Leave them out."
            raise ValueError(message) from None


def _decomposed(gram: Gram, options: Options) -> Record:
    """Return a record of all singular values, by LAPACK."""
    if gram.stored is None:
        raise ValueError("method='exact' needs the matrix stored on the host; leave it out")
    dtype = np.result_type(gram.source.dtype, float)
    require_memory(_COPIES * dtype.itemsize * math.prod(gram.stored.shape), "method='exact', unlike the other methods,")
    values = scipy.linalg.svdvals((gram.stored.toarray() if sp.issparse(gram.stored) else gram.stored).astype(dtype))
    error = (4 + math.sqrt(max(gram.stored.shape))) * np.finfo(float).eps * values[0]
    with session(sp.diags_array(np.where(values > error, values, 0)), Arguments()) as (runner, _):
        record = diagonalise(runner, replace(options, bounds=(0, options.bounds[1])))
    bulk = replace(record.bulk, rounding=float(error) / centre_and_radius(record.bounds)[1])
    return replace(record, bulk=bulk, small_row_norm=None)


def _squares(runner: Runner, options: Options) -> Record:
    """Return the record of s^2, with nothing below 0, and with no Jacobi matrices, which would not be those of s."""
    runner.prepare(options.probes * options.degree / 2, options.dtype)
    if not runner.inspection.matvec_relative_error:
        return estimate_moments(runner, options)
    # Coarse products make some squares negative. A Gauss rule's nodes can be moved to 0, but it lacks the last moment.
    unbounded = replace(options, bounds=(None, options.bounds[1]), degree=options.degree + 1)
    record = estimate_moments(runner, unbounded, lanczos=True)
    bulk = record.bulk
    assert isinstance(bulk, LanczosBulk)
    old_scale = Scale(bulk.bounds)
    new_scale = Scale((max(bulk.bounds[0], 0), bulk.bounds[1]))
    samples = [
        atom_moments(new_scale.to_unit(old_scale.from_unit(nodes)).clip(-1, 1), weights / weights.sum(), options.degree)
        for nodes, weights in gauss_rules(bulk.jacobi)
    ]
    shared = {field.name: getattr(bulk, field.name) for field in fields(ProbedBulk)}
    return replace(record, bulk=replace(ProbedBulk(**shared), samples=np.array(samples), bounds=new_scale.bounds))


def _unfolded(squares: Record, unit: float) -> Record:
    """Turn the record of s^2 in (0, b^2) into that of +s and -s in (-b, b).

    Its odd moments are 0, and its even ones follow from T_2k(s / b) = T_k(2 s^2 / b^2 - 1).
    """
    bulk = squares.bulk
    top = bulk.bounds[1]
    samples = rescale_moments(bulk.samples, bulk.bounds, (0, top))
    size = bulk.n
    weights = bulk.weights
    outliers = None
    if squares.outliers is not None and weights is not None:
        small, outliers = _split_outliers(squares.outliers, bulk.bounds, unit)
        samples = replace(squares, outliers=small).samples
        size += len(small.values)
        weights = np.full(len(samples), weights.mean())
    even = np.zeros((len(samples), 2 * bulk.degree + 1))
    even[:, ::2] = samples
    if bulk.exact_trace:  # a bulk shows that by having a sample for each eigenvalue
        even = np.tile(even, (2, 1))
        weights = None if weights is None else np.tile(weights, 2)
    end = unit * math.sqrt(top)
    limit = unit * math.sqrt((bulk.limits or bulk.bounds)[1])
    unfolded = replace(
        bulk,
        samples=even,
        bounds=(-end, end),
        limits=(-limit, limit) if limit > end else None,
        n=2 * size,
        rounding=min(bulk.rounding * bulk.degree, math.sqrt(bulk.rounding)),  # the root magnifies it near 0
        weights=weights,
    )
    return replace(
        squares,
        origin=squares.origin._replace(degree_asked=2 * bulk.degree),
        bulk=unfolded,
        outliers=outliers,
        folded=True,
        small_row_norm=squares.small_row_norm and unit * math.sqrt(squares.small_row_norm),
    )


def _split_outliers(squares: Outliers, bulk_bounds: Bounds, unit: float) -> tuple[Outliers, Outliers | None]:
    """Return the squares below the bulk, and both roots of any others.

    The former go back into the bulk: their roots have few digits, and would lie inside its unfolded bounds.
    """
    is_large = squares.values > bulk_bounds[0]
    small = Outliers(squares.values[~is_large].clip(0), squares.error, (0, bulk_bounds[1]))
    large = squares.values[is_large]
    if not len(large):
        return small, None
    roots = unit * np.sqrt(large)
    end = unit * math.sqrt(squares.bounds[1])
    error = unit * squares.error / math.sqrt(max(large[0], squares.error))
    return small, Outliers(np.append(-roots[::-1], roots), error, (-end, end))
