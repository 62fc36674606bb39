"""Why a matrix that passed the first checks is refused after all, in terms that its owner can act on."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .source import Source

_SLIGHT_ASYMMETRY = 0.003  # beyond this, symmetrising would change the spectrum visibly, and is not advised
_SYMMETRY_TOLERANCE = 1e-5
"""A x and A^T x are taken to be equal if their relative difference is smaller."""


def not_finite(source: Source) -> ValueError:
    """Return the error that says why a product was not finite."""
    if source.is_function:
        return ValueError("the operator returned NaN or inf")
    A = source.on_host()
    if A is None:
        return ValueError("the matrix has NaN or inf entries")
    if sp.issparse(A):
        A = A.tocoo()
        bad = ((A.row[at], A.col[at], A.data[at]) for at in np.flatnonzero(~np.isfinite(A.data)))
    else:
        bad = ((i, j, row[j]) for i, row in enumerate(A) for j in np.flatnonzero(~np.isfinite(row)))
    for row, column, value in bad:
        return ValueError(f"the matrix has NaN or inf entries: A[{row}, {column}] is {value}")
    return ValueError("products with the matrix overflow to inf; scale it down")


def not_hermitian(source: Source, asymmetry: float, *, is_random: bool, is_linear: bool) -> ValueError:
    """Return the error that says why the matrix failed the Hermitian test, and what to do."""
    start = f"the matrix is not Hermitian (symmetric): A - A^H is about {asymmetry:.2g} of A in norm"
    A = source.on_host()
    if A is not None:
        if 0 in _bandwidths(A):
            return ValueError(
                f"{start}. Only one triangle is filled; add the conjugate transpose of its off-diagonal part."
            )
        x = np.random.default_rng(0).standard_normal(source.n)
        if source.dtype.kind == "c" and np.abs(A @ x - x @ A).max() <= _SYMMETRY_TOLERANCE * np.abs(A @ x).max():
            return ValueError(f"{start}. It is complex symmetric (A = A^T), so its eigenvalues are not real.")
        # The test's one inner product can be small by chance, so the advice goes by a whole product.
        asymmetry = np.abs(A @ x - (x @ A).conj()).max() / np.abs(A @ x).max()
    if is_random:
        return ValueError(
            f"{start}. Its products are random: use gpusde.Operator(..., exact=False), or fix their seed."
        )
    if not is_linear:
        return ValueError(f"{start}. Its products are not even linear, so check the function.")
    if source.cause_of_asymmetry:
        return ValueError(source.cause_of_asymmetry)
    remedies = [
        "A random walk's D^-1 W has the eigenvalues of gpusde.graphs.normalized_adjacency(W), and S^-1 H those of "
        "gpusde.generalized(H, S). Any matrix has gpusde.singular_values(A)."
    ]
    if asymmetry < _SLIGHT_ASYMMETRY:
        remedies.insert(0, "If that is only noise, pass (A + A.conj().T) / 2.")
    return ValueError(" ".join([f"{start}.", *remedies]))


def _bandwidths(A: Any) -> tuple[int, ...]:
    """Return how far the non-zero entries reach below and above the diagonal, or nothing if they stay on it."""
    if sp.issparse(A):
        rows, columns = A.nonzero()
        reach = int((rows - columns).max(initial=0)), int((columns - rows).max(initial=0))
    else:
        reach = (
            max((i for i, row in enumerate(A) if row[:i].any()), default=0),
            max((i + 1 for i, row in enumerate(A) if row[i + 1 :].any()), default=0),
        )
    return reach if any(reach) else ()
