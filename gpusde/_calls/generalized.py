"""The generalized problem H x = E S x, as an `A`."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._algorithms.definite import ZERO_ROUNDINGS, not_definite, positive_bounds
from .._base.common import Array, Floats
from .._base.messages import warn
from .._base.options import Arguments, Execution
from .._operators.accept import accept, require_same_rows
from .._operators.pencil import Pencil
from .._operators.source import Matrix, Source
from .._runtime.session import session
from .._series import expansion
from .products import KernelMatrix

_MAX_DENSE = 1000  # up to this n, S is diagonalised
_WELL_CONDITIONED = 1e8  # a condition number that leaves half of the digits
_CONDITION_ALLOWED_FOR = 8  # the usual errors cover this much, as they count several roundings for each product
_TOLERANCE = 1e-14  # the series of x^(-1/2) is taken to rounding
_TERMS_PER_ROOT = 20  # it has converged with so many terms for each square root of the condition number
_PADDING = 1.01
"""S's bounds are widened by this factor, which makes an interval even of a single eigenvalue."""
_LIKELY_PRODUCTS = 100  # a guess at the work of finding S's bounds, by which the backend is chosen


class _Generalized(KernelMatrix):
    """The `A` that `generalized` returns."""

    def __init__(self, source: Source, transform: Array | None = None) -> None:
        """Keep the X of X^H H X, unless the source is a pencil. It is a matrix, or a diagonal."""
        self._source = source
        self._transform = transform

    def _original_vectors(self, engine: Any, vectors: Array) -> Array:
        """Return the x of H x = E S x, which are orthonormal under S."""
        if isinstance(self._source, Pencil):
            return engine.product.to_original(vectors)
        assert self._transform is not None
        if self._transform.ndim == 1:
            return vectors * engine.put(self._transform[:, None].astype(vectors.real.dtype))
        return engine.xp.dot(engine.put(self._transform.astype(vectors.dtype)), vectors)

    def __repr__(self) -> str:
        return f"generalized(n={self._source.n}, dtype={self.dtype})"


def generalized(H: Any, S: Any) -> Matrix:
    """Return a matrix that has the eigenvalues of H x = E S x.

    It is S^(-1/2) H S^(-1/2), once both are scaled to a unit diagonal of S. So its rows are Löwdin's orbitals.

    Parameters
    ----------
    H : matrix
        Any kind of Hermitian matrix with exact products. A stored one is copied, so it may change afterwards.
    S : matrix
        Likewise the overlap or mass matrix, which must be positive definite.

    Returns
    -------
    Matrix
        An `A` for any other function.

    Raises
    ------
    TypeError
        If H or S is no matrix.
    ValueError
        If the sizes differ, the products are inexact, or S is not positive definite or is too ill-conditioned.

    Examples
    --------
    >>> A = gpusde.generalized(np.diag([1.0, 6.0]), np.diag([1.0, 2.0]))
    >>> gpusde.estimate(A).eigenvalues().round(6).tolist()
    [1.0, 3.0]
    """
    with session(S, Arguments(Execution(progress=False))) as (runner, _):
        hamiltonian = accept(H)
        overlap = runner.source
        if hamiltonian.n != overlap.n:
            raise ValueError(f"H and S must have one size, not {hamiltonian.n} and {overlap.n}")
        require_same_rows("S", overlap, hamiltonian)
        require_same_rows("H", hamiltonian, overlap)
        if (roots := _roots(overlap)) is not None:
            runner.replace_source(overlap.divided_by(roots, in_double=True))
        try:
            runner.prepare(_LIKELY_PRODUCTS, np.result_type(overlap.dtype, float), 1)
        except ValueError as error:
            raise ValueError(f"S is refused: {error}") from None
        is_stored = roots is not None and hamiltonian.values is not None
        if roots is not None and is_stored and _is_diagonal(overlap):
            return _Generalized(hamiltonian.divided_by(roots, in_double=True).with_own_arrays(), 1 / roots)
        if roots is not None and is_stored and overlap.n <= _MAX_DENSE:
            return _Generalized(*_dense(hamiltonian, runner.source, roots))
        low, high = positive_bounds(runner)
    bounds = low / _PADDING, high * _PADDING
    max_degree = int(_TERMS_PER_ROOT * np.sqrt(bounds[1] / bounds[0]))
    root = expansion.shortest(lambda x: x[:, None] ** -0.5, bounds, _TOLERANCE, max_degree)
    pencil = Pencil(
        n=overlap.n,
        dtype=np.result_type(hamiltonian.dtype, overlap.dtype),
        part=hamiltonian.part,
        H=hamiltonian.with_own_arrays(),
        S=runner.source.with_own_arrays(),
        roots=roots,
        rounding_gain=_rounding_gain(bounds[1] / bounds[0]),
        bounds=bounds,
        coefficients=root.coefficients[:, 0],
        error=float(root.errors[0] * np.sqrt(bounds[1])),
    )
    return _Generalized(pencil)


def _roots(S: Source) -> Floats | None:
    """Return the square roots of S's diagonal, if that is at hand. It must be positive."""
    diagonal = S.diagonal()
    if diagonal is None:
        return None
    if not np.isfinite(diagonal).all():
        raise ValueError("S has NaN or inf entries")
    if (diagonal <= 0).any():
        at = int(np.argmax(diagonal <= 0))
        raise not_definite(f"entry ({at}, {at}) of its diagonal is {diagonal[at]:.6g}")
    return np.sqrt(diagonal)


def _is_diagonal(S: Source) -> bool:
    return S.values is not None and int((S.values != 0).sum()) == S.n


def _dense(H: Source, S: Source, roots: Floats) -> tuple[Source, Array]:
    """Return X^H H X as a dense matrix, and the X that makes X^H S X the identity.

    S has been divided by the roots, and H has not.
    """
    hamiltonian, overlap = (each.on_host(np.result_type(each.dtype, float)) for each in (H, S))
    values, vectors = np.linalg.eigh(overlap.toarray() if sp.issparse(overlap) else overlap)
    if values[0] <= ZERO_ROUNDINGS * np.finfo(S.dtype).eps * values[-1]:
        raise not_definite(f"with a unit diagonal, its lowest eigenvalue is {values[0]:.2g}")
    if (condition := values[-1] / values[0]) > _WELL_CONDITIONED:
        warn(
            f"S has the condition number {condition:.0e}, so rounding may move eigenvalues by about "
            f"{condition * np.finfo(S.dtype).eps:.0e} of H's size. Drop the basis functions "
            "that nearly depend on others."
        )
    root = (vectors / np.sqrt(values)) @ vectors.conj().T / roots[:, None]
    with np.errstate(all="ignore"):  # what is not finite is refused with the run
        return replace(accept(root.conj().T @ (hamiltonian @ root)), rounding_gain=_rounding_gain(condition)), root


def _rounding_gain(condition: float) -> float:
    """Return the factor by which S enlarges rounding errors, which is up to its condition number."""
    return max(1.0, float(condition) / _CONDITION_ALLOWED_FOR)
