"""The truncation error of a series, weighed by the moments of a positive density."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._base.common import Floats
from ..._series.damping import jackson
from ..._series.grid import fit

_SAFETY = 1.5  # Jackson's kernel keeps two thirds of a plateau that reaches one of its widths to either side


def curve_above(misfits: Floats, degree: int) -> Floats:
    """Return the Chebyshev series of a curve above the misfits |f - series|, which have a row for each Chebyshev node.

    A spike is first widened to the degree's resolution, as all of an eigenvalue's mass may sit on it.
    """
    reach = -(-len(misfits) // degree)
    widened = _SAFETY * maximum_filter1d(misfits, 2 * reach + 1, axis=0)
    return np.asarray(fit(widened, degree) * jackson(degree)[:, None])
