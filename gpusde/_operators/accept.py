"""From whatever the user passes as `A` to a `Source`. This is where its kind is chosen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.common import on_device, to_host
from .._base.device import device_of
from .arrays import CSR, as_array, as_csr, check_square, float_type, is_sparse
from .callback import Callback
from .dense import Dense
from .edges import is_edge_table
from .source import Matrix, Source
from .sparse import Sparse


def accept(A: Any) -> Source:
    """Return the source for a user's matrix, after all the checks that need no product.

    The other checks are in `_algorithms.inspection`.
    """
    if isinstance(A, Matrix):
        A._source.require_unchanged()
        return A._source
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return Callback.of(A)
    if is_sparse(A):
        return Sparse.of(A)
    if hasattr(A, "is_directed") or hasattr(A, "edge_index"):
        raise TypeError("A is a graph; choose its matrix, as with gpusde.graphs.normalized_adjacency(A)")
    if isinstance(A, str) or hasattr(A, "__fspath__"):
        raise TypeError("A is a path; read the file first, with gpusde.read_matrix(A)")
    if hasattr(A, "named_parameters"):
        raise TypeError("A is a model; for its Hessian, pass gpusde.ml.torch_hessian(A, loss, data)")
    if callable(A):
        raise TypeError("A is a function; give its size too, with gpusde.Operator(A, n)")
    if isinstance(A, Mapping):
        raise TypeError("A is a mapping; if it holds hoppings, pass gpusde.physics.tight_binding(A, cells)")
    if isinstance(getattr(A, "terms", None), Mapping):
        raise TypeError("A is a sum of terms; if they are Pauli strings, pass gpusde.physics.pauli_sum(A)")
    array = as_array(A)
    if array.ndim == 0 and array.dtype == object:
        raise TypeError(f"A must be an array, a sparse matrix or an operator, not {type(A).__name__}")
    if hasattr(A, "columns") and array.ndim == 2 and (array.dtype == object or is_edge_table(A)):
        kind = TypeError if array.dtype == object else ValueError
        raise kind(
            "A is a table, and must be square and of numbers; if it lists edges, pass gpusde.graphs.adjacency(A)"
        )
    return Dense(dtype=float_type(array.dtype), n=check_square(array.shape), array=array)


def accept_factor(name: str, given: Any, matrix: Source) -> Source:
    """Return the source for a second matrix of the same size, which need not be Hermitian.

    An array of one dimension stands for a diagonal.
    """
    is_array = not (isinstance(given, Matrix) or is_sparse(given) or hasattr(given, "matvec") or callable(given))
    given = as_array(given) if is_array else given
    shape = tuple(getattr(given, "shape", ()))
    own = matrix.partition
    if is_array and given.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a matrix, an Operator, or a diagonal as a list of numbers")
    if is_array and shape == (matrix.n,):
        places = np.arange(own.rows + 1)
        entries = np.ascontiguousarray(to_host(given)[own.first :][: own.rows])
        return Sparse(n=own.rows, dtype=float_type(given.dtype), rows=CSR(places, places[:-1], entries))
    if hasattr(given, "shape") and shape != (matrix.n, matrix.n):
        raise ValueError(f"{name} must have the shape ({matrix.n}, {matrix.n}), or ({matrix.n},), not {shape}")
    if is_array:
        factor: Source = _general_dense(given)
    elif is_sparse(given):
        rows = as_csr(given, hermitian=False)
        factor = Sparse(n=matrix.n, dtype=float_type(rows.data.dtype), rows=rows)
    else:
        factor = accept(given)
    require_same_rows(name, factor, matrix)
    return factor


def accept_operators(name: str, given: Any, matrix: Source) -> dict[str, Source]:
    """Return the source of each operator in a list, by a name with its number. A single one keeps the plain name."""
    named = {name: given}
    if isinstance(given, list | tuple) and not _is_one_array(given, matrix.n):
        named = {f"{name} {at}": each for at, each in enumerate(given)}
    if not named:
        raise ValueError("the list of operators is empty")
    return {own: accept_factor(own, each, matrix) for own, each in named.items()}


def _is_one_array(items: Sequence[Any], n: int) -> bool:
    """Tell whether a list is one operator. A list of numbers is a diagonal, and n lists of numbers are a matrix."""
    if items and all(np.isscalar(item) for item in items):
        return True
    return len(items) == n and all(isinstance(item, list | tuple) and np.ndim(item) == 1 for item in items)


def require_same_rows(name: str, factor: Source, matrix: Source) -> None:
    """Refuse a second matrix unless it has exact products, and is split over the ranks as the first is."""
    theirs = factor.partition
    own = matrix.partition
    if (theirs.is_whole, theirs.first, theirs.rows) != (own.is_whole, own.first, own.rows):
        raise ValueError(f"if the matrix or {name} is a RowBlock, both must be, and with the same rows")
    if not factor.exact:
        raise ValueError(f"{name} must have exact products")


def _general_dense(array: Any) -> Source:
    """Return the source for a dense array that need not be Hermitian.

    It is wrapped as a function, since the dense products are free to take a matrix for its adjoint.
    """
    dtype = float_type(array.dtype)
    with device_of(array):
        array = array.astype(dtype, copy=False)
    return Callback(n=len(array), dtype=dtype, matmat=array.dot, takes="device" if on_device(array) else "host")
