"""Calls that choose their own work: `eps=`, `trace` and `logdet`."""

import shutil

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from benchmarks.workloads import gaussian_kernel, preferential_attachment
from gpusde import gallery, graphs
from gpusde._goals import accuracy, traces
from gpusde._reconstruct import plan

from ..support import ROOT, hermitian, hidden, on_device, radius, rotated, spectrum, until_done

GRID, GRID_LEVELS = gallery.lattice((90, 90))
SHIFTED = GRID + 4.1 * sp.eye_array(8100)
SCALES = sp.diags_array(10 ** np.random.default_rng(0).uniform(-3, 3, 8100))
LOG_DET = np.log(GRID_LEVELS + 4.1).sum()


def holds(result, truth, rtol=0.01):
    assert np.all(np.abs(result.value - truth) <= result.error)
    assert np.all(result.error <= rtol * np.abs(result.value))


def counting(M):
    widths = []
    return gpusde.Operator(lambda X: widths.append(X.shape[1]) or M @ X, M.shape[0], dtype=M.dtype), widths


def test_eps_takes_a_fraction_of_the_worst_cases_products(matrices):
    ratios = []
    for M, truth in list(matrices.values())[::3]:
        operator, widths = counting(M)
        density = gpusde.estimate(operator, eps=0.02, seed=0, method="maxent")
        assert gpusde.wasserstein(density, truth) <= density.error_bound <= 0.02 * radius(density)
        ratios.append(np.prod(plan.worst_case(0.02, 0.05, len(truth))) / 2 / sum(widths))
    assert np.exp(np.log(ratios).mean()) > 4


@pytest.mark.parametrize("misled", [(16, 30), (64, 1)])
def test_eps_is_met_after_a_misleading_pilot(monkeypatch, misled):
    monkeypatch.setattr(accuracy.plan, "after_pilot", lambda *_: misled)
    density = gpusde.estimate(GRID, eps=0.03, seed=0, method="kpm")
    assert density.error_bound <= 0.03 * radius(density)
    assert density.moments.probes == (30 if misled[1] == 30 else plan.worst_case(0.03, 0.005, 8100)[1])


def test_the_pilots_probes_are_not_used_again():
    starts = []
    operator = gpusde.Operator(lambda X: ((np.abs(X) == 1).all() and starts.append(X[:, 0])) or GRID @ X, 8100)
    gpusde.estimate(operator, eps=0.03, seed=0, method="kpm")
    assert abs(starts[0] @ starts[1]) < 500


def test_eps_with_colors():
    density = gpusde.estimate(GRID, eps=0.04, probing="colored", seed=0, method="maxent")
    assert gpusde.wasserstein(density, GRID_LEVELS) <= density.error_bound <= 0.04 * radius(density)
    assert "colors" in density._summary()["probes"]


def test_eps_resumes_in_the_pilot_and_after_it(tmp_path, dying):
    options = {"eps": 0.04, "seed": 0, "method": "kpm"}
    resumed = until_done(lambda: gpusde.estimate(GRID, checkpoint=tmp_path / "c", **options))
    assert resumed.moments.samples == pytest.approx(gpusde.estimate(GRID, **options).moments.samples)
    with pytest.raises(ValueError, match="other options: goal"):
        gpusde.estimate(GRID, checkpoint=tmp_path / "c", **options | {"eps": 0.03})


def test_a_version_1_checkpoint_of_eps_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests" / "fixtures" / "v1-checkpoint-eps.npz", tmp_path)
    moments = gpusde.estimate(gallery.lattice((30,), periodic=False), eps=0.05, checkpoint=path).moments
    assert (moments.degree, moments.probes, moments.seed) == (*plan.worst_case(0.05, 0.05, 30), 1)


def test_logdet_on_every_backend(backend):
    M = hermitian(200, "complex128") + 9 * sp.eye_array(200)
    M = sp.csr_array(SCALES.tocsr()[:200, :200] @ M @ SCALES.tocsr()[:200, :200])
    truth = np.linalg.slogdet(M.toarray())[1]
    for given in M, M.toarray():
        holds(gpusde.logdet(on_device(given) if backend == "cupy" else given, seed=0, backend=backend), truth)


def test_a_badly_scaled_matrix_is_scaled_back():
    holds(gpusde.logdet(SCALES @ SHIFTED @ SCALES, seed=0), LOG_DET + 2 * np.log(SCALES.diagonal()).sum())


def test_more_accuracy_takes_more_products():
    spent = []
    for rtol in 0.03, 0.002:
        operator, widths = counting(SHIFTED)
        holds(gpusde.logdet(operator, rtol=rtol, seed=0), LOG_DET, rtol)
        spent.append(sum(widths))
    assert 3 * spent[0] < spent[1]


def test_errors_cover_the_truth_although_the_work_stops_when_they_look_good():
    truth = np.exp(GRID_LEVELS).sum()
    results = [gpusde.trace(GRID, np.exp, rtol=0.02, seed=seed) for seed in range(20)]
    assert sum(abs(result.value - truth) <= result.error for result in results) >= 18


@pytest.mark.parametrize(("lowest", "ends_in_lanczos"), [(0.5, False), (0.01, True)])
def test_a_large_sparse_matrix_takes_lanczos_only_if_it_is_ill_conditioned(monkeypatch, lowest, ends_in_lanczos):
    kinds, run = [], traces.estimate_moments
    monkeypatch.setattr(traces, "estimate_moments", lambda *given: kinds.append(given[2]) or run(*given))
    monkeypatch.setattr(traces, "_MAX_CHEBYSHEV_DEGREE", 64)
    levels = np.geomspace(lowest, 8, 50_000)
    holds(gpusde.trace(sp.diags_array(levels), np.reciprocal, seed=0), (1 / levels).sum())
    holds(gpusde.logdet(sp.diags_array(levels), bounds=(0, 9), seed=0), np.log(levels).sum())
    assert (kinds[0], any(kinds)) == (False, ends_in_lanczos)


def test_arrays_complex_values_and_a_pole_in_a_gap():
    times = np.array([0.1, 1])
    heat = gpusde.trace(SHIFTED, lambda x: np.exp(-np.outer(x, times)), seed=0)
    holds(heat, np.exp(-np.outer(GRID_LEVELS + 4.1, times)).sum(axis=0))
    holds(gpusde.trace(GRID, lambda x: 1 / (1 + 1j - x), seed=0), (1 / (1 + 1j - GRID_LEVELS)).sum())
    levels = np.append(np.linspace(-1, -0.2, 1000), np.linspace(0.2, 1, 1000))
    holds(gpusde.trace(rotated(levels), lambda x: x**-2.0, seed=0), (levels**-2).sum())


def test_the_estrada_index_that_one_eigenvalue_dominates():
    W = preferential_attachment(2000, 3)
    holds(gpusde.trace(W, np.exp, seed=0), np.exp(spectrum(W)).sum())


def test_dominant_eigenvalues_are_found_although_they_hardly_widen_the_spectrum():
    levels = np.append(np.linspace(-1, 1, 4998), [1.2, 1.25])
    operator, widths = counting(rotated(levels))
    holds(gpusde.trace(operator, lambda x: np.exp(50 * x), seed=0), np.exp(50 * levels).sum())
    assert sum(widths) < 2000


@pytest.mark.parametrize(("width", "noise"), [(0.2, 1e-2), (0.2, 1e-4)])
def test_kernels(width, noise):
    K = gaussian_kernel(width, noise)
    for options in {}, {"backend": "numpy"}:
        holds(gpusde.logdet(K, rtol=0.005, seed=0, **options), np.linalg.slogdet(K)[1], 0.005)


@pytest.mark.parametrize("name", ["bcsstk13.mtx", "1138_bus.mtx.gz", "662_bus.rsa", "mhd1280b.mtx"])
def test_public_determinants(data, name):
    M = gpusde.read_matrix(data / name)
    truth, result = np.linalg.slogdet(M.toarray())[1], gpusde.logdet(M, seed=0, backend="numpy")
    holds(result, truth)
    assert result.value == pytest.approx(truth, rel=0.005)


def test_a_public_graphs_heat_traces(graph):
    L = graphs.laplacian(graph("ca-GrQc.txt"))
    holds(gpusde.trace(L, lambda x: np.exp(-100 * x), seed=0), 355.11)
    holds(gpusde.trace(L.astype("f4"), lambda x: np.exp(-50 * x), seed=0), 356.28)


def test_a_trace_that_cannot_converge_says_so():
    with pytest.warns(UserWarning, match="did not converge.*cancel to nearly 0"):
        result = gpusde.trace(hidden(GRID), np.sin, seed=0)
    assert abs(result.value) <= result.error
    with pytest.warns(UserWarning, match="did not converge.*raise rtol"):
        result = gpusde.trace(hidden(GRID), np.exp, rtol=1e-6, seed=0)
    assert abs(result.value - np.exp(GRID_LEVELS).sum()) <= result.error


def test_a_small_matrix_is_diagonalised_as_a_last_resort():
    M, levels = gallery.lattice((40, 40))
    with pytest.warns(UserWarning, match="after diagonalising"):
        assert abs(gpusde.trace(M, np.sin, rtol=1e-9, seed=0).value - np.sin(levels).sum()) < 1e-9


def with_lowest(value):
    return rotated(np.append(value, np.linspace(0.01, 1, 4999)))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: GRID, "entry .0, 0. of its diagonal is 0"),
        (lambda: hidden(GRID), "negative eigenvalue"),
        (lambda: np.array([[1.0, 2], [2, 1]]), "negative eigenvalue"),
        (lambda: -np.eye(2), "diagonal is -1"),
        (lambda: np.ones((3, 3)), "0 to rounding"),
        (lambda: graphs.laplacian(-gallery.lattice((300, 300), periodic=False).matrix), "0 to rounding"),
        (lambda: with_lowest(0), "0 to rounding"),
        (lambda: with_lowest(-1e-5), "negative eigenvalue"),
    ],
)
def test_logdet_refuses_what_is_not_positive_definite(build, cause):
    with pytest.raises(ValueError, match=f"not positive definite.*{cause}"):
        gpusde.logdet(build(), seed=0)


def test_the_advice_for_an_indefinite_matrix_works():
    levels = np.append(np.linspace(-3, -1.5, 1000), np.linspace(1.5, 3, 1000))
    result = gpusde.trace(rotated(levels), lambda x: np.log(abs(x)), seed=0)
    assert result.value == pytest.approx(np.log(np.abs(levels)).sum(), rel=0.01)


def test_other_refusals():
    with pytest.raises(ValueError, match="rtol must lie"):
        gpusde.logdet(SHIFTED, rtol=0)
    with pytest.raises(TypeError, match="f must be a function"):
        gpusde.trace(GRID, "log")
    with pytest.raises(ValueError, match="exact products"):
        gpusde.trace(gpusde.Operator(lambda X: X, 9, exact=False), np.exp)
    with pytest.raises(ValueError, match="not finite on the spectrum"):
        gpusde.trace(GRID, np.sqrt)
    with pytest.raises(ValueError, match="do not hold"):
        gpusde.logdet(SHIFTED, bounds=(1, 9))
    with pytest.raises(ValueError, match="NaN"):
        gpusde.logdet(sp.diags_array([1.0, np.nan, 9]))


def test_a_trace_resumes_in_any_of_its_runs(tmp_path, dying):
    options = {"rtol": 0.006, "seed": 0, "backend": "numpy"}
    resumed = until_done(lambda: gpusde.trace(GRID, np.exp, checkpoint=tmp_path / "c", **options))
    assert resumed.value == pytest.approx(gpusde.trace(GRID, np.exp, **options).value, rel=1e-12)
    with pytest.raises(ValueError, match="other options"):
        gpusde.moments(GRID, checkpoint=tmp_path / "c")
