"""All that a run leaves behind. It is small, on the host, and the only input to a reconstruction."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base.common import Array, Bounds, Floats, centre_and_radius
from .._series.moments import atom_moments, rescale_moments

_GRADED = 10  # widths, so that a spectrum which is only just resolved is not taken for a point either
_CHOICES = 1 / 2  # of the colours, among which a row draws; fewer gain a little accuracy and loosen the bound


class Outliers(NamedTuple):
    """Eigenvalues that were found exactly, and taken out before the probes ran."""

    values: Floats
    """Sorted. Most lie outside the rest's bounds."""
    error: float
    bounds: Bounds
    """Of the whole matrix."""


@dataclass(frozen=True, eq=False)
class Record:
    """With `outliers`, all else describes the rest of the spectrum, as if that were a matrix of its own."""

    samples: Floats
    """Shape (probes, degree + 1): <g, T_k g> / <g, g> for each probe g."""
    bounds: Bounds
    n: int
    seed: int
    backend: str
    dtype: str
    bounds_given: tuple[bool, bool]
    """For each end, whether the user gave it."""
    rounding: float
    """How far rounding in a product can move an eigenvalue, as a share of the half-width."""
    degree_asked: int
    """More than the degree when noise drowned the higher moments."""
    fingerprint: Floats
    noise: Floats | None = None
    """From inexact products: the estimated standard error of each moment."""
    share: float | None = None
    """From a sampled graph: the share of the entries that a product reads."""
    jacobi: Floats | None = None
    """From Lanczos: shape (probes, 2, steps), each tridiagonal matrix's diagonal and the row below it."""
    eigenvalues: Floats | None = None
    """From diagonalising: all of them, sorted. `samples` then has just one row, their moments."""
    outliers: Outliers | None = None
    outliers_asked: int | None = 0
    """None if their number was left to us."""
    weights: Floats | None = None
    """With outliers: the squared norm of what was left of each probe, over n."""
    twins: Floats | None = None
    """Those of the outliers that a graph's twin vertices have, wherever in the spectrum they lie."""
    is_coarse: bool = False
    """Whether `rounding` is the measured error of products in a low precision, and not a multiple of a unit's."""
    folded: bool = False
    """Whether the spectrum is a matrix's singular values and their negatives."""
    overlaps: Floats | None = None
    """With outliers and the exact trace: the squared entries of their eigenvectors, a column for each."""
    coloured: bool = False
    """Whether coloured probes were asked for."""
    colours: int = 1
    """Probes in a round. Rounds are independent, and the probes within one are not."""
    realisations: int = 1
    """Matrices that were averaged. With several, `samples` scatter as they do, and `noise` is that scatter."""
    limits: Bounds | None = None
    """How far an eigenvalue may lie that the estimate of the bounds overlooked. None if they are taken as certain."""
    row_size: float | None = None
    """The norm of one of the matrix's smaller rows, if much of the mass seems to sit at one point."""
    mean: float | None = None
    """Of all eigenvalues with the outliers, from the diagonal, if that was at hand."""

    def is_graded_within(self, width: float) -> bool:
        """Tell whether many rows are so small that their eigenvalues may all lie within this width, and yet differ."""
        return self.row_size is not None and self.row_size < _GRADED * width

    @property
    def product_noise(self) -> Floats | None:
        """`noise`, if the scatter between the samples may not show all of it."""
        return self.noise if self.realisations == 1 else None

    @cached_property
    def values(self) -> Floats:
        return self._mean(slice(None))

    def _mean(self, group: slice) -> Floats:
        mean = np.average(self.samples[group], axis=0, weights=self.weights_of(group))
        return np.append(1.0, mean[1:])  # whatever the weights' rounding

    @property
    def rounds(self) -> int:
        return self.probes // self.colours

    @property
    def effective_probes(self) -> int:
        """The number of independent probes whose variance is, at worst, that of these."""
        return self.rounds * color_choices(self.colours)

    def groups(self, most: int) -> list[slice]:
        """The samples in nearly equal runs of whole rounds."""
        rounds = len(self.samples) // self.colours
        parts = np.array_split(np.arange(rounds), min(most, rounds))
        return [slice(part[0] * self.colours, (part[-1] + 1) * self.colours) for part in parts]

    def weights_of(self, group: slice) -> Floats | None:
        return None if self.weights is None else self.weights[group]

    def group_means(self, most: int) -> Floats:
        return np.array([self._mean(group) for group in self.groups(most)])

    @property
    def extremes(self) -> Floats:
        """The outliers that are not twins."""
        values, twins = np.empty(0) if self.outliers is None else self.outliers.values, self.twins
        if twins is None:
            return values.copy()
        return np.delete(values, np.searchsorted(values, twins) + np.arange(len(twins)) - np.searchsorted(twins, twins))

    @property
    def whole_n(self) -> int:
        return self.n + (0 if self.outliers is None else len(self.outliers.values))

    @property
    def whole_bounds(self) -> Bounds:
        return self.bounds if self.outliers is None else self.outliers.bounds

    @cached_property
    def whole_samples(self) -> Floats:
        """For the whole matrix in its own bounds. Their plain mean is the estimate."""
        if self.outliers is None or self.weights is None:
            return self.samples
        centre, radius = centre_and_radius(self.whole_bounds)
        points = ((self.outliers.values - centre) / radius).clip(-1, 1)
        if self.overlaps is None:
            rest = self.values + (self.weights / self.weights.mean())[:, None] * (self.samples - self.values)
            rest *= self.n / self.whole_n
            points, counts = np.unique(points, return_counts=True)
            masses = counts / self.whole_n
        else:  # so that each row is that of the diagonal of T_k
            rest, masses = self.n * self.weights[:, None] * self.samples, self.overlaps
        return rescale_moments(rest, self.bounds, self.whole_bounds) + atom_moments(points, masses, self.degree)

    @property
    def degree(self) -> int:
        return self.samples.shape[1] - 1

    @property
    def probes(self) -> int:
        return len(self.samples) if self.eigenvalues is None else self.n

    @property
    def exact_trace(self) -> bool:
        return self.probes >= self.n and self.realisations == 1


class Run(NamedTuple):
    """How a result came about that is resolved by row, by vector or by operator."""

    n: int
    bounds: Bounds
    degree: int
    probes: int
    """0 if the start vectors were given."""
    seed: int
    backend: str
    dtype: str
    realisations: int = 1
    rounding: float | None = None
    """As in a `Record`. Some files lack it."""

    @property
    def step_rounding(self) -> float:
        """`rounding`, or else that of plain products in the working precision."""
        return self.rounding or step_rounding(float(np.finfo(self.dtype).eps), self.bounds)

    @property
    def is_random(self) -> bool:
        return 0 < self.probes < self.n or self.realisations > 1


class KuboSeries(NamedTuple):
    """A damped table of Kubo moments, summed. Both parts have a row for each independent estimate."""

    terms: Array
    """The Fourier series of the Bastin integrand's numerator, with two terms for each moment."""
    anchor: Floats | None
    """The Kubo-Greenwood sum at the centre of the bounds, which fixes the integral's constant. Some files lack it."""
    size: float
    """Of the inner products in the table, to which their rounding is proportional."""


def kubo_degrees(degree: int) -> list[int]:
    """Return a conductivity's degree, and the two lower ones against which its blur is measured."""
    return [degree, degree // 2, degree // 4]


def color_choices(colours: int) -> int:
    """Any two rows have the same colour with a chance of at most one in so many."""
    return max(1, int(_CHOICES * colours))


def step_rounding(epsilon: float, bounds: Bounds) -> float:
    """The error of one step as a share of the half-width: four roundings, at the size of the entries."""
    centre, radius = centre_and_radius(bounds)
    return 4 * epsilon * (1 + abs(centre) / radius)


def ritz_pairs(alphas: Floats, betas: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of one probe's row of `Record.jacobi`, up to any breakdown."""
    size = int(np.count_nonzero(betas[:-1])) + 1
    return scipy.linalg.eigh_tridiagonal(alphas[:size], betas[: size - 1])
