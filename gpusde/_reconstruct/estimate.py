"""The likely Wasserstein-1 error, on [-1, 1]. No proved bound can come near it, as the worst case is far worse."""

import math
from dataclasses import replace

from .._base.messages import quietly
from .._record.bulk import DiagonalisedBulk
from .evidence import Evidence
from .methods import reconstruct
from .probe_noise import cumulative_noise
from .shapes import Shape, distance

_MEAN_ABSOLUTE = math.sqrt(2 / math.pi)  # the mean size of a normal error, in standard deviations
_OF_THE_CHANGE = {"kpm": 1.0}
"""The truncation error as a share of the change from half the degree. KPM's blur halves, so it equals that."""
_OF_THE_CHANGE_OTHERWISE = 0.5
"""Other methods err in other places at the two degrees, so the change is the sum of both errors."""


def error_estimate(evidence: Evidence, shape: Shape, method: str, settings: dict[str, str]) -> float:
    """Estimate the error from the probes' scatter, and from the change since half the degree."""
    bulk = evidence.bulk
    if bulk.degree < 2 or isinstance(bulk, DiagonalisedBulk):  # the bound is as good an estimate
        return math.inf
    with quietly():  # of a density that nobody sees
        coarser = reconstruct(
            Evidence(replace(evidence.record, bulk=bulk.truncated(bulk.degree // 2))), method, settings
        )
    truncation = _OF_THE_CHANGE.get(method, _OF_THE_CHANGE_OTHERWISE) * distance(shape.polyline, coarser.polyline)
    return math.hypot(_MEAN_ABSOLUTE * cumulative_noise(bulk), truncation, bulk.rounding)
