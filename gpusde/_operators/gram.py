"""The smaller of A^H A and A A^H for any matrix A, as two products."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.common import Array, namespace, on_device, to_host
from .._base.device import device_of, to_device
from .accept import accept
from .arrays import CSR, as_array, as_csr, checked_on_host, float_type, is_sparse
from .callback import Callback, arrays_for
from .source import Matrix, Source

_ADJOINT_TOLERANCE = 0.02  # the relative mismatch of inner products, which is more than half precision causes
_NO_ADJOINT = (
    "the operator's rmatvec or rmatmat is not the adjoint of its product: <A x, y> differs from <x, rmatvec(y)>. "
    "It must multiply by the conjugate transpose, A.conj().T."
)


class Gram(NamedTuple):
    """The Gram matrix of A, whose eigenvalues are the squares of A's singular values."""

    source: Source
    """The Gram matrix of A / `unit`, whose squares cannot overflow."""
    unit: float
    stored: Any
    """A itself, if it was given on the host."""


def gram_of(A: Any) -> Gram:
    """Return the Gram matrix of any matrix or operator that a user may pass."""
    if isinstance(A, Matrix):
        if (stored := A._source.on_host()) is not None:
            return gram_of(stored)
        if not (A._source.exact and A._partition.is_whole):
            raise ValueError("singular values need a stored matrix, or an operator with exact products in one process")
        return _of_functions(A.shape, A.dtype, A.matvec, A.matvec, is_fixed=True, takes="either")
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        dtype = float_type(np.dtype(A.dtype))
        kind = {"takes": arrays_for(A), "cause_of_asymmetry": _NO_ADJOINT}
        gram = _of_functions(A.shape, dtype, A.matmat, _adjoint_of(A), **kind)
        _require_adjoint(A, dtype)
        return gram
    if not is_sparse(A) and ((array := as_array(A)).ndim != 2 or array.dtype.kind not in "biufc"):
        accept(A)  # which names what it is instead
    return _of_stored(A if is_sparse(A) else array)


def _adjoint_of(A: Any) -> Callable[[Array], Array]:
    """Return a LinearOperator's product with its adjoint, which names the cause if there is none."""

    def adjoint(X: Array) -> Array:
        try:
            return A.rmatmat(X)
        except (NotImplementedError, TypeError, AttributeError) as error:
            raise ValueError("singular values need the operator's adjoint too; give it rmatvec or rmatmat") from error

    return adjoint


def _require_adjoint(A: Any, dtype: np.dtype[Any]) -> None:
    """Test that <A x, A x> = <x, A^H A x>. The run's own test of symmetry cannot see an adjoint of the wrong scale."""

    def product(multiply: Callable[[Array], Array], vector: Array) -> Array:
        own = vector.astype(dtype)
        result = to_host(as_array(multiply(to_device(own) if arrays_for(A) == "device" else own)))
        return np.array(result, np.result_type(dtype, float))

    x = np.random.default_rng(0).standard_normal((A.shape[1], 1))
    image = product(A.matmat, x)
    size = np.abs(image).max()
    if not 0 < size < np.inf:  # the run itself names what is not finite
        return
    image /= size
    back = product(_adjoint_of(A), image) / size
    if abs(np.vdot(x, back) / np.vdot(image, image) - 1) > _ADJOINT_TOLERANCE:
        raise ValueError(_NO_ADJOINT)


def _of_functions(shape: tuple[int, ...], dtype: np.dtype[Any], forward: Any, adjoint: Any, **kind: Any) -> Gram:
    """Return the Gram matrix from the two products, on whichever side it is smaller."""
    if not min(shape):
        raise ValueError(f"the matrix is empty ({shape[0]} by {shape[1]}), so it has no singular values")
    first, second = (forward, adjoint) if shape[0] >= shape[1] else (adjoint, forward)
    return Gram(Callback(n=min(shape), dtype=dtype, matmat=lambda X: second(as_array(first(X))), **kind), 1.0, None)


def _of_stored(A: Any) -> Gram:
    """Return the Gram matrix of a dense or sparse array, which is copied to each device that uses it."""
    shape = tuple(A.shape)
    if len(shape) != 2:
        raise ValueError(f"the matrix must have two dimensions, but its shape is {shape}")
    rows = as_csr(A, hermitian=False) if is_sparse(A) else None
    values = A if rows is None else rows.data
    dtype = float_type(values.dtype)
    with device_of(values):
        extremes = [extreme(part) for part in _parts(values) for extreme in (np.min, np.max) if values.size]
        largest = max((abs(float(value)) for value in extremes), default=0)
    if not math.isfinite(largest):
        raise ValueError("the matrix has NaN or inf entries")
    unit = 2.0 ** math.floor(math.log2(largest or 1))
    if rows is not None:
        A = sp.csr_array(checked_on_host(rows, shape[1])[::-1], shape, dtype)
    copies: dict[int | None, tuple[Any, Any]] = {}

    def copies_beside(X: Array) -> tuple[Any, Any]:
        """Return the matrix and its transpose, on the device of X."""
        place = X.device.id if on_device(X) else None
        if place not in copies:
            copies[place] = _placed(A, dtype, on_device(X))
        return copies[place]

    def forward(X: Array) -> Array:
        return copies_beside(X)[0] @ X / unit

    def adjoint(X: Array) -> Array:
        return (copies_beside(X)[1] @ X.conj()).conj() / unit

    anchor = values if on_device(values) else None
    gram = _of_functions(
        shape, dtype, forward, adjoint, is_fixed=True, takes="either" if anchor is None else "device", anchor=anchor
    )
    return gram._replace(unit=unit, stored=A if anchor is None else None)


def _parts(values: Array) -> list[Array]:
    return [values.real, values.imag] if values.dtype.kind == "c" else [values]


def _placed(A: Any, dtype: np.dtype[Any], is_for_device: bool) -> tuple[Any, Any]:
    """Return the matrix and its transpose, on the current GPU or on the host."""
    if not sp.issparse(A):
        array = to_device(A, dtype) if is_for_device else namespace(A).asarray(A, dtype)
        return array, array.T
    if not is_for_device:
        return A, A.T
    from cupyx.scipy.sparse import csr_matrix

    first, second = (
        csr_matrix(tuple(map(to_device, CSR(M.indptr, M.indices, M.data)[::-1])), M.shape) for M in (A, A.T.tocsr())
    )
    return first, second
