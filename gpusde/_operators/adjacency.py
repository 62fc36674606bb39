"""The adjacency arrays of a graph in any accepted form, and the matrices made from them."""

from typing import Any, NamedTuple

import scipy.sparse as sp

from .._base.common import Array, namespace, on_device
from .._base.device import device_of
from .arrays import CSR, as_csr, check_square, float_type, is_sparse, repeat_per_entry
from .edges import from_edges
from .source import Matrix


class GraphSummary(NamedTuple):
    """What one pass over the entries finds. Each backend has a kernel for it."""

    degree: Array
    """The sum of each vertex's weights."""
    skew: float
    """The sum of w_ij (x_i y_j - x_j y_i) for fixed random x and y, which is 0 if the graph is undirected."""
    lightest: float
    heaviest: float
    harmonic: Array
    """On request: for each vertex, the sum of 1 / (number of neighbors) over its neighbors."""


def adjacency_csr(G: Any, n: int | None = None) -> CSR:
    """Return a graph's compressed rows, with no copy if it has them. The column indices are not checked yet."""
    if getattr(G, "adjacency", None) is not None and isinstance(G, Matrix):  # from the gallery
        G = G.adjacency  # type: ignore[attr-defined]
    if not is_sparse(G):
        G = from_edges(G, n)
    if not is_sparse(G) and G.dtype.kind in "OUS":
        raise TypeError(
            "G must be a NetworkX or igraph graph, a table or array of edges, or an adjacency matrix; "
            "for a file, use gpusde.read_graph"
        )
    if n is not None and G.shape != (n, n):
        raise ValueError(
            f"n is for edges that are given by vertex numbers, and contradicts this graph of shape {G.shape}"
        )
    check_square(G.shape)
    rows = as_csr(G, trust_columns=True) if is_sparse(G) else _from_dense(G)
    if float_type(rows.data.dtype).kind == "c":
        raise TypeError("a graph's weights must be real, not complex")
    return rows


def _from_dense(A: Array) -> CSR:
    """Return the compressed rows of a dense adjacency matrix, on the device where it is."""
    float_type(A.dtype)
    if not on_device(A):
        return as_csr(sp.csr_array(A if A.dtype.kind in "biuc" else A.astype(float_type(A.dtype), copy=False)))
    xp = namespace(A)
    with device_of(A):
        rows, columns = xp.nonzero(A)
        return CSR(xp.searchsorted(rows, xp.arange(len(A) + 1)), xp.ascontiguousarray(columns), A[rows, columns])


def assemble(rows: CSR, scale: Array | None, diagonal: Array | None) -> Any:
    """Return S W S, or diag(diagonal) - S W S, as a new CSR matrix on the device where the arrays are.

    S is diag(scale), or the identity if there is no scale.
    """
    xp = namespace(rows.data)
    n = len(rows.indptr) - 1
    indptr, indices, data = (rows.indptr.copy(), rows.indices.copy(), rows.data.astype(float_type(rows.data.dtype)))
    if scale is not None:
        data *= repeat_per_entry(rows, scale) * scale[indices]
    if not on_device(data):
        matrix = sp.csr_array((data, indices, indptr), shape=(n, n))
        if diagonal is None:
            return matrix
        places = xp.arange(n + 1, dtype=indptr.dtype)
        return sp.csr_array((diagonal.astype(data.dtype), places[:-1], places), shape=(n, n)) - matrix
    if diagonal is not None:
        # Each row gets one more entry at its start. Beside a self-loop it is a duplicate, which CSR adds up.
        places = xp.arange(len(data)) + repeat_per_entry(rows, xp.arange(1, n + 1))
        indptr = indptr + xp.arange(n + 1, dtype=indptr.dtype)
        wider = xp.empty(len(data) + n, indices.dtype), xp.empty(len(data) + n, data.dtype)
        for array, old, new in zip(wider, (indices, -data), (xp.arange(n), diagonal), strict=True):
            array[places], array[indptr[:-1]] = old, new.astype(array.dtype)
        indices, data = wider
    from cupyx.scipy.sparse import csr_matrix

    return csr_matrix((data, indices, indptr), shape=(n, n))
