"""From whatever the user passes as `A` to a `Source`. This is where its kind is chosen."""

from typing import Any

from .arrays import as_array, check_square, float_type, is_sparse
from .callback import Callback
from .dense import Dense
from .source import Source, Wrapped
from .sparse import Sparse


def accept(A: Any) -> Source:
    """Check all that needs no product. The rest is `_algorithms.inspection`."""
    if isinstance(A, Wrapped):
        return A._source
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return Callback.of(A)
    if is_sparse(A):
        return Sparse.of(A)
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
