"""All that a run leaves behind. It is small, on the host, and the only input to a reconstruction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ._common import Bounds, Floats, centre_and_radius


@dataclass(frozen=True, eq=False)
class Record:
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

    @cached_property
    def values(self) -> Floats:
        return self.samples.mean(axis=0)

    @property
    def degree(self) -> int:
        return self.samples.shape[1] - 1

    @property
    def probes(self) -> int:
        return len(self.samples) if self.eigenvalues is None else self.n

    @property
    def exact_trace(self) -> bool:
        return self.probes >= self.n


def step_rounding(epsilon: float, bounds: Bounds) -> float:
    """The error of one step as a share of the half-width: four roundings, at the size of the entries."""
    centre, radius = centre_and_radius(bounds)
    return 4 * epsilon * (1 + abs(centre) / radius)


def atom_moments(points: Floats, masses: Floats, degree: int) -> Floats:
    """The Chebyshev moments of masses at points of [-1, 1]."""
    moments, previous, current = np.empty(degree + 1), points * masses, masses
    for k in range(degree + 1):
        moments[k] = current.sum()
        previous, current = current, 2 * points * current - previous
    return moments


def ritz_pairs(alphas: Floats, betas: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of one probe's row of `Record.jacobi`, up to any breakdown."""
    size = int(np.count_nonzero(betas[:-1])) + 1
    return scipy.linalg.eigh_tridiagonal(alphas[:size], betas[: size - 1])
