"""The guard for inexact products, whose noise grows geometrically with the degree."""

import math
from dataclasses import dataclass

import numpy as np

from .._backends.hashing import PROBES_PER_SAMPLE
from .._common import Floats
from .._operators.accept import not_finite
from .._operators.sources import Sampled, Source

_TOLERATED = 0.25  # standard error, from the products alone, beyond which a moment does more harm than good
_OVERSHOOT = 0.1  # how far a kept moment may pass 1, which no true moment does


def probes_per_product(source: Source, probes: int) -> int:
    """Probes that share their noise. A user's function gets at least four blocks, so that it can be measured."""
    return PROBES_PER_SAMPLE if isinstance(source, Sampled) else max(1, min(PROBES_PER_SAMPLE, probes // 4))


@dataclass(frozen=True)
class Noise:
    errors: Floats
    """The standard error of each moment that is kept, from moment 0 on."""
    growth: float
    """The factor by which a step multiplied the vectors' energy where they were lost."""
    outside: bool
    """Whether a moment passes 1 by more than noise can explain."""


def _scatter(samples: Floats) -> Floats:
    """The variance of the rows' mean."""
    return samples.var(axis=0, ddof=1) / len(samples) if len(samples) > 1 else np.zeros(samples.shape[1])


def measure(source: Source, samples: Floats, energies: Floats) -> Noise:
    """`energies` holds |v_k|^2 / |g|^2 for each probe and each k from 1; exact products keep it below 1."""
    probes, group = len(samples), probes_per_product(source, len(samples))
    with np.errstate(all="ignore"):
        energy = np.append(1, energies.mean(axis=0))
        broken = np.flatnonzero(~np.isfinite(energy + samples.sum(axis=0)))
        if len(broken) and energy[broken[0] - 1] < 1e12:  # too sudden for an overflow
            raise not_finite(source)
        groups = np.array([samples[at : at + group].mean(axis=0) for at in range(0, probes, group)])
        # Noise that points anywhere has a part of 1 / sqrt(n) along the probe. The scatter between groups
        # shows noise that does not, such as a mini-batch's. Unit vectors differ even without noise.
        between = _scatter(groups) * (probes < source.n or not isinstance(source, Sampled))
        within = _scatter(samples) if 1 < probes < source.n else (probes < source.n) * 2 / source.n
        errors = np.sqrt(np.maximum(between, within) + energy / (source.n * len(groups)))
        from_products = np.maximum((energy - 1) / (source.n * probes), between - 32 / (source.n * probes))
        excess = np.abs(samples.mean(axis=0)) - 1
        lost = np.flatnonzero(~((from_products <= _TOLERATED**2) & (excess <= _OVERSHOOT)))
        measurable = len(groups) > 3 or isinstance(source, Sampled)
        outside = measurable and bool((excess > _OVERSHOOT + 12 * errors).any())
    kept = max(int(lost[0]), 2) if len(lost) else len(energy)
    errors[0] = 0
    last = min(kept, len(energy) - 1)
    return Noise(errors[:kept], float(np.fmin(energy[last], 1e30)) ** (1 / last), outside)


def advice(source: Source, noise: Noise, degree: int) -> str:
    """The warning for a run that lost its higher moments."""
    kept = len(noise.errors) - 1
    start = f"noise in the products drowned the moments above degree {kept} of {degree}, so they were dropped."
    if not isinstance(source, Sampled):
        return f"{start} Larger batches or more probes would keep more, as would wider bounds if these are tight."
    # A step multiplies the energy by about 1 + c / sample, and the run must end where this one gave out.
    growth = max(noise.growth, 1.01)
    wanted = source.share * (growth - 1) / math.expm1(math.log(growth) * (kept + 1) / (degree + 1))
    doubled = source.share * (math.sqrt(growth) + 1)
    if wanted < 1:
        return f"{start} About sample={max(wanted, 1.2 * source.share):.2g} would keep them all."
    if doubled < 1 and 2 * kept < degree:
        return f"{start} About sample={doubled:.2g} would keep twice as many; for all, use sample=None."
    return f"{start} This graph is too sparse to sample at that degree: use sample=None, the exact product."
