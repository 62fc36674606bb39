"""Twin vertices, which have the same neighbors with the same weights.

The differences within a class of twins are eigenvectors of the normalized adjacency. Their eigenvalue is the loop's
weight, less that of the edges within the class, over the degree. The graph with each class merged has all the others.
"""

import numpy as np
import scipy.sparse as sp

from .._base.common import Array, Floats

_KEYS = 2  # a row is known by so many sums of 64 random bits, on which two different rows all but never agree


def merge_twins(W: sp.csr_array) -> tuple[sp.csr_array, Floats, Array]:
    """Return the merged graph, the eigenvalues that it lacks, and which of those belong to isolated vertices."""
    loops = W.diagonal().astype(float)
    degrees = W.sum(axis=1, dtype=float)
    edges = sp.csr_array(W - sp.diags_array(W.diagonal()))
    edges.sum_duplicates()
    edges.eliminate_zeros()
    n = len(loops)
    rows = np.arange(n).repeat(np.diff(edges.indptr))

    # A row's key is the sum, over its edges, of a random odd number for the neighbor times one for the weight.
    rng = np.random.default_rng(0)
    weights, kinds = np.unique(edges.data, return_inverse=True)
    of_vertex, of_weight = (rng.integers(2**64, size=(size, _KEYS), dtype=np.uint64) | 1 for size in (n, len(weights)))
    terms = of_vertex[edges.indices] * of_weight[kinds]
    running_sums = np.cumsum(np.insert(terms, 0, 0, axis=0), axis=0)
    keys = np.diff(running_sums[edges.indptr], axis=0)

    # Twins that share no edge have equal keys. Those that do have them once each is given that edge as a loop.
    _, firsts, classes = np.unique(
        np.column_stack([keys, loops.view(np.uint64)]), axis=0, return_index=True, return_inverse=True
    )
    representatives = firsts[classes.ravel()]
    inner_weights = np.zeros(n)
    are_twins = (keys[rows] + of_vertex[rows] * of_weight[kinds] == keys[edges.indices] + terms).all(axis=1)
    are_twins &= loops[rows] == loops[edges.indices]
    np.minimum.at(representatives, rows[are_twins], edges.indices[are_twins])
    inner_weights[rows[are_twins]] = edges.data[are_twins]

    merged = representatives != np.arange(n)
    membership = sp.csr_array((np.ones(n), (np.arange(n), (np.cumsum(~merged) - 1)[representatives])))
    values = (loops - inner_weights)[merged] / np.where(degrees > 0, degrees, 1)[merged]
    return sp.csr_array(membership.T @ W @ membership), values, degrees[merged] == 0
