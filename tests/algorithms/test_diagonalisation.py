"""Diagonalising, and when it is chosen."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import gallery, graphs

from ..support import hermitian, hidden, on_device, random_graph, rotated, spectrum, true_moments
from ..support.awkward import MATRICES, OPERATORS

A = hermitian(80)


@pytest.mark.parametrize("name", [*MATRICES, *OPERATORS])
def test_awkward_matrices(name):
    M, values = OPERATORS.get(name) or (MATRICES[name], spectrum(MATRICES[name]))
    rho = gpusde.estimate(M, method="exact")
    size = np.abs(values).max() or 1
    assert gpusde.wasserstein(rho, values) <= rho.error_bound + 1e-15 * size <= 1e-12 * size
    assert rho.eigenvalues() == pytest.approx(values, abs=1e-13 * size)
    assert rho.moments.values == pytest.approx(true_moments(values, rho.bounds, 128), abs=1e-6)
    assert rho.histogram(7)[0].sum() == pytest.approx(1)
    x, y = rho.plot().lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.01)


def test_on_every_backend(backend):
    for form in (on_device(A) if backend == "cupy" else A), gpusde.Operator(lambda X: 2 * X[::-1], 80):
        truth = np.repeat([-2, 2], 40) if isinstance(form, gpusde.Operator) else spectrum(A)
        assert gpusde.estimate(form, method="exact", backend=backend).eigenvalues() == pytest.approx(truth)


def test_auto_takes_it_only_for_a_small_stored_matrix_when_no_run_is_asked_for(tmp_path):
    for options in {}, {"seed": 1, "delta": 0.1, "bounds": (-9, 9), "progress": False}:
        assert gpusde.estimate(A, **options).method == "exact"
    asked = {"degree": 4, "probes": 1, "eps": 0.9, "resolution": 2, "backend": "numpy", "dtype": "f4", "kernel": "none"}
    for name, value in (asked | {"checkpoint": tmp_path / "c"}).items():
        assert gpusde.estimate(A, **{name: value}).method != "exact"
    assert gpusde.estimate(hidden(A)).method == gpusde.estimate(sp.eye_array(1501)).method == "mm"


def test_it_does_all_that_any_result_does():
    rho, values = gpusde.estimate(A, seed=5), spectrum(A)
    m = rho.moments
    assert (m.probes, m.degree, m.seed, m.samples.shape) == (80, 128, 5, (80, 129))
    assert m.samples.mean(axis=0) == pytest.approx(m.values, abs=1e-12)
    assert m.density().method == "exact"
    for method in "mm", "maxent", "kpm", "slq":
        other = m.density(method)
        assert gpusde.wasserstein(other, values) <= other.error_bound < 0.1
    refined = m.refine(A, degree=200, probes=32)
    assert refined.values == pytest.approx(true_moments(values, m.bounds, 200), abs=1e-9)
    assert refined.density().count(0.1, 9) == (values > 0.1).sum()
    assert m.refine(hidden(A)).degree == 128
    with pytest.raises(ValueError, match="different matrix"):
        m.refine(2 * A, degree=200)
    with pytest.raises(ValueError, match="cannot lower"):
        m.refine(A, degree=9)
    with pytest.raises(ValueError, match="method='exact'"):
        gpusde.moments(A, degree=4).density("exact")
    assert not rho.pdf_stderr(values).any()
    assert gpusde.estimate(A, method="exact", eps=1e-9).error_bound < 1e-9


def test_quantiles_and_bins_are_numpys():
    values = np.sort(np.random.default_rng(0).integers(10, size=200)) * 0.1
    rho, p = gpusde.estimate(rotated(values)), np.linspace(0, 1, 401)
    assert rho.quantile(p) == pytest.approx(np.quantile(values, p, method="inverted_cdf"), abs=1e-13)
    edges = np.arange(10) * 0.1
    assert np.array_equal(rho.histogram(edges)[0], np.histogram(values, edges)[0] / 200)


def test_a_graded_diagonal_keeps_its_digits():
    levels = np.geomspace(1e-40, 1, 41)
    rho = gpusde.estimate(sp.diags_array(levels))
    assert (rho.count(0, 5e-31), rho.quantile(0), rho.trace(np.log).value) == (
        10,
        1e-40,
        pytest.approx(np.log(levels).sum()),
    )


def test_eigenvalues_without_digits_are_not_counted_in_silence():
    levels = np.append(np.linspace(2e-14, 5e-14, 100), np.ones(100))
    rho = gpusde.estimate(gallery.planted(levels))
    with pytest.warns(UserWarning, match="not resolved"):
        rho.count(0, 3.5e-14)
    low, high = rho.count_interval(0, 3.5e-14)
    assert low < 50 < high


def test_bounds_are_checked_against_the_eigenvalues():
    L = graphs.normalized_laplacian(random_graph(60, 0.03))
    for form in L, L.astype("f4"):
        assert gpusde.estimate(form, bounds=(0, 2)).count(0, 2) == 60
    with pytest.raises(ValueError, match="do not hold"):
        gpusde.estimate(L, bounds=(1e-3, None))


def test_a_large_matrix_is_refused_with_the_memory_that_it_needs():
    with pytest.raises(ValueError, match=r"method='exact' at n = 3,000,000.* needs [\d.]+ TiB"):
        gpusde.estimate(sp.eye_array(3 * 10**6), method="exact")
