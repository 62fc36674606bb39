"""Eigenpairs against dense diagonalisation."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import gpusde
from gpusde import gallery, graphs, physics
from gpusde._backends.engine import Engine

from ..support import DTYPES, grid_laplacian, hermitian, hidden, imported, random_graph, rotated, spectrum
from ..support.models import heisenberg_terms


def check(found, A, truth, within=1e-9):
    values, vectors = found
    vectors = vectors.get() if hasattr(vectors, "get") else vectors
    assert values == pytest.approx(truth, abs=within)
    assert vectors.conj().T @ vectors == pytest.approx(np.eye(len(truth)), abs=within)
    residuals = np.linalg.norm(A @ vectors - vectors * values, axis=0)
    assert residuals == pytest.approx(found.residuals, abs=within / 10)
    assert (residuals < 10 * within).all()


def nearest(levels, point, count):
    return np.sort(levels[np.argsort(np.abs(levels - point))[:count]])


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_window(backend, dtype):
    A = hermitian(30 if backend == "cupy" else 300, dtype)
    levels = spectrum(A)
    found = gpusde.eigenpairs(A, window=(0.9, 1.6), backend=backend)
    check(found, A, levels[(levels > 0.9) & (levels < 1.6)], 1e-9 if np.finfo(dtype).bits == 64 else 1e-3)
    assert hasattr(found.vectors, "get") == (backend == "cupy")


@pytest.mark.parametrize("near", [-np.inf, -100, -2.5, 0.7, np.inf])
@pytest.mark.parametrize("form", [lambda A: A, hidden, lambda A: A.toarray()])
def test_the_nearest(near, form):
    A = hermitian(300, "complex128")
    check(gpusde.eigenpairs(form(A), near=near, count=7), A, nearest(spectrum(A), np.clip(near, -99, 99), 7))


@pytest.mark.parametrize(("shape", "window"), [((40, 40), (-0.05, 0.05)), ((10, 10, 10), (0.9, 1.1))])
def test_every_copy_of_a_level_that_repeats_more_often_than_the_block_is_wide(shape, window):
    model = gallery.lattice(shape)
    truth = model.eigenvalues[(model.eigenvalues >= window[0]) & (model.eigenvalues <= window[1])]
    assert np.unique(truth.round(9), return_counts=True)[1].max() > 16
    check(gpusde.eigenpairs(model, window=window), model.matrix, truth)


@pytest.mark.parametrize("seed", range(12))
def test_random_spectra_with_copies_clusters_and_outliers(seed):
    random = np.random.default_rng(seed)
    copies = np.repeat(random.uniform(-1, 1, 4), random.integers(1, 25, 4))
    cluster = random.uniform(-1, 1) + 10.0 ** random.integers(-9, -2) * random.random(12)
    levels = np.sort([*random.uniform(-1, 1, 200), *copies, *cluster, *random.uniform(-9, 9, seed % 3)])
    A = rotated(levels)
    centre = random.choice([copies[0], cluster[0], levels[0]])
    low, high = centre + np.array([-1, 1]) * random.uniform(0.001, 0.1, 2)
    check(gpusde.eigenpairs(A, window=(low, high)), A, levels[(levels > low) & (levels < high)], 1e-8)
    count = int(random.integers(1, 30))
    check(gpusde.eigenpairs(A, near=low, count=count), A, nearest(levels, low, count), 1e-8)


@pytest.mark.parametrize("n", [9, 36, 90])
def test_any_share_of_a_small_matrix(n):
    A = hermitian(n)
    for near in -99, -1.1, 0.2, 99:
        for count in 1, n // 4, n // 2, n - 4, n:
            check(gpusde.eigenpairs(A, near=near, count=count), A, nearest(spectrum(A), near, count))


def test_a_window_that_ends_on_a_repeated_level_at_the_bounds():
    L = graphs.laplacian(sp.block_diag([random_graph(40, 0.3, seed=seed) for seed in range(11)]))
    check(gpusde.eigenpairs(L, window=(-np.inf, 0)), L, np.zeros(11))


def test_windows_that_hold_nothing_or_all_or_end_on_a_level():
    A = sp.diags_array([*np.linspace(-2, -1, 50), *np.linspace(1, 2, 51)]).tocsr()
    for window, count in ((-0.5, 0.5), 0), ((5, np.inf), 0), ((-np.inf, np.inf), 101), ((1, 1.1), 6):
        found = gpusde.eigenpairs(A, window=window)
        assert found.vectors.shape == (101, count)
        assert f"count={count}" in repr(found)
    assert "<table" in found._repr_html_()
    for tiny in np.zeros((1, 1)), 3 * np.eye(20):
        check(gpusde.eigenpairs(tiny, near=0, count=len(tiny)), tiny, spectrum(tiny))


def test_models_that_are_never_stored(backend):
    spins = physics.pauli_sum(heisenberg_terms(5 if backend == "cupy" else 9))
    chain = physics.tight_binding({(1,): [[1]]}, (31 if backend == "cupy" else 301,), disorder=2, vacancies=0.05)
    for model in spins, chain:
        stored = model.tosparse()
        check(gpusde.eigenpairs(model, near=-np.inf, count=5, backend=backend), stored, spectrum(stored)[:5])


@pytest.mark.parametrize(("side", "coupling"), [(10, 0), (10, 0.05), (33, 0.01)], ids=["diagonal", "dense", "series"])
def test_a_pencil_gives_the_vectors_of_its_own_problem(side, coupling):
    H = grid_laplacian(side)
    S = sp.diags_array(np.linspace(1, 3, side**2)) + coupling * H
    values, vectors = gpusde.eigenpairs(gpusde.generalized(H, S), near=np.inf, count=3)
    assert values == pytest.approx(scipy.linalg.eigvalsh(H.toarray(), S.toarray())[-3:], abs=1e-9)
    assert H @ vectors == pytest.approx(S @ vectors * values, abs=1e-8)
    assert vectors.T @ (S @ vectors) == pytest.approx(np.eye(3), abs=1e-9)


def test_a_hessians_top_eigenvectors():
    torch = imported("torch")
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(6, 8), torch.nn.Tanh(), torch.nn.Linear(8, 3))
    H = gpusde.ml.torch_hessian(model, torch.nn.CrossEntropyLoss(), [(torch.randn(40, 6), torch.arange(40) % 3)])
    dense = np.asarray(H @ np.eye(H.shape[0], dtype="float32"))
    check(gpusde.eigenpairs(H, near=np.inf, count=3), dense, spectrum(dense)[-3:], 1e-4)


def test_a_window_too_full_for_the_memory_is_refused_with_its_count(monkeypatch):
    monkeypatch.setattr(Engine, "free_memory", lambda self: 2000 * 8 * 250)
    A = sp.diags_array(np.linspace(0, 1, 2000)).tocsr()
    with pytest.raises(MemoryError, match=r"about (39|40)\d eigenvectors.*room for 68.*narrower windows"):
        gpusde.eigenpairs(A, window=(0.4, 0.6))
    assert len(gpusde.eigenpairs(A, window=(0.4, 0.42)).values) == 40


def test_a_tolerance_that_hides_all_but_the_penalised_rows_is_warned_of():
    A = grid_laplacian(18) + sp.diags_array(1e12 * (np.arange(324) < 18))
    with pytest.warns(UserWarning, match="penalty, take those out"):
        gpusde.eigenpairs(A, near=-np.inf, count=2)
    free = sp.csr_array(A)[18:, 18:]
    check(gpusde.eigenpairs(free, near=-np.inf, count=2), free, spectrum(free)[:2])


def test_it_warns_if_it_stops_short(monkeypatch):
    with pytest.warns(UserWarning, match="miss tol=1e-09.*float64"):
        gpusde.eigenpairs(hermitian(60, "float32"), near=np.inf, count=2, tol=1e-9)
    monkeypatch.setattr("gpusde._algorithms.vectors.eigenpairs._MAX_STEPS", 2)
    with pytest.warns(UserWarning, match="Some may be missing"):
        gpusde.eigenpairs(hermitian(300), window=(1, 2))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "either window"),
        ({"near": 0}, "both near= and count="),
        ({"window": (0, 1), "count": 2}, "either window"),
        ({"window": (1, 0)}, "reversed"),
        ({"window": (1, 1)}, "empty"),
        ({"window": (0, np.nan)}, "NaN"),
        ({"window": 3}, "two numbers"),
        ({"near": "lowest", "count": 1}, "real number"),
        ({"near": 0, "count": 0}, "count"),
        ({"near": 0, "count": 21}, "more than the matrix's 20"),
        ({"near": 0, "count": 1, "bounds": (-1, 1)}, "do not hold"),
        ({"near": 0, "count": 1, "devices": [0, 1]}, "one GPU"),
    ],
)
def test_it_refuses(given, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gpusde.eigenpairs(hermitian(20), **given)


@pytest.mark.parametrize("name", ["Si2.mtx", "mhd1280b.mtx", "bcsstk13.mtx", "Erdos992.mat"])
def test_the_top_of_real_matrices(matrices, name):
    A, levels = matrices[name]
    found = gpusde.eigenpairs(A, near=np.inf, count=12)
    assert found.values == pytest.approx(levels[-12:], abs=1e-9 * levels[-1])


def test_a_real_graphs_components(graph):
    W = graph("ca-GrQc.txt")
    L = graphs.normalized_laplacian(W)
    found = gpusde.eigenpairs(L, window=(-np.inf, 1e-6))
    sizes = np.bincount(sp.csgraph.connected_components(W)[1])
    assert len(sizes) - np.count_nonzero(sizes == 1) <= len(found.values) <= len(sizes)
    assert np.abs(L @ found.vectors).max() < 1e-9
