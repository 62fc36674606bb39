"""Finding an interval that holds the spectrum, and noticing when one does not."""

import math

import numpy as np

from .._backends.engine import Engine
from .._backends.hashing import Probes
from .._common import Bounds, Ends, Floats, centre_and_radius
from .._operators import discs
from .._operators.accept import not_finite
from .._operators.sources import Sampled
from .._record import ritz_pairs
from .inspection import Inspection
from .recurrences import Lanczos

ATTEMPTS = 5
ATTEMPTS_WITH_ONE_END = 2  # after which the given end is the likelier culprit
_ONE_EIGENVALUE = 64  # roundings of the centre, within which a spectrum is one eigenvalue
_MARGIN_OF_A_POINT = 1e-6  # relative to that eigenvalue
_LEAST_RADIUS = 2**11  # roundings of the centre, which leaves the mapped matrix three digits
_LONGEST_TOEPLITZ = 4096


def ritz_range(engine: Engine, found: Inspection, steps: int) -> tuple[Floats, Floats]:
    """The two extreme Ritz values, which lie within the spectrum's range, and their residuals."""
    unit = max(found.spread, 1e-6 * abs(found.mean)) or 1.0
    frame = found.mean - unit, found.mean + unit
    lanczos = Lanczos(engine, frame, 2 * steps, 1)
    lanczos.start(Probes.generic(2))
    while lanczos.taken < steps:
        lanczos.advance()
    if not np.isfinite(sums := lanczos.result()).all():
        raise not_finite(engine.source)
    alphas, betas = Lanczos.jacobi(sums)[0]
    values, vectors = ritz_pairs(alphas, betas)
    centre, radius = centre_and_radius(frame)
    return centre + radius * values[[0, -1]], radius * betas[len(values) - 1] * np.abs(vectors[-1, [0, -1]])


def estimate_bounds(engine: Engine, found: Inspection, attempt: int) -> Bounds:
    """Bounds that depend on the matrix alone. Each further attempt looks harder and leaves more room."""
    source = engine.source
    if isinstance(source, Sampled) and not attempt:
        return source.bounds
    steps = (64 if source.n <= 2000 else 20) * 2**attempt
    values, residuals = ritz_range(engine, found, steps if source.exact else 20)
    low, high = float(values[0] - residuals[0]), float(values[1] + residuals[1])
    centre, radius = centre_and_radius((low, high))
    margin = radius * (0.002 if source.exact else 0.05) * 4**attempt
    margin = max(margin, least_margin((low, high), found.epsilon))
    if not math.isfinite(4 * (abs(centre) + radius + margin)):
        raise not_finite(source)
    # On a coarse grid, backends that differ by rounding get the same bounds. The odd factor keeps
    # round spectra away from the grid's own steps.
    grid = 2.0 ** math.floor(math.log2(0.937 * margin))
    bounds = math.floor((low - margin) / grid) * grid, math.ceil((high + margin) / grid) * grid
    return bounds if attempt == ATTEMPTS - 1 else _within_discs(engine, found, bounds, attempt)


def least_margin(bounds: Bounds, epsilon: float) -> float:
    """What a spectrum needs on each side, if it is too narrow to be mapped to [-1, 1] in this precision."""
    centre, radius = centre_and_radius(bounds)
    if radius <= _ONE_EIGENVALUE * epsilon * abs(centre):
        return max(_MARGIN_OF_A_POINT * (abs(centre) or 1.0), _LEAST_RADIUS * epsilon * abs(centre))
    return max(0.0, _LEAST_RADIUS * epsilon * abs(centre) - radius)


def _within_discs(engine: Engine, found: Inspection, bounds: Bounds, attempt: int) -> Bounds:
    """Cut off the margin wherever the matrix is known to have no eigenvalue."""
    lows, highs = zip(*engine.team.gather(discs.narrow(engine.source, bounds)), strict=True)
    low, high = min(lows), max(highs)
    if least_margin((low, high), found.epsilon):
        return bounds
    # Single precision can move an eigenvalue out of its disc, far enough for a high degree to show it.
    epsilon = max(found.epsilon, float(np.finfo(engine.source.dtype).eps))
    if attempt and epsilon > np.finfo(float).eps:
        room = 16**attempt * epsilon * max(abs(low), abs(high))
        return max(low - room, bounds[0]), min(high + room, bounds[1])
    return low, high


def with_given_ends(estimated: Bounds, given: Ends) -> Bounds:
    low, high = (own if end is None else end for own, end in zip(estimated, given, strict=True))
    return low, high


def missed(given: Ends, single_precision: bool) -> ValueError:
    low, high = ("None" if end is None else f"{end:.9g}" for end in given)
    message = (
        f"bounds=({low}, {high}) do not hold the spectrum: an eigenvalue lies outside. "
        "Widen them, or leave them out to have them estimated."
    )
    if single_precision:
        message += " If eigenvalues sit exactly on them, single precision may have moved one out."
    return ValueError(message)


def visibly_outside(engine: Engine, found: Inspection, bounds: Bounds, degree: int) -> bool:
    """Tests of given bounds, before the run. The moments of a short run would show too little."""
    centre, radius = centre_and_radius(bounds)
    if radius <= 0:  # a given end lies beyond the other, estimated one
        return True
    reach = math.hypot(found.mean - centre, found.spread)
    if not engine.source.exact:
        return reach > 1e3 * radius and abs(found.mean - centre) > radius
    if degree < 40 and engine.source.stored is not None:
        reach = max(reach, float(np.abs(ritz_range(engine, found, 20)[0] - centre).max()))
    return reach > radius * (1 + 1e-6 + 100 * found.rounding(bounds))


def moments_allow(values: Floats, rounding: float) -> bool:
    """Whether some distribution on [-1, 1] has these moments, up to rounding.

    Exact products give the moments of a true distribution, however few the probes. By the theorem of
    Carathéodory and Toeplitz it fits on [-1, 1] just when the matrix of mu_|j-k| is positive semidefinite.
    That shows a single stray eigenvalue long before a moment exceeds 1.
    """
    k = np.arange(len(values))
    overshoot = rounding + min(1e-7, 0.01 / len(values) ** 2)  # an eigenvalue this far out does no harm
    if not (np.abs(values) <= 1 + np.minimum(2 * overshoot * k**2 + 4 * rounding * k, 0.1)).all():
        return False
    size = min(len(values), _LONGEST_TOEPLITZ)
    values, k = values[:size], k[:size]
    # Mass m at 1 + e gives the matrix an eigenvalue of -m e size^3 / 6. Fejér's kernel bounds m.
    at_edges = 4 * float(values[::2] @ (1 - k[::2] / size) - 0.5) / size
    return _positive_definite(values, overshoot * size**3 / 3 * max(at_edges, 0) + 4 * rounding * size**2)


def _positive_definite(column: Floats, shift: float) -> bool:
    """Schur's algorithm on the Toeplitz matrix plus `shift` times the identity."""
    upper, lower = np.append(column[0] + shift, column[1:-1]), column[1:]
    while len(lower):
        if not abs(reflection := lower[0] / upper[0]) < 1:
            return False
        upper, lower = (upper - reflection * lower)[:-1], (lower - reflection * upper)[1:]
    return True
