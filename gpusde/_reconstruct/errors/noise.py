"""From a standard error to the noise term of a budget, which holds at about 95%."""

import numpy as np
from scipy.special import gammaincinv, stdtrit

from ..._common import Floats

_CONFIDENCE = 0.975  # on each side
_SKEWED_CONFIDENCE = 0.99  # for a sum of squares, whose misses nearly all fall on one side
_FLOOR = 0.5  # of the typical row's standard error. A few probes can agree by chance, and then show no scatter.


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


def noise_of_squares(means: Floats, stderr: Floats, groups: int) -> Floats:
    """Return the noise term for means of squares. The first axis runs over the matrix's rows.

    Such a mean follows a gamma law, and Student's t fails on it: probes that give a low mean give a low scatter too.
    The law's shape is the inverse of the relative variance, which is alike in most rows. So each row takes the larger
    of its own and the mean over the rows, and the term is the longer side of the gamma interval.
    """
    if groups < 2 or not stderr.any():
        return stderr
    variances = np.divide(stderr, means, out=np.zeros_like(stderr), where=means > 0) ** 2
    pooled = variances.sum(axis=0) / np.maximum(np.count_nonzero(variances, axis=0), 1)
    shapes = 1 / np.maximum(np.maximum(variances, pooled), np.finfo(float).eps ** 2)
    # The inverse gamma function is slow, and smooth enough to be interpolated.
    table = np.geomspace(shapes.min(), shapes.max(), 64)
    excess = np.maximum(table / gammaincinv(table, 1 - _CONFIDENCE) - 1, 2 / np.sqrt(table))
    return np.asarray(means * np.exp(np.interp(np.log(shapes), np.log(table), np.log(excess))))
