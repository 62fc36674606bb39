"""A bound on the Wasserstein-1 error of any reconstruction, on [-1, 1]. docs/accuracy.md has the proof.

It plays the part of Lemma 3.1 of the paper, which turns close moments into a small distance, but is computed from the
run at hand.

s is the true distribution, p the one that the probes see (its moments are the estimates), F the series of those moments
under Favard's damping, and q the reconstruction. S, P and Q are cumulative distributions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dst

from .._base.common import Floats
from .._record.bulk import Bulk, UnprovedBulk, color_choices
from .._series.damping import favard
from .._series.grid import angles, weighted_norm
from .envelopes import MarkovEnvelopes
from .evidence import Evidence
from .shapes import Polyline, Series, Shape, distance, one_sided_limits, staircase

_NODES_PER_MOMENT = 32  # the kernel's leak is integrated on so fine a grid of angles
_QUADRATURE_SAFETY = 1.01  # on that integral, for the error of its grid
_SLOPES = np.geomspace(0.01, 0.9, 24)  # over the probes' factor; each slope below 1 gives a bound, and the best is kept


def favard_error(degree: int) -> float:
    """Return the most that W1(p, F) can be at this degree."""
    return math.pi / (2 * (degree + 1))


def probe_error(n: int, probes: float, delta: float) -> float:
    """Return the c for which, with chance 1 - delta, W1(s, p) is at most c times the integral of sqrt(S (1 - S))."""
    return 0.0 if probes >= n else ((3 + 12 / probes) / delta) ** 0.25 * math.sqrt(2 / (n * probes))


class ProbeError(NamedTuple):
    """A bound on the probes' noise.

    With chance 1 - delta, their share P of any one set is within factor sqrt(S (1 - S)) + extra of its true share S.
    """

    factor: float
    extra: float

    @classmethod
    def of(cls, bulk: Bulk, delta: float) -> "ProbeError":
        """Return the error of the probes that a run has used."""
        if bulk.exact_trace or not bulk.is_proved:
            return cls(0.0, 0.0)
        weight = 1.0 if bulk.weights is None else float(bulk.weights.mean())
        return cls(*np.divide(cls.planned(bulk.n, bulk.rounds, bulk.colors, delta), weight).tolist())

    @classmethod
    def planned(cls, n: int, rounds: int, colors: int, delta: float) -> "ProbeError":
        """Return the error that so many rounds of probes would have."""
        choices = color_choices(colors)
        kurtosis = 3 + 12 / (rounds * choices)
        # A row may meet its strongest partner's color. That is rare, but it shows in the fourth moment.
        extra = (kurtosis / delta) ** 0.25 * math.sqrt((15 + 24 / choices) / (2 * kurtosis)) / (n * rounds)
        return cls(probe_error(n, rounds * choices, delta), extra if choices > 1 else 0.0)

    def added_to(self, to_probes: float, line: Polyline) -> float:
        """Return a bound on W1(s, q), from one on W1(p, q). None is above 2, the length of [-1, 1]."""
        return min(2.0, _add_probe_error(to_probes + 2 * self.extra, self.factor, line))


def noise_deviations(delta: float) -> float:
    """Return the standard errors that a normal error passes with a chance of at most delta, by its fourth moment."""
    return float((3 / delta) ** 0.25)


def error_bound(evidence: Evidence, shape: Shape, delta: float) -> float:
    """Return a bound on W1(s, q) that holds with chance 1 - delta."""
    bulk = evidence.bulk
    if evidence.eigenvalues is not None:
        truth = staircase(evidence.eigenvalues, np.ones(bulk.n))
        return distance(shape.polyline, truth) + bulk.rounding + evidence.scale.rounding + _grid_error(shape)
    if isinstance(bulk, UnprovedBulk):
        noise = noise_deviations(delta) * weighted_norm(bulk.noise[1:])
        return min(2.0, favard_error(bulk.degree) + _from_series(bulk, shape) + noise)
    return ProbeError.of(bulk, delta).added_to(distance_from_probes(evidence, shape) + bulk.rounding, shape.polyline)


def distance_from_probes(evidence: Evidence, shape: Shape) -> float:
    """Return a bound on W1(p, q), for exact products."""
    by_series = _from_series(evidence.bulk, shape) + _truncation(evidence.bulk.values)
    if evidence.markov is None:
        return by_series
    return min(by_series, _within_envelopes(evidence.markov, shape.polyline) + _grid_error(shape))


def _from_series(bulk: Bulk, shape: Shape) -> float:
    """Return W1(F, q)."""
    smoothed = Series(bulk.values * favard(bulk.degree))
    return distance(shape.polyline, smoothed.polyline) + _grid_error(smoothed)


def _grid_error(shape: Shape) -> float:
    """Return how far a shape's polyline may be from the shape. Only a series differs, by a part of a cell."""
    return math.pi / len(shape.polyline[0]) / 4 if isinstance(shape, Series) else 0.0


def _within_envelopes(envelopes: MarkovEnvelopes, line: Polyline) -> float:
    """Return a bound on W1(p, q), by integrating the distance from Q to the further envelope of P."""
    x = np.union1d(envelopes.grid, line[0])
    cell = np.searchsorted(envelopes.grid, x[:-1], "right") - 1
    lower, upper = envelopes.on_grid[0][cell], envelopes.on_grid[1][cell + 1]
    before, after = one_sided_limits(line, x)
    least, most = np.minimum(after[:-1], before[1:]), np.maximum(after[:-1], before[1:])
    return float(np.diff(x) @ np.maximum(upper - least, most - lower)) + 2 * envelopes.slack + envelopes.tolerance


def _truncation(values: Floats) -> float:
    """Return a bound on W1(p, F). Chebyshev polynomials resolve the edges more finely, so mass there costs less."""
    degree = len(values) - 1
    worst = favard_error(degree)
    if degree < 2:
        return worst
    # Damping moves mass along the angle, which is worth sin(angle) in x. The leak is for how that changes on the way.
    k = np.arange(1, degree + 1)
    u = angles(_NODES_PER_MOMENT * (degree + 1))
    damping = favard(degree)
    kernel = (np.pi - u - dst(damping[1:] / k, 3, n=len(u))) / (2 * np.pi)
    leak = _QUADRATURE_SAFETY * 2 * np.pi * np.mean(np.abs(kernel) * np.sin(u))
    # Two bounds on the mean of sin(angle) under p: Jensen's, and Favard's own for that function.
    even = k[1::2]
    by_series = 2 / np.pi * (1 - 2 * (damping[even] * values[even]) @ (1 / (even**2 - 1))) + worst
    by_jensen = math.sqrt(max(0.0, 1 - values[2]) / 2)
    return float(min(worst, worst * min(float(by_series), by_jensen) + leak))


def _add_probe_error(to_probes: float, factor: float, line: Polyline) -> float:
    """Solve W <= to_probes + factor * J for W = W1(s, q), where J is the integral of sqrt(S (1 - S)).

    For each slope t, sqrt(S (1 - S)) <= g_t(Q) + t |S - Q|, where g_t follows sqrt(Q (1 - Q)) but turns
    into its tangent wherever that is steeper than t. So J <= (the integral of g_t(Q)) + t W.
    """
    if not factor:
        return to_probes
    x, heights = line
    widths = np.diff(x, prepend=-1, append=1)
    middles = np.concatenate([[0], heights[1:] / 2 + heights[:-1] / 2, [1]]).clip(0, 1)
    nearer = np.minimum(middles, 1 - middles)
    best = to_probes + factor
    for slope in _SLOPES / factor:
        touch = np.maximum(nearer, (1 - slope / math.hypot(1, slope)) / 2)
        integral = widths @ (np.sqrt(touch * (1 - touch)) - slope * (touch - nearer))
        best = min(best, (to_probes + factor * integral) / (1 - factor * slope))
    return float(best)
