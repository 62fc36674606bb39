"""What a run leaves whose result is resolved by row, by vector or by operator."""

from typing import NamedTuple

import numpy as np

from .._base.common import Array, Bounds, Floats
from .._series.recurrence import step_rounding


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


def kubo_degrees(degree: int) -> list[int]:
    """Return a conductivity's degree, and the two lower ones against which its blur is measured."""
    return [degree, degree // 2, degree // 4]
