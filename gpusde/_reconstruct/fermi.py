"""The chemical potential at which a given share of the states is filled."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp

from .._common import Floats
from . import jacobi
from .counts.cumulative import Cumulative, whole_above, whole_below
from .evidence import Evidence

_STRAY = 1e-3  # of a Gauss node's mean mass. A rule may put one that light into a gap.
_GAP = 1.8  # regular distances between Gauss nodes, from which there is a gap between two
_DEVIATIONS = 3  # of the probes' largest noise, within which a filling is that of a gap
_REACH = 750  # temperatures from the spectrum, beyond which the occupation underflows


def fermi_level(evidence: Evidence, cumulative: Cumulative, filling: float, temperature: float) -> float:
    levels, masses, below = _around_a_gap(evidence, filling)
    if below and not temperature:
        return float(levels[below - 1] / 2 + levels[below] / 2)
    if below:
        return _balance(levels, masses, below, 0, temperature)
    if not temperature:
        return float(cumulative.quantile(np.array(filling)))
    x, heights = cumulative.polyline
    levels, masses = x[1:] / 2 + x[:-1] / 2, np.diff(heights).clip(0)
    totals = np.append(0, np.cumsum(masses)) / masses.sum()
    below = int(np.searchsorted(totals, filling)) - 1
    return _balance(levels, masses / masses.sum(), below, filling - totals[below], temperature)


def _around_a_gap(evidence: Evidence, filling: float) -> tuple[Floats, Floats, int]:
    """Levels and their masses, and how many of them lie below a gap at this filling, or 0 if there is none."""
    record = evidence.record
    if record.eigenvalues is not None:
        filled = np.array(filling * record.n)
        is_between = whole_above(filled) == whole_below(filled) < record.n
        return record.eigenvalues, np.ones(record.n), int(whole_below(filled)) if is_between else 0
    if record.product_noise is not None or evidence.order < 2:
        return np.empty(0), np.empty(0), 0
    if evidence.markov is None:
        nodes, masses = jacobi.from_moments(record.values[: 2 * evidence.order + 1], evidence.least_floor).gauss()
    else:
        nodes, masses = evidence.markov.gauss
    least = max(_STRAY / evidence.order, evidence.floor_mass)
    levels, masses = evidence.scale.from_unit(nodes[masses > least]), record.n * masses[masses > least]
    if record.outliers is not None:
        levels, masses = (
            np.append(levels, record.outliers.values),
            np.append(masses, np.ones(len(record.outliers.values))),
        )
    masses, levels = masses[np.argsort(levels)] / masses.sum(), np.sort(levels)

    t = evidence.scale.to_unit(levels)
    widths = np.diff(t) / evidence.node_spacing(t[1:] / 2 + t[:-1] / 2)
    noise = 0 if record.exact_trace else math.sqrt(2 * filling * (1 - filling) / (record.n * record.worth))
    misses = np.abs(np.cumsum(masses)[:-1] - filling)
    candidates = np.flatnonzero((widths > _GAP) & (misses <= _DEVIATIONS * noise + 2 * least))
    return levels, masses, int(candidates[misses[candidates].argmin()]) + 1 if len(candidates) else 0


def _balance(levels: Floats, masses: Floats, below: int, excess: float, temperature: float) -> float:
    """Where the electrons above the first levels are as many as the holes in them, and the excess.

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
