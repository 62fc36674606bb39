"""From a standard error to the noise term of a budget, which holds at about 95%."""

import numpy as np
from scipy.special import gammaincinv, stdtrit

from ..._common import Array, Floats
from ..probe_noise import scatter

_CONFIDENCE = 0.975  # on each side
_SKEWED_CONFIDENCE = 0.99  # for a sum of squares, whose misses nearly all fall on one side
_FLOOR = 0.5  # of the typical row's standard error. A few probes can agree by chance, and then show no scatter.
_FEW_SQUARES = 5  # a gamma law's shape, below which one row in a million has a mean that is ten errors too low
_FLOOR_OF_SQUARES = 0.25  # of the typical row's value, below which such a mean may be that low only by chance
_TABLE_POINTS = 64


def mean_and_stderr(estimates: Array, is_random: bool) -> tuple[Array, Floats]:
    """Return both for independent estimates along the first axis. One alone says nothing of its noise."""
    mean = estimates.mean(axis=0)
    return mean, scatter(estimates) if len(estimates) > 1 else np.full(mean.shape, np.inf if is_random else 0.0)


def student(estimates: float, *, skewed: bool = False) -> float:
    """Return the standard errors within which a mean of so many independent estimates holds the truth."""
    return float(stdtrit(max(estimates - 1, 1), _SKEWED_CONFIDENCE if skewed else _CONFIDENCE))


def noise_of_rows(stderr: Floats, groups: int, rounding: Floats) -> Floats:
    """Return the noise term for means of signed products. The first axis runs over the matrix's rows.

    A row with few partners has only a few possible estimates, and all its groups of probes may give the same wrong
    one. So no row is trusted to have much less noise than the typical row that has any beyond `rounding`.
    """
    has_noise = stderr > rounding
    typical = [
        np.median(column[used]) if used.any() else 0.0 for column, used in zip(stderr.T, has_noise.T, strict=True)
    ]
    return student(groups) * np.maximum(stderr, _FLOOR * np.array(typical))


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
    # coloured probes are worth half their number at least.
    shapes = np.maximum(1 / variances - 1, max(groups / 2, probes / 4))

    # The inverse gamma function is slow, and smooth enough to be interpolated.
    table = np.geomspace(shapes.min(), shapes.max(), _TABLE_POINTS)
    excess = np.maximum(table / gammaincinv(table, 1 - _CONFIDENCE) - 1, student(np.inf) / np.sqrt(table))
    factors = np.exp(np.interp(np.log(shapes), np.log(table), np.log(excess)))
    floor = np.where(shapes < _FEW_SQUARES, _FLOOR_OF_SQUARES * np.median(means, axis=0), 0)
    return np.asarray(factors * np.maximum(means, floor))
