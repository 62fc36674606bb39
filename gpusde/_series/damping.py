"""Multipliers for moments 0 to N that turn a truncated Chebyshev series into a smoothing."""

import numpy as np

from .._base.checks import one_of
from .._base.common import Floats


def jackson(degree: int) -> Floats:
    """Return Jackson's multipliers, which give the narrowest positive kernel.

    The formula is from Weiße et al., "The kernel polynomial method".
    """
    k = np.arange(degree + 1)
    step = np.pi / (degree + 2)
    return ((degree + 2 - k) * np.cos(step * k) + np.sin(step * k) / np.tan(step)) / (degree + 2)


def jackson_of_paper(degree: int) -> Floats:
    """Return the multipliers of the paper's Appendix A.1, which are a box convolved with itself four times.

    Odd degrees, which the paper leaves out, take two sizes of box.
    """
    triangle = np.convolve(np.ones(degree // 2 + 1), np.ones(degree - degree // 2 + 1))
    bump = np.convolve(triangle, triangle)[degree:]
    return bump / bump[0]


def lorentz(degree: int) -> Floats:
    """Return the multipliers of a Lorentzian broadening, as in a Green's function, with the customary lambda = 4."""
    return np.sinh(4 * (1 - np.arange(degree + 1) / (degree + 1))) / np.sinh(4)


def favard(degree: int) -> Floats:
    """Return Favard's multipliers, which move a 1-Lipschitz function least: by pi / (2 (N + 1)).

    Their kernel is not positive.
    """
    u = np.arange(1, degree + 1) * np.pi / (2 * (degree + 1))
    return np.append(1, u / np.tan(u))


KERNELS = {
    "jackson": jackson,
    "jackson-paper": jackson_of_paper,
    "lorentz": lorentz,
    "none": lambda degree: np.ones(degree + 1),
}


def kernel_weights(kernel: str, degree: int) -> Floats:
    """Return the multipliers of the kernel that a user has named."""
    return KERNELS[one_of("kernel", kernel, KERNELS)](degree)
