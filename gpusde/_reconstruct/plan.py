"""The cheapest degree and probes for which the error bound meets a request: surely, or judging by a pilot run."""

import math
from collections.abc import Callable

import numpy as np

from .._base.messages import byte_size
from .._base.options import BYTES_PER_MOMENT
from .._base.resources import free_memory
from .bound import ProbeError, distance_from_probes, probe_error
from .evidence import Evidence
from .shapes import Shape

# (N + 1) times the most that truncation adds to the bound. A density with the right moments can be
# pi / 2 from Favard's series, which can be as far from the probes' distribution. Jackson's smoothing
# is about that far from the series too. The rest is room for the grids.
_TRUNCATION = 3.3
_MAX_WORK = 1e15  # in multiply-adds, which take one CPU process days
_MAX_DEGREE = 2**20  # beyond it, a reconstruction takes minutes
_AIM = 0.92  # a plan aims at this share of what is allowed, which leaves a margin for the pilot's own noise
_MIN_STEPS = 8  # with fewer, the truncation does not follow the pilot's
_CANDIDATES = 64  # so many numbers of probes are compared, in geometric steps


def worst_case(eps: float, delta: float, n: int) -> tuple[int, int]:
    """Return the degree and the probes with the fewest products that meet `eps` for any spectrum.

    n probes stand for the exact trace.
    """
    counts = np.unique(np.append(np.geomspace(1, n, 2000).round(), np.arange(1, min(n, 200) + 1)))
    best = None
    for probes in map(int, counts):
        if (left := eps - probe_error(n, probes, delta)) > 0:
            steps = max(1, math.ceil(min(_TRUNCATION / left - 1, 1e300) / 2))
            best = min(best or (math.inf, 0, 0), (steps * probes, 2 * steps, probes))
    assert best is not None  # the exact trace always meets the request
    return best[1:]


def after_pilot(
    pilot: Evidence, shape: Shape, allowed: float, delta: float, rounds_for: Callable[[int], tuple[int, int]]
) -> tuple[int, int]:
    """Return the same for the pilot's spectrum, whose truncation is taken to fall as 1 / degree.

    `allowed` is the error on [-1, 1]. `rounds_for` gives the colors in a round, and the probes in whole rounds, for a
    number of probes.
    """
    bulk = pilot.bulk
    line = shape.polyline
    truncation = (bulk.degree + 1) * distance_from_probes(pilot, shape)
    plans = []
    for colors, probes in {rounds_for(int(count)) for count in np.geomspace(1, bulk.n + 0.5, _CANDIDATES)}:
        noise = ProbeError.planned(bulk.n, probes // colors, colors, delta).added_to(allowed / 2, line) - allowed / 2
        if (left := _AIM * allowed - (noise if probes < bulk.n else 0)) > 0:
            steps = max(_MIN_STEPS, math.ceil(truncation / left / 2))
            plans.append((steps * probes, 2 * steps, probes))
    return min(plans)[1:]


def refuse_absurd(eps: float, degree: int, probes: int, entries: int, capacity: int) -> None:
    """Refuse a plan that is out of reach. `capacity` counts a CPU process as 1 and a GPU as 100."""
    work = float(probes) * degree / 2 * entries
    memory = float(BYTES_PER_MOMENT) * probes * degree
    if work > _MAX_WORK * capacity or memory > free_memory() or degree > _MAX_DEGREE:
        raise ValueError(
            f"eps={eps:g} needs degree {degree:,} and {probes:,} probes: {work:.1e} multiply-adds, and "
            f"{byte_size(memory)} for the moments. That is too much. Raise eps, or set degree and probes "
            "yourself: the true error is usually far below the bound."
        )
