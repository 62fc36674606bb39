"""The kernel polynomial method, as in Appendix A of the paper."""

from typing import get_args

import numpy as np

from .._base.choices import Shift
from .._base.common import Floats
from .._series.damping import KERNELS
from .shapes import Cells, Series, Shape

SHIFTS = get_args(Shift)
_ROUNDING = 1e-9  # so little negative mass is not worth mending


def kpm(moments: Floats, kernel: str = "jackson", shift: str = "needed") -> Shape:
    """Damp the moments, and lift the series so that it is a density.

    `shift="none"` is the paper's idealised Algorithm 5. "paper" is its Algorithm 6, which mixes in a fixed
    share of the arcsine density. "needed" lifts the series only where it is negative, and only to zero.
    With exact products and a Jackson kernel that is nowhere.
    """
    degree = len(moments) - 1
    damped = moments * KERNELS[kernel](degree)
    if shift == "paper":
        damped[1:] /= 1 + np.sqrt(2 * np.pi) / degree
    series = Series(damped)
    masses = np.diff(series.polyline[1]).clip(0)
    return series if shift == "none" or masses.sum() < 1 + _ROUNDING else Cells(masses / masses.sum(), degree)
