"""The record of a run for a density: where it came from, the bulk, and the eigenvalues that are known exactly."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.common import Bounds, Floats, centre_and_radius
from .._series.moments import atom_moments, rescale_moments
from .bulk import Bulk


class Origin(NamedTuple):
    """What was asked and where it ran, which is all that it takes to repeat or refine the run."""

    seed: int
    backend: str
    dtype: str
    fingerprint: Floats
    """Numbers by which the matrix is known again."""
    degree_asked: int
    """It is more than the bulk's degree if noise drowned the higher moments."""
    bounds_given: tuple[bool, bool] = (False, False)
    """For each end, whether the user gave it."""
    outliers_asked: int | None = 0
    """None if their number was left to us."""
    colored: bool = False
    """Whether colored probes were asked for."""
    single_pass: bool = False
    """Whether the probes' own Lanczos steps gave the bounds, and are to give the outliers."""
    products: int | None = None
    """The matrix-vector products that were spent, if they were counted."""


class Outliers(NamedTuple):
    """Eigenvalues that were found exactly, and taken out before the probes ran."""

    values: Floats
    """The eigenvalues, in rising order. Most lie outside the bulk's bounds."""
    error: float
    """The most by which one is off."""
    bounds: Bounds
    """The bounds of the whole matrix."""
    twins: Floats | None = None
    """Those of the values that belong to a graph's twin vertices. They may lie anywhere in the spectrum."""
    overlaps: Floats | None = None
    """With the exact trace: the squared entries of the eigenvectors, with a column for each."""

    @property
    def extremes(self) -> Floats:
        """The values that are not twins."""
        if self.twins is None:
            return self.values.copy()
        # A twin may be repeated, so each copy takes out the next of the equal values.
        copy_numbers = np.arange(len(self.twins)) - np.searchsorted(self.twins, self.twins)
        return np.delete(self.values, np.searchsorted(self.values, self.twins) + copy_numbers)


@dataclass(frozen=True, eq=False)
class Record:
    """All that a run leaves behind. Its properties describe the whole spectrum: the bulk with the outliers."""

    origin: Origin
    bulk: Bulk
    outliers: Outliers | None = None
    folded: bool = False
    """Whether the spectrum is a matrix's singular values and their negatives."""
    small_row_norm: float | None = None
    """The norm of one of the matrix's smaller rows, if much of the mass seems to sit at one point."""
    mean: float | None = None
    """The mean eigenvalue, if the diagonal was at hand to give it."""

    @property
    def known(self) -> Floats:
        """The outliers' values, of which there may be none."""
        return np.empty(0) if self.outliers is None else self.outliers.values

    @property
    def extremes(self) -> Floats:
        """The outliers that are not twins."""
        return np.empty(0) if self.outliers is None else self.outliers.extremes

    @property
    def twins(self) -> Floats | None:
        return None if self.outliers is None else self.outliers.twins

    @property
    def n(self) -> int:
        return self.bulk.n + len(self.known)

    @property
    def bounds(self) -> Bounds:
        return self.bulk.bounds if self.outliers is None else self.outliers.bounds

    @cached_property
    def samples(self) -> Floats:
        """Each probe's moments of the whole matrix, in its own bounds. Their plain mean is the estimate."""
        bulk = self.bulk
        if self.outliers is None or bulk.weights is None:
            return bulk.samples
        centre, radius = centre_and_radius(self.bounds)
        points = ((self.outliers.values - centre) / radius).clip(-1, 1)
        if self.outliers.overlaps is None:
            relative_weights = (bulk.weights / bulk.weights.mean())[:, None]
            of_bulk = bulk.values + relative_weights * (bulk.samples - bulk.values)
            of_bulk *= bulk.n / self.n
            points, multiplicities = np.unique(points, return_counts=True)
            masses = multiplicities / self.n
        else:  # the probes are unit vectors, and each row is to be that of the diagonal of T_k
            of_bulk = bulk.n * bulk.weights[:, None] * bulk.samples
            masses = self.outliers.overlaps
        return rescale_moments(of_bulk, bulk.bounds, self.bounds) + atom_moments(points, masses, bulk.degree)
