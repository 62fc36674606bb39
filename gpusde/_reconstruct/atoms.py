"""Finding the eigenvalues, repeated or isolated, that stand out as atoms of the distribution.

An atom is a peak of the Christoffel function that holds nearly all the mass near it. The peak's width is
how far the moments leave its position open, and also how wide a cluster could pass for it.
"""

from typing import NamedTuple

import numpy as np

from .._base.common import Floats, shortest_decimal
from .envelopes import MarkovEnvelopes
from .jacobi import Jacobi
from .scale import Scale

_PRECISE, _PRECISE_IF_SHIFTED = 1e-6, 1e-10  # of the half-width, or of the spectrum's centre if that is more
_PROMINENCE = 3.5  # over the valleys beside it; van Hove singularities reach about 2
_NEARBY, _MOST_NEARBY = 3, 1.4  # within 3 windows, at most 1.4 times the peak's mass: more is a narrow bulk
_PERSISTENT, _PERSISTENT_AT_LOW_ORDER, _ALL_BUT_CONSTANT = 0.65, 1.6, 0.95  # see persistent_share
_NEEDLE = 0.1  # window times order, which is a thirtieth of the nodes' regular spacing
_ONE_SIDED = 0.01  # one valley over the other, below which the atom is at the end of a band
_POSITION_ERROR = 0.15  # windows; on public graphs the peak was within a tenth of one of the true position
_ROUND, _ROUND_IF_PRECISE = 10, 1000  # position errors between equally round numbers, so that chance is no cause
_POWERS = np.linspace(1, 8, 29)  # of the order; a peak that settles faster still has nothing left to lose
_ZOOM = np.linspace(-1, 1, 65)  # across a peak, in steps well below _POSITION_ERROR
_SUMMIT = 0.8  # of the peak's height, above which its centre of mass is taken


class Atom(NamedTuple):
    position: float
    window: float
    """The half-width at half height of the peak."""
    start: float
    end: float
    """The cumulative distribution just before and after it."""
    is_round: bool
    """Whether the position is a round number, such as 0 or 1, that the peak allows."""
    precise: bool
    """Whether its eigenvalues are known to lie so close together that they are taken to be equal."""

    @property
    def mass(self) -> float:
        return self.end - self.start

    @property
    def position_error(self) -> float:
        return 0.0 if self.is_round else _POSITION_ERROR * self.window


def persistent_share(order: int) -> float:
    """Doubling the order halves the mass at a point of a smooth band. If more than this stays, it is a pile's.

    Even a Gaussian, whose nodes spread out as they multiply, keeps less.
    """
    return min(_PERSISTENT + _PERSISTENT_AT_LOW_ORDER / order, _ALL_BUT_CONSTANT)


def locate(envelopes: MarkovEnvelopes, scale: Scale, min_eigenvalue_mass: float) -> list[Atom]:
    """In rising order."""
    x = envelopes.grid
    profile = _profile(envelopes, x)
    peaks = _peaks(x, profile, min_eigenvalue_mass)
    if not peaks:
        return []
    centres, windows, heights = _summits(envelopes, *np.transpose(peaks))

    valleys = np.array([_valleys(envelopes, profile, *peak) for peak in zip(centres, windows, strict=True)])
    lower, upper = envelopes.at(centres + np.outer([-_NEARBY, _NEARBY], windows))
    nearby = np.diff(lower + upper, axis=0)[0] / 2
    stands_out = (heights >= _PROMINENCE * valleys.max(axis=1)) & (nearby <= _MOST_NEARBY * heights)

    # At a low degree the top of a smooth band looks like that too, but it sinks as the degree rises.
    stays = heights > persistent_share(envelopes.jacobi.order) * envelopes.max_mass_at_half_degree(centres)
    stands_out &= stays | (windows * envelopes.jacobi.order < _NEEDLE)

    placed = [_place(envelopes, scale, *peak) for peak in zip(centres, windows, valleys, strict=True)]
    positions = np.array([position for position, _ in placed])
    # The peak includes the continuum under the atom, which is no higher than the valleys.
    continuum = np.minimum(np.sqrt(valleys.prod(axis=1)), _still_to_go(envelopes.jacobi, positions))
    starts, ends = envelopes.at(positions) + np.outer([0.5, -0.5], continuum)
    # A peak this narrow has empty surroundings, and rounding may have cost it some of its height.
    narrow = (windows <= _NEARBY * envelopes.tolerance) | (windows <= _PRECISE)
    starts, ends = np.where(narrow, lower[0], starts), np.where(narrow, upper[1], ends)

    atoms: list[Atom] = []
    for at in np.flatnonzero(stands_out):
        position, is_round = float(positions[at].clip(-1, 1)), placed[at][1]
        start, end = max(float(starts[at]), atoms[-1].end if atoms else 0.0), min(float(ends[at]), 1.0)
        if end > start and (not atoms or position > atoms[-1].position):
            atoms.append(Atom(position, float(windows[at]), start, end, is_round, _is_precise(scale, windows[at])))
    return atoms


def among(eigenvalues: Floats, spacings: Floats, tolerance: float) -> list[Atom]:
    """Those of these sorted eigenvalues that, with their equals, outnumber all others nearby, or sqrt(n)."""
    starts = np.flatnonzero(np.diff(eigenvalues, prepend=-np.inf) > tolerance)
    ends = np.append(starts[1:], len(eigenvalues))
    positions, reach = eigenvalues[(starts + ends) // 2], spacings[starts] / 2
    nearby = np.searchsorted(eigenvalues, positions + reach, "right") - np.searchsorted(eigenvalues, positions - reach)
    n, chosen = len(eigenvalues), np.flatnonzero(ends - starts > np.minimum(nearby / 2, np.sqrt(len(eigenvalues))))
    return [Atom(float(positions[at]), tolerance, starts[at] / n, ends[at] / n, False, True) for at in chosen]


def _still_to_go(jacobi: Jacobi, x: Floats) -> Floats:
    """How far the Christoffel function will yet fall, by its course as mass + c / order^power.

    The power is 1 for an atom in a continuum, and more for one in a gap.
    """
    half, three_quarters, whole = (jacobi.truncated(k * jacobi.order // 4).christoffel(x) for k in (2, 3, 4))
    early, late = half - three_quarters, np.maximum(three_quarters - whole, np.finfo(float).eps * whole)
    growths = (4 / 3) ** _POWERS - 1
    return np.asarray(late / np.interp(early / late, (2**_POWERS - 1) / growths - 1, growths))


def _is_precise(scale: Scale, window: float) -> bool:
    return bool(window <= max(_PRECISE, _PRECISE_IF_SHIFTED * abs(scale.centre) / scale.radius))


def _profile(envelopes: MarkovEnvelopes, x: Floats) -> Floats:
    """The Christoffel function, with peaks that are narrower than the rounding widened to it."""
    surely_near = envelopes.at(x + envelopes.tolerance)[0] - envelopes.at(x - envelopes.tolerance)[1]
    return np.maximum(envelopes.max_mass_at(x), surely_near)


def _peaks(x: Floats, profile: Floats, min_eigenvalue_mass: float) -> list[tuple[float, float]]:
    """The top of each peak that falls to half its height before it meets a higher one, and how far that takes."""
    padded = np.pad(profile, 1)
    peaks = []
    for top in np.flatnonzero((profile > padded[:-2]) & (profile >= padded[2:]) & (profile >= min_eigenvalue_mass)):
        low = np.flatnonzero(profile < profile[top] / 2)
        after = int(np.searchsorted(low, top))
        left, right = low[:after][-1:], low[after:][:1]
        start, stop = left.max(initial=0), right.min(initial=len(x))
        if len(low) and start + profile[start:stop].argmax() == top:
            peaks.append((float(x[top]), float(np.abs(x[np.append(left, right)] - x[top]).max())))
    return peaks


def _summits(envelopes: MarkovEnvelopes, middles: Floats, reaches: Floats) -> tuple[Floats, Floats, Floats]:
    """Each peak's centre, window and height, from a closer look."""
    x = middles[:, None] + reaches[:, None] * _ZOOM
    profile = _profile(envelopes, x)
    heights = profile.max(axis=1, keepdims=True)
    summit = (profile - _SUMMIT * heights).clip(0)
    centres = middles + reaches * (summit @ _ZOOM) / summit.sum(axis=1)
    windows = np.maximum(reaches * (profile >= heights / 2).mean(axis=1), envelopes.tolerance)
    return centres, windows, heights[:, 0]


def _valleys(envelopes: MarkovEnvelopes, profile: Floats, centre: float, window: float) -> list[float]:
    """On each side, the least of the profile up to the next Gauss node."""
    nodes, x = envelopes.gauss.nodes, envelopes.grid
    left, right = nodes[nodes < centre - 2 * window][-1:], nodes[nodes > centre + 2 * window][:1]
    sides = [(node[0], centre) for node in (left, right) if len(node)]
    depths = [profile[slice(*np.searchsorted(x, sorted(side)))].min(initial=1.0) for side in sides]
    return [*depths, 0.0, 0.0][:2]


def _place(
    envelopes: MarkovEnvelopes, scale: Scale, centre: float, window: float, valleys: Floats
) -> tuple[float, bool]:
    """The atom's position, and whether that is a round number.

    Repeated eigenvalues come from a structure, which mostly puts them at round numbers. So do queries.
    """
    nodes = envelopes.gauss.nodes
    node = float(nodes[np.abs(nodes - centre).argmin()])
    if valleys.min() <= _ONE_SIDED * valleys.max() and abs(node - centre) < window:
        centre = node  # the peak leans towards the neighbors, and the Gauss node far less
    error = max(_POSITION_ERROR * window, envelopes.tolerance)
    low, high = scale.from_unit(np.array([centre - error, centre + error])).tolist()
    simplest = shortest_decimal(low, high)
    room = (_ROUND_IF_PRECISE if _is_precise(scale, window) else _ROUND) * error * scale.radius / 2
    if simplest == shortest_decimal(low - room, high + room):
        return float(scale.to_unit(np.array(simplest))), True
    return centre, False
