"""The outliers as narrow Gaussians, in the matrix's units."""

import numpy as np

from ..._base.common import Bounds, Floats, centre_and_radius
from ..._record.record import Outliers
from .curve import SPIKE_CLEARANCE, SPIKE_GRID
from .resolution import FINEST
from .smoothing import Segments, gaussian_sum

_MAX_WIDTH = 0.003  # as a share of the whole half-width, which is about a pixel


class Spikes:
    """A Gaussian for each outlier, with the area of its multiplicity, and clear of the others, the bulk and 0."""

    def __init__(self, outliers: Outliers, bulk: Bounds) -> None:
        self._bounds = outliers.bounds
        self._positions, counts = np.unique(outliers.values, return_counts=True)
        self._counts = counts.astype(float)
        radius = centre_and_radius(outliers.bounds)[1]
        sizes = np.abs(self._positions)
        gaps = np.diff(self._positions, prepend=-np.inf, append=np.inf)
        to_bulk = np.maximum(bulk[0] - self._positions, self._positions - bulk[1])
        to_bulk[to_bulk <= 0] = np.inf  # it stands on the bulk's curve
        clearance = np.min([gaps[:-1], gaps[1:], to_bulk, np.where(sizes > 0, sizes / 2, np.inf)], axis=0)
        finest = np.maximum(FINEST * sizes, outliers.error)
        self._widths = np.maximum(clearance / SPIKE_CLEARANCE, finest).clip(
            np.finfo(float).eps * radius, _MAX_WIDTH * radius
        )

    def heights(self, x: Floats, broadening: float | None) -> Floats:
        """Return the spikes' sum at x. Without a broadening, what would lie beyond a bound is folded back."""
        if broadening is not None:
            return gaussian_sum(Segments(self._positions, self._positions, self._counts), x, broadening)
        low, high = self._bounds
        total = np.zeros(x.shape)
        for position, count, width in zip(self._positions, self._counts, self._widths, strict=True):
            images = np.array([low - (position - low), position, high + (high - position)])
            near = (np.abs(x - position) <= width * SPIKE_GRID[-1]) & (x >= low) & (x <= high)
            total[near] += gaussian_sum(Segments(images, images, np.full(3, count)), x[near], width)
        return total

    def abscissae(self, broadening: float | None) -> Floats:
        """Return points that follow each spike. The last lies beyond it, so that the line between two spikes is 0."""
        grid = np.concatenate([SPIKE_GRID, 1.01 * SPIKE_GRID[[0, -1]]])
        if broadening is not None:
            return (self._positions[:, None] + broadening * grid).ravel()
        flanks = self._positions[:, None] + self._widths[:, None] * grid
        return np.append(flanks, self._bounds).clip(*self._bounds)
