"""What a run leaves whose result is resolved by row, by vector or by operator."""

from typing import NamedTuple

import numpy as np

from .._base.common import Array, Bounds, Floats
from .._series.recurrence import step_rounding

MAX_TABLE_DEGREE = 4096  # up to it a conductivity keeps its whole table, of which one copy then takes 270 MB
_MAX_GROUPS = 8  # the tables of so many groups of probes give their noise to about a quarter
_TABLE_ENTRIES = 2**24  # there are fewer groups, down to two, if they would have more entries in all


class Run(NamedTuple):
    """How a result came about that is resolved by row, by vector or by operator."""

    n: int
    bounds: Bounds
    degree: int
    probes: int
    """The number of probes, or 0 if the start vectors were given."""
    seed: int
    backend: str
    dtype: str
    realisations: int = 1
    rounding: float | None = None
    """How far rounding in a product can move an eigenvalue, as a share of the half-width. Some files lack it."""

    @property
    def step_rounding(self) -> float:
        """The `rounding`, or else that of plain products in the working precision."""
        return self.rounding or step_rounding(float(np.finfo(self.dtype).eps), self.bounds)

    @property
    def is_random(self) -> bool:
        """Whether the result has any noise."""
        return 0 < self.probes < self.n or self.realisations > 1


class KuboSeries(NamedTuple):
    """A damped table of Kubo moments, summed. Both parts have a row for each independent estimate."""

    terms: Array
    """The Fourier series of the Bastin integrand's numerator, with two terms for each moment."""
    anchor: Floats | None
    """The Kubo-Greenwood sum at the centre of the bounds, which fixes the integral's constant. Some files lack it."""
    size: float
    """The size of the inner products in the table, to which their rounding is proportional."""


class KuboRecord(NamedTuple):
    """What a conductivity's run leaves."""

    run: Run
    series: list[KuboSeries]
    """One for each of the `kubo_degrees`. Some files have only the first."""
    tables: Array | None
    """Independent estimates of the undamped moments, unless the degree is too high. Some files lack them."""
    carried: float = 1.0
    """The typical size of what the measured current carries, which is 1 for charge."""


def table_groups(degree: int, estimates: int) -> int:
    """Return the number of groups in which the tables of so many estimates are kept."""
    return min(estimates, _MAX_GROUPS, max(_TABLE_ENTRIES // (degree + 1) ** 2, 2))


def group_means(totals: Array, counts: Array) -> Array:
    """Return an estimate for each group's total, such that their plain mean is that of all members."""
    mean = totals.sum(axis=0) / counts.sum()
    return mean + (totals - counts[:, None, None] * mean) * (len(counts) / counts.sum())


def kubo_degrees(degree: int) -> list[int]:
    """Return a conductivity's degree, and the two lower ones against which its blur is measured."""
    return [degree, degree // 2, degree // 4]
