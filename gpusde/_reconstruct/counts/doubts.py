"""Telling a count or quantile that the run has not resolved from one that is merely not exact.

The moments confine the cumulative distribution between two envelopes. On a smooth spectrum those are apart too, but the
truth runs near their middle. Where eigenvalues *pile* up it can run anywhere between them. A pile shows as mass that
stays at one point as the degree doubles. The points t are on [-1, 1].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.common import Floats
from ..atoms import persistent_share
from ..evidence import Evidence

_HEAVY = 12  # no smooth band puts so many times a node's mean mass on one node
_MIN_MISPLACED = 3  # so many eigenvalues may always be misplaced in silence
_MAX_MISPLACED = 10  # and never more than so many
_MISPLACED_SHARE = 0.01  # between those limits, it is this share of them
_STRAY_SHARE = 0.1  # a count that is off by this share has lost its second digit
_CROWD_SHARE = 0.25  # an unresolved peak with less of the spectrum is just drawn as wide as it may be
_ATOM_WINDOWS = 2  # within so many windows of an atom, a fifth or more of it may lie beyond a point
_SMEARING = 2  # a kernel moves this over the degree of the mass across the edge of a smooth band
_KERNEL_REACH = 2  # a kernel spreads an atom over so many node spacings
_WIDE_QUANTILE = 0.5  # a quantile whose interval is this share of its size has lost its first digit
_TAIL_EIGENVALUES = 20  # among so many at either end, gaps are the rule
_GAP_DECAY = 0.03  # in a gap, less of a point's mass stays as the order doubles; at a Dirac point 1/8 stays
_WIDE_GAP = 0.5  # even a tail should not hide a gap of this share of the half-width


def tolerated_misplaced(n: int) -> float:
    """Return the number of eigenvalues that may be misplaced with no warning."""
    return float(np.clip(_MISPLACED_SHARE * n, _MIN_MISPLACED, _MAX_MISPLACED))


def unresolved(evidence: Evidence, t: Floats) -> Floats:
    """Return the share of the eigenvalues that pile up at t, and may lie on either side of it."""
    order = evidence.bulk.degree // 2
    share = np.where(np.abs(t) <= 1 + evidence.tolerance, 1.0, 0.0)
    if order < 2:
        return 0 * share
    t = t.clip(-1, 1)
    # Beside a hard edge both ripple, out of step, so the half degree gets the benefit of its neighborhood.
    around = t + np.multiply.outer([-0.5, 0, 0.5], evidence.node_spacing(t))
    for envelopes in evidence.envelopes:
        most = envelopes.max_mass_at(t)
        before = envelopes.max_mass_at_half_degree(around).max(axis=0)
        piled = np.where(most > persistent_share(order) * before, 2 * most - before, 0)
        share = np.minimum(share, np.where(most * order > _HEAVY, most, piled - envelopes.slack))
    for atom in evidence.atoms:
        distance = np.abs(t - atom.position) / atom.window
        within_reach = 0 if atom.precise else np.maximum(share, atom.mass / (1 + distance**2))
        share = np.where(distance <= _ATOM_WINDOWS, within_reach, share)
    return share.clip(0)


def crowds(evidence: Evidence, t: Floats) -> Floats:
    """Return the unresolved share at t where it is a large part of the spectrum, and 0 elsewhere."""
    if evidence.markov is None:
        return np.zeros(t.shape)
    share = unresolved(evidence, t)
    return np.where(share > _CROWD_SHARE, share, 0)


def doubtful_counts(
    evidence: Evidence, a: Floats, b: Floats, inclusive: Any, counts: Floats, interval: tuple[Floats, Floats]
) -> NDArray[np.bool_]:
    """Mark the unresolved ones among counts in [a, b], or in [a, b) where `inclusive` is false."""
    bulk = evidence.bulk
    low, high = interval
    n = bulk.n
    bottom, top = bulk.bounds
    ends = evidence.scale.to_unit(np.stack([a, b]))
    stray = np.maximum(low - counts, counts - high)
    smeared = (stray > tolerated_misplaced(n)) & (
        (stray > _SMEARING * n / bulk.degree) | _near_atom(evidence, ends).any(axis=0)
    )
    if evidence.eigenvalues is not None:
        return smeared | (high > low)
    # Whatever sits on a bound is on the known side of it.
    divides = np.stack(
        [(a > bottom) & (a <= top), np.where(inclusive, (b >= bottom) & (b < top), (b > bottom) & (b <= top))]
    )
    piled = n * (unresolved(evidence, ends) * divides).sum(axis=0)
    return smeared | (np.minimum(piled, high - low) > np.maximum(tolerated_misplaced(n), _MISPLACED_SHARE * counts))


def strays(counts: Floats, interval: tuple[Floats, Floats]) -> NDArray[np.bool_]:
    """Mark the counts that a method has put outside their own interval, by one eigenvalue and a good share."""
    low, high = interval
    return np.asarray(np.maximum(low - counts, counts - high) > np.maximum(1, _STRAY_SHARE * counts))


def hidden_at(evidence: Evidence, x: Floats) -> NDArray[np.bool_]:
    """Mark the points that lie among the eigenvalues which a graded matrix has left without any digits."""
    hidden = np.zeros(x.shape, bool)
    t = evidence.scale.to_unit(x)
    if evidence.record.small_row_norm is None:
        return hidden
    if evidence.eigenvalues is not None:
        return (np.abs(x) <= _ATOM_WINDOWS * evidence.bulk.rounding * evidence.scale.radius) & evidence.is_graded
    for atom in filter(evidence.may_hide_small_rows, evidence.atoms):
        hidden |= np.abs(t - atom.position) <= _ATOM_WINDOWS * atom.window
    return hidden


def _near_atom(evidence: Evidence, t: Floats) -> NDArray[np.bool_]:
    """Mark the points over which a kernel spreads a heavy atom."""
    near = np.zeros(t.shape, bool)
    for atom in evidence.atoms:
        if atom.mass * evidence.bulk.n > tolerated_misplaced(evidence.bulk.n):
            near |= np.abs(t - atom.position) < _KERNEL_REACH * evidence.node_spacing(np.array(atom.position))
    return near


def doubtful_quantiles(
    evidence: Evidence, p: Floats, values: Floats, interval: tuple[Floats, Floats]
) -> NDArray[np.bool_]:
    """Mark the quantiles at a pile that are blurred, or outside their interval, and so lack their first digit."""
    low, high = interval
    t = evidence.scale.to_unit(values)
    spread = np.maximum(high, values) - np.minimum(low, values)
    ends = evidence.scale.to_unit(np.stack([low, high]))
    blurred = (values < low) | (values > high)
    if evidence.eigenvalues is None:
        blurred |= unresolved(evidence, t) > 0
        # Where a pile ends the spectrum, the method's tail runs on beyond it.
        inner_end = np.where(p < 0.5, ends[1], ends[0])
        blurred |= _is_at_an_end(evidence, p) & (unresolved(evidence, inner_end) > 0)
    in_pile = _piled(evidence, np.stack([t, *ends, ends.mean(axis=0)]))
    return blurred & in_pile & (spread > _WIDE_QUANTILE * np.abs(values)) & (spread > _least_spread(evidence))


def _is_at_an_end(evidence: Evidence, p: Floats) -> NDArray[np.bool_]:
    """Mark the levels that ask for the lowest or the highest eigenvalue."""
    return np.asarray(evidence.bulk.n * np.minimum(p, 1 - p) < 1)


def _piled(evidence: Evidence, t: Floats) -> NDArray[np.bool_]:
    """Mark the columns of t that have a point on a heavy atom or a pile."""
    many = tolerated_misplaced(evidence.bulk.n) / evidence.bulk.n
    on_atom = np.zeros(t.shape, bool)
    for atom in evidence.atoms:
        on_atom |= (np.abs(t - atom.position) <= _ATOM_WINDOWS * atom.window) & (atom.mass > many)
    return np.asarray((on_atom | (unresolved(evidence, t) > many)).any(axis=0))


def _least_spread(evidence: Evidence) -> float:
    return 4 * evidence.tolerance * evidence.scale.radius


def across_gaps(evidence: Evidence, p: Floats, interval: tuple[Floats, Floats]) -> NDArray[np.bool_]:
    """Mark the quantiles that could be on either side of a gap. Diagonalising settles the side, by definition."""
    markov = evidence.markov
    n = evidence.bulk.n
    if markov is None:
        return np.zeros(p.shape, bool)
    x = markov.grid
    most = markov.max_mass_on_grid
    empty = (most < evidence.min_eigenvalue_mass) | (most < _GAP_DECAY * markov.max_mass_at_half_degree(x))
    inside = np.minimum(markov.on_grid[0], 1 - markov.on_grid[1]) > evidence.min_eigenvalue_mass
    lengths = np.diff(x) * (empty & inside)[1:]
    ends = evidence.scale.to_unit(np.stack(interval))

    def within(pieces: Floats) -> Floats:
        return np.diff(np.interp(ends, x, np.append(0, np.cumsum(pieces))), axis=0)[0]

    in_tail = n * np.minimum(p, 1 - p) < _TAIL_EIGENVALUES
    at_end = _is_at_an_end(evidence, p)
    return np.where(
        in_tail, (within(lengths) > _WIDE_GAP) & ~at_end, within(lengths / evidence.node_spacing(x[1:])) > 1
    )
