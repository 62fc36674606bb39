"""The tridiagonal matrix of a Lanczos run, given by its diagonal `alphas` and the norms `betas`."""

import numpy as np
import scipy.linalg

from .._base.common import Floats


def before_breakdown(alphas: Floats, betas: Floats) -> tuple[Floats, Floats]:
    """Return the diagonal and the off-diagonal, up to any step that found an invariant subspace."""
    size = int(np.count_nonzero(betas[:-1])) + 1
    return alphas[:size], betas[: size - 1]


def ritz_pairs(alphas: Floats, betas: Floats) -> tuple[Floats, Floats]:
    """Return the matrix's eigenvalues, and its eigenvectors as columns."""
    return scipy.linalg.eigh_tridiagonal(*before_breakdown(alphas, betas))
