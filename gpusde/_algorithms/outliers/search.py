"""Rounds of Lanczos, until one finds no further outlier. That last round shows the bounds of the bulk."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.common import Array, Floats
from ..ritz import LANCZOS_STEPS, Ritz, RitzRuns
from .choice import Mask, RitzSelector
from .krylov import Krylov

_TOLERANCE = 1e-8  # a residual's share of the bulk's width; an eigenvalue's error goes with its square
_MIN_STEPS = 8  # for a round that has found something, and so is not the last


class Eigenpairs(NamedTuple):
    """What a search has found."""

    values: Floats
    vectors: Array
    """The eigenvectors as rows, on the backend."""
    residual: float
    """The norm of all residuals together."""
    rest: Ritz
    """The last round's Ritz values, which show the bulk."""


def search(runs: RitzRuns, selector: RitzSelector, capacity: int, max_steps: int) -> Eigenpairs | None:
    """Search with so many vectors and steps. Return None if it does not converge, or finds nothing."""
    krylov = Krylov(runs, capacity)
    while max_steps > 0:
        ritz, converged, steps = _round(krylov, selector, runs.inspection.precision)
        kept = None if converged is None else selector.settle(ritz, krylov.found, converged)
        if kept is None or not kept.any():
            return None
        if not kept[len(krylov.found) :].any():
            vectors = runs.engine.allowance.charge(krylov.vectors[: len(krylov.found)].copy())
            return Eigenpairs(krylov.found, vectors, math.hypot(*krylov.found_residuals), ritz)
        krylov.keep(kept)
        max_steps -= steps
    return None


def _round(krylov: Krylov, selector: RitzSelector, epsilon: float) -> tuple[Ritz, Mask | None, int]:
    """Run one round, and return its Ritz values, which of them have converged, and the steps taken.

    The second is None if the selector is not yet sure which it wants.
    """
    krylov.begin()
    for steps in range(1, selector.steps_per_round + 1):
        ritz = krylov.step()
        wanted = selector.wanted(ritz, krylov.found)
        width = np.ptp(ritz.values if wanted.sum() + 1 >= len(wanted) else ritz.values[~wanted])
        tolerance = max(_TOLERANCE * width, epsilon * np.abs(np.append(ritz.values, krylov.found)).max())
        converged = ritz.residuals <= tolerance
        is_sure = selector.is_sure(ritz, krylov.found, tolerance)
        has_looked = steps >= (_MIN_STEPS if wanted.any() and len(krylov.found) else LANCZOS_STEPS)
        if not ritz.residuals.any() or (has_looked and is_sure and converged[wanted].all()):
            break
        if krylov.is_full and steps < selector.steps_per_round:
            krylov.restart(wanted)
    return ritz, converged if is_sure else None, steps
