"""What is made from the caller's arrays does not depend on what becomes of them, and can be sent to a worker."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import gallery, graphs
from gpusde._calls import generalized
from gpusde._operators.arrays import is_kernel_type

N = 200
MAKERS = {
    "modularity": graphs.modularity,
    "motifs": lambda W: graphs.normalized_adjacency(W, motifs=True),
    "diagonal overlap": lambda W: gpusde.generalized(W, sp.eye_array(N)),
    "as H": lambda W: gpusde.generalized(W, sp.eye_array(N) + 1e-3 * W),
}


def moments(A):
    return gpusde.moments(A, degree=4, seed=0, backend="numpy", outliers=0).values


def weighted_graph():
    W = graphs.adjacency(nx.gnp_random_graph(N, 0.5, seed=0))
    return sp.csr_array(W.multiply(1 + np.add.outer(np.arange(N), np.arange(N)) / N))


def swap_two_weights(W):
    W.data[[3, 700]] = W.data[[700, 3]]


def cut_and_reweigh(W):
    rows = np.repeat(np.arange(N), np.diff(W.indptr))
    W.data *= ((rows + W.indices) % 2 + (rows == W.indices)) * 3
    W.eliminate_zeros()


@pytest.mark.parametrize("name", MAKERS)
def test_a_later_change_to_a_graph_changes_nothing(name, monkeypatch):
    monkeypatch.setattr(generalized, "_MAX_DENSE", 0)
    A = MAKERS[name](W := weighted_graph())
    before = moments(A)
    cut_and_reweigh(W)
    assert moments(A).tolist() == before.tolist()


@pytest.mark.parametrize("sampler", ["neighbors", "columns"])
@pytest.mark.parametrize("change", [cut_and_reweigh, swap_two_weights])
def test_a_sampled_graph_is_too_large_to_copy_and_so_notices(sampler, change):
    A = graphs.normalized_adjacency(W := weighted_graph(), sample=1, sampler=sampler)
    assert moments(A)[0] == 1
    change(W)
    for use in moments, lambda A: A @ np.ones(N):
        with pytest.raises(ValueError, match="the graph was changed"):
            use(A)


def test_a_later_change_to_a_dense_hamiltonian_or_an_overlap_changes_nothing(monkeypatch):
    monkeypatch.setattr(generalized, "_MAX_DENSE", 0)
    H = gallery.gaussian(N).matrix
    S = sp.diags_array([0.1, 0.1, 1, 0.1, 0.1], offsets=range(-2, 3), shape=(N, N), format="csr")
    A = gpusde.generalized(H, S)
    before = moments(A)
    H[:5, :5] = 7
    cut_and_reweigh(S)
    assert moments(A).tolist() == before.tolist()


@pytest.mark.parametrize(
    "example",
    [
        gallery.haldane(3, disorder=1),
        gallery.haldane(3),
        gallery.honeycomb(3),
        gallery.lattice((3, 4), flux=0.1),
        gallery.lattice((3, 4), disorder=1),
        gallery.planted([1, 2, 3]),
        gallery.gaussian(5),
        gallery.uniform(5),
        gallery.hypercube(3),
        gallery.clique_plus_rand_bipartite(40, p=0.5),
    ],
)
def test_an_example_can_be_pickled(example):
    copy = pickle.loads(pickle.dumps(example))
    dense = copy.matrix.toarray() if sp.issparse(copy.matrix) else copy.matrix
    assert copy.eigenvalues == pytest.approx(np.linalg.eigvalsh(dense), abs=1e-12)
    assert np.array_equal(getattr(copy, "positions", 0), getattr(example, "positions", 0))


def test_float64_is_compiled_for_even_where_it_equals_longdouble(monkeypatch):
    refused = [np.dtype(kind) for kind in (np.float16, np.longdouble, ">f8")]
    monkeypatch.setattr(np, "longdouble", np.float64)
    assert all(is_kernel_type(np.dtype(kind)) for kind in (np.float64, np.float32, np.int8, bool))
    assert not any(map(is_kernel_type, refused))
