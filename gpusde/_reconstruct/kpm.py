"""The kernel polynomial method."""

import numpy as np

from .._common import Floats, one_of, warn
from .chebyshev import evaluate, series
from .damping import KERNELS
from .shapes import Series

SHIFTS = ("needed", "paper", "none")


def kpm(moments: Floats, kernel: str = "jackson", shift: str = "needed") -> Series:
    """Damp the moments, then mix in the arcsine density so that the result is not negative.

    `shift="none"` is the paper's idealised algorithm, and `"paper"` its full one, with a fixed share.
    """
    degree = len(moments) - 1
    damped = moments * KERNELS[one_of("kernel", kernel, KERNELS)](degree)
    if one_of("shift", shift, SHIFTS) == "none":
        return Series(damped)
    needed = max(0.0, -_minimum(series(damped)))
    lift = max(needed, np.sqrt(2 * np.pi) / degree) if shift == "paper" else needed
    if shift == "needed" and lift > 0.25 and kernel == "none":
        warn(
            f"the undamped series is so negative that {lift / (1 + lift):.0%} of the mass went into lifting it; "
            "choose a kernel, or shift='none' for the signed series"
        )
    return Series(np.append(1, damped[1:] / (1 + lift)))


def _minimum(coefficients: Floats) -> float:
    """The polynomial's least value on [-1, 1]: a fine grid, and a parabola through each dip."""
    values = np.pad(evaluate(coefficients, 64 * len(coefficients)), 1, "edge")
    before, here, after = values[:-2], values[1:-1], values[2:]
    curvature = before - 2 * here + after
    dips = (here <= before) & (here <= after) & (curvature > 0)
    return float(np.min(here[dips] - (after - before)[dips] ** 2 / (8 * curvature[dips]), initial=here.min()))
