"""The guard for inexact products, whose noise grows geometrically with the degree.

Section 4.2 of the paper bounds that growth for small errors. This measures it, and drops the moments that are lost.
"""

from dataclasses import dataclass

import numpy as np

from .._backends.hashing import PROBES_PER_SAMPLE
from .._base.common import Floats
from .._operators.refusals import not_finite
from .._operators.source import Source

_MAX_STDERR = 0.25  # a moment with more noise than this from the products does more harm than good
_OVERSHOOT = 0.1  # a kept moment may pass 1 by this much, though no true moment does
_MIN_GROUPS = 4  # it takes so many groups of probes with independent noise to measure their scatter
_PROBE_SCATTER = 32  # over n * probes, the most that probes alone scatter: 16 times their variance
_CERTAIN_STDERRS = 12  # so many standard errors leave no doubt, even where those are only roughly known
_NEAR_OVERFLOW = 1e12  # from this energy the next step may overflow, so NaN after it is put down to growth
_MAX_ENERGY = 1e30  # the energy is cut off here when its growth is worked out, as it may be infinite


def probes_per_product(source: Source, probes: int) -> int:
    """Return the number of probes that share one product's noise.

    A user's function gets enough separate blocks for its noise to be measured.
    """
    if source.shares_noise_by_seed:
        return PROBES_PER_SAMPLE
    return max(1, min(PROBES_PER_SAMPLE, probes // _MIN_GROUPS))


@dataclass(frozen=True)
class Noise:
    """What the products' noise has done to the moments."""

    errors: Floats
    """The standard error of each moment that is kept, from moment 0 on."""
    growth: float
    """The factor by which a step multiplied the vectors' energy where they were lost."""
    outside: bool
    """Whether a moment passes 1 by more than noise can explain."""


def _variance_of_mean(samples: Floats) -> Floats:
    """Return the variance of the rows' mean."""
    return samples.var(axis=0, ddof=1) / len(samples) if len(samples) > 1 else np.zeros(samples.shape[1])


def measure(source: Source, samples: Floats, energies: Floats) -> Noise:
    """Measure the noise in each moment, and find the first that it has drowned.

    `energies` holds |v_k|^2 / |g|^2 for each probe g and each k from 1. Exact products keep it below 1.
    """
    n = source.n
    probes = len(samples)
    size = probes_per_product(source, len(samples))
    with np.errstate(all="ignore"):
        energy = np.append(1, energies.mean(axis=0))
        broken = np.flatnonzero(~np.isfinite(energy + samples.sum(axis=0)))
        if len(broken) and energy[broken[0] - 1] < _NEAR_OVERFLOW:
            raise not_finite(source)
        groups = np.array([samples[at : at + size].mean(axis=0) for at in range(0, probes, size)])

        # The scatter between groups shows noise that a whole block shares, such as a mini-batch's.
        between = _variance_of_mean(groups)
        within = _variance_of_mean(samples)
        if probes == n:  # unit vectors differ even without noise
            within = np.zeros_like(within)
            between = within if source.shares_noise_by_seed else between
        elif probes == 1:
            within = within + 2 / n  # Hutchinson's variance at its largest
        # Noise that points anywhere has a part of 1 / sqrt(n) along the probe.
        errors = np.sqrt(np.maximum(between, within) + energy / (n * len(groups)))

        from_products = np.maximum((energy - 1) / (n * probes), between - _PROBE_SCATTER / (n * probes))
        excess = np.abs(samples.mean(axis=0)) - 1
        lost = np.flatnonzero(~((from_products <= _MAX_STDERR**2) & (excess <= _OVERSHOOT)))
        measurable = len(groups) >= _MIN_GROUPS or source.shares_noise_by_seed
        outside = measurable and bool((excess > _OVERSHOOT + _CERTAIN_STDERRS * errors).any())
    kept = max(int(lost[0]), 2) if len(lost) else len(energy)
    errors[0] = 0
    last = min(kept, len(energy) - 1)
    return Noise(errors[:kept], float(np.fmin(energy[last], _MAX_ENERGY)) ** (1 / last), outside)
