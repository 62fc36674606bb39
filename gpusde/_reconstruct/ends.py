"""The outermost eigenvalues, where a run's own Lanczos steps have converged to them.

The probes give each a random weight, which is 1 / n only on average. Far out, that noise is most of a density's
error. An eigenvalue that has converged and seems simple is therefore given exactly 1 / n. This moves only the
reconstruction: its bound and its intervals still rest on the probes' own weights, and so hold for repeated ones too.
"""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from .._base.common import Floats
from .._record.bulk import LanczosBulk
from .._series.tridiagonal import ritz_pairs
from .atoms import Atom
from .evidence import Evidence
from .shapes import Atoms, Polygon, Shape, one_sided_limits

_ISOLATED = 0.1  # a Ritz value stands for one point of the spectrum once its residual is this share of its gap
_CONVERGED = 0.01  # at this share it is right to a ten-thousandth of that gap, and is reported
_MIN_COUNT = 1e-6  # a Ritz value of less weight, in eigenvalues, is rounding's copy of another on its way there
_MIN_DISTANCE = 1e-9  # on [-1, 1], Ritz values that are this close are copies, in any precision
_MAX_COPIES = 32  # an eigenvalue that is repeated more often belongs to the bulk
_CHANCE = 1e-3  # the chance that simple eigenvalues weigh so much that they are taken for repeated ones


class Ends(NamedTuple):
    """A run's distinct Ritz values on [-1, 1], in rising order."""

    values: Floats
    borders: Floats
    """The points that divide each value's share of the spectrum from the next one's."""
    counts: Floats
    """The number of eigenvalues that each stands for, by the probes' weights."""
    is_isolated: NDArray[np.bool_]
    """Whether it stands for one point of the spectrum, as all that lie further out do."""
    has_converged: NDArray[np.bool_]
    """Whether it is also precise, as all that lie further out are."""
    is_simple: NDArray[np.bool_]
    """Whether it is isolated, and weighs as one eigenvalue does."""


def ends_of(evidence: Evidence) -> Ends | None:
    """Return the Ritz values of a single pass, or None for any other run, or if no outliers were wanted."""
    origin = evidence.record.origin
    bulk = evidence.bulk
    if not (origin.single_pass and isinstance(bulk, LanczosBulk)) or origin.outliers_asked == 0:
        return None
    near = max(evidence.tolerance, _MIN_DISTANCE)
    values, counts, residuals, borders = _pooled(
        [_distinct(alphas, betas, bulk.n, near) for alphas, betas in bulk.jacobi], near
    )
    gaps = 2 * np.minimum(values - np.append(-2, borders), np.append(borders, 2) - values)
    is_isolated, has_converged = (
        _from_both_ends((residuals < share * gaps) & (counts < _MAX_COPIES)) for share in (_ISOLATED, _CONVERGED)
    )
    is_simple = is_isolated & (counts <= _max_count(evidence, 1))
    if counts[is_simple].sum() > _max_count(
        evidence, int(is_simple.sum())
    ):  # each may pass alone, and not all together
        is_simple[:] = False
    return Ends(values, borders, counts, is_isolated, has_converged, is_simple)


def _distinct(alphas: Floats, betas: Floats, n: int, near: float) -> Floats:
    """Return one probe's Ritz values, counts and residuals, with the copies that rounding makes of a value merged."""
    values, vectors = ritz_pairs(alphas, betas)
    counts = n * vectors[0] ** 2
    residuals = betas[len(values) - 1] * np.abs(vectors[-1])
    values, counts, residuals = (each[counts > _MIN_COUNT] for each in (values, counts, residuals))
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > near)
    total = np.add.reduceat(counts, starts)
    return np.array([np.add.reduceat(counts * values, starts) / total, total, np.minimum.reduceat(residuals, starts)])


def _pooled(of_probes: list[Floats], near: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the same for all probes together, and the borders between the values.

    Neighbors that their residuals cannot tell apart are one value. In the bulk, that joins whole stretches.
    """
    joined = np.hstack(of_probes)
    values, counts, residuals = joined[:, np.argsort(joined[0])]
    reach = np.minimum(residuals[1:], residuals[:-1]) + _ISOLATED * np.maximum(residuals[1:], residuals[:-1])
    cuts = 1 + np.flatnonzero(np.diff(values) > near + reach)
    starts = np.append(0, cuts)
    total = np.add.reduceat(counts, starts)
    means = np.add.reduceat(counts * values, starts) / total
    # The residual of joined values includes their spread, beyond what rounding explains.
    offsets = (np.abs(values - means.repeat(np.diff(starts, append=len(values)))) - near).clip(0)
    squares = np.add.reduceat(counts * (residuals**2 + offsets**2), starts)
    borders = (values[cuts - 1] + values[cuts]) / 2
    return means.clip(-1, 1), total / len(of_probes), np.sqrt(squares / total), borders.clip(-1, 1)


def _from_both_ends(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Keep the unbroken runs of marks that begin at either end."""
    return np.logical_and.accumulate(mask) | np.logical_and.accumulate(mask[::-1])[::-1]


def _max_count(evidence: Evidence, eigenvalues: int) -> float:
    """Return the most that so many simple eigenvalues are likely to weigh. Each probe gives each a squared normal."""
    if evidence.bulk.exact_trace or not eigenvalues:
        return eigenvalues + 0.5
    probes = evidence.bulk.effective_probes
    return float(2 * gammaincinv(eigenvalues * probes / 2, 1 - _CHANCE) / probes)


def with_whole_ends(shape: Shape, evidence: Evidence) -> Shape:
    """Give each simple eigenvalue at the ends the mass 1 / n, in place of all that the shape has round it."""
    ends = ends_of(evidence)
    if ends is None or not ends.is_simple.any():
        return shape
    points = ends.values[ends.is_simple]
    x = np.unique(np.concatenate([shape.polyline[0], ends.borders, points, [-1, 1]]))
    corners, masses = _pieces(shape, x)
    masses[ends.is_simple[np.searchsorted(ends.borders, (corners[1:] + corners[:-1]) / 2)]] = 0
    n = evidence.bulk.n
    masses *= max(1 - len(points) / n, 0) / (masses.sum() or 1)
    masses[2 * np.searchsorted(x, points)] = 1 / n
    return _polygon(corners, masses)


def without_margins(shape: Shape, evidence: Evidence) -> Shape:
    """Cut off a single pass's tails where they hold less than half an eigenvalue, so that it ends as the spectrum does.

    A method leaves a trace of mass as far out as the bounds. No cut is made within the Ritz values, as the spectrum
    reaches at least that far.
    """
    bulk = evidence.bulk
    if not (evidence.record.origin.single_pass and isinstance(bulk, LanczosBulk)):
        return shape
    ritz = np.concatenate([_distinct(alphas, betas, bulk.n, _MIN_DISTANCE)[0] for alphas, betas in bulk.jacobi])
    first, last = shape.quantile(np.array([0.5, bulk.n - 0.5]) / bulk.n)
    low, high = max(min(first, ritz.min()), -1), min(max(last, ritz.max()), 1)
    x = np.unique(np.append(shape.polyline[0].clip(low, high), [low, high]))
    return _polygon(*_pieces(shape, x))


def _pieces(shape: Shape, x: Floats) -> tuple[Floats, Floats]:
    """Return each x twice, and the shape's masses between those corners: on the first x, up to the next, and so on."""
    return x.repeat(2), np.diff(np.column_stack(one_sided_limits(shape.polyline, x)).ravel()).clip(0)


def _polygon(corners: Floats, masses: Floats) -> Polygon:
    """Return the polygon of these pieces, without its empty atoms."""
    is_new = (np.diff(corners) > 0) | (masses > 0)
    return Polygon(corners[np.append(True, is_new)], masses[is_new] / masses.sum())


def with_end_atoms(evidence: Evidence, shape: Shape) -> Evidence:
    """Return the evidence for drawing a shape that has whole ends. Its atoms are then the shape's, not the probes'."""
    ends = ends_of(evidence)
    if ends is None or not ends.is_simple.any() or not isinstance(shape, Polygon):
        return evidence
    kept = [atom for atom in evidence.atoms if not ends.is_simple[np.searchsorted(ends.borders, atom.position)]]
    whole = [Atom(position, evidence.tolerance, 0, 0, False, True) for position in ends.values[ends.is_simple].tolist()]
    atoms = sorted(kept + whole)
    jumps = np.transpose(one_sided_limits(shape.polyline, np.array([atom.position for atom in atoms]))).tolist()
    drawn = copy.copy(evidence)
    drawn.atoms = [atom._replace(start=start, end=end) for atom, (start, end) in zip(atoms, jumps, strict=True)]
    drawn.outline = Atoms(shape.points[1:], shape.masses)
    return drawn
