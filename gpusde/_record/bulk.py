"""The part of a spectrum that is described by its Chebyshev moments, with a class for each way of getting them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._base.common import Array, Bounds, Floats

_COLOR_CHOICES = 1 / 2  # the share of the colors among which a row draws; fewer gain a little, and loosen the bound


def color_choices(colors: int) -> int:
    """Return the k for which any two rows have the same color with a chance of at most 1 / k."""
    return max(1, int(_COLOR_CHOICES * colors))


@dataclass(frozen=True, eq=False, kw_only=True)
class Bulk:
    """The moments of n eigenvalues, which are treated as a matrix of their own."""

    is_proved: ClassVar[bool] = True
    """Whether the products were exact and of one matrix, so that error bounds rest on a proof."""

    samples: Floats
    """<g, T_k g> / <g, g>, with a row for each probe g and a column for each k up to the degree."""
    bounds: Bounds
    n: int
    rounding: float
    """How far rounding in a product can move an eigenvalue, as a share of the half-width."""
    has_coarse_products: bool = False
    """Whether `rounding` is the measured error of products in a low precision, such as bfloat16."""
    weights: Floats | None = None
    """If outliers were projected out: the squared norm of what was left of each probe, over n."""
    colors: int = 1
    """The number of probes in a round. Rounds are independent, and the probes within one are not."""
    limits: Bounds | None = None
    """How far an eigenvalue may lie that the estimate of the bounds overlooked. None if they are taken as certain."""

    @property
    def degree(self) -> int:
        return self.samples.shape[1] - 1

    @property
    def probes(self) -> int:
        return len(self.samples)

    @property
    def exact_trace(self) -> bool:
        """Whether the probes are a whole basis, and so have no noise."""
        return self.probes >= self.n

    @property
    def rounds(self) -> int:
        return self.probes // self.colors

    @property
    def effective_probes(self) -> int:
        """The number of independent probes whose variance is, at worst, that of these."""
        return self.rounds * color_choices(self.colors)

    @cached_property
    def values(self) -> Floats:
        """The estimated moments."""
        return self._mean(slice(None))

    def groups(self, max_groups: int) -> list[slice]:
        """Divide the samples into nearly equal runs of whole rounds, which are independent of each other."""
        rounds = len(self.samples) // self.colors
        parts = np.array_split(np.arange(rounds), min(max_groups, rounds))
        return [slice(part[0] * self.colors, (part[-1] + 1) * self.colors) for part in parts]

    def group_means(self, max_groups: int) -> Floats:
        """Return the moments that each of the `groups` gives."""
        return np.array([self._mean(group) for group in self.groups(max_groups)])

    def weights_of(self, group: slice) -> Floats | None:
        return None if self.weights is None else self.weights[group]

    def _mean(self, group: slice) -> Floats:
        mean = np.average(self.samples[group], axis=0, weights=self.weights_of(group))
        return np.append(1.0, mean[1:])  # moment 0 is 1, whatever the rounding of the weights

    def product_error(self, coefficients: Array) -> Array:
        """Return the standard error that inexact products give the sum of coefficients[k] times moment k."""
        return 0.0

    def truncated(self, degree: int) -> Self:
        """Return what a run of this lower degree would have left."""
        return replace(self, samples=self.samples[:, : degree + 1])


@dataclass(frozen=True, eq=False, kw_only=True)
class ProbedBulk(Bulk):
    """Moments from probes and exact products, as in Algorithm 2 of the paper."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LanczosBulk(ProbedBulk):
    """Moments from Lanczos on each probe, whose Jacobi matrix holds more digits than its moments do."""

    jacobi: Floats
    """Each probe's tridiagonal matrix, as its diagonal and the norms beside it. The shape is (probes, 2, steps)."""

    def truncated(self, degree: int) -> Self:
        return replace(super().truncated(degree), jacobi=self.jacobi[..., : (degree + 1) // 2])


@dataclass(frozen=True, eq=False, kw_only=True)
class DiagonalisedBulk(Bulk):
    """Moments from all eigenvalues. `samples` has one row, which holds them."""

    eigenvalues: Floats
    """The eigenvalues, in rising order."""

    @property
    def probes(self) -> int:
        return self.n


@dataclass(frozen=True, eq=False, kw_only=True)
class UnprovedBulk(Bulk):
    """Moments that need not be those of any distribution, and whose errors were measured."""

    is_proved = False

    noise: Floats
    """The estimated standard error of each moment."""

    def truncated(self, degree: int) -> Self:
        return replace(super().truncated(degree), noise=self.noise[: degree + 1])


@dataclass(frozen=True, eq=False, kw_only=True)
class NoisyBulk(UnprovedBulk):
    """Moments from inexact products, as in Algorithm 3 of the paper. Their scatter may not show all their noise."""

    share: float | None = None
    """For a sampled graph, the share of the entries that a product reads."""

    def product_error(self, coefficients: Array) -> Array:
        return np.linalg.norm(coefficients.T * self.noise, axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class AveragedBulk(UnprovedBulk):
    """The mean over several matrices. The samples scatter as those matrices do."""

    realisations: int

    @property
    def exact_trace(self) -> bool:
        return False


def sampled_share(bulk: Bulk) -> float | None:
    """Return the share of a graph's entries that each product read, or None if it was not sampled."""
    return bulk.share if isinstance(bulk, NoisyBulk) else None
