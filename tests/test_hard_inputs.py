"""Awkward matrices that must come out right on every backend."""

import sys
import types

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gpusde
from gpusde import gallery
from gpusde._algorithms import bounds

from .support import hermitian, imported, radius, spectrum, true_moments

BASE = hermitian(40)
EYE = sp.eye_array(40)


def duplicated():
    A = BASE.tocoo()
    return sp.coo_array((np.r_[A.data / 4, 3 * A.data / 4], (np.r_[A.row, A.row], np.r_[A.col, A.col])), A.shape)


def unsorted():
    A = BASE.copy()
    for start, stop in zip(A.indptr, A.indptr[1:], strict=False):
        A.indices[start:stop], A.data[start:stop] = (
            A.indices[start:stop][::-1].copy(),
            A.data[start:stop][::-1].copy(),
        )
    A.has_sorted_indices = False
    return A


def frozen(array):
    array.flags.writeable = False
    return array


def strided_sparse():
    A = BASE.copy()
    A.data, A.indices = frozen(A.data.repeat(2))[::2], frozen(A.indices.repeat(2))[::2]
    return A


MATRICES = {
    "identity": np.eye(30),
    "sparse identity, single": sp.eye_array(30, dtype="f4"),
    "zero": np.zeros((9, 9)),
    "sparse zero": sp.csr_array((9, 9)),
    "n = 1": np.array([[-3.5]]),
    "n = 2": sp.csr_array([[0, 1], [1, 0]]),
    "nested lists": [[2, 1], [1, 2]],
    "two eigenvalues": gallery.planted([-1] * 10 + [4] * 25).matrix,
    "negative definite": BASE - 10 * EYE,
    "outlier": gallery.planted([*np.linspace(0, 1, 39), 1000]).matrix,
    "empty rows and blocks": sp.block_diag([BASE, sp.csr_array((5, 5)), [[7]], sp.csr_array((2, 2))]),
    "bsr": BASE.tobsr((4, 2)),
    "dia": sp.diags_array([np.ones(19), np.arange(20.0), np.ones(19)], offsets=[-1, 0, 1]),
    "csc, complex": hermitian(40, "complex128").tocsc(),
    "lil": BASE.tolil(),
    "dok": BASE.todok(),
    "old matrix class": sp.csr_matrix(BASE),
    "coo with duplicates": duplicated(),
    "unsorted indices": unsorted(),
    "strided sparse": strided_sparse(),
    "integers": (10 * BASE).astype(np.int8),
    "unsigned": abs(10 * BASE).toarray().astype(np.uint16),
    "bools": BASE != 0,
    "dense bools": BASE.toarray() != 0,
    "fortran": np.asfortranarray(hermitian(40, "complex128").toarray()),
    "strided": BASE.toarray()[::2, ::2],
    "reversed": BASE.toarray()[::-1, ::-1],
    "read-only": frozen(BASE.toarray()),
    "big-endian": BASE.toarray().astype(">f8"),
    "1000 A + 5000 I": 1000 * BASE + 5000 * EYE,
    "A + 1e6 I": BASE + 1e6 * EYE,
    "A + 1e6 I, single": (BASE + 1e6 * EYE).astype("f4"),
    "A + 1e6 I, single, dense": (BASE + 1e6 * EYE).astype("f4").toarray(),
    "1e200": 1e200 * BASE,
    "1e-200": 1e-200 * BASE,
    "1e200, dense": 1e200 * BASE.toarray(),
    "1e30, single": (1e30 * BASE).astype("f4"),
    "1e-35, single": (1e-35 * BASE).astype("f4"),
    "rounding asymmetry": BASE.toarray() * (1 + 1e-15 * np.random.default_rng(0).standard_normal((40, 40))),
}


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


class OnlyMatvec:
    shape = (40, 40)

    def matvec(self, x):
        return np.arange(40.0) * x


def doubles_in_place(X):
    X *= 2
    return X


OPERATORS = {
    "only matvec": (LinearOperator((40, 40), lambda x: np.arange(40.0) * x, dtype=float), np.arange(40.0)),
    "no base class": (OnlyMatvec(), np.arange(40.0)),
    "complex": (aslinearoperator(MATRICES["fortran"]), spectrum(MATRICES["fortran"])),
    "returns its argument": (gpusde.Operator(lambda X: X, 40), np.ones(40)),
    "matvec returns its argument": (LinearOperator((40, 40), lambda x: x, dtype=float), np.ones(40)),
    "works in place": (gpusde.Operator(doubles_in_place, 40), np.full(40, 2.0)),
    "returns a reversed view": (gpusde.Operator(lambda X: X[::-1], 40), np.repeat([-1.0, 1], 20)),
    "returns Fortran order": (gpusde.Operator(lambda X: -X.copy("F"), 40), -np.ones(40)),
    "single, shifted": (aslinearoperator(MATRICES["A + 1e6 I, single"]), spectrum(MATRICES["A + 1e6 I, single"])),
}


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


class Tensor:
    """Speaks DLPack and nothing else, as a JAX array does."""

    def __init__(self, array):
        self._array = array

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()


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
