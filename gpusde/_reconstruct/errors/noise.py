"""From a standard error to the noise term of a budget, which holds at about 95%."""

import numpy as np
from scipy.special import gammaincinv, stdtrit

from ..._base.common import Array, Floats
from ..probe_noise import stderr_of_mean

_CONFIDENCE = 0.975  # on each side, which makes 95% for both
_SKEWED_CONFIDENCE = 0.99  # for a sum of squares, whose misses nearly all fall on one side
_FLOOR = 0.5  # no row's noise counts as less than this share of the typical one, as a few probes can agree by chance
_FEW_SQUARES = 5  # below this shape of a gamma law, one row in a million has a mean that is ten errors too low
_FLOOR_OF_SQUARES = 0.25  # such a mean may be below this share of the typical row's only by chance
# Twin vertices have one strong partner each, so they are the noisiest rows unless their signs agree in every group.
_HIGH_QUANTILE = 0.99  # a twin's row is taken to lie at this quantile of the rows
_FEW_PROBES = 8  # up to so many, a level on two twins escapes all probes with a chance of one in 256 or more
_VERY_FEW_PROBES = 5  # up to so many, one pair in 32 or more hides, so the largest row counts instead
_FEW_GROUPS = 16  # with more, fewer than one pair in 30,000 agrees throughout
_FLOOR_OF_TWINS = 0.2  # this share of a twin's standard error keeps a hidden pair within ten errors
_FLOOR_OF_TWIN_SQUARES = 0.12  # so does this share of a twin's value, for a mean of squares
_TABLE_POINTS = 64  # the inverse gamma function is interpolated between so many points


def mean_and_stderr(estimates: Array, is_random: bool) -> tuple[Array, Floats]:
    """Return the mean of independent estimates along the first axis, and its standard error.

    A single random estimate says nothing of its noise, which is then infinite.
    """
    mean = estimates.mean(axis=0)
    return mean, stderr_of_mean(estimates) if len(estimates) > 1 else np.full(mean.shape, np.inf if is_random else 0.0)


def student_factor(estimates: float, *, skewed: bool = False) -> float:
    """Return the standard errors within which a mean of so many independent estimates holds the truth."""
    return float(stdtrit(max(estimates - 1, 1), _SKEWED_CONFIDENCE if skewed else _CONFIDENCE))


def noise_of_rows(stderr: Floats, groups: int, rounding: Floats) -> Floats:
    """Return the noise term for means of signed products. The first axis runs over the matrix's rows.

    A row with few partners has only a few possible estimates, and all its groups of probes may give the same wrong
    one. So no row is trusted to have much less noise than the typical row that has any beyond `rounding`.
    """
    has_noise = stderr > rounding
    floors = np.zeros(stderr.shape[1])
    for at in np.flatnonzero(has_noise.any(axis=0)):
        typical, high = np.quantile(stderr[has_noise[:, at], at], [0.5, _HIGH_QUANTILE])
        floors[at] = max(_FLOOR * typical, _FLOOR_OF_TWINS * high if groups <= _FEW_GROUPS else 0)
    return student_factor(groups) * np.maximum(stderr, floors)


def noise_of_squares(means: Floats, stderr: Floats, groups: int, probes: int) -> Floats:
    """Return the noise term for means of squares. The first axis runs over the matrix's rows.

    Such a mean follows a gamma law, and Student's t fails on it: probes that give a low mean give a low scatter too.
    The law's shape is about the inverse of the relative variance, which is alike in most rows. So each row takes the
    larger of its own and the mean over the rows, and the term is the longer side of the gamma interval.
    """
    if groups < 2 or not stderr.any():
        return stderr
    variances = np.divide(stderr, means, out=np.zeros_like(stderr), where=means > 0) ** 2
    pooled = variances.sum(axis=0) / np.maximum(np.count_nonzero(variances, axis=0), 1)
    variances = np.maximum(np.maximum(variances, pooled), np.finfo(float).eps ** 2)
    # A sample's relative variance is 1 / (shape + 1) on average. One square has a shape of 1 / 2 or more, and
    # colored probes are worth half their number at least.
    shapes = np.maximum(1 / variances - 1, max(groups / 2, probes / 4))

    # The inverse gamma function is slow, and smooth enough to be interpolated.
    table = np.geomspace(shapes.min(), shapes.max(), _TABLE_POINTS)
    excess = np.maximum(table / gammaincinv(table, 1 - _CONFIDENCE) - 1, student_factor(np.inf) / np.sqrt(table))
    factors = np.exp(np.interp(np.log(shapes), np.log(table), np.log(excess)))
    floor = np.where(shapes < _FEW_SQUARES, _FLOOR_OF_SQUARES * np.median(means, axis=0), 0)
    noise = factors * np.maximum(means, floor)
    if probes <= _FEW_PROBES:
        high = means.max(axis=0) if probes <= _VERY_FEW_PROBES else np.quantile(means, _HIGH_QUANTILE, axis=0)
        noise = np.maximum(noise, _FLOOR_OF_TWIN_SQUARES * high)
    return np.asarray(noise)
