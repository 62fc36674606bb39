"""The chemical potential at which a given share of the states is filled."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from .._base.common import Floats
from .._base.messages import warn
from .._record.bulk import DiagonalisedBulk
from .counts.cumulative import Cumulative, ceil_count, floor_count
from .errors.budget import Budget, Term
from .errors.report import report
from .evidence import Evidence
from .gaps import Gap, gap_near

_REACH = 750  # so many temperatures from the spectrum, the occupation underflows
_SMOOTH = 1 / 3  # from a temperature of this share of their distance, the nodes sum the Fermi function to 0.1%
_PIECES = 16  # at a lower temperature, each node is spread into so many
_SAME_FILLING = 1e-6  # rounding may set two fillings apart by so many states
_CLEAR = 4  # a doping of so many times its noise is beyond doubt
_VAGUE = 0.1  # a doubt about the filling is warned of once it moves the level by this share of the gap


def fermi_level(evidence: Evidence, cumulative: Cumulative, filling: float, temperature: float) -> tuple[float, bool]:
    """Return the level, and whether it was placed from a gap, so that its doubts have been voiced."""
    bulk = evidence.bulk
    if isinstance(bulk, DiagonalisedBulk):
        filled = np.array(filling * bulk.n)
        if ceil_count(filled) == floor_count(filled) < bulk.n and floor_count(filled):
            return _in_the_gap(bulk.eigenvalues, np.ones(bulk.n), int(floor_count(filled)), temperature), True
    elif (gap := gap_near(evidence, filling)) is not None:
        return _checked_near(gap, evidence, filling, temperature), True
    if not temperature:
        return float(cumulative.quantile(np.array(filling))), False
    x, heights = cumulative.polyline
    return _filled(x[1:] / 2 + x[:-1] / 2, np.diff(heights).clip(0), filling, temperature), False


def _checked_near(gap: Gap, evidence: Evidence, filling: float, temperature: float) -> float:
    """Return the level near a gap, with a warning if it rests on a guess at the share under the gap.

    If the filling is the gap's simple fraction, that is what the user means, and nothing is guessed.
    """
    n = evidence.record.n
    assumed = gap.fraction or (filling if gap.allows(filling) else gap.measured)
    if abs(assumed - filling) * n < _SAME_FILLING:
        assumed = filling
    level = _near(gap, assumed, filling, temperature)
    if gap.fraction is not None and (assumed == filling or 2 * gap.noise * n < 1):
        return level
    others = [
        _near(gap, np.clip(gap.measured + sign * gap.noise, 0.5 / n, 1 - 0.5 / n), filling, temperature)
        for sign in (-1, 1)
    ]
    noise = max(abs(other - level) for other in others)
    if noise > max(_VAGUE * (gap.levels[gap.below] - gap.levels[gap.below - 1]), temperature) and gap.allows(filling):
        # Without a doping, only the exact trace can tell.
        growth = (_CLEAR * gap.noise / abs(filling - assumed)) ** 2 if filling != assumed else n
        needed = min(math.ceil(growth * evidence.bulk.effective_probes), n)
        remedy = (
            f"a gap lies above {gap.measured:.4g} ± {gap.noise:.1g} of the states, and that share is taken to be "
            f"{assumed:.6g}. To settle it, try more probes, as with probes={needed}."
        )
        warn(
            report(
                "the Fermi level", level, Budget(noise=noise, truncation=0, rounding=0, bounds=0), {Term.NOISE: remedy}
            )
        )
    return level


def _near(gap: Gap, share: float, filling: float, temperature: float) -> float:
    """Return the level if that `share` of the states lies under the gap."""
    lower, upper = np.split(gap.masses, [gap.below])
    masses = np.append(lower * share / lower.sum(), upper * (1 - share) / upper.sum())
    if share == filling:
        return _in_the_gap(gap.levels, masses, gap.below, temperature)

    # Within a band, half of each node's mass lies on either side of it.
    band = slice(gap.below, None) if filling > share else slice(gap.below)
    middles = np.cumsum(masses) - masses / 2
    cold = float(np.interp(filling, middles[band], gap.levels[band]))
    if not temperature:
        return cold
    distances = np.diff(gap.levels[band])
    at = min(int(np.searchsorted(gap.levels[band][1:], cold)), len(distances) - 1)
    if not len(distances) or temperature > _SMOOTH * distances[at]:
        return _filled(gap.levels, masses, filling, temperature)
    pieces = (masses / _PIECES).repeat(_PIECES)
    places = np.cumsum(pieces) - pieces / 2
    levels = gap.levels.repeat(_PIECES)
    own = places > share if filling > share else places < share
    levels[own] = np.interp(places[own], middles[band], gap.levels[band])
    return _filled(levels, pieces, filling, temperature)


def _in_the_gap(levels: Floats, masses: Floats, below: int, temperature: float) -> float:
    """Return the level at which exactly the first `below` levels' worth of states is filled."""
    if temperature:
        return _balance(levels, masses, below, 0, temperature)
    return float(levels[below - 1] / 2 + levels[below] / 2)


def _filled(levels: Floats, masses: Floats, filling: float, temperature: float) -> float:
    """Return the level at which this share of the masses is filled, at a temperature above 0."""
    totals = np.append(0, np.cumsum(masses)) / masses.sum()
    below = min(int(np.searchsorted(totals, filling)), len(masses)) - 1
    return _balance(levels, masses / masses.sum(), below, filling - totals[below], temperature)


def _balance(levels: Floats, masses: Floats, below: int, excess: float, temperature: float) -> float:
    """Return the level at which the electrons above the first `below` levels equal the holes in them, plus `excess`.

    It compares their logarithms, as across a gap both can be far below rounding.
    """

    def surplus(fermi: float) -> float:
        depths = (fermi - levels) / temperature
        electrons = logsumexp(log_expit(depths[below:]), b=masses[below:])
        holes = logsumexp(np.append(log_expit(-depths[:below]), 0), b=np.append(masses[:below], excess))
        return float(electrons - holes)

    low, high = levels[0] - _REACH * temperature, levels[-1] + _REACH * temperature
    low, high = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
    return float(brentq(surplus, low, high, xtol=np.finfo(float).eps * (high - low), maxiter=500))
