"""Extreme eigenvalues that are found exactly, and the answers for the whole spectrum that include them."""

import shutil

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.workloads import hessian_like
from gpusde import gallery, graphs
from gpusde._backends.engine import Engine

from ..support import ROOT, broadened, hermitian, hidden, rotated, spectrum, true_moments, until_done

BULK = np.random.default_rng(0).normal(0, 0.01, 595)
TOP = [-3.0, 1.0, 1.5, 1.5, 2.4]
LEVELS = np.sort(np.append(BULK, TOP))
A = rotated(LEVELS)
QUICK = {"degree": 40, "probes": 6, "seed": 0}


@pytest.fixture(scope="module", params=["mm", "maxent", "kpm", "slq"])
def density(request):
    return gpusde.estimate(A, method=request.param, **QUICK)


def test_each_outlier_is_listed_as_often_as_it_occurs(density):
    assert density.outliers == pytest.approx(TOP, abs=1e-12)
    for method in "optimal", "greedy":
        values = density.eigenvalues(method=method)
        assert len(values) == 600
        assert values[np.abs(values) > 0.1] == pytest.approx(TOP, abs=1e-12)
    assert density.n == density.moments.n == 600
    assert "outliers=5" in repr(density)


def test_the_bound_and_the_intervals_cover_the_whole_spectrum(density):
    assert gpusde.wasserstein(density, LEVELS) <= density.error_bound < 0.01
    assert density.count(1.5, 1.5) == 2
    assert density.count_interval(0.5, 2.4) == (4, 4)
    assert density.count_interval(-np.inf, np.inf) == (600, 600)
    assert density.histogram([-3, -1, 1, 1.5, 2.4])[0] * 600 == pytest.approx([1, 595, 1, 3])
    x = np.append(np.linspace(-0.04, 0.04, 9), [-4, -1, 1.2, 2, 3])
    low, high = density.cdf_interval(x)
    truth = np.searchsorted(LEVELS, x, "right") / 600
    assert ((low <= truth) & (truth <= high)).all()
    p = (np.array([0, 1, 150, 300, 595, 596, 598, 599]) + 0.5) / 600
    low, high = density.quantile_interval(p)
    assert ((low <= LEVELS[(600 * p).astype(int)]) & (LEVELS[(600 * p).astype(int)] <= high)).all()
    assert density.quantile([0, 0.5 / 600, 596.5 / 600, 1]) == pytest.approx([-3, -3, 1, 2.4])
    low, high = density.quantile_interval(596 / 600)
    assert low <= LEVELS[595] < 1 <= high, "it spans the gap"


def test_the_curve_has_each_outliers_area(density):
    (line,) = density.plot(logx=False).lines
    x, y = line.get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=5e-3)
    assert 600 * np.trapezoid(y * (np.abs(x - 1.5) < 0.2), x) == pytest.approx(2, rel=0.01)
    assert density.pdf(0.0) == pytest.approx(39.8, rel=0.25)
    assert density.pdf(0.5) == density.pdf_stderr(1.5) == 0
    (line,) = density.plot(broadening=0.05).lines
    x, y = line.get_data()
    assert y == pytest.approx(broadened(LEVELS, x, 0.05), abs=0.1)
    assert y[x > 0.5] == pytest.approx(broadened(LEVELS, x[x > 0.5], 0.05), abs=1e-9)
    assert 600 * np.trapezoid(y * (x > 0.5), x) == pytest.approx(4, rel=0.01)


def test_traces_have_no_noise_from_the_outliers(density):
    found = density.trace(lambda x: np.exp(4 * x))
    assert abs(found.value - np.exp(4 * LEVELS).sum()) <= found.error < 1e-3 * found.value
    with pytest.raises(ValueError, match="that is an eigenvalue"):
        density.trace(lambda x: np.log(x + 1))


@pytest.mark.parametrize("method", ["kpm", "slq"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_moments_are_the_whole_matrixs_on_every_backend(backend, is_complex, method):
    levels = np.append(np.linspace(-0.1, 0.2, 37), [-2, 3, 3])
    M = sp.csr_array(gallery.planted(levels, complex=is_complex).matrix)
    exact = gpusde.estimate(M, method=method, degree=9, probes=40, backend=backend)
    assert exact.outliers == pytest.approx([-2, 3, 3], abs=1e-12)
    assert exact.moments.values == pytest.approx(true_moments(levels, exact.bounds, 9), abs=1e-11)
    values, vectors = np.linalg.eigh(M.toarray())
    diagonals = abs(vectors) ** 2 @ [true_moments([value], exact.bounds, 9) for value in values]
    assert exact.moments.samples == pytest.approx(diagonals, abs=1e-9)


def test_one_seed_gives_the_same_moments_on_every_backend(backend):
    ours, plain = (gpusde.moments(A, backend=name, **QUICK) for name in (backend, "numpy"))
    assert ours.bounds == plain.bounds
    assert ours.samples == pytest.approx(plain.samples, abs=1e-9)
    assert ours.samples.mean(axis=0) == pytest.approx(ours.values)
    assert ours.samples[:, 0] == pytest.approx(1)


@pytest.mark.cuda
def test_the_vectors_stay_on_the_devices(emulator):
    ours = gpusde.moments(A, devices="all", **QUICK)
    assert ours.samples == pytest.approx(gpusde.moments(A, backend="numpy", **QUICK).samples, abs=1e-9)
    assert {event.device for event in emulator.log if event.name == "cublas gemm"} == {0, 1}
    assert max(event.size for event in emulator.log if event.kind == "D2H") < 8 * 600


@pytest.mark.parametrize("seed", range(10))
def test_random_planted_outliers(seed):
    rng = np.random.default_rng(seed)
    unit, shift = 10.0 ** rng.integers(-30, 30), rng.choice([0, 0, 5, -100])
    far = np.repeat(rng.choice([-1, 1, 1], 4) * 10 ** rng.uniform(0.5, 3, 4), rng.choice([1, 1, 2, 4], 4))
    bulk = rng.choice([0, 1e-3, 1]) * rng.uniform(-1, 1, 400) ** rng.choice([1, 3])
    levels = unit * (shift + np.append(bulk, far))
    M = gallery.planted(levels, complex=bool(seed % 2), seed=seed).matrix
    density = gpusde.estimate(hidden(M) if seed % 3 else M, method="maxent", degree=30, probes=4, seed=seed)
    assert density.outliers / unit == pytest.approx(shift + np.sort(far), abs=1e-8)
    assert gpusde.wasserstein(density, levels) <= density.error_bound


def test_single_precision():
    density = gpusde.estimate(A.astype("f4"), **QUICK)
    assert density.moments.dtype == "float32"
    assert density.outliers == pytest.approx(TOP, abs=5e-6)
    assert gpusde.wasserstein(density, LEVELS) <= density.error_bound < 0.01


def test_a_thin_tail_is_drawn_in_single_precision():
    bulk, tail = np.random.default_rng(0).normal(0, 0.001, 1750), np.linspace(0.012, 0.05, 40)
    density = gpusde.estimate(rotated(np.concatenate([bulk, tail, [0.5, 0.7, 0.85]])).astype("f4"), seed=0)
    x, y = density.plot().lines[0].get_data()
    assert density.n * np.trapezoid(y * ((x > 0.011) & (x < 0.06)), x) == pytest.approx(40, rel=0.2)


def test_a_diagonal_matrix_whose_unit_vectors_are_the_outliers():
    levels = np.append(np.linspace(0, 1, 48), [50, 90])
    for method in "maxent", "slq":
        density = gpusde.estimate(sp.diags_array(levels), method=method, degree=20, probes=48)
        assert density.moments.probes == 50, "as many probes as the rest has eigenvalues give the exact trace"
        assert density.trace(np.square).value == pytest.approx(levels @ levels)


def test_a_laplacians_zero_is_exact():
    L = graphs.normalized_laplacian(sp.block_diag([hermitian(200, per_row=150, seed=s) != 0 for s in (0, 1)]))
    density = gpusde.estimate(L, **QUICK)
    assert density.outliers.tolist() == [0, 0]
    assert density.count_interval(0, 0) == (2, 2)
    assert density.bounds[0] == 0


def test_levels_that_were_too_close_for_the_whole_range():
    density = gpusde.estimate(sp.diags_array(np.append(np.repeat([0, 0.001, 0.002], 300), 100)), **QUICK)
    assert density.outliers.tolist() == pytest.approx([100])
    assert density.count([-5e-4, 5e-4, 15e-4], [5e-4, 15e-4, 25e-4]) == pytest.approx(300)


def test_a_hessian_is_far_more_accurate_for_the_same_products():
    levels, products = hessian_like(), []
    M = rotated(levels)
    counted = gpusde.Operator(lambda X: products.append(X.shape[1]) or M @ X, len(levels))
    ours = gpusde.estimate(counted, degree=64, probes=8, seed=0)
    plain = gpusde.estimate(M, degree=sum(products) // 4, probes=8, seed=0, outliers=0, method="maxent")
    assert len(ours.outliers) == 10
    assert len(plain.outliers) == 0
    assert 5 * gpusde.wasserstein(ours, levels) < gpusde.wasserstein(plain, levels)


def test_it_costs_no_product_where_it_does_not_pay():
    M, products = gallery.lattice((60, 60), disorder=1).matrix, []
    counted = gpusde.Operator(lambda X: products.append(X.shape[1]) or M @ X, 3600)
    automatic, spent = gpusde.moments(counted, **QUICK), sum(products)
    assert np.array_equal(automatic.samples, gpusde.moments(counted, outliers=0, **QUICK).samples)
    assert sum(products) == 2 * spent


def test_it_stands_down(monkeypatch):
    assert not len(gpusde.estimate(A, bounds=(-4, 4), **QUICK).outliers)
    assert len(gpusde.estimate(A, bounds=(-4, None), **QUICK).outliers) == 5
    noisy = gpusde.Operator(lambda X: A @ X, 600, exact=False)
    assert not len(gpusde.estimate(noisy, **QUICK).outliers)
    with pytest.raises(ValueError, match="needs exact products"):
        gpusde.estimate(noisy, outliers=2)
    monkeypatch.setattr(Engine, "free_memory", lambda self: 600 * 8 * 60)
    with pytest.warns(UserWarning, match=r"the outliers stay in the bulk.*outliers=0"):
        assert not len(gpusde.estimate(A, **QUICK).outliers)
    assert not len(gpusde.estimate(A, outliers=0, **QUICK).outliers)
    with pytest.raises(MemoryError, match=r"finding 5 outliers needs.*fewer outliers, dtype='float32'"):
        gpusde.estimate(A, outliers=5, **QUICK)


@pytest.mark.parametrize(("dtype", "advice"), [("float32", "Try freeing"), ("complex128", "Try dtype='complex64'")])
def test_without_room_only_what_can_help_is_advised(monkeypatch, dtype, advice):
    monkeypatch.setattr(Engine, "free_memory", lambda self: 600 * np.dtype(dtype).itemsize * 20)
    with pytest.raises(MemoryError, match=advice):
        gpusde.estimate(A.astype(dtype), outliers=1, **QUICK)


def test_with_little_memory_the_search_restarts(monkeypatch):
    monkeypatch.setattr(Engine, "free_memory", lambda self: 600 * 8 * 4 * 24)
    levels = np.append(np.linspace(-1, 1, 597), [1.3, 1.6, 9])
    assert gpusde.estimate(rotated(levels), **QUICK).outliers == pytest.approx([1.3, 1.6, 9], abs=1e-10)


@pytest.mark.parametrize(
    ("M", "number"),
    [
        (A, 2),
        (A, 3),
        (A, 9),
        (hermitian(300, "complex128"), 4),
        (sp.eye_array(30), 2),
        (sp.diags_array([1.0, 2, 9]), 2),
    ],
)
def test_a_given_number_of_the_farthest(M, number):
    truth = spectrum(M)
    for options in QUICK, QUICK | {"bounds": (-12, 12)}, {"method": "exact"}:
        density = gpusde.estimate(M, outliers=number, **options)
        found, values = density.outliers, density.eigenvalues()
        below = int((found < np.median(truth)).sum())
        assert found == pytest.approx(np.append(truth[:below], truth[len(truth) - number + below :]), abs=1e-9)
        assert (np.diff(values) >= 0).all()
        assert gpusde.wasserstein(density, truth) <= density.error_bound
    assert gpusde.estimate(A, outliers=2, **QUICK).outliers == pytest.approx([-3, 2.4])


def test_diagonalising_names_the_same_outliers():
    assert gpusde.estimate(A).outliers == pytest.approx(TOP)
    assert not len(gpusde.estimate(gallery.lattice((20, 20))).outliers)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"outliers": -1}, "at least 0"),
        ({"outliers": True}, "'auto' or a number"),
        ({"outliers": "all"}, "'auto' or a number"),
        ({"outliers": 1.5}, "must be an integer"),
        ({"outliers": 600}, "leaves no bulk"),
        ({"outliers": 600, "degree": 9}, "leaves no bulk"),
        ({"outliers": 5, "degree": 50, "bounds": (-4, 2)}, "do not hold"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gpusde.estimate(A, **options)


def test_eigenvalues_that_do_not_stand_apart_are_refused():
    with pytest.raises(ValueError, match="did not converge"):
        gpusde.moments(gallery.lattice((4000,), periodic=False), outliers=1, **QUICK)


@pytest.mark.parametrize("method", ["maxent", "slq"])
def test_saving_and_refining(tmp_path, method):
    density = gpusde.estimate(A, method=method, **QUICK)
    density.save(tmp_path / "d")
    loaded, x = gpusde.load(tmp_path / "d"), np.linspace(-3, 3, 601)
    assert loaded._summary() == density._summary()
    assert np.array_equal([loaded.cdf(x), *loaded.cdf_interval(x)], [density.cdf(x), *density.cdf_interval(x)])
    with np.load(tmp_path / "d") as plain:
        assert np.array_equal(plain["values"], density.moments.values)
        assert tuple(plain["bounds"]) == density.bounds
        np.savez(tmp_path / "bad.npz", **dict(plain) | {"outliers": plain["outliers"][::-1]})
    with pytest.raises(ValueError, match="damaged"):
        gpusde.load(tmp_path / "bad.npz")
    for more in {"probes": 9}, {"degree": 50}:
        direct = gpusde.estimate(A, method=method, **QUICK | more).moments
        assert loaded.moments.refine(A, **more).samples == pytest.approx(direct.samples, abs=1e-12)


def test_a_run_that_keeps_dying(backend, tmp_path, dying):
    options = {"degree": 14, "probes": 3, "seed": 0, "backend": backend}
    resumed = until_done(lambda: gpusde.moments(A, checkpoint=tmp_path / "c", **options))
    assert len(dying) == 7, "no step was taken twice"
    assert resumed.samples == pytest.approx(gpusde.moments(A, **options).samples, abs=1e-12)


def test_a_version_1_checkpoint_goes_on_without_outliers(tmp_path):
    path = shutil.copy(ROOT / "tests" / "fixtures" / "v1-checkpoint-outliers.npz", tmp_path)
    M = sp.diags_array(np.append(np.linspace(0, 1, 49), 30))
    resumed = gpusde.moments(M, degree=40, probes=3, checkpoint=path)
    assert resumed.samples == pytest.approx(
        gpusde.moments(M, degree=40, probes=3, seed=1, bounds=resumed.bounds).samples
    )
    assert len(gpusde.estimate(M, degree=40, probes=3).outliers) == 1


@pytest.mark.parametrize("shift", [1e-3, 50])
def test_the_rest_of_a_kernel_matrix_stays_wider_than_the_outliers_residuals(shift):
    x = np.random.default_rng(3).uniform(0, 10, 300)
    K = np.exp(-0.5 * (x[:, None] - x) ** 2) + shift * np.eye(300)
    found = gpusde.estimate(K, method="kpm", seed=0).trace(np.log)
    assert abs(found.value - np.linalg.slogdet(K)[1]) <= found.error < 0.5
