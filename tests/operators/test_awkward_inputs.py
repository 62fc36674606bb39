"""Awkward matrices that must come out right on every backend."""

import sys
import types

import numpy as np
import pytest
import scipy.sparse as sp

import gpusde
from gpusde import gallery
from gpusde._algorithms import bounds

from ..support import hermitian, imported, radius, spectrum, true_moments
from ..support.awkward import (
    BASE,
    MATRICES,
    OPERATORS,
    Tensor,
)


def check(density, eigenvalues, precision=1e-7):
    truth = true_moments(eigenvalues, density.bounds, density.moments.degree)
    assert density.bounds[0] <= min(eigenvalues) <= max(eigenvalues) <= density.bounds[1]
    assert density.moments.values == pytest.approx(truth, abs=precision)
    assert gpusde.wasserstein(density, eigenvalues) <= density.error_bound <= 0.2 * radius(density)
    assert radius(density) <= 0.51 * np.ptp(eigenvalues) + 3e-6 * (np.abs(eigenvalues).max() or 1)
    assert np.isfinite(density.pdf(np.linspace(*density.bounds, 50))).all()


@pytest.mark.parametrize("name", MATRICES)
def test_matrix(backend, name):
    A = MATRICES[name]
    before = A.copy()
    check(gpusde.estimate(A, method="kpm", degree=24, probes=64, backend=backend), spectrum(before))
    if hasattr(A, "indices"):
        assert np.array_equal(A.indices, before.indices)
    assert np.array_equal(*(M.toarray() if sp.issparse(M) else M for M in (A, before)))


@pytest.mark.parametrize("method", ["mm", "maxent", "slq"])
@pytest.mark.parametrize(
    "name", ["identity", "zero", "n = 1", "n = 2", "two eigenvalues", "outlier", "1e200", "1e-200"]
)
def test_every_method_copes(name, method):
    check(gpusde.estimate(MATRICES[name], method=method, degree=32, probes=64), spectrum(MATRICES[name]))


def test_memory_mapped(backend, tmp_path):
    np.save(tmp_path / "A.npy", BASE.toarray())
    A = np.load(tmp_path / "A.npy", mmap_mode="r")
    check(gpusde.estimate(A, method="kpm", degree=24, probes=40, backend=backend), spectrum(BASE))


def test_ring_with_flux(backend):
    levels = -2 * np.cos(2 * np.pi * (np.arange(31) + 0.3) / 31)
    H = gallery.lattice((31,), flux=0.3).matrix
    check(gpusde.estimate(H, method="kpm", degree=70, probes=31, backend=backend), levels)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("method", ["kpm", "slq"])
def test_eigenvalues_on_the_bounds(backend, dtype, method):
    A, levels = gallery.hypercube(5)
    density = gpusde.estimate(A, method=method, probes=32, bounds=(-1, 1), dtype=dtype, backend=backend)
    assert density.bounds == (-1, 1)
    check(density, levels, 1e-9 if dtype == "float64" else 1e-3)


def test_all_eigenvalues_on_the_bounds_at_a_high_degree():
    A = gallery.planted([2] * 20 + [5] * 20).matrix
    check(gpusde.estimate(A, method="kpm", degree=3000, probes=40, bounds=(2, 5)), [2, 5], 1e-6)


@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_single_precision_gives_way_where_it_cannot_hold_the_entries(backend, scale):
    density = gpusde.estimate(scale * BASE, method="kpm", degree=24, probes=40, dtype="float32", backend=backend)
    assert density.moments.dtype == "float64"
    check(density, spectrum(scale * BASE))


@pytest.mark.parametrize("name", OPERATORS)
def test_operator(backend, name):
    A, eigenvalues = OPERATORS[name]
    check(gpusde.estimate(A, method="kpm", degree=24, probes=40, backend=backend), eigenvalues)


def test_an_operator_gets_its_own_dtype():
    A, seen = BASE.astype("f4"), set()
    operator = gpusde.Operator(lambda X: seen.add(X.dtype.name) or A @ X, 40, dtype="f4")
    check(gpusde.estimate(operator, method="kpm", degree=24, probes=40, dtype="f8"), spectrum(A), 1e-4)
    assert seen == {"float32"}


def test_a_single_precision_operator_with_a_huge_shift_says_so():
    A = MATRICES["A + 1e6 I, single"]
    with pytest.warns(UserWarning, match="Subtract the shift"):
        density = gpusde.estimate(gpusde.Operator(lambda X: A @ X, 40, dtype="f4"), method="kpm", probes=40)
    assert gpusde.wasserstein(density, spectrum(A)) <= density.error_bound


def test_dlpack(backend):
    check(gpusde.estimate(Tensor(BASE.toarray()), method="kpm", degree=24, probes=40, backend=backend), spectrum(BASE))


@pytest.mark.filterwarnings("ignore:Sparse")
def test_pytorch():
    torch = imported("torch")
    A = torch.tensor(MATRICES["fortran"], requires_grad=True)
    operator = gpusde.Operator(lambda X: A @ torch.from_numpy(X), 40, dtype=complex)
    for form in A, A.conj(), A.detach().to_sparse(), A.detach().to_sparse_csr(), operator:
        check(gpusde.estimate(form, method="kpm", degree=24, probes=40), spectrum(MATRICES["fortran"]))
    half = torch.tensor(BASE.toarray()).bfloat16()
    check(gpusde.estimate(half, method="kpm", degree=24, probes=40), spectrum(half.double().numpy()), 1e-4)


@pytest.mark.parametrize("shrink", [0.5, 0.995])
@pytest.mark.parametrize("method", ["kpm", "slq"])
def test_estimated_bounds_that_are_too_tight_are_widened(backend, method, shrink, monkeypatch):
    real, eigenvalues = bounds.estimate_bounds, spectrum(BASE)
    tight = eigenvalues[0] - 0.1, shrink * eigenvalues[-1]
    monkeypatch.setattr(bounds, "estimate_bounds", lambda *given: real(*given) if given[-1] else tight)
    density = gpusde.estimate(BASE, method=method, degree=60, probes=40, backend=backend)
    assert density.bounds[1] > eigenvalues[-1]
    assert density.moments.values == pytest.approx(true_moments(eigenvalues, density.bounds, 60), abs=1e-9)


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32"])
def test_lanczos_quadrature_is_exact_with_more_steps_than_n(compiled, dtype):
    A = hermitian(11, dtype)
    density = gpusde.estimate(A, method="slq", degree=60, probes=11, backend=compiled)
    assert density.eigenvalues() == pytest.approx(spectrum(A), abs=1e-4 if dtype == "float32" else 1e-9)


def test_lanczos_breaks_down_column_by_column(backend):
    A = sp.block_diag([[[3.0]], [[0, 1], [1, 0]], sp.csr_array((1, 1)), hermitian(9)])
    density = gpusde.estimate(A, method="slq", degree=40, probes=13, backend=backend)
    assert gpusde.wasserstein(density, spectrum(A)) < 1e-9


def test_lanczos_and_chebyshev_see_the_same_moments(backend):
    options = {"degree": 31, "probes": 5, "seed": 1, "backend": backend}
    lanczos = gpusde.estimate(hermitian(200), method="slq", **options).moments
    assert lanczos.samples == pytest.approx(gpusde.moments(hermitian(200), **options).samples, abs=1e-11)


def test_a_library_that_another_thread_is_still_loading(monkeypatch):
    for name in "cupy", "torch":
        monkeypatch.setitem(sys.modules, name, types.ModuleType(name))
    check(gpusde.estimate(Tensor(BASE.toarray()), method="kpm", degree=24, probes=40), spectrum(BASE))
