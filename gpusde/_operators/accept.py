"""From whatever the user passes as `A` to a `Source`, and the reasons for refusing one."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._common import Array, namespace, on_device, to_host
from .arrays import as_array, as_rows, check_square, device_of, float_type, is_sparse
from .sources import Callback, Csr, Dense, Source, Wrapped

_SIMILARITY = "_gpusde_similarity"


def with_similarity(A: Any, scales: Array) -> Any:
    """Leave `Csr.similarity` on a sparse matrix. Unlike a known range, it stays true if the entries change."""
    setattr(A, _SIMILARITY, scales)
    return A


def accept(A: Any) -> Source:
    """Check all that needs no product. The rest is `_estimators.inspection`."""
    if isinstance(A, Wrapped):
        return A._source
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return _linear_operator(A)
    if is_sparse(A):
        n = check_square(A.shape)
        indptr, indices, data = as_rows(A)
        similarity = getattr(A, _SIMILARITY, None)
        if similarity is not None and len(similarity) != n:  # resized since
            similarity = None
        dtype = float_type(data.dtype)
        return Csr(n=n, dtype=dtype, indptr=indptr, indices=indices, data=data, similarity=similarity)
    if hasattr(A, "is_directed"):
        raise TypeError("A is a graph; choose its matrix, as with gpusde.graphs.normalized_adjacency(A)")
    if isinstance(A, str) or hasattr(A, "__fspath__"):
        raise TypeError("A is a path; read the file first, with gpusde.read_matrix(A)")
    if callable(A):
        raise TypeError("A is a function; give its size too, with gpusde.Operator(A, n)")
    array = as_array(A)
    if array.ndim == 0 and array.dtype == object:
        raise TypeError(f"A must be an array, a sparse matrix or an operator, not {type(A).__name__}")
    return Dense(dtype=float_type(array.dtype), n=check_square(array.shape), array=array)


def _linear_operator(A: Any) -> Callback:
    n = check_square(A.shape)

    def by_columns(X: Array) -> Array:
        xp = namespace(X)
        products = [as_array(A.matvec(xp.ascontiguousarray(x))).copy() for x in X.T]
        return xp.stack([product.reshape(-1) for product in products], axis=1)

    # SciPy's stand-in for a missing matmat passes (n, 1) columns, which many a matvec broadcasts wrongly.
    only_matvec = getattr(A, "_CustomLinearOperator__matmat_impl", True) is None or not hasattr(A, "matmat")
    from_cupy = any(base.__module__.startswith("cupyx.") for base in type(A).__mro__)
    return Callback(
        n=n,
        dtype=float_type(np.dtype(getattr(A, "dtype", None))),
        matmat=by_columns if only_matvec else A.matmat,
        takes="device" if from_cupy else "host",
    )


def apply(source: Callback, X: Array) -> Array:
    """Call the user's function on a block, and check what it returns. X is the caller's to keep."""
    xp, argument = namespace(X), X
    if source.fixed_dtype:
        argument = (X if source.dtype.kind == "c" else X.real).astype(source.dtype, copy=False)
    if source.takes == "host":
        argument = to_host(argument)
    elif source.takes == "device":
        import cupy

        argument = cupy.asarray(argument)
    # A function that works in place would otherwise corrupt the recurrence.
    product = as_array(source.matmat(argument.copy() if argument is X else argument))
    if product.shape != X.shape and not (X.shape[1] == 1 and product.shape == X.shape[:1]):
        raise ValueError(f"the operator returned shape {product.shape} for a block of shape {X.shape}")
    if float_type(product.dtype).kind == "c" and X.dtype.kind != "c":
        raise TypeError(f"the operator returned {product.dtype} but declares {source.dtype}; declare it complex")
    product = product if on_device(X) else to_host(product)
    return xp.ascontiguousarray(xp.asarray(product), X.dtype).reshape(X.shape)


def fits_single_precision(source: Source) -> bool:
    """Whether the stored entries keep their size when they are cast to single precision."""
    stored = source.stored
    if not isinstance(source, Csr | Dense) or stored is None or not stored.size or stored.dtype.kind in "biu":
        return True
    parts = (stored.real, stored.imag) if stored.dtype.kind == "c" else (stored,)
    with device_of(stored):
        largest = max(max(float(part.max()), -float(part.min())) for part in parts)
    return largest == 0 or 1e-25 < largest < 1e25


def on_host(source: Source, dtype: np.dtype[Any] | None = None) -> Any:
    """The matrix as SciPy or NumPy holds it. None if there is no such thing."""
    if isinstance(source, Csr) and not source.halo:
        parts = to_host(source.data), to_host(source.indices), to_host(source.indptr)
        return sp.csr_array(parts, shape=(source.n, source.n), dtype=dtype or source.dtype, copy=True)
    return to_host(source.array) if isinstance(source, Dense) else None


def not_finite(source: Source) -> ValueError:
    """Why a product was not finite."""
    if isinstance(source, Callback):
        return ValueError("the operator returned NaN or inf")
    if (A := on_host(source)) is None:
        return ValueError("the matrix has NaN or inf entries")
    if sp.issparse(A):
        A = A.tocoo()
        bad = ((A.row[at], A.col[at], A.data[at]) for at in np.flatnonzero(~np.isfinite(A.data)))
    else:
        bad = ((i, j, row[j]) for i, row in enumerate(A) for j in np.flatnonzero(~np.isfinite(row)))
    for row, column, value in bad:
        return ValueError(f"the matrix has NaN or inf entries: A[{row}, {column}] is {value}")
    return ValueError("products with the matrix overflow to inf; scale it down")


def not_hermitian(source: Source, asymmetry: float) -> ValueError:
    """Why the matrix failed the Hermitian test."""
    start = f"the matrix is not Hermitian (symmetric): A - A^H is about {asymmetry:.2g} of A in norm"
    if (A := on_host(source)) is not None:
        if 0 in _bandwidths(A):
            return ValueError(
                f"{start}. Only one triangle is filled; add the conjugate transpose of its off-diagonal part."
            )
        x = np.random.default_rng(0).standard_normal(source.n)
        if source.dtype.kind == "c" and np.abs(A @ x - x @ A).max() <= 1e-5 * np.abs(A @ x).max():
            return ValueError(f"{start}. It is complex symmetric (A = A^T), so its eigenvalues are not real.")
    remedy = "If that is noise, pass (A + A.conj().T) / 2."
    if isinstance(source, Callback):
        remedy = "If its products are random estimates, use gpusde.Operator(..., exact=False)."
    return ValueError(f"{start}. {remedy}")


def _bandwidths(A: Any) -> tuple[int, ...]:
    """How far the non-zero entries reach below and above the diagonal; nothing if they stay on it."""
    if sp.issparse(A):
        rows, columns = A.nonzero()
        reach = int((rows - columns).max(initial=0)), int((columns - rows).max(initial=0))
    else:
        reach = (
            max((i for i, row in enumerate(A) if row[:i].any()), default=0),
            max((i + 1 for i, row in enumerate(A) if row[i + 1 :].any()), default=0),
        )
    return reach if any(reach) else ()
