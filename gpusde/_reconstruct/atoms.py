"""Finding the eigenvalues, repeated or isolated, that stand out as atoms of the distribution.

The Christoffel function at x is the most mass that any distribution with the run's moments can have there. An *atom* is
a peak of that function which holds nearly all the mass near it. The peak's half-width, its *window*, is how far the
moments leave its position open, and also how wide a cluster could pass for it.
"""

from typing import NamedTuple

import numpy as np

from .._base.common import Floats, shortest_decimal
from .envelopes import MarkovEnvelopes
from .jacobi import Jacobi
from .scale import Scale

_PRECISE_WINDOW = 1e-6  # the eigenvalues in a narrower window, as a share of the half-width, are taken to be equal
_PRECISE_IF_SHIFTED = 1e-10  # or in one this narrow as a share of the spectrum's centre, if that is more
_PROMINENCE = 3.5  # an atom is so many times as high as the valleys beside it; van Hove singularities reach about 2
_NEARBY_WINDOWS = 3  # the mass within so many windows of a peak is near it
_MAX_NEARBY = 1.4  # more than so many times the peak's own mass there shows a narrow band, and no atom
_PERSISTENT = 0.65  # the share of its mass that a pile keeps when the order doubles; see `persistent_share`
_PERSISTENT_AT_LOW_ORDER = 1.6  # this over the order is added, as a smooth band keeps more at a low one
_MAX_PERSISTENT = 0.95  # the share that is asked for never passes this
_NEEDLE = 0.1  # a window below this over the order is a thirtieth of the nodes' spacing, and surely an atom's
_ONE_SIDED = 0.01  # if one valley is lower than the other by this factor, the atom is at the end of a band
_POSITION_ERROR = 0.15  # in windows; on public graphs the peak was within a tenth of one of the true position
_ROUND_CLEARANCE = 10  # a number is round if no equally round one lies within so many position errors
_ROUND_IF_PRECISE = 1000  # the same for a precise atom, so that chance is no cause
_POWERS = np.linspace(1, 8, 29)
"""The powers of the order with which a peak may settle; a faster one has nothing left to lose."""
_ZOOM = np.linspace(-1, 1, 65)  # points across a peak, in steps well below `_POSITION_ERROR`
_SUMMIT = 0.8  # a peak's centre of mass is taken above this share of its height


class Atom(NamedTuple):
    """A mass at one point of [-1, 1]."""

    position: float
    window: float
    """The half-width at half height of the peak."""
    start: float
    """The cumulative distribution just before it."""
    end: float
    """The cumulative distribution just after it."""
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
    """Return the share of the mass at a point that must stay, as the order doubles, for it to be a pile's.

    At a point of a smooth band, half stays. Even a Gaussian, whose nodes spread out as they multiply, keeps less than
    this.
    """
    return min(_PERSISTENT + _PERSISTENT_AT_LOW_ORDER / order, _MAX_PERSISTENT)


def locate(envelopes: MarkovEnvelopes, scale: Scale, min_eigenvalue_mass: float) -> list[Atom]:
    """Return the atoms that the moments show, in rising order."""
    x = envelopes.grid
    profile = _profile(envelopes, x)
    peaks = _peaks(x, profile, min_eigenvalue_mass)
    if not peaks:
        return []
    centres, windows, heights = _summits(envelopes, *np.transpose(peaks))

    valleys = np.array([_valleys(envelopes, profile, *peak) for peak in zip(centres, windows, strict=True)])
    lower, upper = envelopes.at(centres + np.outer([-_NEARBY_WINDOWS, _NEARBY_WINDOWS], windows))
    nearby = np.diff(lower + upper, axis=0)[0] / 2
    stands_out = (heights >= _PROMINENCE * valleys.max(axis=1)) & (nearby <= _MAX_NEARBY * heights)

    # At a low degree the top of a smooth band looks like that too, but it sinks as the degree rises.
    stays = heights > persistent_share(envelopes.jacobi.order) * envelopes.max_mass_at_half_degree(centres)
    stands_out &= stays | (windows * envelopes.jacobi.order < _NEEDLE)

    placed = [_place(envelopes, scale, *peak) for peak in zip(centres, windows, valleys, strict=True)]
    positions = np.array([position for position, _ in placed])
    # The peak includes the continuum under the atom, which is no higher than the valleys.
    continuum = np.minimum(np.sqrt(valleys.prod(axis=1)), _remaining_fall(envelopes.jacobi, positions))
    starts, ends = envelopes.at(positions) + np.outer([0.5, -0.5], continuum)
    # A peak this narrow has empty surroundings, and rounding may have cost it some of its height.
    narrow = (windows <= _NEARBY_WINDOWS * envelopes.tolerance) | (windows <= _PRECISE_WINDOW)
    starts, ends = np.where(narrow, lower[0], starts), np.where(narrow, upper[1], ends)

    atoms: list[Atom] = []
    for at in np.flatnonzero(stands_out):
        position = float(positions[at].clip(-1, 1))
        is_round = placed[at][1]
        start, end = max(float(starts[at]), atoms[-1].end if atoms else 0.0), min(float(ends[at]), 1.0)
        if end > start and (not atoms or position > atoms[-1].position):
            atoms.append(Atom(position, float(windows[at]), start, end, is_round, _is_precise(scale, windows[at])))
    return atoms


def in_spectrum(eigenvalues: Floats, spacings: Floats, tolerance: float) -> list[Atom]:
    """Return the atoms of a sorted spectrum: groups of equal eigenvalues that outnumber all nearby, or sqrt(n)."""
    starts = np.flatnonzero(np.diff(eigenvalues, prepend=-np.inf) > tolerance)
    ends = np.append(starts[1:], len(eigenvalues))
    positions = eigenvalues[(starts + ends) // 2]
    reach = spacings[starts] / 2
    nearby = np.searchsorted(eigenvalues, positions + reach, "right") - np.searchsorted(eigenvalues, positions - reach)
    n = len(eigenvalues)
    chosen = np.flatnonzero(ends - starts > np.minimum(nearby / 2, np.sqrt(len(eigenvalues))))
    return [Atom(float(positions[at]), tolerance, starts[at] / n, ends[at] / n, False, True) for at in chosen]


def _remaining_fall(jacobi: Jacobi, x: Floats) -> Floats:
    """Return how far the Christoffel function will yet fall, if it goes on as mass + c / order^power.

    The power is 1 for an atom in a continuum, and more for one in a gap.
    """
    half, three_quarters, whole = (jacobi.truncated(k * jacobi.order // 4).christoffel(x) for k in (2, 3, 4))
    early = half - three_quarters
    late = np.maximum(three_quarters - whole, np.finfo(float).eps * whole)
    growths = (4 / 3) ** _POWERS - 1
    return np.asarray(late / np.interp(early / late, (2**_POWERS - 1) / growths - 1, growths))


def _is_precise(scale: Scale, window: float) -> bool:
    return bool(window <= max(_PRECISE_WINDOW, _PRECISE_IF_SHIFTED * abs(scale.centre) / scale.radius))


def _profile(envelopes: MarkovEnvelopes, x: Floats) -> Floats:
    """Return the Christoffel function, with peaks that are narrower than the rounding widened to it."""
    surely_near = envelopes.at(x + envelopes.tolerance)[0] - envelopes.at(x - envelopes.tolerance)[1]
    return np.maximum(envelopes.max_mass_at(x), surely_near)


def _peaks(x: Floats, profile: Floats, min_eigenvalue_mass: float) -> list[tuple[float, float]]:
    """Return the top and the half-width of each peak that falls to half its height before it meets a higher one."""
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
    """Return each peak's centre, window and height, from a closer look."""
    x = middles[:, None] + reaches[:, None] * _ZOOM
    profile = _profile(envelopes, x)
    heights = profile.max(axis=1, keepdims=True)
    summit = (profile - _SUMMIT * heights).clip(0)
    centres = middles + reaches * (summit @ _ZOOM) / summit.sum(axis=1)
    windows = np.maximum(reaches * (profile >= heights / 2).mean(axis=1), envelopes.tolerance)
    return centres, windows, heights[:, 0]


def _valleys(envelopes: MarkovEnvelopes, profile: Floats, centre: float, window: float) -> list[float]:
    """Return the least of the profile on each side of a peak, up to the next Gauss node."""
    nodes = envelopes.gauss.nodes
    x = envelopes.grid
    left, right = nodes[nodes < centre - 2 * window][-1:], nodes[nodes > centre + 2 * window][:1]
    sides = [(node[0], centre) for node in (left, right) if len(node)]
    depths = [profile[slice(*np.searchsorted(x, sorted(side)))].min(initial=1.0) for side in sides]
    return [*depths, 0.0, 0.0][:2]


def _place(
    envelopes: MarkovEnvelopes, scale: Scale, centre: float, window: float, valleys: Floats
) -> tuple[float, bool]:
    """Return the atom's position, and whether that is a round number.

    Repeated eigenvalues come from a structure, which mostly puts them at round numbers. So do users' queries.
    """
    nodes = envelopes.gauss.nodes
    node = float(nodes[np.abs(nodes - centre).argmin()])
    if valleys.min() <= _ONE_SIDED * valleys.max() and abs(node - centre) < window:
        centre = node  # the peak leans towards the neighbors, and the Gauss node far less
    error = max(_POSITION_ERROR * window, envelopes.tolerance)
    low, high = scale.from_unit(np.array([centre - error, centre + error])).tolist()
    simplest = shortest_decimal(low, high)
    clearance = (_ROUND_IF_PRECISE if _is_precise(scale, window) else _ROUND_CLEARANCE) * error * scale.radius / 2
    if simplest == shortest_decimal(low - clearance, high + clearance):
        return float(scale.to_unit(np.array(simplest))), True
    return centre, False
