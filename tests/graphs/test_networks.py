"""Graphs as other libraries hold them, modularity, twin vertices, and the advice that refusals give."""

import types

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp

import gpusde
from gpusde import graphs

from ..support import hermitian, on_device, random_graph, spectrum, true_moments

G = nx.karate_club_graph()
W = nx.to_numpy_array(G)
TABLE = nx.to_pandas_edgelist(G)
ENDS = TABLE[["source", "target"]].to_numpy()
NAMED = TABLE.assign(source=TABLE.source.map("v{:02}".format), target=TABLE.target.map("v{:02}".format))
FORMS = {
    "networkx": (G, W),
    "multigraph": (nx.MultiGraph(2 * list(G.edges(data=True))), None),
    "igraph": (igraph.Graph.from_networkx(G), W),
    "table": (TABLE, W),
    "table, other order": (TABLE[["weight", "target", "source"]].rename(columns=str.title), W),
    "table of labels": (NAMED, W),
    "table of a matrix": (nx.to_pandas_adjacency(G), W),
    "rows with weights": (TABLE[["source", "target", "weight"]].to_numpy(float), W),
    "rows of labels": (list(zip(NAMED.source, NAMED.target, strict=True)), W > 0),
    "rows": (ENDS, W > 0),
    "edge_index": (np.hstack([ENDS.T, ENDS.T[::-1]]), W > 0),
    "edge_index, one way": (ENDS.T.astype("u1"), W > 0),
    "data": (types.SimpleNamespace(edge_index=ENDS.T, edge_weight=TABLE.weight.to_numpy(), num_nodes=34), W),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_graph(name):
    form, truth = FORMS[name]
    truth = nx.to_numpy_array(form) if truth is None else truth.astype(float)
    assert np.array_equal(graphs.adjacency(form).toarray(), truth)
    assert graphs.laplacian(form).toarray() == pytest.approx(np.diag(truth.sum(axis=1)) - truth)
    if name not in ("table of a matrix", "rows of labels"):
        with pytest.raises((ValueError, TypeError), match=r"gpusde.graphs.(normalized_)?adjacency"):
            gpusde.estimate(form)


def test_corners_of_edge_lists():
    assert graphs.adjacency(np.array([[0, 1], [1, 1]]), n=3).toarray().tolist() == [[0, 1, 0], [1, 1, 0], [0, 0, 0]]
    twice = pd.DataFrame({"source": [5, 9, 9], "target": [9, 5, 9], "weight": [1, -2, 3]})
    assert graphs.adjacency(twice).toarray().tolist() == [[0, 1], [1, 3]]
    looped = igraph.Graph([(0, 0), (0, 1), (0, 1)])
    assert graphs.adjacency(looped).toarray().tolist() == [[1, 2], [2, 0]]
    with pytest.warns(UserWarning, match="columns 'id' and 'a', without weights"):
        graphs.adjacency(pd.DataFrame({"id": range(78), "a": ENDS[:, 0], "b": ENDS[:, 1]}))
    for given, options, cause in [
        (ENDS.T - 1, {}, "integers from 0"),
        (ENDS.T, {"n": 30}, "vertex 33 is out of range"),
        (ENDS.T * 10**13, {}, "of memory"),
        (TABLE.assign(source=TABLE.source.where(TABLE.source > 0)), {}, "edge 0 lacks a vertex"),
        (NAMED.assign(target=TABLE.target), {}, "all numbers or all text"),
        (TABLE.assign(weight="heavy"), {}, "one number for each edge"),
        (G, {"n": 40}, "contradicts"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            graphs.adjacency(given, **options)


def test_modularity(backend):
    A = graphs.modularity(on_device(sp.csr_array(W)) if backend == "cupy" else G)
    moments = gpusde.moments(A, degree=8, probes=34, outliers=0, backend=backend)
    truth = spectrum(nx.modularity_matrix(G, weight="weight"))
    assert moments.values == pytest.approx(true_moments(truth, moments.bounds, 8), abs=1e-12)
    assert gpusde.estimate(graphs.modularity(G)).eigenvalues() == pytest.approx(truth, abs=1e-12)


def with_twins(seed):
    """Each vertex of a weighted graph becomes a few, joined or not. Some have loops, and some are isolated."""
    rng = np.random.default_rng(seed)
    small = random_graph(30, 0.08, weighted=bool(seed % 2), seed=seed).toarray() + np.diag(
        rng.choice([0, 0, 1, 2.5], 30)
    )
    owners = rng.permutation(np.arange(30).repeat(rng.choice([1, 1, 2, 5], 30)))
    blown_up = small[np.ix_(owners, owners)]
    np.fill_diagonal(blown_up, rng.choice([0, 0, 0, 1.0], 30)[owners])
    return sp.csr_array(blown_up)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("build", [graphs.normalized_adjacency, graphs.normalized_laplacian])
def test_twins_are_taken_out_exactly(build, seed):
    truth, A = spectrum(build(with_twins(seed))), build(with_twins(seed), motifs=True)
    reduced = A._source.reduced
    assert reduced.n <= 30
    assert np.sort(np.append(spectrum(reduced.on_host()), reduced.twins)) == pytest.approx(truth, abs=1e-13)
    rho = gpusde.estimate(A, method="kpm" if seed % 2 else "maxent", degree=40, probes=8, seed=seed)
    assert gpusde.wasserstein(rho, truth) <= rho.error_bound
    values, levels = rho.eigenvalues(), (np.arange(rho.n) + 0.5) / rho.n
    assert (np.diff(values) >= 0).all()
    assert gpusde.wasserstein(values, truth) == pytest.approx(gpusde.wasserstein(rho, truth), abs=0.01)
    low, high = rho.quantile_interval(levels)
    assert ((low <= truth + 1e-12) & (truth - 1e-12 <= high)).all()


def test_twins_in_the_moments_and_in_files(backend, tmp_path):
    A = graphs.normalized_adjacency(on_device(with_twins(0)) if backend == "cupy" else with_twins(0), motifs=True)
    truth = spectrum(graphs.normalized_adjacency(with_twins(0)))
    gpusde.moments(A, degree=6, probes=2, backend=backend).save(tmp_path / "m")
    moments = gpusde.load(tmp_path / "m").refine(A, probes=99, backend=backend)
    assert moments.values == pytest.approx(true_moments(truth, moments.bounds, 6), abs=1e-12)
    assert moments.n == len(truth)
    assert not len(gpusde.estimate(A, degree=6, outliers=0, backend=backend).outliers), "twins are no outliers"


def test_graphs_that_are_all_twins():
    for graph in nx.complete_graph(9), nx.empty_graph(5), nx.star_graph(6), nx.path_graph(5):
        rho = gpusde.estimate(graphs.normalized_laplacian(graph, motifs=True), degree=32)
        assert rho.eigenvalues() == pytest.approx(spectrum(graphs.normalized_laplacian(graph)), abs=1e-4)
    A = graphs.normalized_adjacency(nx.star_graph(6), motifs=True)
    assert gpusde.local(A, 0).integrate(np.square) == pytest.approx([1]), "other calls see the whole graph"


def test_motifs_on_a_public_graph(graph, matrices):
    truth, errors = matrices["Erdos992.mat"][1], []
    for motifs in False, True:
        rho = gpusde.estimate(graphs.normalized_adjacency(graph("Erdos992.mat"), motifs=motifs), method="kpm", seed=0)
        errors.append(gpusde.wasserstein(rho, truth))
    assert len(rho._record.twins) >= 4280
    assert 3 * errors[1] < errors[0]
    x, y = rho.plot().lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.01)


def advice(call):
    with pytest.raises((ValueError, TypeError)) as caught:
        call()
    return str(caught.value)


def test_the_advice_for_a_matrix_that_is_not_hermitian_keeps_its_spectrum():
    def true_values(M):
        return np.sort(np.linalg.eigvals(M).real)

    walk, H, S = W / W.sum(axis=1, keepdims=True), hermitian(20).toarray(), np.diag(np.arange(1.0, 21)) + 0.5
    for M, name, fixed in [
        (walk, "graphs.normalized_adjacency(W)", graphs.normalized_adjacency(W)),
        (np.linalg.solve(S, H), "generalized(H, S)", gpusde.generalized(H, S)),
    ]:
        for form in M, gpusde.Operator(M.dot, len(M)):
            text = advice(lambda form=form: gpusde.estimate(form))
            assert (name in text, "singular_values" in text, "exact=False" in text, "/ 2" in text) == (1, 1, 0, 0)
        assert gpusde.estimate(fixed).eigenvalues() == pytest.approx(true_values(M), abs=1e-12)
        assert gpusde.singular_values(M).eigenvalues() == pytest.approx(scipy.linalg.svdvals(M)[::-1], abs=1e-12)
    noisy = H + 1e-4 * np.triu(H)
    assert "(A + A.conj().T) / 2" in advice(lambda: gpusde.estimate(noisy))
    assert gpusde.estimate((noisy + noisy.conj().T) / 2).eigenvalues() == pytest.approx(spectrum(H), abs=1e-3)


def test_other_advice_works():
    directed, triangle = igraph.Graph.from_networkx(nx.DiGraph(G)), np.triu(W)
    followed = [
        (directed, "G.as_undirected(combine_edges='max')", directed.as_undirected(combine_edges="max")),
        (nx.DiGraph(G), "G.to_undirected()", nx.DiGraph(G).to_undirected()),
        (sp.csr_array(triangle), "G.maximum(G.T)", sp.csr_array(triangle).maximum(sp.csr_array(triangle).T)),
        (triangle, "np.maximum(G, G.T)", np.maximum(triangle, triangle.T)),
        (-W, "abs(G)", abs(-W)),
    ]
    for given, words, fixed in followed:
        assert words in advice(lambda given=given: graphs.laplacian(given))
        assert np.array_equal(graphs.laplacian(fixed).toarray(), np.diag(W.sum(axis=1)) - W)
    assert "add the conjugate transpose of its off-diagonal part" in advice(lambda: gpusde.estimate(triangle))
    assert gpusde.estimate(triangle + np.triu(triangle, 1).T).eigenvalues() == pytest.approx(spectrum(W), abs=1e-12)
    assert "gpusde.Operator(A, n)" in advice(lambda: gpusde.estimate(W.dot))
    assert gpusde.estimate(gpusde.Operator(W.dot, 34), probes=34).trace(np.square).value == pytest.approx(np.sum(W**2))
    assert "singular_values" in advice(lambda: gpusde.estimate(W[:5]))
    assert gpusde.singular_values(W[:5]).n == 5
    assert "A.filled(0)" in advice(lambda: gpusde.estimate(np.ma.masked_equal(W, 0)))
    assert gpusde.estimate(np.ma.masked_equal(W, 0).filled(0)).eigenvalues() == pytest.approx(spectrum(W), abs=1e-12)
