"""Estimated bounds stay where eigenvalues can be, and one end may be given."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import gallery, graphs
from gpusde._algorithms.bounds import estimate_bounds
from gpusde._algorithms.ritz import RitzRuns
from gpusde._backends.numba import products
from gpusde._backends.numba.engine import NumbaEngine
from gpusde._base.options import Arguments
from gpusde._operators import arrays, discs, sparse
from gpusde._operators.accept import accept
from gpusde._runtime.session import session

from ..support import hermitian, on_device, random_graph, spectrum, true_moments

TREE = sp.csr_array((np.linspace(0.1, 7, 62), (np.arange(1, 63), np.arange(62) // 2)), shape=(64, 64))
"""Bipartite, with weights that do not add up exactly, and with an isolated vertex."""
TREE = TREE + TREE.T
LAPLACIAN = graphs.laplacian(TREE)


def bounds(A, **options):
    return gpusde.moments(A, degree=40, probes=2, seed=0, **options).bounds


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128"])
def test_a_laplacian_starts_at_zero_in_any_form(backend, dtype):
    L = LAPLACIAN.astype(dtype)
    forms = [L, L.tocoo(), L.toarray(), L.toarray("F")]
    if backend == "cupy":
        forms = [on_device(L), on_device(L.toarray())]
    for form in forms:
        assert bounds(form, backend=backend)[0] == 0
    assert bounds(-L, backend=backend)[1] == 0
    assert bounds(LAPLACIAN + sp.eye_array(64), backend=backend)[0] == 1


def test_normalized_graph_matrices_keep_their_range(backend):
    W = on_device(TREE) if backend == "cupy" else TREE
    assert bounds(graphs.normalized_adjacency(W), backend=backend) == (-1, 1)
    assert bounds(graphs.normalized_laplacian(W), backend=backend) == (0, 2)


def test_a_normalized_matrix_that_was_changed_since_gets_true_bounds():
    A = graphs.normalized_adjacency(TREE)
    A *= 3
    assert bounds(A) == (-3, 3)
    A.resize((70, 70))
    assert bounds(A) == pytest.approx((-3, 3), rel=0.01)


def test_a_diagonal_matrix_has_its_own_ends():
    levels = np.geomspace(np.pi * 1e-12, np.e, 300)
    assert bounds(sp.diags_array(levels)) == bounds(np.diag(levels)) == (levels[0], levels[-1])


@pytest.mark.parametrize("seed", range(12))
def test_the_discs_hold_every_eigenvalue(seed, monkeypatch):
    monkeypatch.setattr(arrays, "_BATCH_ON_HOST", 50)
    rng = np.random.default_rng(seed)
    A = hermitian(40, "complex128" if seed % 2 else "float64", seed=seed) + sp.diags_array(rng.normal(0, 9, 40))
    dense = A.toarray()
    radii = np.abs(dense - np.diag(dense.diagonal())).sum(axis=1)
    truth = (dense.diagonal().real - radii).min(), (dense.diagonal().real + radii).max()
    for form in A, dense:
        low, high = discs.narrow(accept(form), (-1e3, 1e3))
        assert (low, high) == pytest.approx(truth, rel=1e-11)
        assert low <= spectrum(A)[0] <= spectrum(A)[-1] <= high


@pytest.mark.parametrize("dtype", ["float64", "complex64", "int64"])
def test_the_cpu_kernel_finds_the_discs(monkeypatch, dtype):
    monkeypatch.setattr(arrays, "_BATCH_ON_HOST", 50)
    monkeypatch.setattr(products, "_MANY_ENTRIES", 0)
    monkeypatch.setattr(sparse, "repeat_per_entry", None)  # which only the discs without a kernel need
    A = (9 * hermitian(40, "complex128" if dtype == "complex64" else "float64")).astype(dtype)
    dense, scales = A.toarray().astype(complex), np.linspace(1, 3, 40)
    for v, matrix in (np.ones(40), A), (scales, sparse.with_similarity(A.copy(), scales)):
        centres, radii = dense.diagonal().real, np.abs(dense - np.diag(dense.diagonal())) @ v / v
        with closing(NumbaEngine(source := accept(matrix), source.dtype)) as engine:
            limits = np.min(list(engine.product.disc_limits(source, 0, 0)), axis=0)
        assert limits[:2] == pytest.approx([(centres - radii).min(), -(centres + radii).max()], rel=1e-12)


def test_single_precision_at_a_high_degree_survives_eigenvalues_on_the_discs():
    L = graphs.laplacian(sp.block_diag([random_graph(5, 1, weighted=True)] * 6)).astype("f4")
    with pytest.warns(UserWarning, match="rounding errors"):
        density = gpusde.estimate(L, method="kpm", degree=60_000, probes=2, seed=0, backend="numba")
    assert -1e-3 < density.bounds[0] <= 0
    assert np.abs(density.moments.values).max() < 1.1


@pytest.mark.parametrize("given", [(0, None), (None, 9)])
def test_one_end_is_given_and_the_other_estimated(given):
    A, levels = gallery.planted(np.linspace(0.001, 8, 50))
    m = gpusde.moments(A, degree=9, probes=50, bounds=given)
    assert m.bounds == tuple(own if end is None else end for own, end in zip(bounds(A), given, strict=True))
    assert m.values == pytest.approx(true_moments(levels, m.bounds, 9), abs=1e-12)
    assert m.refine(A, degree=12).bounds == m.bounds


@pytest.mark.parametrize("given", [(0.05, None), (20, None), (None, 7.9), (None, -5)])
@pytest.mark.parametrize("degree", [4, 128])
def test_one_end_that_misses_is_refused(given, degree):
    with pytest.raises(ValueError, match=rf"bounds=\({given[0]}, {given[1]}\) do not hold"):
        gpusde.moments(gallery.planted(np.linspace(0, 8, 50)), degree=degree, bounds=given, seed=0)


def chain_with_impurity(depth, site, n=200_000):
    """And the level of its bound state, which 20 Lanczos steps overlook if it is shallow."""
    H = sp.diags_array([-np.ones(n - 1), -depth * (np.arange(n) == site), -np.ones(n - 1)], offsets=[-1, 0, 1])
    return H.tocsr(), -np.hypot(2, depth)


@pytest.mark.parametrize(
    ("depth", "site", "dtype", "method"), [(0.5, 100_000, "f4", "slq"), (0.31, 63_118, "f8", "kpm")]
)
def test_a_gauss_node_outside_the_bounds_widens_them(depth, site, dtype, method):
    H, level = chain_with_impurity(depth, site)
    assert gpusde.moments(H.astype(dtype), degree=2, probes=1).bounds[0] > level, "the first estimate misses it"
    rho = gpusde.estimate(H.astype(dtype), method=method, seed=1)
    assert rho.bounds[0] < level
    with pytest.raises(ValueError, match="do not hold"):
        gpusde.estimate(H.astype(dtype), method=method, seed=1, bounds=(level + 4e-4, 2.001))


@pytest.mark.parametrize("degree", [16, 32, 64])
def test_a_level_that_the_run_may_have_overlooked_is_allowed_for(degree, tmp_path):
    H, level = chain_with_impurity(0.31, 63_118)
    gpusde.estimate(H, method="kpm", degree=degree, seed=0).save(tmp_path / "r")
    rho = gpusde.load(tmp_path / "r")
    assert rho.quantile_interval(0)[0] < level < rho.bounds[0]
    assert rho.count_interval(-3, level + 1e-5)[1] >= 1
    assert rho.count_interval(2, 3) == (0, rho.count_interval(2, 2)[1]), "Gershgorin's end is certain"
    with pytest.warns(UserWarning, match="doubt about the bounds|truncation"):
        steep = rho.trace(lambda x: np.exp(-1000 * (x + 2)))
    assert steep.value + steep.error > np.exp(-1000 * (level + 2))


def test_a_longer_lanczos_run_widens_the_bounds():
    H, level = chain_with_impurity(0.31, 63_118)
    with session(H, Arguments()) as (runner, _):
        runner.prepare(1, None)
        runs = RitzRuns(runner.engine, runner.inspection)
        assert estimate_bounds(runs, 0)[0] > level
        runs.after(200)
        assert level - 0.02 < estimate_bounds(runs, 0)[0] < level
