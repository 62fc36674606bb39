"""The adjacency matrix of a graph that another library holds, or that is given by its edges."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.checks import whole_number
from .._base.common import Array, to_host
from .._base.messages import warn
from .._base.resources import require_memory
from .arrays import as_array, check_square

_ENDS = [("source", "target"), ("from", "to"), ("src", "dst"), ("node1", "node2"), ("u", "v")]
"""The usual names of the two columns with an edge's ends."""
_BYTES_PER_VERTEX = 32  # the memory that building the matrix takes even for a vertex with no edge


def _names(table: Any) -> dict[str, Any]:
    """Map each column's name, in lower case and without spaces round it, to the column."""
    return {str(column).strip().lower(): column for column in table.columns}


def is_edge_table(table: Any) -> bool:
    """Tell whether a table lists edges. A square one of numbers is a matrix, unless its column names say otherwise."""
    if not hasattr(table, "columns"):
        return False
    names = _names(table)
    labels = list(getattr(table, "index", ()))
    is_named = any(set(ends) <= set(names) for ends in _ENDS) and labels != list(table.columns)
    return is_named or table.shape[0] != table.shape[1] or np.asarray(table).dtype == object


def from_edges(G: Any, n: int | None) -> Any:
    """Return a sparse adjacency matrix, or G as an array if it is a matrix already, or is no known kind of graph."""
    if hasattr(G, "edge_index"):  # PyTorch Geometric's Data
        weights = getattr(G, "edge_weight", None)
        weights = None if weights is None else to_host(as_array(weights))
        return _by_numbers(to_host(as_array(G.edge_index)), weights, n or getattr(G, "num_nodes", None))
    if hasattr(G, "is_directed"):
        return _from_library(G)
    if is_edge_table(G):
        return _from_table(G)
    if isinstance(G, list | tuple) and G and isinstance(G[0], list | tuple) and isinstance(G[0][0], str):
        return _by_labels(*_split(np.array(G, object)))
    array = as_array(G)
    if array.ndim != 2 or (array.shape[0] == array.shape[1] and n is None):
        return array
    if array.shape[0] == 2 and array.dtype.kind in "iu":
        return _by_numbers(to_host(array), None, n)
    if array.shape[1] in (2, 3) and len(array) > 2:
        ends, weights = _split(to_host(array))
        return _by_labels(ends, weights) if array.dtype.kind in "OUS" else _by_numbers(ends, weights, n)
    return array


def _split(rows: Array) -> tuple[Array, Array | None]:
    """Return the ends of the edges as two rows, and any weights."""
    return rows[:, :2].T, rows[:, 2] if rows.shape[1] > 2 else None


def _from_library(G: Any) -> Any:
    """Convert a graph of NetworkX or igraph. Both add up parallel edges."""
    is_igraph = hasattr(G, "get_edgelist")
    if G.is_directed():
        remedy = "G.as_undirected(combine_edges='max')" if is_igraph else "G.to_undirected()"
        raise ValueError(f"the graph is directed, so its eigenvalues are not real; pass {remedy}")
    n = G.vcount() if is_igraph else len(G)
    check_square((n, n))
    if not is_igraph:
        return _from_networkx(G)
    ends = np.array(G.get_edgelist(), np.int64).reshape(-1, 2).T
    weights = np.array([1 if each is None else each for each in G.es["weight"]], float) if G.is_weighted() else None
    W = sp.csr_array((np.ones(ends.shape[1]) if weights is None else weights, tuple(ends)), (n, n))
    return sp.csr_array(W + W.T - sp.diags_array(W.diagonal()))


def _from_networkx(G: Any) -> Any:
    """Convert a NetworkX graph from its neighbor lists, which is several times as fast as its own conversion."""
    if G.is_multigraph():
        return sys.modules["networkx"].to_scipy_sparse_array(G, dtype=float, format="csr")
    rows = dict(G.adjacency())
    numbers = {vertex: number for number, vertex in enumerate(G)}
    neighbors = [rows[vertex] for vertex in G]
    indices = np.array([numbers[vertex] for row in neighbors for vertex in row], np.int64)
    data = np.array([edge.get("weight", 1) for row in neighbors for edge in row.values()], float)
    W = sp.csr_array((data, indices, np.cumsum([0, *map(len, neighbors)])), (len(G), len(G)))
    W.sort_indices()
    return W


def _from_table(table: Any) -> Any:
    """Convert a table of edges, with a warning if the columns had to be guessed."""
    names = _names(table)
    columns = list(table.columns)
    if len(columns) < 2:
        raise ValueError("an edge table needs two columns, with each edge's ends")
    named = next(([names[end] for end in ends] for ends in _ENDS if set(ends) <= set(names)), None)
    weight = names.get("weight")
    others = [column for column in columns if column != weight]
    ends = named or others[:2]
    if len(others) > 2 and None in (weight, named):
        weights = ", without weights" if weight is None else ""
        warn(
            f"the edges were taken from the columns {ends[0]!r} and {ends[1]!r}{weights}. To settle that, name the "
            "columns 'source', 'target' and any 'weight', and drop the others."
        )
    labels = [np.asarray(table[end]) for end in ends]
    if not all(each.dtype.kind in "iuf" for each in labels):
        labels = [each.astype(object) for each in labels]
    return _by_labels(np.array(labels), None if weight is None else np.asarray(table[weight]))


def _by_labels(ends: Array, weights: Array | None) -> Any:
    """Build the matrix from edges between labels. The vertices are the labels that occur, in sorted order."""
    try:
        is_missing = ends != ends if ends.dtype != object else (ends != ends) | np.equal(ends, None)  # type: ignore[call-overload]
        if is_missing.any():
            raise ValueError(f"edge {np.argmax(is_missing.any(axis=0))} lacks a vertex")
        labels, numbers = np.unique(ends, return_inverse=True)
    except TypeError:
        raise TypeError("the vertices' labels must be all numbers or all text, and none may be missing") from None
    return _by_numbers(numbers.reshape(ends.shape), weights, len(labels))


def _by_numbers(ends: Array, weights: Array | None, n: int | None) -> Any:
    """Build the matrix from edges between vertex numbers.

    An edge that is given twice, or in both directions, is one edge with the larger weight.
    """
    if ends.dtype.kind not in "iuf" or not (np.isfinite(ends) & (ends >= 0) & (ends == ends.round())).all():
        raise ValueError("a matrix must be square, and edges must have their vertices' numbers, as integers from 0")
    ends = ends.astype(np.int64)
    needed_size = int(ends.max(initial=-1)) + 1
    if n is not None and whole_number("n", n) < needed_size:
        raise ValueError(f"vertex {needed_size - 1} is out of range for n={n}")
    size = check_square((n or needed_size,) * 2)
    require_memory(_BYTES_PER_VERTEX * size, f"a graph whose vertices are numbered up to {size - 1:,}")
    try:
        weights = np.ones(ends.shape[1]) if weights is None else np.asarray(weights, float).reshape(ends.shape[1])
    except (TypeError, ValueError):
        raise ValueError("the weights must be one number for each edge") from None
    if not np.isfinite(weights).all():
        raise ValueError("the graph has NaN or inf weights")
    rows = np.append(*ends)
    columns = np.append(*ends[::-1])
    weights = np.tile(weights, 2)
    order = np.lexsort((-weights, columns, rows))
    starts_new_edge = (np.diff(rows[order], prepend=-1) != 0) | (np.diff(columns[order], prepend=-1) != 0)
    first = order[starts_new_edge]  # of an edge's copies, the heaviest is sorted first
    return sp.csr_array((weights[first], (rows[first], columns[first])), (size, size))
