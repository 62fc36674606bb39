"""The choice among the reconstructions."""

from typing import get_args

from .._base.checks import one_of
from .._base.choices import Method
from .._base.messages import warn
from .._record.bulk import LanczosBulk, UnprovedBulk
from .._series.damping import KERNELS
from .._series.grid import grid_moments, weighted_norm
from .._series.moments import atom_moments
from . import matching, quadrature
from .ends import with_whole_ends, without_margins
from .evidence import Evidence
from .kpm import SHIFTS, kpm
from .maxent import maximum_entropy
from .shapes import Atoms, Cells, Shape
from .sharpen import sharpen

METHODS = get_args(Method)
_SETTINGS = {"kernel": ("kpm", KERNELS), "shift": ("kpm", SHIFTS), "grid": ("mm", matching.GRIDS)}
"""For each setting, the method that it belongs to and its choices."""
_MAX_MAXENT = 2**18  # at a higher degree, its Toeplitz solves are expected to take many minutes
_MISSED = 1.5  # at this residual times the degree, a solver's error is as large as the truncation's


def choose_method(
    method: str, degree: int, diagonalised: bool = False, **settings: str | None
) -> tuple[str, dict[str, str]]:
    """Return the method that will run and the settings given for it, or refuse what cannot work."""
    one_of("method", method, METHODS)
    given = {name: one_of(name, value, _SETTINGS[name][1]) for name, value in settings.items() if value is not None}
    for name in given:
        owner = _SETTINGS[name][0]
        if method not in ("auto", owner):
            raise ValueError(f"{name} is a setting of method={owner!r}, which contradicts method={method!r}")
        method = owner
    if method == "auto" and diagonalised:
        method = "exact"
    elif method == "auto":
        method = "mm" if degree <= 128 else "maxent"
    if method == "mm":
        matching.check_size(degree, given.get("grid", "chebyshev"))
    elif method == "slq" and not diagonalised:
        quadrature.check_size(degree)
    elif method == "maxent" and degree > _MAX_MAXENT:
        raise ValueError(
            f"maximum entropy would take many minutes, as degree {degree:,} is past its limit of {_MAX_MAXENT:,}. "
            "Use method='kpm'."
        )
    return method, given


def prepare(method: str, degree: int, **settings: str | None) -> None:
    """Do ahead what `reconstruct` can do without the moments."""
    method, given = choose_method(method, degree, False, **settings)
    if method == "mm":
        matching.prepare(degree, **given)


def reconstruct(evidence: Evidence, method: str, settings: dict[str, str]) -> Shape:
    """Return the bulk's distribution on [-1, 1], by a method that `choose_method` has returned."""
    bulk = evidence.bulk
    if method == "kpm":
        return kpm(bulk.values, **settings)
    if method in ("mm", "maxent"):
        shape = _match(evidence, method, settings)
        if settings.get("grid") == "paper":
            return shape
        shape = sharpen(shape.to_polygon() if isinstance(shape, Atoms) else shape, evidence)
        return without_margins(with_whole_ends(shape, evidence), evidence)
    if evidence.eigenvalues is not None:  # where Lanczos would end, too
        return evidence.outline
    if method == "exact" or not isinstance(bulk, LanczosBulk):
        raise ValueError(f"moments alone do not give method={method!r}; run gpusde.estimate(A, method={method!r})")
    nodes = quadrature.lanczos_quadrature(bulk.jacobi, bulk.weights)
    return with_whole_ends(sharpen(nodes, evidence, discrete=True), evidence)


def _match(evidence: Evidence, method: str, settings: dict[str, str]) -> Shape:
    """Match the moments by a linear program or by maximum entropy, and warn if the solver misses them."""
    bulk = evidence.bulk
    values = bulk.values
    degree = bulk.degree
    shape: Shape
    if method == "mm":
        shape = atoms = matching.match_moments(values, **settings)
        reached = atom_moments(atoms.points, atoms.masses, degree)
    else:
        shape = cells = Cells(maximum_entropy(values, bulk.noise if isinstance(bulk, UnprovedBulk) else None), degree)
        reached = grid_moments(cells.masses[::-1], degree)
    residual = weighted_norm((reached - values)[1:])
    if bulk.is_proved and residual * degree > _MISSED:
        warn(
            f"method={method!r} missed the moments by {residual:.2g}, which its error_bound includes. "
            "Try 'kpm', or double precision."
        )
    return shape
