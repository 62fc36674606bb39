"""Local and weighted densities, Green's functions and diagonals, against diagonalisation."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import gpusde
from benchmarks.workloads import shuffled
from gpusde import gallery, graphs
from gpusde._backends.numba import cones

from ..support import hermitian, hidden, jackson_delta, on_device, random_graph, until_done

N, BOUNDS, X = 24, (-9.0, 10.0), np.linspace(-5, 5, 7)
RNG = np.random.default_rng(0)
VECTORS = RNG.standard_normal((N, 3)) * [1, 1e-6, 1e6] + 1j * RNG.standard_normal((N, 3)) * [1, 1e-6, 0]
A = hermitian(N, "complex128")
GRAPHENE = gallery.haldane(10, mass=0.1, disorder=1)


def function_of(M, f):
    """f(M), along a last axis for each of f's results."""
    values, vectors = np.linalg.eigh(M.toarray() if sp.issparse(M) else M)
    return np.einsum("ik,k...,jk->ij...", vectors, f(values), vectors.conj(), optimize=True)


def elements(left, F, right):
    return np.einsum("ip,ij...,jp->p...", left.conj(), F, right, optimize=True)


@pytest.fixture(params=["float64", "complex128"])
def matrix(request):
    return hermitian(N, request.param)


def test_local_densities_and_elements(backend, matrix):
    delta, units = function_of(matrix, lambda e: jackson_delta(X, e, BOUNDS, 21)), np.eye(N)
    options = {"degree": 21, "bounds": BOUNDS, "backend": backend}
    sites = gpusde.local(matrix, [3, 0, 3], **options)
    assert sites.density(X) == pytest.approx(delta[[3, 0, 3], [3, 0, 3]].real, abs=1e-12)
    assert sites.density(X).dtype == float
    assert not sites.stderr(X).any()
    assert gpusde.local(matrix, 5, left=[5, 7], **options).density(X) == pytest.approx(delta[[5, 7], 5], abs=1e-12)
    for left in None, VECTORS[:, ::-1], units[:, :3]:
        truth = elements(VECTORS if left is None else left, delta, VECTORS)
        found = gpusde.local(matrix, VECTORS, left=left, **options).density(X)
        assert (np.abs(found - truth).max(axis=1) < 1e-11 * np.abs(truth).max(axis=1)).all()


def test_weighted_densities(backend, matrix):
    delta, general = function_of(matrix, lambda e: jackson_delta(X, e, BOUNDS, 9)), sp.triu(A, format="csc")
    operators = [np.tile([1e3, -1e3], N // 2), general, general.real.toarray()]
    dense = [np.diag(operators[0]), general.toarray(), operators[2]]
    given = [operators[0], *map(on_device, (general.tocsr(), operators[2]))] if backend == "cupy" else operators
    found = gpusde.weighted(matrix, given, degree=9, probes=N, bounds=BOUNDS, backend=backend)
    assert found.density(X) == pytest.approx(np.einsum("oij,jix->ox", dense, delta), abs=1e-10)
    assert found.moments[:, 0] == pytest.approx(np.trace(dense, axis1=1, axis2=2), abs=1e-10)
    assert not found.density(X)[0].imag.any()
    assert not found.stderr(X).any()


def test_diagonals_and_maps(backend, matrix):
    options = {"probes": N, "backend": backend}

    def f(x):
        return np.exp(np.multiply.outer(x, [0.1, 0.2j]))

    found = gpusde.diagonal(matrix, f, **options)
    truth = function_of(matrix, f).diagonal().T
    assert (np.abs(found.value - truth) <= found.error).all()
    assert found.error.max() < 1e-10
    found = gpusde.local_map(matrix, [0, 1], broadening=3, **options)
    truth = function_of(matrix, lambda e: np.exp(-((e[:, None] - [0, 1]) ** 2) / 18) / np.sqrt(18 * np.pi))
    assert found.value == pytest.approx(truth.diagonal().T.real, abs=1e-12)


def test_one_seed_gives_the_same_results_on_every_backend(backend):
    M, options = hermitian(60), {"probes": 20, "degree": 8, "seed": 1}
    for call in (
        lambda **more: gpusde.weighted(M, M @ M, **options, **more).stderr(X),
        lambda **more: gpusde.diagonal(M, np.square, **options, **more).value,
    ):
        assert call(backend=backend) == pytest.approx(call(backend="numpy"), abs=1e-10)
        if backend == "cupy":
            assert call(devices="all") == pytest.approx(call(backend="numpy"), abs=1e-10)


@pytest.mark.parametrize(
    "kind", [hidden, lambda M: M.toarray(), lambda M: M.astype(np.result_type(M.dtype.char.lower()))]
)
def test_every_kind_of_matrix(kind):
    M = hermitian(N)
    truth = function_of(M, np.cos)
    assert gpusde.local(kind(M), VECTORS[:, 0]).integrate(np.cos) == pytest.approx(elements(VECTORS, truth, VECTORS)[0])
    assert gpusde.weighted(A, kind(M), probes=N).integrate(np.cos) == pytest.approx(
        np.sum(M * function_of(A, np.cos).T)
    )
    assert gpusde.diagonal(kind(M), np.cos).value == pytest.approx(truth.diagonal())


def test_single_precision():
    M = GRAPHENE.matrix
    single = gpusde.local(M, [0], left=[1], dtype="complex64")
    assert single.density(X) == pytest.approx(gpusde.local(M, [0], left=[1], bounds=single.bounds).density(X), abs=1e-4)
    found = gpusde.diagonal(M.astype("c8"), lambda x: 1e40 * np.exp(x))
    assert (np.abs(found.value - 1e40 * function_of(M, np.exp).diagonal()) <= found.error).all()


def test_a_reordered_and_rescaled_basis_is_undone():
    M = shuffled(graphs.normalized_adjacency(-gallery.lattice((400, 400), periodic=False).matrix))
    signs, options = np.sign(RNG.standard_normal(M.shape[0])), {"bounds": (-1.1, 1.1), "degree": 50, "seed": 0}
    for call in (
        lambda **more: gpusde.local(M, np.column_stack([signs, *(signs * 0 + np.arange(8)[:, None])]), **more).moments,
        lambda **more: gpusde.weighted(M, signs, probes=4, **more).moments,
        lambda **more: gpusde.diagonal(M, np.exp, probes=4, **more).value,
    ):
        assert call(backend="numba", **options) == pytest.approx(call(backend="numpy", **options), abs=1e-9, rel=1e-7)


@pytest.mark.parametrize("t2", [0, 0.1])
def test_rows_that_a_site_has_not_reached_are_skipped(monkeypatch, t2):
    M, grown, grow = gallery.haldane(101, t2=t2, mass=0.2, disorder=1).matrix, [], cones._Cone.sums
    monkeypatch.setattr(cones._Cone, "sums", lambda cone, *rest: grown.append(cone.ends) or grow(cone, *rest))
    for left in None, [1, 5000, 17]:
        ours, plain = (
            gpusde.local(M, [0, 5000, 20_000], left=left, degree=41, backend=name) for name in ("numba", "numpy")
        )
        assert ours.moments == pytest.approx(plain.moments, abs=1e-13)
    assert len(grown) >= 2
    assert max(ends[-1] for ends in grown) < M.shape[0] / 2


def test_cones_that_fill_a_matrix_or_never_leave_their_site():
    M = sp.block_diag([gallery.lattice((12, 12, 12), disorder=1).matrix, sp.csr_array((20_000, 20_000))], "csr")
    for sites in [0, 7, 900, 5000, 1], [5000]:
        ours, plain = (gpusde.local(M, sites, degree=60, backend=name) for name in ("numba", "numpy"))
        assert ours.moments == pytest.approx(plain.moments, abs=1e-13)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("complex64", 1e-4)])
def test_padded_cones_of_a_flake_with_vacancies(monkeypatch, dtype, tolerance):
    kept = np.flatnonzero(np.arange(288) % 17)
    flake = gallery.honeycomb(12, disorder=1).matrix[kept][:, kept]
    if dtype == "complex64":
        upper = sp.triu(flake, 1) * np.exp(0.3j)
        flake = upper + upper.conj().T
    M, layouts, pad = sp.block_diag([flake, sp.csr_array((20_000, 20_000))], "csr", dtype), [], cones.PaddedLayout.of
    monkeypatch.setattr(cones.PaddedLayout, "of", lambda rows: layouts.append(pad(rows)) or layouts[-1])
    found = gpusde.local(M, [0, 100], degree=201, bounds=BOUNDS, backend="numba").moments
    levels, states = np.linalg.eigh(flake.toarray())
    polynomials = np.polynomial.chebyshev.chebvander(np.interp(levels, BOUNDS, (-1, 1)), 201)
    assert found == pytest.approx(np.abs(states[[0, 100]]) ** 2 @ polynomials, abs=tolerance)
    assert layouts
    assert all((layout.data == 0).any() for layout in layouts)


def test_the_resolvent():
    z = np.array([-7 + 0.5j, -1 + 0.5j, 2 - 0.5j, -30, 30])
    spectra = gpusde.local(A, [0, 2], left=[4, 2], degree=600)
    truth = np.array([np.linalg.inv(each * np.eye(N) - A)[[4, 2], [0, 2]] for each in z]).T
    assert spectra.green(z) == pytest.approx(truth, abs=1e-11)
    assert -spectra.green(X, kernel="jackson")[1].imag / np.pi == pytest.approx(spectra.density(X)[1])
    with pytest.warns(UserWarning, match="Im z is too small for degree 600") as caught:
        spectra.green(0.02j)
    degree = int(str(caught[0].message).split("degree=")[1].rstrip("."))
    truth = np.linalg.inv(0.02j * np.eye(N) - A)[0, 0]
    assert gpusde.local(A, 0, degree=degree).green(0.02j) == pytest.approx([truth], rel=0.01)
    with pytest.raises(ValueError, match="too small for any degree"):
        spectra.green(0.5)


def test_plane_waves_give_the_band():
    ring, k = gallery.lattice((200,)), 2 * np.pi * np.array([0, 30, 100]) / 200
    spectra = gpusde.local(ring, np.exp(1j * ring.positions * k) / np.sqrt(200), resolution=0.03)
    assert spectra.integrate(lambda e: np.power.outer(e, [0, 1])) == pytest.approx(np.c_[[1] * 3, -2 * np.cos(k)])
    peaks = spectra.density(-2 * np.cos(k), broadening=0.06).diagonal()
    assert peaks == pytest.approx(1 / (0.06 * np.sqrt(2 * np.pi)))
    with pytest.warns(UserWarning, match="finer than degree"):
        spectra.density(0, broadening=0.005)
    with pytest.warns(UserWarning, match="does not resolve f"):
        spectra.integrate(lambda e: e < 0)
    assert spectra.integrate(lambda e: e < 0, kernel="jackson") == pytest.approx([1, 1, 0], abs=1e-4)


@pytest.mark.parametrize("probing", ["independent", "colored"])
def test_standard_errors_cover_the_truth(probing):
    M, n, options = GRAPHENE.matrix, 200, {"probes": 64, "probing": probing, "seed": 0}
    sublattice, x = np.tile([1.0, -1], 100), np.linspace(-3, 3, 40)
    found = gpusde.weighted(M, sublattice, degree=60, **options)
    truth = sublattice @ function_of(M, lambda e: jackson_delta(x, e, found.bounds, 60)).diagonal().T.real
    scores = [(found.density(x)[0] - truth) / found.stderr(x)[0]]
    for result, f in [
        (gpusde.diagonal(M, lambda e: expit(-e / 0.2), **options), lambda e: expit(-e / 0.2)),
        (
            gpusde.local_map(M, 1, broadening=0.3, **options),
            lambda e: np.exp(-((e - 1) ** 2) / 0.18) / np.sqrt(0.18 * np.pi),
        ),
    ]:
        misses = result.value - function_of(M, f).diagonal().real
        assert np.sum(np.abs(misses) <= result.error) >= 0.9 * n
        scores.append(misses / result.stderr)
    assert all(0.6 < np.sqrt(np.mean(each**2)) < 1.6 for each in scores)
    assert np.isinf(gpusde.weighted(M, sublattice, probes=1).stderr(0)).all()


def test_colors_lower_a_diagonals_noise():
    M = gallery.honeycomb(30, disorder=1)
    auto, plain = (gpusde.diagonal(M, np.exp, seed=0, probing=probing) for probing in (None, "independent"))
    assert 2 * np.median(auto.stderr) < np.median(plain.stderr)


def test_a_diagonals_memory_grows_with_neither_degree_nor_probes():
    M, peaks = gallery.lattice((70, 70)).matrix, []
    for degree, probes in (20, 16), (200, 16), (20, 160):
        tracemalloc.start()
        gpusde.diagonal(M, np.cos, degree=degree, probes=probes, probing="independent", backend="numpy")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert max(peaks) < 1.1 * peaks[0]


def test_a_public_graphs_centralities(graph):
    W = graph("out.opsahl-powergrid")
    found, rows = gpusde.diagonal(W, np.exp, seed=0), np.arange(0, W.shape[0], 50)
    truth = sp.linalg.expm_multiply(W.astype(float), np.eye(W.shape[0])[:, rows])[rows, np.arange(len(rows))]
    assert np.mean(np.abs(found.value[rows] - truth) <= found.error[rows]) > 0.9
    assert gpusde.local(W, rows).integrate(np.exp) == pytest.approx(truth)


def test_centralities_that_span_twenty_decades(graph):
    W, rows = graph("ca-GrQc.txt").astype(float), np.arange(0, 5242, 100)
    found = gpusde.diagonal(W, np.exp, seed=0)
    truth = sp.linalg.expm_multiply(W, sp.eye_array(5242, format="csc")[:, rows].toarray())[rows, np.arange(len(rows))]
    assert found.value[rows] == pytest.approx(truth, rel=0.6)
    assert np.mean(np.abs(found.value[rows] - truth) <= found.error[rows]) > 0.85


def test_a_diagonal_says_when_it_is_biased():
    with pytest.warns(UserWarning, match="degree 30 does not resolve"):
        gpusde.diagonal(GRAPHENE, lambda e: e < 0, degree=30)
    assert gpusde.diagonal(GRAPHENE, lambda e: e < 0, kernel="jackson").value.sum() == pytest.approx(100, abs=0.01)
    with pytest.warns(UserWarning, match="degree 10 does not resolve"):
        gpusde.local_map(GRAPHENE, 1, broadening=0.05, degree=10)
    with pytest.warns(UserWarning, match="lost in the rounding"):
        gpusde.diagonal(sp.diags_array([0.0, 1, 2, 180]), np.exp)
    assert gpusde.local_map(GRAPHENE, [0, 50], broadening=0.05, probes=16).value.max() < 1e-6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gpusde.local(A, [0, N]), "site out of range: 24"),
        (lambda: gpusde.local(A, 0, left=-1), "left has a site out of range"),
        (lambda: gpusde.local(A, []), "empty"),
        (lambda: gpusde.local(A, [0.0, 1.0]), "must be integers"),
        (lambda: gpusde.local(A, "all"), "row numbers, or vectors"),
        (lambda: gpusde.local(A, VECTORS.T), "Transpose"),
        (lambda: gpusde.local(A, VECTORS * [1, np.nan, 1]), "column 1 of where holds NaN"),
        (lambda: gpusde.local(A, [0, 1], left=[0, 1, 2]), "one for each of the 2"),
        (lambda: gpusde.local(A, 0, bounds=(-1, 1)), "do not hold"),
        (lambda: gpusde.local(A, 0, bounds=(-4, 4)), "do not hold"),
        (lambda: gpusde.local(sp.triu(A), 0), "not Hermitian"),
        (lambda: gpusde.local(graphs.normalized_adjacency(random_graph(30, 0.9), sample=0.5), 0), "exact products"),
        (lambda: gpusde.local(A, 0).density(0, kernel="none", broadening=1), "contradicts"),
        (lambda: gpusde.local(A, 0).green(np.nan), "finite"),
        (lambda: gpusde.weighted(A, np.ones(3)), r"shape \(24, 24\), or \(24,\)"),
        (lambda: gpusde.weighted(A, []), "empty"),
        (lambda: gpusde.weighted(A, "spin"), "must be a matrix"),
        (lambda: gpusde.weighted(A, [A, A * np.nan]), "operator 1 has NaN"),
        (lambda: gpusde.weighted(A, lambda X: X), "gpusde.Operator"),
        (lambda: gpusde.weighted(A.toarray(), A, probing="colored"), "needs a whole sparse"),
        (lambda: gpusde.diagonal(A, np.log), "not finite at"),
        (lambda: gpusde.diagonal(A, "exp"), "must be a function"),
        (lambda: gpusde.diagonal(A, np.exp, bounds=(-4, 4)), "do not hold"),
        (lambda: gpusde.local_map(A, 0, broadening=0), "positive"),
        (lambda: gpusde.local_map(A, 0, broadening=1e-15), "of memory"),
        (lambda: gpusde.local_map(A, [], broadening=1), "one or more"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_an_operator_of_any_size(size):
    energy = gpusde.weighted(A, size * A, probes=N, degree=4).integrate(lambda x: x)
    assert energy / size == pytest.approx([np.sum(abs(A) ** 2)])


def test_masks_and_sparse_vectors():
    truth = gpusde.local(A, [1, 4]).moments
    assert gpusde.local(A, np.isin(np.arange(N), [1, 4])).moments == pytest.approx(truth)
    assert gpusde.local(A, 2 * sp.eye_array(N, format="csr")[:, [1, 4]]).moments == pytest.approx(4 * truth)
    assert not gpusde.local(A, np.zeros(N)).density(X).any()


RUNS = {
    "local": (lambda **more: gpusde.local(A, range(9), left=0, **more), lambda result: result.density(X)),
    "weighted": (lambda **more: gpusde.weighted(A, [A, A @ A], probes=5, **more), lambda result: result.stderr(X)),
    "diagonal": (lambda **more: gpusde.diagonal(A, np.square, probes=19, **more), lambda result: result.error),
}


@pytest.mark.parametrize("name", RUNS)
def test_resuming_saving_and_showing(backend, tmp_path, dying, name):
    (run, numbers), options = RUNS[name], {"degree": 7, "seed": 0, "backend": backend}
    resumed = until_done(lambda: run(checkpoint=tmp_path / "c", **options))
    assert dying
    assert numbers(resumed) == pytest.approx(numbers(run(**options)), abs=1e-12)
    resumed.save(tmp_path / "r")
    loaded = gpusde.load(tmp_path / "r")
    assert np.array_equal(numbers(loaded), numbers(resumed))
    assert repr(loaded) == repr(resumed)
    assert "degree" in loaded._repr_html_()
    with pytest.raises(ValueError, match="other options"):
        gpusde.local(A, [1, 2], checkpoint=tmp_path / "c", **options)
    with np.load(tmp_path / "r") as file:
        np.savez(tmp_path / "bad.npz", **dict(file) | {"samples": np.ones(3), "value": np.ones(3)})
    with pytest.raises(ValueError, match="damaged"):
        gpusde.load(tmp_path / "bad.npz")


def test_the_picture_has_each_curve_and_its_mass():
    lines = gpusde.local(GRAPHENE, [0, 1]).plot().lines
    assert [line.get_label() for line in lines] == ["site 0", "site 1"]
    assert [np.trapezoid(*line.get_data()[::-1]) for line in lines] == pytest.approx([1, 1], abs=1e-3)
