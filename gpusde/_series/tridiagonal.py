"""The tridiagonal matrix of a Lanczos run, given by its diagonal `alphas` and the norms `betas`."""

import numpy as np
import scipy.linalg

from .._base.common import Floats


def before_breakdown(alphas: Floats, betas: Floats) -> tuple[Floats, Floats]:
    """Return the diagonal and the off-diagonal, up to any step that found an invariant subspace."""
    size = int(np.count_nonzero(betas[:-1])) + 1
    return alphas[:size], betas[: size - 1]


def eigenpairs(diagonal: Floats, beside: Floats) -> tuple[Floats, Floats]:
    """Return a tridiagonal matrix's eigenvalues, and its eigenvectors as columns."""
    try:
        return scipy.linalg.eigh_tridiagonal(diagonal, beside)
    except np.linalg.LinAlgError:
        # SciPy 1.15's solver often fails on the copies that a long Lanczos run makes of an outlier.
        return scipy.linalg.eig_banded(np.array([diagonal, np.append(beside, 0)]), lower=True)


def ritz_pairs(alphas: Floats, betas: Floats) -> tuple[Floats, Floats]:
    """Return the matrix's eigenvalues, and its eigenvectors as columns."""
    return eigenpairs(*before_breakdown(alphas, betas))


def extreme_ritz_pairs(alphas: Floats, betas: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and the highest eigenvalue, and their residuals as Ritz values."""
    diagonal, beside = before_breakdown(alphas, betas)
    pairs = [scipy.linalg.eigh_tridiagonal(diagonal, beside, False, "i", (at, at)) for at in (0, len(diagonal) - 1)]
    values = np.array([value[0] for value, _ in pairs])
    return values, betas[len(diagonal) - 1] * np.abs([vector[-1, 0] for _, vector in pairs])
