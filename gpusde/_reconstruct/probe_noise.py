"""The standard errors of whatever is linear in the moments, from the scatter between the probes."""

import numpy as np

from .._base.common import Floats
from .._record.bulk import Bulk
from .._series.damping import jackson
from .._series.grid import cell_edges, cosine_sums, sine_sums
from .shapes import pole_edge

_MOST_GROUPS = 32  # a scatter from more is no better than one needs, and costs in proportion
_CELLS_PER_MOMENT = 8
_NO_DENSITY = 1e-9  # below which a damped series is rounding
_CHANCE = 3  # times the largest true variance, that a measured one can reach
_OFF_DIAGONAL = 0.5  # of a projector's variance at its largest; one probe cannot measure it


def grouped(bulk: Bulk) -> Floats:
    """Independent estimates of the moments."""
    return bulk.group_means(_MOST_GROUPS)


def scatter(estimates: Floats) -> Floats:
    """The standard error of the mean over the first axis. That of complex numbers covers both parts together."""
    return np.asarray(estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates)))


class KernelNoise:
    """The noise of a damped series, as a density over the angle arccos x, where it has no poles."""

    def __init__(self, bulk: Bulk, damping: Floats | None = None) -> None:
        damping = jackson(bulk.degree) if damping is None else damping
        cells = max(_CELLS_PER_MOMENT * bulk.degree, 1024)
        self._x, self._degree = cell_edges(cells), bulk.degree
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
            self._error = scatter(2 * cosine_sums(grouped(bulk) * damping, cells) / np.pi)
        else:  # Hutchinson's variance at its largest
            self._error = np.sqrt(2 / (bulk.n * bulk.effective_probes) * self._density * self._overlap * self._mirror)
        self._error = np.maximum(self._error, np.sqrt(2) / np.pi * bulk.product_error(damping))

    def of_density(self, x: Floats) -> Floats:
        edge = pole_edge(self._degree)
        inner = np.where(np.abs(x) > edge, np.sign(x) * (1 + edge) / 2, x)
        return np.interp(inner, self._x, self._error) / np.sqrt(1 - inner**2)

    def per_mass(self, x: Floats, *, atom: bool = False) -> Floats:
        """The variance of a small mass near x, over that mass: 2 / (n probes) at most, and 0 on a diagonal."""
        kernel = (self._height if atom else self._overlap) * self._mirror
        measured = self._error**2 / (kernel * np.maximum(self._density, _NO_DENSITY))
        return np.interp(x, self._x, np.minimum(measured, self._largest))


def cumulative_noise(bulk: Bulk) -> float:
    """`cumulative_errors`, integrated over [-1, 1]."""
    errors = cumulative_errors(bulk)
    return float(np.trapezoid(errors, cell_edges(len(errors) - 1)))


def cumulative_errors(bulk: Bulk) -> Floats:
    """The standard error of the Jackson-smoothed cumulative distribution, at some `cell_edges`."""
    cells, k = max(_CELLS_PER_MOMENT * bulk.degree, 1024), np.arange(1, bulk.degree + 1)
    sines = 2 * jackson(bulk.degree)[1:] / (np.pi * k)
    if bulk.exact_trace:
        errors = np.zeros(cells + 1)
    elif bulk.rounds > 1:
        errors = scatter(sine_sums(grouped(bulk)[:, 1:] * sines, cells))
    else:
        shares = (np.linspace(0, 1, cells + 1) - sine_sums(bulk.values[1:] * sines, cells)).clip(0, 1)
        errors = np.sqrt(_OFF_DIAGONAL * 2 * shares * (1 - shares) / (bulk.n * bulk.effective_probes))
    return np.maximum(errors, bulk.product_error(np.append(0, sines)) / np.sqrt(2))
