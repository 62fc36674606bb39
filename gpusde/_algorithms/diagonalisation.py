"""All eigenvalues by LAPACK, for a matrix that is small enough."""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._backends.multiplier import Multiplier
from .._base.common import Array, Bounds, Ends, Floats, centre_and_radius, to_host
from .._base.options import Options, check_seed, require_memory_for_moments
from .._base.resources import free_memory, require_memory
from .._operators import discs
from .._operators.refusals import not_finite
from .._operators.source import Source
from .._record.bulk import DiagonalisedBulk
from .._record.record import Origin, Record
from .._series.moments import atom_moments
from .bounds import given_bounds_error, min_margin, with_given_ends
from .inspection import Inspection, require_same_matrix
from .measurement import Runner
from .outliers.deflation import require_a_bulk
from .small_rows import small_row_norm

_MAX_FAST = {"f": 1500, "c": 1000}
"""The real and the complex n up to which LAPACK beats a default run and its solver."""
_MAX_FEASIBLE = 4000  # diagonalising so many rows takes some ten seconds
_COPIES = 3  # memory is needed for the dense matrix, its symmetrised form, and a temporary
_NO_DIGIT_ERRORS = 10  # an eigenvalue within so many errors of 0 has lost its first digit
_EPSILON = float(np.finfo(float).eps)


def is_faster(source: Source, options: Options) -> bool:
    """Tell whether diagonalising is faster than a default run of probes, and is within the user's memory limit."""
    is_small = source.n <= _MAX_FAST[source.dtype.kind] and _bytes_needed(source) <= options.memory
    return _is_stored_here(source) and is_small


def _bytes_needed(source: Source) -> int:
    return _COPIES * np.result_type(source.dtype, np.float64).itemsize * source.n**2


def is_feasible(runner: Runner) -> bool:
    """Tell whether diagonalising can serve as a last resort, for a runner that is prepared."""
    source = runner.source
    is_double = np.finfo(runner.engine.dtype).bits == 64
    fits_in_memory = _bytes_needed(source) < min(free_memory(), runner.engine.allowance.limit)
    return runner.broadcast(
        lambda: _is_stored_here(source) and source.n <= _MAX_FEASIBLE and is_double and fits_in_memory
    )


def _is_stored_here(source: Source) -> bool:
    is_stored = source.stored is not None and source.exact and not source.is_function
    return is_stored and source.partition.is_whole and not source.on_device


def diagonalise(runner: Runner, options: Options, previous: Record | None = None) -> Record:
    """Return a record that has all eigenvalues, and their moments. The eigenvalues of `previous` are reused."""
    source = runner.source
    dtype = np.result_type(source.dtype, np.float64)
    if previous is None:
        _refuse_what_cannot_work(source, options.memory)
        require_a_bulk(options.outliers, source.n)
    runner.prepare(1, dtype)
    require_same_matrix(previous, source, runner.inspection)
    if previous is not None and isinstance(previous.bulk, DiagonalisedBulk):
        bulk = previous.bulk
        bulk = replace(bulk, samples=_moments(bulk.eigenvalues, bulk.bounds, options.degree))
        return replace(previous, origin=previous.origin._replace(degree_asked=options.degree), bulk=bulk)
    return runner.broadcast(lambda: _record(runner.engine, runner.inspection, options))


def _record(engine: Engine, inspection: Inspection, options: Options) -> Record:
    """Diagonalise the matrix, and return its record."""
    eigenvalues, error = _eigenvalues(engine, inspection)
    bounds = _bounds(engine.source, eigenvalues, error, options.bounds)
    error = max(error, bounds[0] - eigenvalues[0], eigenvalues[-1] - bounds[1])
    has_lost_digits = (np.abs(eigenvalues) <= _NO_DIGIT_ERRORS * error).any()
    row_norm = small_row_norm(engine, inspection.precision) if has_lost_digits else None
    degree = options.degree_for(bounds)
    origin = Origin(
        seed=check_seed(options.seed),
        backend=engine.name,
        dtype=engine.dtype.name,
        fingerprint=inspection.fingerprint,
        degree_asked=degree,
        bounds_given=options.given_ends,
        outliers_asked=options.outliers,
        products=engine.products_taken,
    )
    eigenvalues = eigenvalues.clip(*bounds)
    bulk = DiagonalisedBulk(
        samples=_moments(eigenvalues, bounds, degree),
        bounds=bounds,
        n=engine.source.n,
        rounding=float(error) / centre_and_radius(bounds)[1],
        eigenvalues=eigenvalues,
    )
    return Record(origin, bulk, small_row_norm=row_norm)


def _refuse_what_cannot_work(source: Source, limit: float) -> None:
    if not source.exact:
        raise ValueError("method='exact' needs exact products; with inexact ones use 'mm', 'maxent' or 'kpm'")
    if not source.partition.is_whole:
        raise ValueError("method='exact' needs the whole matrix in one place, so it contradicts a RowBlock")
    needed = _bytes_needed(source)
    if needed > limit:
        raise MemoryError(f"method='exact' forms the whole matrix. Pass memory={needed:_} or more, or another method.")
    require_memory(needed, f"method='exact' at n = {source.n:,}, unlike the other methods,")


def _moments(eigenvalues: Floats, bounds: Bounds, degree: int) -> Floats:
    """Return the eigenvalues' own moments, as a single sample."""
    require_memory_for_moments(degree, 1)
    centre, radius = centre_and_radius(bounds)
    points = ((eigenvalues - centre) / radius).clip(-1, 1)
    return atom_moments(points, np.ones(len(points)), degree)[None] / len(points)


def _dense(engine: Engine) -> Array:
    """Return the matrix as a new dense array on the host, from its entries or else from its products."""
    source = engine.source
    stored = source.on_host(engine.dtype)
    if stored is not None:
        return stored.toarray() if sp.issparse(stored) else stored.copy()
    matrix = np.empty((source.n, source.n), engine.dtype)
    multiply = Multiplier(engine)
    engine.products_taken += source.n
    for start in range(0, source.n, engine.product.max_width):
        columns = range(start, min(start + engine.product.max_width, source.n))
        panel = engine.zeros(len(columns))
        engine.fill(panel, Probes.units(columns))
        matrix[:, start : columns.stop] = to_host(multiply(engine.read(panel, len(columns))))
    return matrix


def _eigenvalues(engine: Engine, inspection: Inspection) -> tuple[Floats, float]:
    """Return all eigenvalues, and how far rounding may have moved one. Those within that distance of 0 are 0."""
    matrix = _dense(engine)
    if not np.isfinite(matrix).all():
        raise not_finite(engine.source)
    diagonal = matrix.diagonal().real
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        values = np.sort(diagonal)
        roundings = 0.0
    else:
        matrix /= 2
        matrix += matrix.conj().T
        values = scipy.linalg.eigvalsh(matrix.T, overwrite_a=True, check_finite=False, driver="ev")
        roundings = 4 + np.sqrt(len(values))  # LAPACK's errors add up like a random walk
    if not np.isfinite(4 * values).all():
        raise not_finite(engine.source)
    of_products = inspection.precision if inspection.precision > _EPSILON else 0.0
    error = float(np.abs(values).max() * (roundings * _EPSILON + of_products))
    return np.where(np.abs(values) <= error, 0.0, values), error


def _bounds(source: Source, eigenvalues: Floats, error: float, given: Ends) -> Bounds:
    """Return bounds round the eigenvalues, with any given ends, which are refused if an eigenvalue passes them."""
    low, high = float(eigenvalues[0]), float(eigenvalues[-1])
    margin = min_margin((low, high), _EPSILON)
    estimated = low - margin - error, high + margin + error
    if not margin:
        estimated = discs.narrow(source, estimated)
    bounds = with_given_ends(estimated, given)
    # Entries in single precision have moved the eigenvalues that the user has in mind.
    allowance = error + 4 * float(np.finfo(source.dtype).eps) * (high / 2 - low / 2)
    if low < bounds[0] - allowance or high > bounds[1] + allowance or not bounds[0] < bounds[1]:
        raise given_bounds_error(given, source.dtype)
    return bounds
