"""Samples whose mean is that of several runs, and whose scatter gives its standard error."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from .._base.common import Array, Bounds
from .._series.moments import rescale_moments


def pooled(rounds: Sequence[Array], bounds: Sequence[Bounds], probes: Sequence[Hashable]) -> tuple[Array, Bounds]:
    """Return samples for the mean of several runs, and the widest bounds, in which they are given.

    Each run has `rounds` of independent estimates of its moments, its `bounds`, and in `probes` something that tells
    its probes from others.

    The runs' own means scatter by their disorder and their noise. But noise that they have in common, from the same
    probes, does not show there, and gets samples of its own.
    """
    widest = min(low for low, _ in bounds), max(high for _, high in bounds)
    size = min(each.shape[-1] for each in rounds)
    rounds = [rescale_moments(each[..., :size], own, widest) for each, own in zip(rounds, bounds, strict=True)]
    means = np.array([each.mean(axis=0) for each in rounds])
    sharing = defaultdict(list)
    for each, own, mean in zip(rounds, probes, means, strict=True):
        sharing[own, len(each)].append((each - mean) / len(rounds))
    sets = [means - means.mean(axis=0)]
    sets += [np.sum(members, axis=0) for (_, count), members in sharing.items() if len(members) > 1 and count > 1]
    total = sum(map(len, sets))
    scaled = [each * np.sqrt(total * (total - 1) / (len(each) * (len(each) - 1))) for each in sets]
    return means.mean(axis=0) + np.concatenate(scaled), widest
