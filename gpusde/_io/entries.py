"""From lists of entries or edges to sparse matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.common import Array
from .._base.messages import warn
from .._base.resources import require_memory


def index_type(*sizes: int) -> Any:
    """Return the narrowest type of index that holds these sizes."""
    return np.int32 if max(sizes) < 2**31 else np.int64


def require_memory_for_claim(rows: int, columns: int, entries: int) -> None:
    """Refuse a file whose header declares a matrix that would not fit the memory."""
    require_memory(
        8 * (rows + columns) + 40 * entries, f"the declared {rows:,} by {columns:,} matrix of {entries:,} entries"
    )


def mirror(A: Any, symmetry: str) -> Any:
    """Return the whole of a COO matrix of which one triangle is stored."""
    if symmetry == "general":
        return A
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"the matrix is declared {symmetry}, but it is {A.shape[0]} by {A.shape[1]}")
    off = A.row != A.col
    reflected = -A.data[off] if symmetry == "skew-symmetric" else A.data[off]
    data = np.concatenate([A.data, reflected.conj() if symmetry == "hermitian" else reflected])
    return sp.coo_array((data, (np.concatenate([A.row, A.col[off]]), np.concatenate([A.col, A.row[off]]))), A.shape)


def one_triangle(A: Any) -> bool:
    """Tell whether all entries of a COO matrix lie in one triangle."""
    return not ((A.row < A.col).any() and (A.row > A.col).any())


def _pattern(rows: Array, columns: Array, n: int) -> Any:
    return sp.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(n, n))


def given_both_ways(A: Any) -> bool:
    """Tell whether some off-diagonal entry of a square COO matrix is stored together with its mirror image."""
    if one_triangle(A):
        return False
    pattern = sp.triu(_pattern(A.row, A.col, A.shape[0]), 1).multiply(_pattern(A.col, A.row, A.shape[0]))
    return bool(pattern.nnz)


def _heaviest(rows: Array, columns: Array, weights: Array, n: int) -> Any:
    """Return a CSR matrix with the largest of the weights that are given for each position."""
    keys = rows.astype(np.int64) * n + columns
    order = np.argsort(keys)
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))[: len(keys)]
    largest = np.maximum.reduceat(weights[order], starts)
    kept = order[starts]
    del keys, order, starts
    return sp.csr_array((largest, (rows[kept], columns[kept])), shape=(n, n))


def undirected(tails: Array, heads: Array, weights: Array | None, n: int, declared_directed: bool) -> Any:
    """Return the adjacency matrix of some arcs, with a warning if the graph is declared directed and truly is.

    An edge that is given twice, or both ways, is one edge with the larger weight.
    """
    if weights is None:
        arcs = _pattern(tails, heads, n)
        W = arcs + arcs.T
        one_way = W.nnz != arcs.nnz
        W = sp.csr_array((np.ones(W.nnz), W.indices, W.indptr), shape=W.shape)
    else:
        upper = _heaviest(np.minimum(tails, heads), np.maximum(tails, heads), weights.astype(float, copy=False), n)
        W = sp.csr_array(upper + sp.triu(upper, 1, format="csr").T)
        one_way = declared_directed and bool((_heaviest(tails, heads, weights, n) != W).nnz)
    if declared_directed and one_way:
        warn("the graph is directed; it was made undirected, with an edge wherever there is an arc")
    return W


def as_graph(arcs: Any, weighted: bool) -> Any:
    """Return the adjacency matrix of the graph whose arcs are the non-zero entries of a square COO matrix."""
    if not arcs.data.all():
        arcs.eliminate_zeros()
    if not weighted or (arcs.data == 1).all():
        return undirected(arcs.row, arcs.col, None, arcs.shape[0], declared_directed=True)
    W = sp.csr_array(arcs, dtype=float)
    if W.nnz == arcs.nnz and _is_symmetric(W):  # as most are, which saves sorting the edges
        return W
    del W
    return undirected(arcs.row, arcs.col, arcs.data, arcs.shape[0], declared_directed=True)


def _is_symmetric(W: Any) -> bool:
    mirrored = W.tocsc()
    return all(np.array_equal(getattr(W, part), getattr(mirrored, part)) for part in ("indptr", "indices", "data"))


def unused_weights(kind: str, title: str) -> str:
    """Return the sentence that warns of a column or an attribute which may hold weights, but was ignored."""
    return (
        f"the {kind} {title} was ignored, as the file declares no weights; settle that with weights={title} or False "
        f"in read_graph (--weights {title} or none)"
    )


def missing_attribute(key: str, other_numbers: set[str]) -> list[str]:
    """Return the doubts that arise if no edge has the attribute for weights, or raise if the caller named it."""
    if key != "weight":
        raise ValueError(
            f"weights={key!r} names no attribute of the edges; those with numbers are {sorted(other_numbers)}"
        )
    return [unused_weights("attribute", repr(name)) for name in sorted(other_numbers)[:1]]
