"""How sharply a density may be drawn, place by place on [-1, 1], and which atoms get a spike of their own."""

from typing import NamedTuple

import numpy as np

from ..._base.common import Floats
from ..atoms import Atom
from ..evidence import Evidence
from ..shapes import Shape, span_of

# Widths of the smoothing, in node spacings. Jackson's kernel has 0.5.
_SHARPEST = 0.3  # below this, the ripples of truncation show
_SMOOTHEST = 0.6  # this also evens out the comb of a Gauss rule
_INEXACT = 0.5  # for inexact products, whose moments support nothing sharper than Jackson's kernel
_VISIBLE_NOISE = 0.015  # from this relative noise in a node's mass, the smoothest width is needed
_FULLY_REGULAR = 0.6  # noise and the finite number of rules alone can bring the sharpness down to this
_GRAIN = 8  # with fewer eigenvalues within a width, the curve would show single ones
_GRAIN_OF_MANY = 0.25  # or this times sqrt(n), where that is more, as a smoother curve shows a finer grain
_PART_OF_ONE = 0.25  # even unlucky probes give an eigenvalue this share of its mass
REPEATED = 2.5  # noise seldom gives one eigenvalue the mass of so many
_ISOLATED = 0.5  # a single eigenvalue stands alone if the next is so many central node spacings away
_TAIL_WIDTHS = 2.5  # a few lone eigenvalues keep tails of so many widths
FINEST = 1e-3  # no axis shows less than this share of the distance from 0, or of the node spacing


class Resolution(NamedTuple):
    """The width of the smoothing at each of the points x."""

    x: Floats
    widths: Floats
    possible: Floats
    """1 where the curve may have mass, and 0 in a gap."""
    reach: tuple[float, float]
    """Where the first and the last eigenvalue can be."""


def is_isolated(atom: Atom, evidence: Evidence) -> bool:
    """Tell whether an atom stands well apart from all other eigenvalues."""
    return clearance(atom, evidence) > _ISOLATED * float(evidence.node_spacing(np.array(0.0)))


def clearance(atom: Atom, evidence: Evidence) -> float:
    """Return the distance from an atom to the next eigenvalue."""
    step = max(_PART_OF_ONE / evidence.bulk.n, evidence.min_eigenvalue_mass)
    levels = np.array([atom.start - step, atom.end + step])
    neighbors = evidence.outline.quantile(levels[(levels > 0) & (levels < 1)])
    return float(np.abs(neighbors - atom.position).min(initial=2.0))


def spikes_of(evidence: Evidence) -> list[Atom]:
    """Return the atoms that are repeated or isolated. The others are just the last eigenvalues of a band."""
    n = evidence.bulk.n
    atoms = evidence.atoms
    if sum(atom.mass for atom in atoms) > 1 - evidence.min_eigenvalue_mass:
        return atoms
    return [
        atom for atom in atoms if n * atom.mass > (REPEATED if atom.precise else _GRAIN) or is_isolated(atom, evidence)
    ]


def without_jumps(atoms: list[Atom], heights: Floats) -> Floats:
    """Return heights of a cumulative distribution, with these atoms' jumps taken out."""
    levels = np.array([0, *(level for atom in atoms for level in (atom.start, atom.end)), 1])
    kept = np.diff(levels)
    kept[1::2] = 0
    return np.interp(heights, levels, np.append(0, np.cumsum(kept)))


def resolution_of(shape: Shape, spikes: list[Atom], evidence: Evidence, comb: bool) -> Resolution:
    """Return how far to smooth a shape without its spikes. A `comb` is a Gauss rule."""
    if evidence.eigenvalues is not None:
        x, widths, occupied = _from_eigenvalues(evidence, evidence.eigenvalues)
    else:
        x, widths, occupied = _from_moments(evidence, comb)
    heights = np.maximum.accumulate(without_jumps(spikes, shape.cdf(x)))
    n = evidence.bulk.n
    grain = span_of(max(_GRAIN, _GRAIN_OF_MANY * np.sqrt(n)) / n, x, heights)
    widest = _SMOOTHEST * float(evidence.node_spacing(np.array(0.0)))
    size = np.abs(x - evidence.scale.to_unit(np.array(0.0)))
    finest = np.maximum(FINEST * np.minimum(size, evidence.node_spacing(x)), evidence.tolerance)
    widths = np.maximum(np.maximum(widths, np.minimum(grain, widest)), finest)

    possible = np.zeros(len(x))
    inside = np.flatnonzero(occupied)
    bands = np.split(inside, np.flatnonzero(np.diff(x[inside]) > widest) + 1)
    for first, last in ((band[0], band[-1]) for band in bands):
        # A band ends sharply. A few eigenvalues keep their tails, or they would be drawn as a box.
        few = (heights[last] - heights[max(first - 1, 0)]) * n < _GRAIN
        left, right = _TAIL_WIDTHS * widths[[first, last]] * few
        possible[(x >= x[first] - left) & (x <= x[last] + right)] = 1
    return Resolution(x, widths, possible, (float(x[inside[0]]), float(x[inside[-1]])))


def _from_moments(evidence: Evidence, comb: bool) -> tuple[Floats, Floats, Floats]:
    """Return points, the widths that the moments support there, and whether an eigenvalue can be there."""
    bulk = evidence.bulk
    markov = evidence.markov
    x = evidence.grid
    spacing = evidence.node_spacing(x)
    if markov is None:
        return x, _INEXACT * spacing, np.ones(len(x))
    if evidence.markov_is_whole:
        spacing = spacing * np.minimum(1, evidence.sharpness / _FULLY_REGULAR)
    # The mass at a node is uncertain by the probes, and is grainy if it is that of few eigenvalues.
    count = bulk.n * np.maximum(evidence.envelopes[0].max_mass_at(x), evidence.min_eigenvalue_mass)
    noise = 1 / count + (0 if bulk.exact_trace else np.sqrt(2 / (bulk.effective_probes * count)))
    factor = _SMOOTHEST if comb else (_SMOOTHEST * noise / _VISIBLE_NOISE).clip(_SHARPEST, _SMOOTHEST)
    most = np.interp(x, markov.grid, markov.max_mass_on_grid)
    return x, factor * spacing, (most >= min(evidence.min_eigenvalue_mass, most.max())).astype(float)


def _from_eigenvalues(evidence: Evidence, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the same for known eigenvalues.

    The width is the degree's resolution, or a finer one where that would hold more than about n^(2/3) of them.
    """
    x = np.union1d(evidence.envelopes[0].grid, values)
    at = np.searchsorted(values, x)
    count = int(len(values) ** (2 / 3))
    around = values.take(at + count, mode="clip") - values.take(at - 1 - count, mode="clip")
    spacing = np.minimum(evidence.node_spacing(x), np.where(around > 0, around / 2, np.inf))
    return x, _SMOOTHEST * spacing, np.isin(x, values).astype(float)
