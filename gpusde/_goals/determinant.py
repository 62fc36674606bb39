"""The logarithm of a positive definite matrix's determinant, and the checks that the matrix is one."""

import math
from dataclasses import replace

import numpy as np

from .._algorithms.definite import MAX_LANCZOS_STEPS, MISS_CHANCE, ZERO_ROUNDINGS
from .._algorithms.diagonalisation import is_faster
from .._algorithms.measurement import Runner
from .._algorithms.ritz import RitzRuns, steps_for
from .._base.common import Floats
from .._base.messages import dtype_advice
from .._base.options import Options
from .._operators import discs
from .._reconstruct.evidence import Evidence
from .._reconstruct.quadrature import lanczos_quadrature
from .._reconstruct.traces.trace import Trace
from .._record.bulk import DiagonalisedBulk, LanczosBulk
from .traces import LIKELY_PRODUCTS, AdaptiveTrace

_UNEVEN_DIAGONAL = 1.5  # scaling is worth a copy of the matrix once the diagonal's entries differ by this factor


class _LostInRoundingError(ValueError):
    """Single precision cannot tell the lowest eigenvalue from 0."""


def log_determinant(runner: Runner, options: Options, rtol: float) -> Trace:
    """Return log det A. If the matrix's own single precision cannot tell an eigenvalue from 0, it works in double."""
    source = runner.source
    try:
        trace = _checked_trace_of_log(runner, options, rtol)
    except _LostInRoundingError:
        if options.dtype is not None or source.is_function:
            raise
        runner.replace_source(source)
        trace = _checked_trace_of_log(runner, replace(options, dtype=np.result_type(source.dtype, float)), rtol)
    return trace.run()


def _checked_trace_of_log(runner: Runner, options: Options, rtol: float) -> AdaptiveTrace:
    """Set up the trace of log A, and refuse a matrix in which a few products show that it is not positive definite.

    It uses log det A = sum of log a_ii + log det (D^-1/2 A D^-1/2), where the latter is far better conditioned.
    """
    diagonal = runner.source.diagonal()
    roots = np.ones(1)  # one for each row, or one for all
    if diagonal is not None and (diagonal <= 0).any():
        at = int(np.argmax(diagonal <= 0))
        raise _not_definite(f"entry ({at}, {at}) of its diagonal is {diagonal[at]:.6g}")
    # Given bounds are those of A itself.
    is_uneven = diagonal is not None and _UNEVEN_DIAGONAL * diagonal.min() < diagonal.max() < math.inf
    if diagonal is not None and is_uneven and not any(options.given_ends):
        roots = np.sqrt(diagonal)
        is_single = np.finfo(options.dtype or runner.source.dtype).bits < 64
        in_double = not is_single or is_faster(runner.source, options)
        runner.replace_source(runner.source.divided_by(roots, in_double=in_double))

    def inspect(evidence: Evidence) -> None:
        _require_positive(
            _lowest(evidence), evidence.bulk.rounding * evidence.scale.radius, evidence.record.origin.dtype
        )

    trace_of_log = AdaptiveTrace(runner, options, np.log, rtol, offset=2 * float(np.log(roots).sum()), inspect=inspect)
    if not trace_of_log.diagonalises:
        runner.prepare(LIKELY_PRODUCTS, options.dtype)
        _refuse_a_laplacian(runner, roots)
        _look_for_a_low_eigenvalue(runner, trace_of_log.deflator.runs)
    return trace_of_log


def _not_definite(evidence: str, kind: type[ValueError] = ValueError) -> ValueError:
    return kind(
        f"the matrix is not positive definite: {evidence}. For log |det A|, use gpusde.trace with "
        "f = lambda x: np.log(abs(x)); if it is singular, add a multiple of the identity."
    )


def _require_positive(lowest: float, rounding: float, dtype: str) -> None:
    """Refuse a matrix whose `lowest` eigenvalue is negative, or within `rounding` of 0."""
    if lowest < -rounding:
        raise _not_definite("it has a negative eigenvalue")
    if lowest <= rounding:
        evidence = "it has an eigenvalue that is 0 to rounding"
        double = dtype_advice(dtype, 64)
        if double is None:
            raise _not_definite(evidence)
        raise _not_definite(f"{evidence} ({double} may tell it from 0)", _LostInRoundingError)


def _lowest(evidence: Evidence) -> float:
    """Return a value at or below which the run has shown an eigenvalue, or inf if it can show none."""
    record = evidence.record
    if isinstance(record.bulk, DiagonalisedBulk):
        return float(record.bulk.eigenvalues[0])
    if not isinstance(record.bulk, LanczosBulk):  # rounding can put a Chebyshev run's nodes outside the spectrum
        return math.inf
    nodes = evidence.scale.from_unit(lanczos_quadrature(record.bulk.jacobi, record.bulk.weights).points)
    return float(np.append(nodes, record.known).min())


def _refuse_a_laplacian(runner: Runner, roots: Floats) -> None:
    """Refuse a matrix whose rows add up to 0. One product shows that, where Lanczos may need thousands."""
    engine = runner.engine
    inspection = runner.inspection
    size = math.hypot(inspection.mean, inspection.std) or 1.0
    X, Y = engine.panels(1, 2)
    sums = engine.xp.zeros((2, 2, 1))
    null_vector = (roots / roots.max()).astype(engine.dtype)
    engine.write(X, np.broadcast_to(null_vector[:, None], (engine.rows, 1)))
    engine.update(X, Y, engine.coefficients(X, 0, 1, 0), sums[0])
    engine.step(X, Y, engine.coefficients(X, 1 / size, 0, 0), sums[1])
    norm, energy = engine.fetch(sums)[:, 0, 0]
    _require_positive(energy / norm, 4 * inspection.precision, engine.dtype.name)


def _look_for_a_low_eigenvalue(runner: Runner, runs: RitzRuns) -> None:
    """Search for an eigenvalue at or below 0, which would hardly move a quadrature.

    Gershgorin's discs settle it, or else Lanczos does.
    """
    engine = runs.engine
    steps = runs.usual_steps
    while True:
        ritz = runner.allgather(runs.after(steps))[0]
        lowest = ritz.values[0]
        size = float(np.abs(ritz.values).max())
        _require_positive(lowest, ZERO_ROUNDINGS * runs.inspection.precision * size, engine.dtype.name)
        needed = steps_for(lowest / size, engine.source.n, MISS_CHANCE)
        if steps >= needed or discs.narrow(engine.source, (0, size), engine.product.disc_limits)[0] > 0:
            return
        if steps == MAX_LANCZOS_STEPS:
            break
        steps = min(max(needed, 2 * steps), MAX_LANCZOS_STEPS)
    if ritz.residuals[0] > lowest / 2:
        runner.warn(
            f"{steps} Lanczos steps could not confirm that the matrix is positive definite, as its condition number "
            f"is over {size / lowest:.0e}. The result assumes so. To settle it, add a multiple of the identity."
        )
