"""The truncation term, where the moments of a positive density are at hand to weigh a series' misfit."""

import numpy as np
from scipy.fft import dct
from scipy.ndimage import maximum_filter1d

from ..._base.common import Floats
from ..damping import jackson

_SAFETY = 1.5  # Jackson's kernel keeps two thirds of a plateau that reaches one of its widths to either side


def curve_above(misfits: Floats, degree: int) -> Floats:
    """Return the Chebyshev series of a curve that lies above these misfits, which have a row for each Chebyshev node.

    A spike is first widened to the degree's resolution, as all of an eigenvalue's mass may sit on it.
    """
    reach = -(-len(misfits) // degree)
    widened = _SAFETY * maximum_filter1d(misfits, 2 * reach + 1, axis=0)
    coefficients = dct(widened, axis=0)[: degree + 1] / len(misfits)
    coefficients[0] /= 2
    return np.asarray(coefficients * jackson(degree)[:, None])
