"""Singular values, against LAPACK's."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import svdvals
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gpusde
from benchmarks.sweep.advice import options_in

from ..support import hermitian, hidden, on_device, spectrum

RNG = np.random.default_rng(0)
TALL = sp.random_array((700, 300), density=0.03, rng=0, data_sampler=RNG.standard_normal, format="csr")
TRUTH = np.sort(svdvals(TALL.toarray()))


def with_values(values, rows):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((size, len(values))))[0] for size in (rows, len(values)))
    return left * values @ right.T


def check(rho, truth, share=0.05):
    """Every kind of answer."""
    n, top = len(truth), truth[-1]
    assert (rho.n, rho.bounds[0], len(rho.eigenvalues())) == (n, 0, n)
    assert gpusde.wasserstein(rho, truth) <= rho.error_bound < share * top
    for method in "optimal", "greedy":
        assert np.abs(rho.eigenvalues(method=method) - truth).mean() <= rho.error_bound + 0.01 * top
        assert rho.eigenvalues(method=method).min() >= 0
    x = top * np.array([-1, 0.011, 0.31, 0.62, 0.93, 2])
    low, high = rho.cdf_interval(x)
    assert ((low <= np.searchsorted(truth, x) / n) & (np.searchsorted(truth, x) / n <= high)).all()
    assert rho.cdf(x[[0, -1]]).tolist() == [0, 1]
    low, high = rho.count_interval(x[2], x[4])
    assert low <= np.diff(np.searchsorted(truth, x[[2, 4]]))[0] <= high
    places = np.array([0, n // 3, n - 1])
    low, high = rho.quantile_interval((places + 0.5) / n)
    assert ((low <= truth[places] + 1e-12 * top) & (truth[places] <= high)).all()
    energy = rho.trace(lambda s: (s / top) ** 2)
    assert abs(energy.value - np.sum((truth / top) ** 2)) <= energy.error


@pytest.mark.parametrize("method", ["auto", "mm", "kpm", "exact"])
def test_each_method(method):
    rho = gpusde.singular_values(TALL, method=method, degree=64, seed=0)
    check(rho, TRUTH, 0.1)
    assert rho.histogram(5)[0] == pytest.approx(np.histogram(TRUTH, 5, rho.bounds)[0] / 300, abs=0.03)
    assert rho.quantile(0.5) == pytest.approx(np.median(TRUTH), rel=0.03)
    x, y = rho.plot().lines[0].get_data()
    assert (x.min(), np.trapezoid(y, x)) == pytest.approx((0, 1), abs=0.01)


@pytest.mark.parametrize("dtype", ["float64", "complex64"])
def test_every_shape_and_form(backend, dtype):
    M = sp.csr_array(TALL[:40, :25] + (1j * TALL[40:80, :25] if "complex" in dtype else 0)).astype(dtype)
    truth = np.sort(svdvals(M.toarray().astype(complex)))
    for form in (on_device(M), M.T.tocsr(), on_device(M.toarray().T)) if backend == "cupy" else (M, M.T, M.toarray().T):
        rho = gpusde.singular_values(form, method="kpm", degree=12, probes=25, outliers=0, backend=backend)
        assert rho.trace(lambda s: s**4).value == pytest.approx(np.sum(truth**4), rel=1e-5)


def test_operators_and_extreme_scales():
    for form, scale in (aslinearoperator(TALL.T), 1), (1e200 * TALL, 1e200), (1e-30 * TALL.astype("f4"), 1e-30):
        check(gpusde.singular_values(form, degree=100, seed=0), scale * TRUTH, 0.06)
    M = hermitian(200)
    check(gpusde.singular_values(hidden(M), seed=0), np.sort(abs(spectrum(M))), 0.1)


def in_half_precision(M):
    def times(factor):
        return lambda X: (factor @ X.astype("f2")).astype("f2").astype("f4")

    return LinearOperator(M.shape, times(M), times(M.T), times(M), "f4", times(M.T))


@pytest.mark.parametrize("options", [{}, {"degree": 40}, {"degree": 60, "probes": 300, "bounds": (0, 1.5)}])
@pytest.mark.parametrize(
    "truth",
    [np.linspace(0.3, 1, 300), np.linspace(-2, 1, 300).clip(0), np.append(np.linspace(0, 0.3, 298), [0.9, 1])],
    ids=["full rank", "low rank", "outliers"],
)
def test_products_in_half_precision(truth, options):
    rho = gpusde.singular_values(in_half_precision(with_values(truth, 400)), seed=0, **options)
    assert gpusde.wasserstein(rho, truth) < min(0.02, rho.error_bound)
    with pytest.warns(UserWarning, match="largest term is rounding.* Try products in a higher precision"):
        energy = rho.trace(np.square)
    assert abs(energy.value - np.sum(truth**2)) <= energy.error


def test_a_higher_precision_settles_a_trace():
    M = with_values(np.linspace(0.3, 1, 300), 400)
    energy = gpusde.singular_values(aslinearoperator(M.astype("f4")), degree=40, probes=300).trace(np.square)
    assert energy.value == pytest.approx(np.sum(M**2), rel=1e-5)


def test_a_square_matrix_has_density_at_zero():
    M = np.random.default_rng(0).standard_normal((1500, 1500)) / np.sqrt(1500)
    rho = gpusde.singular_values(M, degree=40, seed=0)
    x = np.array([0, 0.05, 1])
    assert rho.pdf(x) == pytest.approx(np.sqrt(4 - x**2) / np.pi, rel=0.1)
    assert rho.pdf(-0.1) == 0


def test_decaying_values_have_no_negative_ones(tmp_path):
    truth = 1 / np.arange(600, 0, -1)
    M = with_values(truth, 700)
    assert gpusde.singular_values(M).eigenvalues() == pytest.approx(truth)
    assert gpusde.estimate(M.T @ M).eigenvalues() == pytest.approx(truth**2)
    assert gpusde.estimate(hidden(M.T @ M), seed=0).eigenvalues().min() >= 0
    rho = gpusde.singular_values(aslinearoperator(M), seed=0)
    check(rho, truth, 0.01)
    assert rho.outliers[-3:] == pytest.approx(truth[-3:])
    rho.save(tmp_path / "s")
    loaded = gpusde.load(tmp_path / "s")
    assert (repr(loaded), loaded.cdf(0.01)) == (repr(rho), rho.cdf(0.01))
    assert "singular values" in loaded._repr_html_()
    check(loaded.moments.density("kpm"), truth, 0.01)


def test_a_low_rank_and_small_outliers():
    rho = gpusde.singular_values(with_values(np.append(np.zeros(200), np.linspace(1, 2, 100)), 320), degree=128, seed=0)
    assert rho.count(0, 0.5) == pytest.approx(200, abs=6)
    low, high = rho.count_interval(0, 0)
    assert low <= 200 <= high
    truth = np.append([0.0, 0.1], np.linspace(1, 1.05, 298))
    for probes in 16, 300:
        check(gpusde.singular_values(with_values(truth, 320), probes=probes, seed=0), truth)


@pytest.mark.parametrize(
    ("A", "options", "cause"),
    [
        (np.ones(3), {}, "must be square|two dimensions"),
        (np.ones((0, 3)), {}, "empty"),
        (np.full((2, 3), np.nan), {}, "NaN"),
        ("A.mtx", {}, "read the file first"),
        (LinearOperator((3, 2), lambda x: np.ones((3, 2)) @ x), {}, "rmatvec"),
        (TALL, {"method": "slq"}, "not offered"),
        (TALL, {"bounds": (0, 3), "degree": 64}, "one is above 3"),
        (aslinearoperator(TALL), {"method": "exact"}, "stored on the host"),
    ],
)
def test_refusals(A, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gpusde.singular_values(A, **options)


@pytest.mark.parametrize("wrong", [np.conj, np.flipud, lambda B: 2 * B, lambda B: B + 1e-3])
def test_a_wrong_adjoint_is_named(wrong):
    B = np.random.default_rng(0).standard_normal((60, 80)).view(complex)
    operator = LinearOperator(B.shape, matvec=B.dot, rmatvec=wrong(B.conj().T).dot, dtype=complex)
    with pytest.raises(ValueError, match="not the adjoint of its product"):
        gpusde.singular_values(operator)


@pytest.mark.filterwarnings("ignore:the trace, -337")
def test_a_pole_beside_the_smallest_gets_only_advice_that_applies():
    values = np.linspace(0.05, 1, 400)
    with pytest.raises((ValueError, UserWarning)) as doubt:
        gpusde.singular_values(np.diag(values), degree=128, probes=400).trace(np.log)
    assert "bounds=" not in str(doubt.value)
    advised = options_in(doubt.value)
    found = gpusde.singular_values(np.diag(values), method=advised["method"]).trace(np.log)
    assert found.value == pytest.approx(np.log(values).sum())
    found = gpusde.singular_values(np.diag(values), degree=advised["degree"], probes=400).trace(np.log)
    assert abs(found.value - np.log(values).sum()) <= found.error < 0.1
