"""The standard errors of whatever is linear in the moments, from the scatter between the probes."""

import numpy as np

from .._base.common import Floats
from .._record.bulk import Bulk
from .._series.damping import jackson
from .._series.grid import cell_edges, cosine_sums, sine_sums
from .shapes import pole_edge

_MAX_GROUPS = 32  # the scatter of so many is good enough, and more would cost in proportion
_CELLS_PER_MOMENT = 8  # so many follow the noise, which changes no faster than the kernel
_NO_DENSITY = 1e-9  # a damped series below this is rounding
_CHANCE = 3  # a measured variance can reach so many times the largest true one
_OFF_DIAGONAL = 0.5  # one probe cannot measure a projector's variance, which is taken as this share of its largest


def grouped(bulk: Bulk) -> Floats:
    """Return independent estimates of the moments."""
    return bulk.group_means(_MAX_GROUPS)


def stderr_of_mean(estimates: Floats) -> Floats:
    """Return the standard error of the mean over the first axis. For complex numbers it covers both parts."""
    return np.asarray(estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates)))


class KernelNoise:
    """The noise of a damped series, as a density over the angle arccos x, where it has no poles."""

    def __init__(self, bulk: Bulk, damping: Floats | None = None) -> None:
        damping = jackson(bulk.degree) if damping is None else damping
        cells = max(_CELLS_PER_MOMENT * bulk.degree, 1024)
        self._x = cell_edges(cells)
        self._degree = bulk.degree
        self._density = ((2 * cosine_sums(bulk.values * damping, cells) - 1) / np.pi).clip(0)
        self._overlap = (2 * damping @ damping - 1) / (2 * np.pi)
        self._height = (2 * damping.sum() - 1) / (2 * np.pi)
        # At -1 and 1 the kernel meets its mirror image.
        mirror = np.zeros(2 * bulk.degree + 1)
        mirror[::2] = damping
        self._mirror = 1 + (2 * cosine_sums(mirror, cells) - 1).clip(0) / (2 * damping.sum() - 1)

        self._largest = np.inf if not bulk.is_proved else _CHANCE * 2 / (bulk.n * bulk.effective_probes)
        if bulk.exact_trace:
            self._error = np.zeros(cells + 1)
        elif bulk.rounds > 1:
            self._error = stderr_of_mean(2 * cosine_sums(grouped(bulk) * damping, cells) / np.pi)
        else:  # Hutchinson's variance at its largest
            self._error = np.sqrt(2 / (bulk.n * bulk.effective_probes) * self._density * self._overlap * self._mirror)
        self._error = np.maximum(self._error, np.sqrt(2) / np.pi * bulk.product_error(damping))

    def of_density(self, x: Floats) -> Floats:
        """Return the standard error of the damped density at x."""
        edge = pole_edge(self._degree)
        inner = np.where(np.abs(x) > edge, np.sign(x) * (1 + edge) / 2, x)
        return np.interp(inner, self._x, self._error) / np.sqrt(1 - inner**2)

    def per_mass(self, x: Floats, *, atom: bool = False) -> Floats:
        """Return the variance of a small mass near x, over that mass. It is at most 2 / (n probes)."""
        kernel = (self._height if atom else self._overlap) * self._mirror
        measured = self._error**2 / (kernel * np.maximum(self._density, _NO_DENSITY))
        return np.interp(x, self._x, np.minimum(measured, self._largest))


def cumulative_noise(bulk: Bulk) -> float:
    """Return the integral of `cumulative_errors` over [-1, 1]."""
    errors = cumulative_errors(bulk)
    return float(np.trapezoid(errors, cell_edges(len(errors) - 1)))


def cumulative_errors(bulk: Bulk) -> Floats:
    """Return the standard error of the Jackson-smoothed cumulative distribution, at some `cell_edges`."""
    cells = max(_CELLS_PER_MOMENT * bulk.degree, 1024)
    k = np.arange(1, bulk.degree + 1)
    sines = 2 * jackson(bulk.degree)[1:] / (np.pi * k)
    if bulk.exact_trace:
        errors = np.zeros(cells + 1)
    elif bulk.rounds > 1:
        errors = stderr_of_mean(sine_sums(grouped(bulk)[:, 1:] * sines, cells))
    else:
        shares = (np.linspace(0, 1, cells + 1) - sine_sums(bulk.values[1:] * sines, cells)).clip(0, 1)
        errors = np.sqrt(_OFF_DIAGONAL * 2 * shares * (1 - shares) / (bulk.n * bulk.effective_probes))
    return np.maximum(errors, bulk.product_error(np.append(0, sines)) / np.sqrt(2))
