"""All eigenvalues by LAPACK, for a matrix that is small enough."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._common import Array, Bounds, Ends, Floats, centre_and_radius, to_host
from .._operators import discs
from .._operators.accept import not_finite, on_host
from .._operators.sources import Csr, Dense, Source
from .._record import Record, atom_moments
from .._resources import require_memory
from .._team import Team
from .bounds import least_margin, missed, with_given_ends
from .inspection import Inspection
from .options import Options, check_seed
from .preparation import agree_on_matrix, prepare_engines

_LARGEST_FAST = {"f": 1500, "c": 1000}  # real and complex n up to which LAPACK beats a default run and its solver
_COPIES = 3  # of the dense matrix: itself, its symmetrised form, and a temporary
_EPSILON = float(np.finfo(float).eps)


def is_faster(source: Source) -> bool:
    stored_here = isinstance(source, Csr | Dense) and not source.halo and not source.on_device
    return stored_here and source.n <= _LARGEST_FAST[source.dtype.kind]


def diagonalise(source: Source, options: Options, team: Team, known: Record | None = None) -> Record:
    """A record whose moments are the eigenvalues' own. Those of `known`, an earlier record, are reused."""
    dtype = np.result_type(source.dtype, np.float64)
    if known is None:
        _refuse_what_cannot_work(source, options, dtype.itemsize)
    with ExitStack() as cleanup:
        engines, found = prepare_engines(source, replace(options, dtype=dtype, degree=2, probes=1), team, cleanup)
        found = agree_on_matrix(source, found, team, known)
        if known is not None and known.eigenvalues is not None:
            return _with_moments(known, known.eigenvalues, options.degree)
        with engines[0].active():
            eigenvalues, error = team.gather(_eigenvalues(engines[0], found) if team.rank == 0 else None)[0]
    bounds = _bounds(source, eigenvalues, error, options.bounds)
    error = max(error, bounds[0] - eigenvalues[0], eigenvalues[-1] - bounds[1])
    record = Record(
        samples=np.empty((1, 0)),
        bounds=bounds,
        n=source.n,
        seed=team.gather(check_seed(options.seed))[0],
        backend=engines[0].name,
        dtype=dtype.name,
        bounds_given=(options.bounds[0] is not None, options.bounds[1] is not None),
        rounding=float(error) / centre_and_radius(bounds)[1],
        degree_asked=options.degree,
        fingerprint=found.fingerprint,
    )
    return _with_moments(record, eigenvalues.clip(*bounds), options.degree_for(bounds))


def _refuse_what_cannot_work(source: Source, options: Options, itemsize: int) -> None:
    if not source.exact:
        raise ValueError("method='exact' needs exact products; with inexact ones use 'mm', 'maxent' or 'kpm'")
    if source.halo:
        raise ValueError("method='exact' needs the whole matrix on one rank, so it contradicts a RowBlock")
    if options.checkpoint:
        raise ValueError("method='exact' cannot stop half way, so it contradicts a checkpoint; drop one of them")
    require_memory(_COPIES * itemsize * source.n**2, f"method='exact' at n = {source.n:,}, unlike the other methods,")


def _with_moments(record: Record, eigenvalues: Floats, degree: int) -> Record:
    require_memory(48 * degree, f"degree {degree}")
    centre, radius = centre_and_radius(record.bounds)
    points = ((eigenvalues - centre) / radius).clip(-1, 1)
    moments = atom_moments(points, np.ones(record.n), degree) / record.n
    return replace(record, samples=moments[None], degree_asked=degree, eigenvalues=eigenvalues)


def _dense(engine: Engine) -> Array:
    """A new host array."""
    source = engine.source
    if (stored := on_host(source, engine.dtype)) is not None:
        return stored.toarray() if sp.issparse(stored) else np.array(stored, engine.dtype)
    matrix = np.empty((source.n, source.n), engine.dtype)
    for start in range(0, source.n, engine.widest()):
        columns = range(start, min(start + engine.widest(), source.n))
        (panel,) = engine.panels(len(columns), 1)
        engine.fill(panel, Probes.units(columns))
        matrix[:, start : columns.stop] = to_host(engine.product(panel))
    return matrix


def _eigenvalues(engine: Engine, found: Inspection) -> tuple[Floats, float]:
    """And how far rounding may have moved one. Those that it may have moved from 0 are 0."""
    matrix = _dense(engine)
    if not np.isfinite(matrix).all():
        raise not_finite(engine.source)
    diagonal = matrix.diagonal().real
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        values, roundings = np.sort(diagonal), 0.0
    else:
        matrix /= 2
        matrix += matrix.conj().T
        values = scipy.linalg.eigvalsh(matrix.T, overwrite_a=True, check_finite=False, driver="ev")
        roundings = 4 + np.sqrt(len(values))  # LAPACK's errors add up like a random walk
    if not np.isfinite(4 * values).all():
        raise not_finite(engine.source)
    error = float(np.abs(values).max() * (roundings * _EPSILON + (found.epsilon if found.epsilon > _EPSILON else 0)))
    return np.where(np.abs(values) <= error, 0.0, values), error


def _bounds(source: Source, eigenvalues: Floats, error: float, given: Ends) -> Bounds:
    low, high = float(eigenvalues[0]), float(eigenvalues[-1])
    if margin := least_margin((low, high), _EPSILON):
        own = low - margin - error, high + margin + error
    else:
        own = discs.narrow(source, (low - error, high + error))
    bounds = with_given_ends(own, given)
    # Entries in single precision have moved the eigenvalues that the user has in mind.
    room = error + 4 * float(np.finfo(source.dtype).eps) * (high / 2 - low / 2)
    if low < bounds[0] - room or high > bounds[1] + room or not bounds[0] < bounds[1]:
        raise missed(given, source.dtype != np.result_type(source.dtype, np.float64))
    return bounds
