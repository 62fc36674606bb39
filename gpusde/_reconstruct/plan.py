"""The cheapest degree and probes for which the error bound is sure to meet a request."""

import math

import numpy as np

from .._common import byte_size
from .._options import BYTES_PER_MOMENT
from .._resources import free_memory
from .bound import probe_error

# (N + 1) times the most that truncation adds to the bound. A density with the right moments can be
# pi / 2 from Favard's series, which can be as far from the probes' distribution. Jackson's smoothing
# is about that far from the series too. The rest is room for the grids.
_TRUNCATION = 3.3
_MOST_WORK = 1e15  # multiply-adds on a CPU; a GPU is allowed a hundred times as many
_LARGEST_DEGREE = 2**20  # beyond which a reconstruction takes minutes


def plan(eps: float, delta: float, n: int) -> tuple[int, int]:
    """The degree and probes with the fewest products. n probes stand for the exact trace."""
    counts = np.unique(np.append(np.geomspace(1, n, 2000).round(), np.arange(1, min(n, 200) + 1)))
    best = None
    for probes in map(int, counts):
        if (left := eps - probe_error(n, probes, delta)) > 0:
            steps = max(1, math.ceil(min(_TRUNCATION / left - 1, 1e300) / 2))
            best = min(best or (math.inf, 0, 0), (steps * probes, 2 * steps, probes))
    assert best is not None  # the exact trace always meets the request
    return best[1:]


def refuse_absurd(eps: float, degree: int, probes: int, entries: int, capacity: int) -> None:
    """`capacity` counts a CPU process as 1 and a GPU as 100."""
    work, memory = float(probes) * degree / 2 * entries, float(BYTES_PER_MOMENT) * probes * degree
    if work > _MOST_WORK * capacity or memory > free_memory() or degree > _LARGEST_DEGREE:
        raise ValueError(
            f"eps={eps:g} needs degree {degree:,} and {probes:,} probes: {work:.1e} multiply-adds, and "
            f"{byte_size(memory)} for the moments. That is too much. Raise eps, or set degree and probes "
            "yourself: the true error is usually far below the bound."
        )
