"""Graph matrices, the samplers, and inexact products."""

import tracemalloc
import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import gallery, graphs
from gpusde._backends.numba.products import survey
from gpusde._backends.numpy import sampling as reference
from gpusde._operators.arrays import as_csr

from ..support import hermitian, on_device, random_graph, spectrum, tolerance, true_moments, with_index

SAMPLERS = ("neighbors", "columns")


def awkward_graph(weighted=True):
    G = nx.gnp_random_graph(30, 0.3, seed=1)
    G.add_edges_from([(3, 3), (7, 7), ("loop only", "loop only")])
    G.add_nodes_from(["alone", "also alone"])
    for number, edge in enumerate(G.edges if weighted else ()):
        G.edges[edge]["weight"] = 1 + number % 5
    return G


def dense(A):
    return (A if sp.issparse(A) else sp.csr_array((A.data.get(), A.indices.get(), A.indptr.get()), A.shape)).toarray()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        lambda G: G,
        nx.MultiGraph,
        nx.to_numpy_array,
        nx.to_scipy_sparse_array,
        lambda G: nx.to_scipy_sparse_array(G, format="coo"),
        pytest.param(lambda G: on_device(nx.to_scipy_sparse_array(G, dtype=float)), marks=pytest.mark.cuda),
        pytest.param(lambda G: on_device(nx.to_numpy_array(G)), marks=pytest.mark.cuda),
    ],
)
def test_exact_matrices_match_networkx(form, weighted):
    G = awkward_graph(weighted)
    L = nx.normalized_laplacian_matrix(G).toarray()
    connected = np.diag([G.degree[vertex] > 0 for vertex in G])
    assert dense(graphs.laplacian(form(G))) == pytest.approx(nx.laplacian_matrix(G).toarray())
    assert dense(graphs.normalized_laplacian(form(G))) == pytest.approx(L)
    assert dense(graphs.normalized_adjacency(form(G))) == pytest.approx(connected - L)


@pytest.mark.parametrize("options", [{}, {"sample": 0.5}, {"sample": 0.5, "sampler": "columns"}])
def test_a_graph_without_edges(backend, options):
    L = graphs.normalized_laplacian(nx.empty_graph(5), **options)
    m = gpusde.moments(L, degree=6, bounds=(0, 2), backend=backend)
    assert m.values == pytest.approx(true_moments([0], (0, 2), 6))


@pytest.mark.parametrize("where", [lambda W: W, pytest.param(on_device, marks=pytest.mark.cuda)])
@pytest.mark.parametrize("options", [{}, {"sample": 0.5}])
def test_bad_graphs(options, where):
    W = random_graph(40, 0.3, weighted=True)
    cycle = sp.csr_array(np.roll(np.eye(40), 1, axis=1))  # every in-degree equals its out-degree
    for bad, cause in (
        (-W, "negative"),
        (sp.triu(W, format="csr"), "directed"),
        (W + cycle, "directed"),
        (W * np.nan, "NaN"),
    ):
        with pytest.raises(ValueError, match=cause):
            graphs.normalized_adjacency(where(bad), **options)
    stray = where(W.copy())
    stray.indices[3] = 40
    with pytest.raises(ValueError, match="out of range"):
        graphs.normalized_adjacency(stray, **options)


@pytest.mark.parametrize(
    ("G", "options", "cause"),
    [
        (nx.DiGraph([(0, 1)]), {}, "to_undirected"),
        (nx.Graph(), {}, "empty"),
        (np.ones((2, 3)), {}, "square"),
        (np.eye(2) * 1j, {}, "must be real"),
        (np.eye(2), {"sample": 0}, "sample must lie"),
        (np.eye(2), {"sample": 15}, "sample must lie"),
        (np.eye(2), {"sampler": "columns"}, "needs sample"),
        (np.eye(2), {"sample": 0.5, "sampler": "rows"}, "sampler must be"),
    ],
)
def test_bad_arguments(G, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        graphs.normalized_laplacian(G, **options)


@pytest.mark.parametrize("dtype", [float, bool, np.int32])
def test_the_compiled_survey_agrees_with_numpys(dtype):
    rows = as_csr(sp.triu(random_graph(700, 0.9, weighted=True), format="csr").astype(dtype))
    for ours, theirs in zip(survey(rows, True), reference.survey(rows, True), strict=True):
        assert ours == pytest.approx(theirs)
    rows.indices[-1] = -4
    with pytest.raises(ValueError, match="out of range: -4"):
        survey(rows, True)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("matrix", [graphs.normalized_adjacency, graphs.normalized_laplacian])
def test_samplers_are_unbiased(matrix, weighted, sampler):
    G, trials = awkward_graph(weighted), 1500
    sampled, y = matrix(G, sample=0.3, sampler=sampler), np.random.default_rng(0).standard_normal(33)
    products = np.array([sampled.matmat(y, seed=seed) for seed in range(trials)])
    assert products.std(axis=0).max() > 0.1
    assert (np.abs(products.mean(axis=0) - matrix(G) @ y) <= 4.5 * products.std(axis=0) / np.sqrt(trials) + 1e-12).all()


def squared_errors(W, y, trials, **options):
    sampled, truth = graphs.normalized_adjacency(W, **options), graphs.normalized_adjacency(W) @ y
    return np.array([((sampled.matmat(y, seed=seed) - truth) ** 2).sum() for seed in range(trials)]), truth


def test_the_column_sampler_has_the_variance_of_the_lemma():
    W, y = random_graph(20, 0.5), 1 + 0.3 * np.random.default_rng(0).standard_normal(20)
    errors, truth = squared_errors(W, y, 6000, sample=0.5, sampler="columns")
    draws, slack = W.nnz // 2, 3.5 * errors.std() / np.sqrt(len(errors))
    assert errors.mean() == pytest.approx((20 * y @ y - truth @ truth) / draws, abs=slack)
    assert truth @ truth / draws > slack, "the lemma's second term is resolved"


def test_the_column_sampler_touches_one_entry_a_draw():
    W = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(300, 3, seed=0))
    _, _, hits = reference.choose_columns(W.indptr, W.indices, 400_000, np.uint64(7))
    assert hits.sum() / 400_000 == pytest.approx(1, abs=0.015)


def test_the_neighbor_sampler_reads_its_share_and_beats_the_papers_variance():
    W = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(300, 6, seed=0))
    lengths, y = np.diff(W.indptr), np.random.default_rng(0).standard_normal(300) + 1
    k = min(range(1, 99), key=lambda k: abs(np.minimum(lengths, k).sum() - 0.6 * W.nnz))
    rows, entries, _ = reference.choose_neighbors(W.indptr, k, np.uint64(1))
    assert np.array_equal(np.bincount(rows), np.minimum(lengths, k))
    assert len(set(entries)) == len(entries) == round(graphs.normalized_adjacency(W, sample=0.6).share * W.nnz)
    assert 0 < squared_errors(W, y, 50, sample=0.6)[0].mean() < y @ y / k
    assert squared_errors(W, y, 1, sample=1)[0] < 1e-25


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    ("dtype", "index", "weighted", "probes"),
    [("f8", "int32", False, 19), ("f8", "int64", True, 1), ("f4", "int32", True, 5)],
)
def test_samplers_agree_across_backends(compiled, sampler, dtype, index, weighted, probes):
    W = sp.block_diag([random_graph(90, 0.7, weighted), sp.csr_array((2, 2)), [[1.0]]], format="csr")
    W = with_index(W.astype(dtype), index)
    options = {"degree": 5, "probes": probes, "seed": 3}
    ours, theirs = (
        gpusde.moments(graphs.normalized_laplacian(G, sample=0.6, sampler=sampler), backend=name, **options)
        for G, name in ((on_device(W) if compiled == "cupy" else W, compiled), (W, "numpy"))
    )
    assert ours.bounds == (0, 2)
    assert np.abs(ours.samples - theirs.samples).max() < tolerance(dtype)


def test_sampling_makes_no_copy_of_the_graph():
    W = random_graph(2000, 0.8, weighted=True)
    graphs.normalized_adjacency(W, sample=0.01)  # compile
    tracemalloc.start()
    graphs.normalized_adjacency(W, sample=0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < W.nnz / 4


def test_boosting(backend):
    W, Y = random_graph(25, 0.4), np.random.default_rng(0).standard_normal((25, 3))
    oracle = graphs.boosted_adjacency(W, eps_mv=0.5, delta=0.2, seed=0, backend=backend)
    errors = np.linalg.norm(oracle.matmat(Y) - graphs.normalized_adjacency(W) @ Y, axis=0)
    assert ((errors > 0) & (errors < 0.5 * np.linalg.norm(Y, axis=0))).all()


def test_boosting_outvotes_wild_runs():
    from gpusde._calls.sampled import most_central

    runs = [np.array([[a, b]]) for a, b in [(900, 1.0), (1.1, -500), (0.9, 1.1), (1.0, 0.9), (901, -501)]]
    assert most_central(runs) == pytest.approx(np.ones((1, 2)), abs=0.11)


def test_theorem_parameters():
    degree, probes, eps_mv, draws = graphs.theorem_parameters(0.25, 0.01, 10**6)
    assert degree == 216 == 3 * 18 / 0.25
    assert eps_mv == pytest.approx(1 / (4 * 216**3 * np.log(np.e * 216)))
    assert probes == np.ceil(np.log(216 / 0.01) ** 2 * (216 * np.log(np.e * 216)) ** 2 / 10**6)
    assert draws == pytest.approx(48e6 / eps_mv**2)


def noisy(A, size, seed=0, shared=False):
    """Unbiased products, with noise in every entry or with one random factor for the whole block."""
    rng = np.random.default_rng(seed)

    def matmat(X):
        host = X.get() if hasattr(X, "get") else X
        if shared:
            return A @ host * (1 + size * rng.standard_normal())
        return A @ host + size * rng.standard_normal(X.shape) * np.sqrt((host**2).mean(axis=0))

    return gpusde.Operator(matmat, A.shape[0], exact=False)


def test_inexact_products_give_unbiased_moments(backend):
    """Doubling would add 2 * 0.2^2 = 0.08 to the second moment alone."""
    A = hermitian(1000) / 7
    m = gpusde.moments(noisy(A, 0.2), degree=7, probes=32, bounds=(-1, 1), seed=0, backend=backend)
    errors = np.abs(m.values - true_moments(spectrum(A), (-1, 1), 7))
    assert errors.max() < 0.03
    assert (errors <= 3 * m.noise).all()


def test_inexact_products_without_noise_equal_exact_ones():
    A, options = hermitian(80, "complex128"), {"degree": 9, "seed": 0, "bounds": (-9, 9)}
    inexact = gpusde.moments(gpusde.Operator(lambda X: A @ X, 80, dtype=complex, exact=False), **options)
    assert inexact.samples == pytest.approx(gpusde.moments(A, **options).samples, abs=1e-12)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:noise in the products")
def test_the_estimate_covers_the_error_of_a_noisy_operator(seed, shared):
    A = hermitian(400)
    moments = gpusde.moments(noisy(A, 0.3, seed, shared), degree=40, seed=seed)
    for density in map(moments.density, ("mm", "maxent", "kpm")):
        assert density.bound_is_estimate
        assert "(estimate)" in repr(density)
        assert gpusde.wasserstein(density, spectrum(A)) <= density.error_bound < 0.4 * np.ptp(density.bounds)


def test_inexact_operators_are_still_checked():
    A = hermitian(400)
    with pytest.raises(ValueError, match="not Hermitian"):
        gpusde.moments(noisy(sp.triu(A, format="csr"), 0.001))
    with pytest.raises(ValueError, match="do not hold"):
        gpusde.moments(noisy(A, 0.01), bounds=(-1, 1), degree=20)
    with pytest.raises(ValueError, match="exact=False"):
        gpusde.moments(gpusde.Operator(noisy(A, 0.1).matmat, 400))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_guard_survives_overflow(backend, dtype):
    A, levels = gallery.hypercube(7)
    sampled = graphs.normalized_adjacency(A.astype(dtype), sample=0.03, sampler="columns")
    with pytest.warns(UserWarning, match=r"drowned the moments above degree \d+ of 150.*sample="):
        density = gpusde.estimate(sampled, degree=150, seed=0, backend=backend)
    assert np.abs(density.moments.values).max() <= 1.1
    assert gpusde.wasserstein(density, levels) <= density.error_bound


def test_the_guards_advice_works():
    W = random_graph(600, 0.5)
    with pytest.warns(UserWarning, match="would keep them all") as caught:
        gpusde.moments(graphs.normalized_adjacency(W, sample=0.02), degree=60, seed=0)
    advised = float(str(caught[0].message).split("sample=")[1].split()[0])
    with warnings.catch_warnings(action="ignore"):
        assert gpusde.moments(graphs.normalized_adjacency(W, sample=advised), degree=60, seed=0).degree >= 50


def test_two_percent_of_the_papers_graph_is_enough():
    graph, options = gallery.clique_plus_rand_bipartite(), {"method": "kpm", "degree": 32, "seed": 0}
    exact = gpusde.estimate(graph, bounds=(-1, 1), **options)
    sampled = gpusde.estimate(graphs.normalized_adjacency(graph.adjacency, sample=0.02), **options)
    assert 0.019 < sampled.moments.share <= 0.02
    assert gpusde.wasserstein(sampled, graph.eigenvalues) <= 1.2 * gpusde.wasserstein(exact, graph.eigenvalues)
