"""The optical conductivity on [-1, 1], from the undamped table of Kubo moments.

It is the sum of F(x, y) / (z + x - y) over pairs of levels, weighed by their velocities, where z is the frequency plus
i times the broadening, and F(x, y) = (f(x) - f(y)) / (y - x) for the Fermi function f. The table is turned into masses
at pairs of Chebyshev nodes, whose sum is that function's interpolant contracted with the table. The masses are first
gathered by x - y, so that many frequencies cost little more than one.
"""

import numpy as np
import scipy.sparse as sp

from .._base.common import Array, Floats
from .._record.resolved import Run
from .._series.grid import angles, node_masses
from .errors.budget import Budget
from .errors.noise import mean_and_stderr, student_factor

MIN_BROADENING = 4  # over the number of moments; the series' terms then fall to exp(-4) of the first
MIN_TEMPERATURE = 2  # likewise, and they fall to exp(-2 pi); a lower temperature is raised to this
_CUTS = 3 / 4, 1 / 2  # the table cut to these shares of its degree shows the truncation
_TAIL_SAFETY = 2  # on that, as the dropped terms may partly cancel
_BINS_PER_BROADENING = 32  # cubic interpolation on so fine a grid of differences errs by under `_BINNING_ERROR`
_BINNING_ERROR = 1e-6
_CUBIC = np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6
"""Lagrange's weights of the points -1, 0, 1 and 2, as polynomials of the place between 0 and 1."""
_UNRESOLVED = 1.5  # pairs of levels within so many of the least temperature may act otherwise at a lower one
_SHIFT = 2  # moving the Fermi level by so many temperatures changes any occupation by over 3/4 of what cooling does
_COOLING_SAFETY = 1.5  # on the largest of those changes, which makes up for the rest
_PAIRS_AT_ONCE = 2**18  # of nodes, or of bins and frequencies, which bounds the temporaries


class OpticalEstimator:
    """The sum for any frequencies, Fermi level and temperature, with its error budget."""

    def __init__(self, tables: Array, unit: float, size: float, run: Run) -> None:
        """Divide the tables by `unit`. Their inner products have this `size`."""
        self._run = run
        self._moments = moments = tables.shape[-1]
        self._estimates = len(tables)
        self._nodes = np.cos(angles(moments))
        mean = tables.mean(axis=0)
        corners = [mean[: int(share * moments) + 1, : int(share * moments) + 1] for share in _CUTS]
        # The last axis runs over the estimates, and then over the cut tables.
        self._masses = np.empty((moments, moments, len(tables) + len(corners)), tables.dtype)
        for at, table in enumerate([*tables, *corners]):
            self._masses[..., at] = node_masses(node_masses(table / unit, moments).T, moments).T
        self._table_rounding = float(np.finfo(run.dtype).eps) * size / unit

    def __call__(self, omega: Floats, fermi: float, temperature: float, eta: float) -> tuple[Array, Floats, Budget]:
        """Return the value, its standard error and its budget at each frequency, for a broadening eta."""
        heat = max(temperature, MIN_TEMPERATURE / self._moments)
        # If the temperature is raised, these other Fermi levels and temperatures show what that may have changed.
        nearby = [(fermi, 2 * heat), (fermi, 4 * heat), (fermi - _SHIFT * heat, heat), (fermi + _SHIFT * heat, heat)]
        nearby = nearby if heat > temperature else []
        differences, binned = self._by_difference(fermi, heat, nearby, min(eta, 1) / _BINS_PER_BROADENING)
        mean = binned[:, : self._estimates].mean(axis=1)
        close_pairs = mean * np.exp(-((differences / (_UNRESOLVED * heat)) ** 2) / 2)
        sums, sizes = _resolvent_sums(omega + 1j * eta, differences, np.column_stack([binned, close_pairs]), mean)
        samples, (most, half), others = np.split(sums.T, [self._estimates, self._estimates + len(_CUTS)])

        value, stderr = mean_and_stderr(samples, self._run.is_random)
        decay = min(eta, np.pi * heat) * self._moments * (_CUTS[0] - _CUTS[1])
        truncation = _TAIL_SAFETY * np.maximum(np.abs(value - most), np.abs(value - half) * np.exp(-decay))
        if nearby:
            twice, four_times, below, above, unresolved = others
            changes = np.abs([twice - value, (four_times - twice) / 2, below - value, above - value])
            truncation += _COOLING_SAFETY * changes.max(axis=0) + np.abs(unresolved)
        largest_term = 2 * np.pi / (4 * heat) / np.maximum(eta, np.abs(omega) - 2)
        rounding = (_BINNING_ERROR + self._run.step_rounding / min(eta, heat)) * sizes
        budget = Budget(
            noise=student_factor(len(samples)) * stderr,
            truncation=truncation,
            rounding=rounding + self._table_rounding * largest_term,
            bounds=0,
        )
        return value, stderr, budget

    def _by_difference(
        self, fermi: float, heat: float, nearby: list[tuple[float, float]], width: float
    ) -> tuple[Floats, Array]:
        """Return a grid of x - y, and on it the masses times F: each table's, then the mean's at each `nearby`."""
        reach = int(2 / width) + 3
        binned = np.zeros((2 * reach, self._masses.shape[-1] + len(nearby)), self._masses.dtype)
        batch = max(_PAIRS_AT_ONCE // self._moments, 1)
        for start in range(0, self._moments, batch):
            x = self._nodes[start : start + batch, None]
            masses = self._masses[start : start + batch]
            weighted = [masses * _occupation_slope(x, self._nodes, fermi, heat)[..., None]]
            mean = masses[..., : self._estimates].mean(axis=-1) if nearby else 0
            weighted += [mean * _occupation_slope(x, self._nodes, *each) for each in nearby]
            spread = _cubic_spread(((x - self._nodes) / width + reach).ravel(), len(binned))
            binned += spread @ np.dstack(weighted).reshape(-1, binned.shape[1])
        return width * np.arange(-reach, reach, dtype=float), binned


def _occupation_slope(x: Floats, y: Floats, fermi: float, temperature: float) -> Floats:
    """Return (f(x) - f(y)) / (y - x), or -f' where the two are equal."""
    of_x, of_y = (np.tanh((each - fermi) / temperature / 2) for each in (x, y))
    with np.errstate(invalid="ignore"):
        return np.where(x == y, (1 - of_x**2) / temperature / 4, (of_x - of_y) / (x - y) / 2)


def _cubic_spread(places: Floats, bins: int) -> sp.csc_array:
    """Return the matrix that spreads a mass at each place over its four nearest bins, and keeps its first moments."""
    below = places.astype(int)
    weights = np.vander(places - below, 4, increasing=True) @ _CUBIC.T
    rows = below[:, None] + np.arange(-1, 3)
    return sp.csc_array((weights.ravel(), rows.ravel(), 4 * np.arange(len(places) + 1)), (bins, len(places)))


def _resolvent_sums(z: Array, differences: Floats, columns: Array, mean: Array) -> tuple[Array, Floats]:
    """Return 2 pi i times each column's sum over 1 / (z + difference), and the sum of the sizes of the mean's terms."""
    sums = np.empty((len(z), columns.shape[1]), complex)
    sizes = np.empty(len(z))
    batch = max(_PAIRS_AT_ONCE // len(differences), 1)
    for start in range(0, len(z), batch):
        resolvent = 2j * np.pi / (z[start : start + batch, None] + differences)
        sums[start : start + batch] = resolvent @ columns
        sizes[start : start + batch] = np.abs(resolvent) @ np.abs(mean)
    return sums, sizes
