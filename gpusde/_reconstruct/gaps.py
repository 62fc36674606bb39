"""The gap nearest to a filling, and the share of the states below it.

A Fermi level near a gap turns on a thousandth of the states, which is less than the probes' noise. But a gap's filling
is nearly always a simple fraction, as that of whole bands in a cell is.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.common import Floats
from .._record.bulk import NoisyBulk
from . import jacobi
from .errors.noise import student_factor
from .evidence import Evidence

_STRAY = 1e-3  # a Gauss rule may put a node with this share of the mean mass into a gap
_GAP = 1.8  # two nodes have a gap between them if they are so many regular spacings apart
_DEVIATIONS = 3.5  # a gap's filling lies within so many standard errors in all but one run in 2000
_NEAR = 0.03  # within this share of the states, a gap matters more to a filling than the method's shape does
_COINCIDENCE = 0.25  # a fraction is simple if the noise alone would allow one with at most this chance


class Gap(NamedTuple):
    """A gap in the spectrum, with the levels on both sides."""

    levels: Floats
    """The nodes of the spectrum's Gauss rule, with any outliers."""
    masses: Floats
    below: int
    """The number of levels under the gap."""
    measured: float
    """The share of the states under it, as the probes have it."""
    noise: float
    """The error of that share, at about 95%."""
    fraction: float | None
    """The simplest fraction that the share may be, if one stands out."""

    def allows(self, filling: float) -> bool:
        """Tell whether this filling may be the gap's own, for all the noise can say."""
        return abs(filling - self.measured) <= self.noise * _DEVIATIONS / student_factor(math.inf)


def gap_near(evidence: Evidence, filling: float) -> Gap | None:
    """Return the gap whose filling is nearest to this one, or None if none is near."""
    bulk = evidence.bulk
    if isinstance(bulk, NoisyBulk) or evidence.order < 2:
        return None
    if evidence.markov is None:
        nodes, masses = jacobi.from_moments(bulk.values[: 2 * evidence.order + 1], evidence.min_floor).gauss()
    else:
        nodes, masses = evidence.markov.gauss
    min_mass = max(_STRAY / evidence.order, evidence.floor_mass)
    dropped = masses[masses <= min_mass].sum()
    bulk_levels = evidence.scale.from_unit(nodes[masses > min_mass])
    weights = masses[masses > min_mass] / (1 - dropped)
    known = evidence.record.known
    levels = np.append(bulk_levels, known)
    masses = np.append(bulk.n * weights, np.ones(len(known))) / evidence.record.n
    order = np.argsort(levels)
    levels = levels[order]
    masses = masses[order]

    t = evidence.scale.to_unit(levels)
    is_gap = np.diff(t) > _GAP * evidence.node_spacing(t[1:] / 2 + t[:-1] / 2)
    misses = np.where(is_gap, np.abs(np.cumsum(masses)[:-1] - filling), np.inf)
    if not is_gap.any():
        return None
    below = int(misses.argmin()) + 1
    measured = float(masses[:below].sum())
    stderr = 0.0
    if not bulk.exact_trace:
        # The probes err alike on the step at the gap and on x itself, whose true mean the diagonal gives.
        step = (bulk_levels < levels[below]).astype(float)
        x = evidence.scale.to_unit(bulk_levels)
        step = step - weights @ step
        x = x - weights @ x
        if evidence.record.mean is not None and weights @ x**2 > 0:
            slope = weights @ (step * x) / (weights @ x**2)
            measured -= slope * (masses @ levels - evidence.record.mean) / evidence.scale.radius
            step -= slope * x
        stderr = math.sqrt(2 * (weights @ step**2) * bulk.n / bulk.effective_probes) / evidence.record.n
    stderr += dropped + evidence.tolerance
    if misses.min() > max(_NEAR, _DEVIATIONS * stderr):
        return None
    fraction = _simplest_fraction(measured, _DEVIATIONS * stderr, evidence.record.n)
    return Gap(levels, masses, below, measured, student_factor(math.inf) * stderr, fraction)


def _simplest_fraction(share: float, reach: float, n: int) -> float | None:
    """Return the fraction within reach of this share whose denominator is the least divisor of n."""
    if 2 * reach * n < 1:  # the number of states is known
        return round(share * n) / n
    # The fractions over q lie 1 / q apart, so the reach holds one by chance in 2 q reach of all runs.
    for q in range(2, max(2, int(_COINCIDENCE / (2 * reach))) + 1):
        if n % q == 0 and abs(round(share * q) / q - share) <= reach and 0 < round(share * q) < q:
            return round(share * q) / q
    return None
