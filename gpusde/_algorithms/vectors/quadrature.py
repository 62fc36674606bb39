"""Each probe's Lanczos matrix on what is left of the spectrum without some known eigenvectors."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._backends.engine import Engine
from ..._base.common import Array, Bounds, Floats
from ..._base.options import require_memory_for_moments
from ..._operators.refusals import not_finite
from ..deflated import Deflated, DeflatedLanczos
from ..lanczos import Lanczos
from ..measurement import Measurement, Runner
from ..probes import ProbeSet
from ..recurrence import Recurrence


@dataclass(frozen=True, kw_only=True)
class _Quadrature(Measurement[tuple[Floats, Floats]]):
    """The measurement on the whole spectrum."""

    recurrence: ClassVar[type[Recurrence]] = Lanczos
    probes: ProbeSet

    def fill(self, engine: Engine, numbers: range, panel: Array) -> None:
        self.probes.fill(engine, numbers, panel)

    def readout(self, sums: Floats) -> tuple[Floats, Floats]:
        return Lanczos.jacobi(sums), sums[:, 0, 1]


@dataclass(frozen=True, kw_only=True)
class _DeflatedQuadrature(_Quadrature):
    """The measurement on the rest."""

    recurrence = DeflatedLanczos
    eigenvectors: Array

    def start(self, block: Recurrence, numbers: range) -> None:
        assert isinstance(block, Deflated)
        block.avoid(self.eigenvectors)
        super().start(block, numbers)

    def readout(self, sums: Floats) -> tuple[Floats, Floats]:
        return super().readout(Deflated.split_norms(sums)[0])


def in_own_basis(engine: Engine, block: Array) -> Array:
    """Return a block's columns as rows, in the order and scale of the engine's panels."""
    rows = engine.allowance.charge(engine.xp.empty((block.shape[1], engine.length), engine.dtype))
    panel = engine.zeros(1)
    for at in range(len(rows)):
        engine.write(panel, block[:, at : at + 1])
        rows[at] = panel[: engine.length, 0]
    return rows


def lanczos_matrices(
    runner: Runner, bounds: Bounds, degree: int, probes: int, eigenvectors: Array | None
) -> tuple[Floats, Floats]:
    """Return each probe's `Lanczos.jacobi` and its squared norm, without the parts of eigenvectors `in_own_basis`."""
    require_memory_for_moments(degree, probes)
    seed = next(runner.attempts({"degree": degree}, 1, lambda _: bounds)).seed
    starts = ProbeSet(runner.source, probes, 1, seed)
    numbers = range(starts.count)
    if eigenvectors is None:
        measurement = _Quadrature(numbers=numbers, bounds=bounds, degree=degree, seed=seed, probes=starts)
    else:
        measurement = _DeflatedQuadrature(
            numbers=numbers, bounds=bounds, degree=degree, seed=seed, probes=starts, eigenvectors=eigenvectors
        )
    jacobi, norms = runner.measure(measurement)
    if not np.isfinite(jacobi).all():
        raise not_finite(runner.source)
    return jacobi, norms
